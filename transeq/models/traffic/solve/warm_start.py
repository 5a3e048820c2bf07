"""Where the rounds begin: with each origin's trips on a tree of good routes, or where an earlier run ended.

A saved state names its links, origins and limits by their ids, so whatever still exists is used, in any order.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.clock import Clock
from transeq.errors import Findings
from transeq.models.outcome import State
from transeq.models.traffic.build.costs import Costs
from transeq.models.traffic.build.elastic import demand_curves
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.build.reference import reference_prices
from transeq.models.traffic.solve.round import Round, search, subsidy_refusal
from transeq.network.assignment import Assignment
from transeq.network.graph import label
from transeq.network.loading import in_batches
from transeq.network.potentials import NegativeCycle
from transeq.network.router import Router
from transeq.network.saved_routes import from_routes
from transeq.network.warm_start import find_labels, read_saved, restore, save, saved_flows

# A penalty that the end of one run needed would only slow the start of the next.
MOST_GROWTH_KEPT = 30.0
# The saved state's names for each inequality's label, price and growth of penalty.
LABELS = "side_label"
PRICES = "price"
GROWTH = "stiffening"


class Start(NamedTuple):
    assignment: Assignment
    costs: Costs
    prices: Floats
    penalty_growth: Floats


class _SavedLimits(NamedTuple):
    prices: Floats
    penalty_growth: Floats


def start(
    problem: TrafficProblem, router: Router, costs: Costs, state: State | None, findings: Findings, clock: Clock
) -> Start:
    """`costs` gain the demand curves, which need a search of the empty network."""
    all_costs = costs
    if router.has_homes:
        prices = reference_prices(problem.demand, problem.empty_networks, costs.own, router.workers)
        all_costs = costs.with_demand(demand_curves(problem, prices))
    if state is not None:
        if warm := _warm_start(problem, router, costs, state, findings):
            return warm._replace(costs=all_costs)
        findings.notice("cold-start", "The saved state holds no route that fits this model, so the run started afresh.")
    return _cold_start(problem, router, costs, clock)._replace(costs=all_costs)


def saved_state(problem: TrafficProblem, last: Round, penalty_growth: Floats) -> State:
    flows = save(last.assignment, _class_labels(problem))
    return flows._asdict() | {LABELS: _inequality_labels(problem), PRICES: last.prices, GROWTH: penalty_growth}


def _cold_start(problem: TrafficProblem, router: Router, costs: Costs, clock: Clock) -> Start:
    try:
        assignment = in_batches(router, costs.at, clock)
    except NegativeCycle as cycle:
        raise subsidy_refusal(problem, cycle) from None
    count = len(problem.inequalities)
    return Start(assignment, costs, np.zeros(count), np.ones(count))


def _warm_start(
    problem: TrafficProblem, router: Router, costs: Costs, state: State, findings: Findings
) -> Start | None:
    saved = read_saved(state) or from_routes(state, router.graph.vertex_label[np.unique(router.pairs.sink)])
    limits = _saved_limits(problem, state)
    if saved is None or limits is None:
        return None
    plain = costs.at(saved_flows(saved, router))
    added = problem.inequalities.priced.T @ limits.prices
    restored, _ = search(problem, partial(restore, saved, router, _class_labels(problem)), plain, added)
    if not restored.origins:
        return None
    text = f"Started from the saved flows of {restored.origins:,} of {router.origins:,} origins."
    findings.notice("warm-start", text)
    return Start(restored.assignment, costs, limits.prices, limits.penalty_growth)


def _saved_limits(problem: TrafficProblem, state: State) -> _SavedLimits | None:
    """Each inequality's saved price and growth, where it has them. None if the state is not whole."""
    if not {LABELS, PRICES, GROWTH} <= state.keys():
        return None
    labels = state[LABELS]
    prices = state[PRICES]
    growth = state[GROWTH]
    has_types = labels.dtype.kind == "u" and prices.dtype.kind == growth.dtype.kind == "f"
    has_shapes = labels.ndim == 1 and labels.shape == prices.shape == growth.shape
    if not (has_types and has_shapes and np.isfinite([prices, growth]).all()):
        return None
    # An inequality that was not saved is found at -1, where a cold start's values are appended.
    found = find_labels(_inequality_labels(problem), labels)
    prices = np.append(prices, 0.0)[found]
    growth = np.append(growth, 1.0)[found]
    return _SavedLimits(np.clip(prices, 0.0, problem.inequalities.highest), np.clip(growth, 1.0, MOST_GROWTH_KEPT))


def _class_labels(problem: TrafficProblem) -> Ints:
    return label(np.array(problem.classes.names or [""], object))


def _inequality_labels(problem: TrafficProblem) -> Ints:
    inequalities = problem.inequalities
    return label(problem.limits.names[inequalities.row], inequalities.sign)
