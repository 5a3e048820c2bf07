"""How one market's quantity moves another's price, and whether the markets are still stable with that."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Floats, Ints
from transeq.errors import Findings
from transeq.models.commodity.build.markets import Markets, find_commodities
from transeq.tables.table import Table
from transeq.tables.topology import Topology

# Slopes are often typed to ten digits or fewer. An asymmetry or an eigenvalue below this share of the largest is none.
NEGLIGIBLE_SLOPE = 1e-10


def read_cross_effects(
    table: Table, markets: Markets, topology: Topology, commodities: pd.Index, findings: Findings
) -> sparse.csr_array:
    """The rise in each market row's price for a unit of each row's quantity."""
    is_demand = table.frame["side"].eq("demand").to_numpy(bool)
    has_side = table.frame["side"].notna().to_numpy()
    known, market_of_row = np.unique(markets.market, return_inverse=True)

    def find(node_column: str, commodity_column: str) -> Ints:
        node = topology.find_nodes(table, node_column, findings)
        commodity = find_commodities(table, commodity_column, commodities, findings, required=True)
        wanted = markets.market_of(is_demand, node, commodity)
        found = pd.Index(known).get_indexer(pd.Index(wanted))
        absent = (found < 0) & (node >= 0) & (commodity >= 0) & has_side
        table.report(findings, absent, node_column, "has no market on that side for that commodity")
        return found

    moved = find("node", "commodity")
    mover = find("other_node", "other_commodity")
    has_curve = np.bincount(market_of_row, ~markets.is_fixed) > 0
    table.report(findings, (moved >= 0) & ~has_curve[moved], "node", "has a fixed quantity, so no price to move")

    valid = (moved >= 0) & (mover >= 0)
    slopes = table.numbers("slope", 0.0)[valid]
    between_markets = sparse.csr_array((slopes, (moved[valid], mover[valid])), shape=(len(known), len(known)))
    between_rows = between_markets[market_of_row][:, market_of_row]
    effects = sparse.csr_array(sparse.diags_array(1.0 - markets.is_fixed) @ between_rows)
    effects.eliminate_zeros()
    return effects


def is_symmetric(effects: sparse.csr_array) -> bool:
    if not effects.nnz:
        return True
    asymmetry = abs(effects - effects.T).max()
    return bool(asymmetry <= NEGLIGIBLE_SLOPE * abs(effects).max())


def slope_blocks(effects: sparse.csr_array, markets: Markets) -> Iterator[tuple[Ints, Floats]]:
    """Each set of rows that move one another, and the slopes of its costs at the curves' stated points."""
    curved = np.flatnonzero(~markets.is_fixed)
    among_curves = effects[curved][:, curved]
    is_moved = np.diff(among_curves.indptr) > 0
    _, block = csgraph.connected_components(among_curves, directed=False)
    own_slopes = markets.slope * markets.power / markets.scale
    for label in np.unique(block[is_moved]):
        members = np.flatnonzero(block == label)
        rows = curved[members]
        price_slopes = among_curves[members][:, members].toarray() + np.diag(own_slopes[rows])
        yield rows, markets.sign[rows[0]] * price_slopes


def unstable_rows(effects: sparse.csr_array, markets: Markets) -> list[int]:
    """For each set of markets that is not monotone, the row that takes most part in that."""
    found = []
    for rows, slopes in slope_blocks(effects, markets):
        eigenvalues, eigenvectors = np.linalg.eigh(slopes + slopes.T)
        if eigenvalues[0] < -NEGLIGIBLE_SLOPE * np.abs(eigenvalues).max():
            foremost = np.abs(eigenvectors[:, 0]).argmax()
            found.append(int(rows[foremost]))
    return found
