"""The checks of what an infeasible run offers as remedies: the shortfall, and the loosening of the limits."""

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.report.folder import SUMMARY
from transeq.result import Result
from transeq.verify.infeasible.rules import HardRules
from transeq.verify.shared.arithmetic import AGREEMENT, sums
from transeq.verify.shared.audit import THE_RUN, Audit
from transeq.verify.shared.cells import Unusable, figure, numbers, texts
from transeq.verify.shared.summary import was_cut_short

INFEASIBLE = "no flow can meet the limits of the conflict"
LOOSENING = "loosening.csv"
# The run's own programs are solved to about this share of the rule that they break.
RUN_ACCURACY = 1e-7


def check_remedies(rules: HardRules, result: Result, audit: Audit) -> None:
    """The shortfall and the loosening, unless the run says that it was stopped before it had found them."""
    shortfall = figure(result.summary, "shortfall")
    if not (np.isnan(shortfall) and was_cut_short(result)):
        _check_shortfall(rules, shortfall, audit)
    table = result.tables.get("loosening")
    if table is not None and (len(table) or not was_cut_short(result)):
        rule, steps = loosening_steps(table, rules.names, rules.stated)
        _check_loosening(rules, sums(rule, steps, len(rules.names)), audit)


def loosening_steps(table: pd.DataFrame, names: pd.Index, bounds: Floats) -> tuple[Ints, Floats]:
    """Each row of loosening.csv as one of the rules with these names and bounds, and its step.

    A limit whose two bounds are equal has two such rules, and both are given.
    """
    shown = pd.DataFrame({"name": texts(table, "name", LOOSENING), "shown": numbers(table, "bound", LOOSENING)})
    steps = numbers(table, "loosen_by", LOOSENING)
    if not (np.isfinite(steps) & (steps > 0)).all() or shown.duplicated().any():
        raise Unusable(f"{LOOSENING} has a row twice, or a step that is not a positive number")

    rules = pd.DataFrame({"name": names, "bound": bounds}).reset_index(names="rule")
    found = shown.reset_index(names="row").merge(rules, on="name")
    found = found[np.isclose(found["shown"], found["bound"], rtol=AGREEMENT, atol=0.0)]
    unknown = shown.drop(index=found["row"].unique())
    if len(unknown):
        name, bound = unknown.iloc[0]
        raise Unusable(f"{LOOSENING} has a row for {name} with the bound {bound:.12g}, which is no hard limit")
    return found["rule"].to_numpy(), steps[found["row"].to_numpy()]


def _check_shortfall(rules: HardRules, shown: float, audit: Audit) -> None:
    """First whether the limits can hold with no demand to serve, and then how much of it they leave unserved."""
    eased = np.zeros(len(rules.names))
    asks_for_flow = ~rules.is_demand & (rules.bounds < 0)
    if asks_for_flow.any():
        costs = np.where(asks_for_flow, 1 / rules.sizes, np.inf)
        without_demand = rules.least_breach(costs, kept=~rules.is_demand)
        if without_demand.needed:
            audit.agree_on(SUMMARY, "shortfall", bool(np.isnan(shown)), "serving less cannot help")
            return
        eased = without_demand.amounts  # mere rounding, which the next program must be allowed too

    unserved = rules.least_breach(np.where(rules.is_demand, 1.0, np.inf), eased=eased)
    leeway = unserved.rounding + RUN_ACCURACY * unserved.total
    audit.agree_between(SUMMARY, "shortfall", shown, unserved.total - leeway, unserved.total + leeway, THE_RUN)


def _check_loosening(rules: HardRules, steps: Floats, audit: Audit) -> None:
    """The steps are enough, and no other steps of the limits come to less flow."""
    generous = (1 + RUN_ACCURACY) * steps
    are_enough = not rules.least_breach(1 / rules.sizes, eased=generous).needed
    audit.record(f"the steps of {LOOSENING} make the model feasible", are_enough)
    if not are_enough:
        return

    # Demand that no route reaches is let off. For the limits' steps to be least, they must be so beside that.
    let_off = generous * rules.is_demand
    must_be_served = rules.is_demand & (steps == 0)
    least = rules.least_breach(np.where(must_be_served, np.inf, 1 / rules.sizes), eased=let_off)
    most = (1 + RUN_ACCURACY) * least.total + least.rounding + RUN_ACCURACY * float(let_off.sum())

    as_flows = pd.DataFrame({"name": rules.names, "bound": rules.stated, "flow": steps / rules.sizes})
    of_limits = as_flows[(steps > 0) & ~rules.is_demand].drop_duplicates()  # An equality is two rules and one step.
    audit.between(f"the total of {LOOSENING} is the least", float(of_limits["flow"].sum()), 0.0, most, THE_RUN)

    if let_off.any():
        unreached = rules.least_breach(np.ones(len(steps)), kept=rules.is_demand).amounts
        right = let_off <= (1 + 2 * RUN_ACCURACY) * unreached
        audit.holds(f"no route reaches the demand in {LOOSENING}", right, rules.names)
