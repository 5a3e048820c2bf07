"""What each link costs at the flows found, and the totals that follow from that."""

from dataclasses import dataclass

import numpy as np

from transeq.arrays import Floats
from transeq.models.traffic.build.elastic import benefit
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.round import Round
from transeq.network.curves import AKCELIK, BPR, CONICAL, KLEINROCK, Curves, evaluate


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
    roads, own = problem.roads, last.costs.own
    flow = problem.on_links(last.flows).sum(axis=0)
    curves = roads.curves.copy()
    curves["beta"][last.costs.links] = last.costs.curves["beta"][: len(last.costs.links)]
    time, slope = evaluate(curves, roads.loads(flow))
    time = own(flow) if own else time
    cost = problem.classes.fixed_cost + np.pad(time, (0, len(roads.turn_penalty)))
    limit_price = problem.by_class(problem.inequalities.priced.T @ last.prices)
    external = np.zeros(roads.elements)
    if problem.marginal:
        external[: len(flow)] = own.marginal(flow) - time if own else flow * slope
    return LinkResults(flow, time, problem.by_class(last.flows), cost, limit_price, limit_price + external)


def objective(problem: TrafficProblem, last: Round, links: LinkResults) -> float | None:
    """What the equilibrium minimises, where it minimises anything that can be written down."""
    costs, inequalities = last.costs, problem.inequalities
    if not (costs.symmetric and inequalities.symmetric) or (costs.own and not problem.marginal):
        return None
    travel = links.total_cost
    if not problem.marginal:
        curves = costs.curves[: len(costs.links)]
        area = _area(curves, curves["preload"] + links.flow[costs.links]) - _area(curves, curves["preload"])
        travel = float(area.sum() + costs.fixed @ last.flows)
    soft = np.isfinite(inequalities.highest)
    excess = np.maximum(last.excess[soft], 0.0)
    # A prohibitive penalty on what is only rounding would swamp the total.
    is_rounding = (inequalities.highest - last.prices)[soft] * excess > problem.spec.solver.tolerance * last.total_cost
    is_rounding &= excess <= problem.spec.solver.tolerance * inequalities.own_sizes(last.flows)[soft]
    penalties = float(np.where(is_rounding, last.prices[soft], inequalities.highest[soft]) @ excess)
    total = travel + penalties - benefit(costs.demand_curves, last.trips[problem.demand.elastic])
    return total if np.isfinite(total) else None


def _area(curves: Curves, loads: Floats) -> Floats:
    """The integral of each delay curve up to its load, from a constant of its own."""
    kind, base, capacity, alpha, beta = (curves[name] for name in ("kind", "base", "scale", "alpha", "beta"))
    ratio = loads / capacity
    with np.errstate(all="ignore"):
        bend, noise = (2 * alpha - 1) / (2 * alpha - 2), 4 * alpha / capacity
        cone = (2 - bend) * ratio + alpha * (ratio - 1) ** 2 / 2 + _hyperbola(alpha * (ratio - 1), bend**2) / alpha
        queue = (ratio - 1) ** 2 / 2 + _hyperbola(ratio - 1 + noise, noise * (2 - noise))
        areas = {
            BPR: base * loads * (1 + alpha * ratio**beta / (beta + 1)),
            CONICAL: base * capacity * cone,
            AKCELIK: base * loads + beta / 4 * capacity * queue,
            KLEINROCK: base * loads - np.log1p(-ratio),
        }
    return np.select([kind == each for each in areas], list(areas.values()))


def _hyperbola(x: Floats, square: Floats) -> Floats:
    """The integral of sqrt(x^2 + square)."""
    root = np.sqrt(np.maximum(x**2 + square, 0.0))
    reach = np.where(x >= 0, x + root, square / (root - x))
    return np.asarray((x * root + np.where(square == 0, 0.0, square * np.log(reach))) / 2)
