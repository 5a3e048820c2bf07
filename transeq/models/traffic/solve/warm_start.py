"""Where the rounds begin: with every trip on its best route of the empty network, or where an earlier run ended."""

from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.errors import Findings
from transeq.models.outcome import State
from transeq.models.traffic.build.costs import Costs
from transeq.models.traffic.build.elastic import demand_curves
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.build.reference import reference_prices
from transeq.models.traffic.solve.round import Round, search
from transeq.network.assignment import Assignment, Router
from transeq.network.graph import label
from transeq.network.warm_start import find_labels, read_saved, restore, save

# A stiffness that the end of one run needed would only slow the start of the next.
MOST_STIFFENING_KEPT = 30.0


class Start(NamedTuple):
    assignment: Assignment
    costs: Costs
    prices: Floats
    stiffening: Floats


def start(problem: TrafficProblem, router: Router, costs: Costs, state: State | None, findings: Findings) -> Start:
    nothing, inequalities = np.zeros(problem.size), len(problem.inequalities)
    if problem.demand.elastic.any():
        prices = reference_prices(problem.demand, problem.empty_networks, costs.own, router.workers)
        costs = costs.with_demand(demand_curves(problem, prices))
    if state is not None and (resumed := _resume(problem, router, costs, state, findings)):
        return resumed
    return Start(
        search(problem, router.empty(), costs.at(nothing), nothing)[0],
        costs,
        np.zeros(inequalities),
        np.ones(inequalities),
    )


def saved_state(problem: TrafficProblem, last: Round, stiffening: Floats) -> State:
    limits = {"side_label": _side_labels(problem), "price": last.prices, "stiffening": stiffening}
    return save(last.assignment, _class_labels(problem))._asdict() | limits


def _resume(problem: TrafficProblem, router: Router, costs: Costs, state: State, findings: Findings) -> Start | None:
    saved, limits = read_saved(state), _saved_limits(problem, state)
    assignment = restore(saved, router, _class_labels(problem)) if saved and limits else router.empty()
    flows, carried = assignment.loaded()
    if not (limits and carried.any()):
        findings.notice("cold-start", "The saved state holds no route that fits this model, so the run started afresh.")
        return None
    wanted = np.where(problem.demand.elastic, carried, problem.trips)
    assignment = assignment.with_flow(assignment.flow * (wanted[assignment.pair] / carried[assignment.pair]))
    if not carried.all():
        assignment = search(problem, assignment, costs.at(flows), problem.inequalities.priced.T @ limits[0])[0]
    findings.notice(
        "warm-start", f"Started from the saved routes of {np.count_nonzero(carried):,} of {len(carried):,} pairs."
    )
    return Start(assignment, costs, *limits)


def _saved_limits(problem: TrafficProblem, state: State) -> tuple[Floats, Floats] | None:
    """Each side's saved price and stiffening, where it has them. None if the state is not whole."""
    labels, prices, stiffening = (state.get(name, np.array("")) for name in ("side_label", "price", "stiffening"))
    kinds = labels.dtype.kind + prices.dtype.kind + stiffening.dtype.kind
    if kinds != "uff" or not (labels.size,) == labels.shape == prices.shape == stiffening.shape:
        return None
    if not np.isfinite([prices, stiffening]).all():
        return None
    found = find_labels(_side_labels(problem), labels)
    prices, stiffening = np.append(prices, 0.0)[found], np.append(stiffening, 1.0)[found]
    return np.clip(prices, 0.0, problem.inequalities.highest), np.clip(stiffening, 1.0, MOST_STIFFENING_KEPT)


def _class_labels(problem: TrafficProblem) -> Ints:
    return label(np.array(problem.classes.names or [""], object))


def _side_labels(problem: TrafficProblem) -> Ints:
    return label(problem.limits.names[problem.inequalities.row], problem.inequalities.sign)
