"""Where supply only just meets demand, little or nothing holds the level of prices down.

That is harmless until an ad valorem tariff makes the flows depend on the level. The equilibrium wanted is the one in
which some supplier has no rent. Lifting one supplier's limit takes its rent away. If it then keeps within that limit,
it was the right one; if not, the one that it left with the most unsold is tried next.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.network import Trade, totals
from transeq.models.commodity.solve.budget import Effort
from transeq.models.commodity.solve.column_generation import Found, search
from transeq.models.commodity.solve.residuals import measure

# Supply is tight in a part of the network when it is within this share of the fixed demand there.
TIGHT = 0.01
MOST_TRIES = 20


def search_lowest_level(economy: Economy, effort: Effort, working: Flags, start: Trade) -> Found | None:
    """None if supply is nowhere tight, or no supplier turns out to be the right one."""
    network = economy.network
    rows, parts = _tight_supplies(economy)
    unsold = network.bounds[rows]
    for _ in range(MOST_TRIES if len(rows) else 0):
        bounds = network.bounds.copy()
        lifted = _greatest(unsold, parts)
        bounds[rows[lifted]] += np.bincount(parts, network.bounds[rows])[parts[lifted]]
        found = search(replace(network, bounds=bounds), effort, working, start)
        if found.ending != "solved":
            return None if found.ending == "stalled" else found
        if measure(network, found.trade).worst <= effort.solver.tolerance:
            return found
        working, start = found.working, found.trade
        unsold = (network.bounds - network.rows @ start.flows)[rows]
    return None


def _tight_supplies(economy: Economy) -> tuple[Ints, Ints]:
    """The rows that limit the suppliers of the tight parts of the network, and the part of each."""
    network, (limit, sign, bounds) = economy.network, economy.limits.sides()
    arcs, count, part = network.arcs, network.outside + 1, network.sizes.part
    markets, heads = economy.markets, arcs.head[economy.market_arcs]
    most = np.where(markets.is_demand, 0.0, np.fmin(markets.fixed, markets.capacity))
    tight = totals(part[heads], most, count) <= (1 + TIGHT) * totals(part[arcs.tail], arcs.lower, count)
    rows = np.flatnonzero((economy.limits.kinds[limit] == "supply") & (sign > 0) & (bounds > 0))
    parts = part[arcs.head[network.rows[rows].indices]]
    return rows[tight[parts]], parts[tight[parts]]


def _greatest(values: Floats, groups: Ints) -> Ints:
    return pd.Series(values).groupby(groups).idxmax().to_numpy(int)
