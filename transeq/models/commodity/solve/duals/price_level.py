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
from transeq.models.commodity.solve.budget import RunBudget
from transeq.models.commodity.solve.column_generation import TradeResult, generate_columns
from transeq.models.commodity.solve.residuals import Terms, measure

# Supply is tight in a part of the network when it is within this share of the fixed demand there.
TIGHT = 0.01
# Each try is a whole solve, and the right supplier is seldom more than a few away.
MOST_TRIES = 20


def solve_at_lowest_level(economy: Economy, budget: RunBudget, working: Flags, start: Trade) -> TradeResult | None:
    """None if supply is nowhere tight, or no supplier turns out to be the right one."""
    network = economy.network
    rows, parts = _tight_supplies(economy)
    if not len(rows):
        return None
    unsold = network.bounds[rows]
    supply_of_part = np.bincount(parts, network.bounds[rows])
    for _ in range(MOST_TRIES):
        lifted = _greatest_of_each(parts, unsold)
        bounds = network.bounds.copy()
        bounds[rows[lifted]] += supply_of_part[parts[lifted]]
        result = generate_columns(replace(network, bounds=bounds), budget, working, start)
        if result.ending == "stalled":
            return None
        if result.ending != "solved":
            return result

        under_true_limits = Terms(network, result.trade)
        if measure(under_true_limits).worst <= budget.solver.tolerance:
            return result
        working = result.working
        start = result.trade
        unsold = under_true_limits.slack[rows]
    return None


def _tight_supplies(economy: Economy) -> tuple[Ints, Ints]:
    """The rows that limit the suppliers of the tight parts of the network, and the part of each."""
    network = economy.network
    arcs = network.arcs
    part = network.sizes.part
    markets = economy.markets
    on_offer = np.where(markets.is_demand, 0.0, np.fmin(markets.fixed, markets.capacity))
    supply = totals(part[arcs.head[economy.market_arcs]], on_offer, network.node_count)
    fixed_demand = totals(part[arcs.tail], arcs.lower, network.node_count)
    is_tight = supply <= (1 + TIGHT) * fixed_demand

    sides = economy.sides
    is_of_supplier = economy.limits.kinds[sides.limit] == "supply"
    rows = np.flatnonzero(is_of_supplier & (sides.sign > 0) & (sides.bound > 0))
    parts = part[arcs.head[network.row_entries(rows).arc]]
    return rows[is_tight[parts]], parts[is_tight[parts]]


def _greatest_of_each(groups: Ints, values: Floats) -> Ints:
    """The position of the greatest value of each group."""
    return pd.Series(values).groupby(groups).idxmax().to_numpy(int)
