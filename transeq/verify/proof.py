"""The checks of a traffic run that found no flow to meet its limits: its proof, and the flows that came nearest."""

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats
from transeq.models.limits.rows import Limits
from transeq.verify.assignment import Assignment
from transeq.verify.audit import ROUNDING, THE_RUN, Audit, Unusable, figure, numbers, sums, texts
from transeq.verify.infeasible import CLAIM, LOOSENING, SOLVER_ROUNDING, check_remedies, loosening_steps
from transeq.verify.limits import counting_units, excess_over, hard_limits
from transeq.verify.origins import rules_by_origin
from transeq.verify.summary import conflict_of, was_cut_short

FILE = "proof.csv"
# The rounding of a weighted sum of bounds, or of weights along a route.
SUM_ROUNDING = 1e-12


def check_proof(assignment: Assignment, audit: Audit) -> None:
    """Weigh the limits and add them up. If even the lightest routes overload that sum, no flow meets them all."""
    roads, result = assignment.roads, assignment.result
    limits = _hard_and_soft(assignment)
    weights = _weights(limits, result.tables["proof"])
    named = np.flatnonzero(weights)
    allowed = weights[named] * np.where(weights > 0, limits.upper, limits.lower)[named]

    on_links = (weights @ limits.weights).reshape(assignment.vehicles.shape)
    rounding = SUM_ROUNDING * (np.abs(weights) @ abs(limits.weights)).reshape(on_links.shape)
    on_links[np.abs(on_links) <= rounding] = 0.0
    lightest = np.concatenate(
        [
            group.least_costs(roads, own, penalties=False)
            for group, own in zip(assignment.classes, on_links, strict=True)
        ]
    )
    pairs = pd.concat([group.pairs for group in assignment.classes])
    # Elastic trips can be as few as need be, or as many: a route of negative weight would undo any overload.
    elastic = pairs["elasticity"].to_numpy() < 0
    firm = np.where(elastic, 0.0, pairs["trips"])
    needed = -np.inf if (lightest[elastic] < -rounding.max()).any() else float(firm @ lightest)

    # Kleinrock delay is infinite at the capacity itself, so there it is enough to reach the sum.
    terms = np.abs(allowed).sum()
    margin = -ROUNDING * terms if weights[len(assignment.limits) :].any() else SUM_ROUNDING * terms
    overload = needed - allowed.sum()
    detail = f"weighted as in {FILE}, any flow needs {needed:.10g}, and they allow {allowed.sum():.10g}"
    audit.record(CLAIM, bool(overload > margin), detail)
    same = set(conflict_of(result)) == set(texts(result.tables["proof"], "name", FILE))
    audit.record(f"the conflict names the limits of {FILE}", same)
    if not overload > margin:
        return
    # A step is made a flow by the largest weight that its limit was given.
    sizes = np.r_[assignment.limits.scales(1.0), np.ones(len(limits) - len(assignment.limits))]
    if overload > ROUNDING * terms and (rules := rules_by_origin(assignment, limits, sizes)):
        check_remedies(rules, result, audit)
        return
    overload -= SOLVER_ROUNDING * terms
    _bound_shortfall(assignment, limits, firm, lightest, overload, audit)
    if "loosening" in result.tables:
        _bound_loosening(assignment, limits, sizes, weights, overload, audit)


def _hard_and_soft(assignment: Assignment) -> Limits:
    """Every limit, on vehicles, and then the capacities of Kleinrock links."""
    roads, links = assignment.roads, assignment.roads.links
    pce = assignment.pce.repeat(len(links))
    room = links.numbers("capacity", np.inf) - links.numbers("preload")
    queues = np.flatnonzero((roads.curves == "kleinrock").to_numpy() & np.isfinite(room) & ~roads.closed)
    loads = sparse.hstack([roads.loading[queues] * own for own in assignment.pce], format="csr")
    full = hard_limits("capacity[" + roads.names[queues] + "]", loads, np.full(len(queues), -np.inf), room[queues])
    return Limits.stack([counting_units(assignment.limits, pce), full], len(pce))


def _weights(limits: Limits, proof: pd.DataFrame) -> Floats:
    """The proof's weight on each limit. A constraint called `capacity` shares its names with Kleinrock's."""
    shown = pd.DataFrame({"name": texts(proof, "name", FILE), "weight": numbers(proof, "weight", FILE)})
    hard = pd.Series(np.arange(len(limits)), limits.names)[np.isinf(limits.penalty)]
    hard = hard[~hard.index.duplicated()]
    wrong = ~shown["name"].isin(hard.index) | ~np.isfinite(shown["weight"]) | (shown["weight"] == 0)
    if (wrong := wrong | shown.duplicated()).any():
        raise Unusable(
            f"{FILE} has a row that is repeated, has no weight, or is no hard limit: {shown['name'][wrong].iloc[0]}"
        )
    return sums(hard[shown["name"]].to_numpy(), shown["weight"], len(limits))


def _bound_shortfall(
    assignment: Assignment, limits: Limits, firm: Floats, lightest: Floats, overload: float, audit: Audit
) -> None:
    """At least as many trips must go as would take the overload off the proof, were the heaviest to go first."""
    shown = figure(assignment.result.summary, "shortfall")
    if np.isnan(shown):
        # With nobody travelling, only a limit that asks for flow can be broken.
        asks_for_flow = np.isinf(limits.penalty) & ((limits.lower > 0) | (limits.upper < 0))
        excused = asks_for_flow.any() or was_cut_short(assignment.result)
        audit.record("the shortfall is null only for a reason", bool(excused))
        return
    heaviest = np.argsort(-lightest)[: np.count_nonzero(lightest > 0)]
    relief = np.r_[0.0, np.cumsum((firm * lightest)[heaviest])]
    least = np.interp(overload, relief, np.r_[0.0, np.cumsum(firm[heaviest])]) if overload > 0 else 0.0
    audit.between("the shortfall is within its bounds", shown, least, (1 + SOLVER_ROUNDING) * firm.sum(), THE_RUN)


def _bound_loosening(
    assignment: Assignment, limits: Limits, sizes: Floats, weights: Floats, overload: float, audit: Audit
) -> None:
    """The steps must take the overload off the proof, and come to no more than the reported flows would need."""
    hard = np.isinf(limits.penalty)
    row = np.r_[np.flatnonzero(hard), np.flatnonzero(hard)]
    table = assignment.result.tables["loosening"]
    side, steps = loosening_steps(table, limits.names[row], np.r_[limits.upper[hard], limits.lower[hard]])
    # The side of a limit that the proof weighs is the upper one if its weight is positive.
    worth = np.maximum(np.r_[weights[hard], -weights[hard]], 0.0)
    claim = f"the steps of {LOOSENING} undo the proof"
    audit.between(claim, worth[side] @ steps, overload, np.inf, THE_RUN)

    values = limits.weights @ assignment.vehicles.ravel()
    own_excess = (excess_over(limits, values) + SOLVER_ROUNDING * np.abs(values))[hard] @ (1 / sizes[hard])
    once = ~pd.DataFrame({"name": limits.names[row[side]], "step": steps}).duplicated().to_numpy()
    total = steps[once] @ (1 / sizes[row[side[once]]])
    audit.between(f"the steps of {LOOSENING} are no more than the flows need", total, 0.0, own_excess, THE_RUN)


def check_nearest_flows(assignment: Assignment, audit: Audit) -> None:
    """The flows carry the trips, and the tables follow from them, though they are no equilibrium."""
    roads = assignment.roads
    queues = (roads.curves == "kleinrock").to_numpy() & ~roads.closed
    if queues.any():
        # Near and beyond its capacity, a Kleinrock link is given a time on a tangent to its curve.
        shown = numbers(assignment.flows, "time", "flows.csv")
        least = roads.links.numbers("free_flow_time")[queues]
        most = (1 + ROUNDING) * assignment.times[queues]
        audit.between("each Kleinrock time is within its bounds", shown[queues], least, most, roads.names[queues])
        assignment.times = np.where(queues, shown, assignment.times)
        assignment.costs = assignment.times + np.array([group.fixed_costs for group in assignment.classes])
    assignment.check_flows(audit)
    assignment.check_costs(audit)
    if len(assignment.limits):
        assignment.reported.check_columns(assignment.values, assignment.limit_sizes, audit)
        # A price is both a queue and a toll only where every class pays it alike.
        toll_weights = {group.toll_weight for group in assignment.classes}
        by_class = assignment.optimum and len(assignment.classes) > 1
        assignment.reported.check_unpriced(audit, blanks=by_class or len(toll_weights) > 1 or 0 in toll_weights)

    pairs = pd.concat([group.pairs for group in assignment.classes])
    trips = np.where(pairs["elasticity"] < 0, np.maximum(np.concatenate(assignment.trips), 0.0), pairs["trips"])
    columns = {"trips": (trips, 0 * trips)}
    if not (assignment.optimum and queues.any()):
        costs = assignment.costs + assignment.tolls_due
        least = np.concatenate([g.least_costs(roads, own) for g, own in zip(assignment.classes, costs, strict=True)])
        columns["price"] = (least, 0 * least)
    audit.agree("prices.csv", pd.concat(assignment.prices), columns, assignment.pair_names(pairs))
    audit.figures(assignment.result.summary, {"objective": (np.nan, 0.0)})
