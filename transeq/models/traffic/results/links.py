"""What each link costs at the flows found, and the totals that follow from that."""

from dataclasses import dataclass

import numpy as np

from transeq.arrays import Floats
from transeq.models.traffic.build.elastic import benefit
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.round import Round
from transeq.network.curves import delay_curves_among, evaluate


@dataclass(frozen=True)
class LinkResults:
    """`flow` and `time` are by link. The rest is (classes, links and turns), with flows in equivalents.

    `toll_due` is the time that a toll would have to add for these flows to be an equilibrium with no limits.
    """

    flow: Floats
    time: Floats
    class_flow: Floats
    cost: Floats
    limit_price: Floats
    toll_due: Floats

    @property
    def total_cost(self) -> float:
        return float(np.vdot(self.class_flow, self.cost))


def link_results(problem: TrafficProblem, last: Round) -> LinkResults:
    roads = problem.roads
    flow = problem.on_links(last.flows).sum(axis=0)
    time, external_time = _times(problem, last, flow)
    limit_price = problem.by_class(problem.inequalities.priced.T @ last.prices)
    return LinkResults(
        flow=flow,
        time=time,
        class_flow=problem.by_class(last.flows),
        cost=problem.classes.fixed_cost + roads.with_zero_on_turns(time),
        limit_price=limit_price,
        toll_due=limit_price + roads.with_zero_on_turns(external_time),
    )


def _times(problem: TrafficProblem, last: Round, flow: Floats) -> tuple[Floats, Floats]:
    """Each link's time, and at a system optimum the time that one more unit on it adds to the others'."""
    costs = last.costs
    none = np.zeros(len(flow))
    if costs.own:
        time = costs.own(flow)
        return time, costs.own.marginal(flow) - time if problem.marginal else none
    # With the solver's headroom, time is finite where an unfinished run has left a strict capacity exceeded.
    curves = problem.roads.curves.copy()
    curves["headroom"][costs.links] = costs.delay_curves["headroom"]
    time, slope = evaluate(curves, problem.roads.loads(flow))
    return time, flow * slope if problem.marginal else none


def objective(problem: TrafficProblem, last: Round, links: LinkResults) -> float | None:
    """What the equilibrium minimises, where it minimises anything that can be written down."""
    costs = last.costs
    if not (costs.symmetric and problem.inequalities.symmetric):
        return None
    if problem.marginal:
        travel = links.total_cost
    elif costs.own:
        return None
    else:
        travel = _beckmann(last, links)
    elastic_trips = last.trips[problem.demand.elastic]
    total = travel + _penalties(problem, last) - benefit(costs.demand_curves, elastic_trips)
    return total if np.isfinite(total) else None


def _beckmann(last: Round, links: LinkResults) -> float:
    """Beckmann's objective: the sum over the links of the integral of cost, from no flow to the link's."""
    costs = last.costs
    flow = links.flow[costs.links]
    areas = np.zeros(len(flow))
    for definition, has_it in delay_curves_among(costs.delay_curves):
        curves = costs.delay_curves[has_it]
        preload = curves["preload"]
        # Beyond a strict capacity there is no integral, and so no objective.
        with np.errstate(all="ignore"):
            areas[has_it] = definition.integral(curves, preload + flow[has_it]) - definition.integral(curves, preload)
    return float(areas.sum() + costs.fixed @ last.flows)


def _penalties(problem: TrafficProblem, last: Round) -> float:
    """What the soft limits charge for their excess."""
    inequalities = problem.inequalities
    tolerance = problem.spec.solver.tolerance
    soft = np.isfinite(inequalities.highest)
    penalty = inequalities.highest[soft]
    price = last.prices[soft]
    excess = np.maximum(last.excess[soft], 0.0)
    # A prohibitive penalty on an excess that is only rounding would swamp the total. Such an excess pays its price.
    is_rounding = excess <= tolerance * inequalities.own_sizes(last.flows)[soft]
    would_swamp = (penalty - price) * excess > tolerance * last.total_cost
    rate = np.where(is_rounding & would_swamp, price, penalty)
    return float(rate @ excess)
