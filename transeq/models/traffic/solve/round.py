"""One round's flows and prices, and how far they are from equilibrium.

The gap is the usual relative gap of traffic assignment: what the trips pay beyond their least-cost routes, as a share
of what they would pay on those routes. An elastic pair adds its distance from its demand curve. Finding those routes is
also the pricing step of column generation, so one search serves both.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from transeq.arrays import Floats
from transeq.errors import InputError
from transeq.models.traffic.build.costs import Costs
from transeq.models.traffic.build.elastic import trips_wanted
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.build.roads import cycle_refusal
from transeq.models.traffic.solve.own_terms import LEEWAY, Costed, OwnTerms, own_terms
from transeq.network.assignment import Assignment
from transeq.network.potentials import NegativeCycle
from transeq.network.pricing import price
from transeq.network.shifts import Thresholds
from transeq.network.swaps import Swaps
from transeq.vi import Residuals, Solution

# While the usual gap is above this, the run is unfinished on any terms, and early congestion can look far.
CLOSE = 1e-3
# There is no gap while the prices make a negative cycle, so the error is taken to be this.
ERROR_WITH_A_CYCLE = 1e-3
# The shares of the limits' subsidies that a search tries in turn, until one makes no negative cycle.
SHARES_OF_SUBSIDY = (1.0, 0.9, 0.7, 0.4, 0.1, 0.0)

EVERY_SHIFT = Thresholds()

T = TypeVar("T")


@dataclass(frozen=True)
class Round:
    """`least` costs are by pair, and `prices` and `excess` by inequality.

    The `swaps` are the ways to change the assignment, among them those to the least-cost routes at these flows and
    prices. `total_cost` is the cost of all trips on those routes. Where the prices make a negative `cycle`, there is no
    least cost: the routes are those of milder prices, and the gap is NaN. `own_terms` are given where far values
    would hide errors from the usual gap.
    """

    assignment: Assignment
    swaps: Swaps
    costs: Costs
    least: Floats
    prices: Floats
    excess: Floats
    total_cost: float
    residuals: Residuals
    cycle: NegativeCycle | None
    own_terms: OwnTerms | None

    @property
    def flows(self) -> Floats:
        """By element."""
        return self.assignment.flows

    @property
    def trips(self) -> Floats:
        """By pair."""
        return self.assignment.trips

    @property
    def floor(self) -> float:
        """The least total cost against which an error is judged."""
        return min(self.own_terms.floor, self.total_cost) if self.own_terms else self.total_cost

    @property
    def trip_cost(self) -> float:
        """The cost of a trip against which a saving is weighed: the mean, or the least where values are far."""
        if self.own_terms:
            return self.own_terms.trip_cost
        return self.total_cost / self.assignment.router.total_trips

    @property
    def error(self) -> float:
        """How far costs are from right, as a share."""
        if self.cycle:
            return ERROR_WITH_A_CYCLE
        return min(1.0, max(self.residuals.gap, self.residuals.complementarity))


class Step(NamedTuple):
    """What a restricted master problem makes of a round: the next flows and prices, and the core's account of them."""

    assignment: Assignment
    prices: Floats
    solution: Solution


def measure(
    problem: TrafficProblem,
    assignment: Assignment,
    costs: Costs,
    prices: Floats,
    thresholds: Thresholds = EVERY_SHIFT,
    was_far: bool = True,
) -> Round:
    """Search for better routes, and compute the residuals. `was_far` is whether far values were seen before."""
    inequalities = problem.inequalities
    tolerance = problem.spec.solver.tolerance
    flows = assignment.flows
    trips = assignment.trips
    varying = costs.varying(flows)
    plain = costs.fixed + varying
    added = inequalities.priced.T @ prices
    priced, cycle = search(problem, partial(price, assignment, thresholds=thresholds), plain, added)
    swaps = priced.swaps
    least = priced.least

    curves = costs.demand_curves
    off_curve = np.zeros(0)
    if len(curves):
        elastic = problem.demand.elastic
        off_curve = np.abs(trips[elastic] - trips_wanted(curves, least[elastic])) * curves["base"]
    paid = float(np.vdot(problem.by_class(flows), problem.by_class(plain + added)))
    least_total = float(trips @ least)
    overpaid = paid - least_total + float(off_curve.sum())
    in_size = least_total if least.min() >= 0 else float(trips @ np.abs(least))
    total = in_size or float(curves["scale"] @ curves["base"]) or abs(paid) or 1.0
    gap = np.nan if cycle else max(overpaid, 0.0) / total

    terms = None
    if gap <= max(CLOSE, tolerance):
        costed = Costed(costs, flows, prices, varying, added, least, off_curve)
        swaps, terms = own_terms(problem, swaps, costed, thresholds, may_end=gap <= tolerance, was_far=was_far)
    floor = total
    if terms:
        gap = max(gap, terms.gap)
        floor = LEEWAY * terms.floor

    excess = inequalities.counted @ flows - inequalities.bound
    violation, complementarity = inequalities.judged_at(flows).breaches(excess, prices, total, floor)
    overrun = float(costs.overruns(flows).max(initial=0.0))
    residuals = Residuals(gap, max(violation, min(1.0, overrun)), complementarity)
    return Round(assignment, swaps, costs, least, prices, excess, total, residuals, cycle, terms)


def search(
    problem: TrafficProblem, search_at: Callable[[Floats], T], plain: Floats, added: Floats | float = 0.0
) -> tuple[T, NegativeCycle | None]:
    """Search at the `plain` costs plus what limits have `added`, less subsidies that make a cycle, which is given."""
    cycles: list[NegativeCycle] = []
    for share in SHARES_OF_SUBSIDY:
        try:
            found = search_at(plain + np.maximum(added, share * added))
        except NegativeCycle as cycle:
            cycles.append(cycle)
        else:
            return found, cycles[0] if cycles else None
    raise subsidy_refusal(problem, cycles[-1])


def subsidy_refusal(problem: TrafficProblem, cycle: NegativeCycle) -> InputError:
    advice = "Check their tolls: a subsidy there outweighs the cost of driving round."
    return cycle_refusal(problem.roads, cycle, "", advice)
