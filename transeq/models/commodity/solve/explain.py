"""Why a model is infeasible, under the names that the user knows."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from transeq.arrays import Floats
from transeq.errors import Notice
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.solve.budget import Effort
from transeq.models.commodity.solve.feasibility import Breach, least_loosening, least_shortfall, smallest_conflict
from transeq.models.commodity.solve.residuals import measure
from transeq.tables.ids import listed


@dataclass(frozen=True)
class Explanation:
    """`flows` serve as much demand as can be served, and `violation` is theirs against the whole demand."""

    reason: str
    shortfall: float | None
    conflict: list[str]
    loosening: pd.DataFrame
    flows: Floats
    violation: float


def explain(economy: Economy, effort: Effort, breach: Breach) -> Explanation:
    network, (limit, _, _) = economy.network, economy.limits.sides()
    effort.announce("No flow can meet the limits. Finding out why")
    demands = economy.market_labels[economy.markets.is_demand]
    shortfall = least_shortfall(network, effort, breach)
    rows, narrowed = smallest_conflict(network, effort, breach)
    if len(rows):
        conflict = list(economy.limits.names[limit[rows]].unique())
        reason = f"No flow can meet the demand within {listed(conflict)}."
    else:
        conflict = list(demands[narrowed.unserved > 0])
        reason = f"No route from any supplier reaches {listed(conflict)}."
    if (narrowed.unserved * economy.markets.constant_elasticity[economy.markets.is_demand]).any():
        reason += " Demand of constant elasticity never falls to zero, whatever the price."

    loosening = least_loosening(network, effort, breach)
    if loosening.cut_short or (shortfall and shortfall.cut_short):
        text = "The run was stopped before it had found the shortfall or the least loosening."
        effort.notices.append(Notice("explanation-cut-short", text))
    shortfall = None if shortfall and shortfall.cut_short else shortfall

    nearest = shortfall or breach
    in_full = nearest.flows.copy()
    in_full[network.demands] += nearest.unserved
    return Explanation(
        reason=reason,
        shortfall=float(shortfall.unserved.sum()) if shortfall else None,
        conflict=conflict,
        loosening=_loosening(economy, loosening),
        flows=nearest.flows,
        violation=measure(network, network.idle()._replace(flows=in_full)).violation,
    )


def _loosening(economy: Economy, breach: Breach) -> pd.DataFrame:
    """The limits to loosen, and any demand that no loosening would reach."""
    network, (limit, sign, bounds) = economy.network, economy.limits.sides()
    table = pd.DataFrame(
        {
            "name": economy.limits.names[limit].append(economy.market_labels[economy.markets.is_demand]),
            "bound": np.concatenate([sign * bounds, network.arcs.lower[network.demands]]),
            "loosen_by": np.concatenate([breach.loosened, breach.unserved]),
        }
    )
    needed = table[(table["loosen_by"] > 0) & (not breach.cut_short)]
    return needed.sort_values("loosen_by", ascending=False, kind="stable", ignore_index=True)
