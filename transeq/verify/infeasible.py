"""Linear programs that recheck a verdict of infeasibility: the conflict, the shortfall and the loosening."""

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.result import Result
from transeq.verify.audit import ROUNDING, THE_RUN, Audit, Unusable, figure, numbers, sums, texts
from transeq.verify.lanes import Lanes
from transeq.verify.rules import Demands, Flows, Rules
from transeq.verify.summary import conflict_of, was_cut_short

CLAIM = "no flow can meet the limits of the conflict"
LOOSENING = "loosening.csv"
# The run's own programs are solved to about this share of the rule that they break.
SOLVER_ROUNDING = 1e-7


def check_verdict(lanes: Lanes, result: Result, audit: Audit) -> None:
    """That of a commodity model."""
    markets = lanes.markets
    coming, staying = lanes.balances()
    most = np.r_[np.where(lanes.forbidden, 0.0, np.inf), markets.most]
    firm = np.flatnonzero(markets.least > 0)
    demands = Demands(markets.names[firm], len(lanes.link) + firm, markets.least[firm])
    rules = Rules(Flows(most, coming + staying, staying[lanes.closed]), lanes.limits, lanes.limits.scales(1.0), demands)
    _check_conflict(rules, lanes, conflict_of(result), audit)
    check_remedies(rules, result, audit)


def check_remedies(rules: Rules, result: Result, audit: Audit) -> None:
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
    found = found[np.isclose(found["shown"], found["bound"], rtol=ROUNDING, atol=0.0)]
    if len(unknown := shown.drop(index=found["row"].unique())):
        name, bound = unknown.iloc[0]
        raise Unusable(f"{LOOSENING} has a row for {name} with the bound {bound:.12g}, which is no hard limit")
    return found["rule"].to_numpy(), steps[found["row"].to_numpy()]


def _check_conflict(rules: Rules, lanes: Lanes, conflict: pd.Index, audit: Audit) -> None:
    """The limits named cannot hold with the demand. Where only demand is named, nothing at all can reach it."""
    audit.holds("the conflict names only hard limits and demand", conflict.isin(rules.names), conflict)
    named = rules.names.isin(conflict)
    breach = rules.least_breach(1 / rules.sizes, kept=named | rules.is_demand)
    proved = breach.needed and len(conflict) > 0
    if not conflict.isin(lanes.limits.names).any():
        proved &= bool((breach.amounts[named] > 0).all())
    audit.record(CLAIM, proved, f"the nearest misses them by {breach.total:.10g}" if proved else "")


def _check_shortfall(rules: Rules, shown: float, audit: Audit) -> None:
    """First whether the limits can hold with no demand to serve, and then how much of it they leave unserved."""
    claim = "summary.json agrees on shortfall"
    of_limits = np.zeros(len(rules.names))
    if (asks_for_flow := ~rules.is_demand & (rules.bounds < 0)).any():
        breach = rules.least_breach(np.where(asks_for_flow, 1 / rules.sizes, np.inf), kept=~rules.is_demand)
        if breach.needed:
            audit.record(claim, bool(np.isnan(shown)), "" if np.isnan(shown) else "serving less cannot help")
            return
        of_limits = breach.amounts
    unserved = rules.least_breach(np.where(rules.is_demand, 1.0, np.inf), eased=of_limits)
    leeway = unserved.rounding + SOLVER_ROUNDING * unserved.total
    audit.between(claim, shown, unserved.total - leeway, unserved.total + leeway, THE_RUN)


def _check_loosening(rules: Rules, steps: Floats, audit: Audit) -> None:
    """The steps are enough, and no other steps of the limits come to less flow."""
    enough = not rules.least_breach(1 / rules.sizes, eased=(1 + SOLVER_ROUNDING) * steps).needed
    audit.record(f"the steps of {LOOSENING} make the model feasible", enough)
    if not enough:
        return
    # Demand that no route reaches is let off. For the limits' steps to be least, they must be so beside that.
    let_off = (1 + SOLVER_ROUNDING) * steps * rules.is_demand
    least = rules.least_breach(np.where(rules.is_demand & (steps == 0), np.inf, 1 / rules.sizes), eased=let_off)
    table = pd.DataFrame({"name": rules.names, "bound": rules.stated, "flow": steps / rules.sizes})
    total = float(table[(steps > 0) & ~rules.is_demand].drop_duplicates()["flow"].sum())
    most = (1 + SOLVER_ROUNDING) * least.total + least.rounding + SOLVER_ROUNDING * float(let_off.sum())
    audit.between(f"the total of {LOOSENING} is the least", total, 0.0, most, THE_RUN)

    if let_off.any():
        reached = rules.least_breach(np.ones(len(steps)), kept=rules.is_demand).amounts
        right = let_off <= (1 + 2 * SOLVER_ROUNDING) * reached
        audit.holds(f"no route reaches the demand in {LOOSENING}", right, rules.names)
