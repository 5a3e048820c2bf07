"""Why a model is infeasible, under the names that the user knows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from transeq.arrays import Floats
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.solve.budget import RunBudget
from transeq.models.commodity.solve.phase_one import PhaseOneTrade, least_loosening, least_shortfall, smallest_conflict
from transeq.models.commodity.solve.residuals import Terms, measure
from transeq.models.explanation import Explanation
from transeq.tables.ids import listed


class InfeasibleTrade(NamedTuple):
    """`flows` serve as much demand as can be served, and `violation` is theirs against the whole demand."""

    explanation: Explanation
    flows: Floats
    violation: float


def explain(economy: Economy, budget: RunBudget, nearest: PhaseOneTrade) -> InfeasibleTrade:
    network = economy.network
    budget.announce("No flow can meet the limits. Finding out why")
    serving_most = least_shortfall(network, budget, nearest)
    conflict, reason = _conflict(economy, budget, nearest)
    loosening = least_loosening(network, budget, nearest)

    cut_short = loosening.cut_short
    shortfall = None
    if serving_most is not None and serving_most.cut_short:
        cut_short = True
    elif serving_most is not None:
        shortfall = float(serving_most.unserved.sum())
        nearest = serving_most
    explanation = Explanation(reason, conflict, shortfall, _loosening_table(economy, loosening), cut_short=cut_short)

    as_if_served = nearest.flows.copy()
    as_if_served[network.demands] += nearest.unserved
    residuals = measure(Terms(network, network.unpriced(as_if_served)))
    return InfeasibleTrade(explanation, nearest.flows, residuals.violation)


def _conflict(economy: Economy, budget: RunBudget, nearest: PhaseOneTrade) -> tuple[list[str], str]:
    """The names of the limits or the demands that cannot be met, and a sentence that says so."""
    is_demand = economy.markets.is_demand
    rows, narrowed = smallest_conflict(economy.network, budget, nearest)
    unserved = narrowed.unserved > 0
    if len(rows):
        conflict = list(economy.limits.names[economy.sides.limit[rows]].unique())
        reason = f"No flow can meet the demand within {listed(conflict)}."
    else:
        conflict = list(economy.market_labels[is_demand][unserved])
        reason = f"No route from any supplier reaches {listed(conflict)}."
    if economy.markets.constant_elasticity[is_demand][unserved].any():
        reason += " Demand of constant elasticity never falls to zero, whatever the price."
    return conflict, reason


def _loosening_table(economy: Economy, loosening: PhaseOneTrade) -> pd.DataFrame:
    """The limits to loosen, and any demand that no loosening would reach. Empty if the search was cut short."""
    network = economy.network
    sides = economy.sides
    demands = economy.market_labels[economy.markets.is_demand]
    table = pd.DataFrame(
        {
            "name": economy.limits.names[sides.limit].append(demands),
            "bound": np.concatenate([sides.sign * sides.bound, network.arcs.lower[network.demands]]),
            "loosen_by": np.concatenate([loosening.loosened, loosening.unserved]),
        }
    )
    needed = table[:0] if loosening.cut_short else table[table["loosen_by"] > 0]
    return needed.sort_values("loosen_by", ascending=False, kind="stable", ignore_index=True)
