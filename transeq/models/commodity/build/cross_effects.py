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

ROUNDING = 1e-10


def read_cross_effects(
    table: Table, markets: Markets, topology: Topology, commodities: pd.Index, findings: Findings
) -> sparse.csr_array:
    """The rise in each market row's price for a unit of each row's quantity."""
    is_demand = table.frame["side"].eq("demand").to_numpy(bool)
    known, row_market = np.unique(markets.market, return_inverse=True)

    def find(node_column: str, commodity_column: str) -> Ints:
        node = topology.find_nodes(table, node_column, findings)
        commodity = find_commodities(table, commodity_column, commodities, findings, required=True)
        found = pd.Index(known).get_indexer(pd.Index(markets.market_of(is_demand, node, commodity)))
        absent = (found < 0) & (node >= 0) & (commodity >= 0) & table.frame["side"].notna().to_numpy()
        table.report(findings, absent, node_column, "has no market on that side for that commodity")
        return found

    moved, mover = find("node", "commodity"), find("other_node", "other_commodity")
    has_curve = np.bincount(row_market, ~markets.is_fixed) > 0
    table.report(findings, (moved >= 0) & ~has_curve[moved], "node", "has a fixed quantity, so no price to move")
    valid = (moved >= 0) & (mover >= 0)
    slopes = table.numbers("slope", 0.0)[valid]
    between = sparse.csr_array((slopes, (moved[valid], mover[valid])), shape=(len(known), len(known)))
    effects = sparse.csr_array(sparse.diags_array(1.0 - markets.is_fixed) @ between[row_market][:, row_market])
    effects.eliminate_zeros()
    return effects


def is_symmetric(effects: sparse.csr_array) -> bool:
    return not effects.nnz or bool(abs(effects - effects.T).max() <= ROUNDING * abs(effects).max())


def slope_blocks(effects: sparse.csr_array, markets: Markets) -> Iterator[tuple[Ints, Floats]]:
    """Each set of rows that move one another, and the slopes of its costs at the curves' stated points."""
    curved = np.flatnonzero(~markets.is_fixed)
    among = effects[curved][:, curved]
    _, block = csgraph.connected_components(among, directed=False)
    own = markets.slope * markets.power / markets.scale
    for label in np.unique(block[np.diff(among.indptr) > 0]):
        members = np.flatnonzero(block == label)
        rows = curved[members]
        yield rows, markets.sign[rows[0]] * (among[members][:, members].toarray() + np.diag(own[rows]))


def unstable_rows(effects: sparse.csr_array, markets: Markets) -> list[int]:
    """For each set of markets that is not monotone, the row that takes most part in that."""
    found = []
    for rows, slopes in slope_blocks(effects, markets):
        values, vectors = np.linalg.eigh(slopes + slopes.T)
        if values[0] < -ROUNDING * np.abs(values).max():
            found.append(int(rows[np.abs(vectors[:, 0]).argmax()]))
    return found
