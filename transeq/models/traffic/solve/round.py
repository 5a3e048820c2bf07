"""One round's flows and prices, and how far they are from equilibrium.

The gap is the usual relative gap of traffic assignment: what the trips pay beyond their least-cost routes, as a share
of what they would pay on those routes. An elastic pair adds its distance from its demand curve. Finding those routes is
also the pricing step of column generation, so one search serves both.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats
from transeq.models.traffic.build.costs import Costs
from transeq.models.traffic.build.elastic import trips_wanted
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.build.roads import cycle_refusal
from transeq.models.traffic.solve.own_terms import LEEWAY, Costed, OwnTerms, own_terms
from transeq.network.assignment import Assignment
from transeq.network.potentials import NegativeCycle
from transeq.vi import Residuals, Solution

# While the usual gap is above this, the run is unfinished on any terms, and early congestion can look far.
CLOSE = 1e-3
# There is no gap while the prices make a negative cycle, so the error is taken to be this.
ERROR_WITH_A_CYCLE = 1e-3
# The shares of the limits' subsidies that a search tries in turn, until one makes no negative cycle.
SHARES_OF_SUBSIDY = (1.0, 0.9, 0.7, 0.4, 0.1, 0.0)


@dataclass(frozen=True)
class Round:
    """`flows` are by element, `trips` and `least` costs by pair, and `prices` and `excess` by inequality.

    The assignment already holds the least-cost routes at these flows and prices, with no flow on the new ones.
    `total_cost` is the cost of all trips on those routes. Where the prices make a negative `cycle`, there is no
    least cost: the routes are those of milder prices, and the gap is NaN. `own_terms` are given where far values
    would hide errors from the usual gap.
    """

    assignment: Assignment
    costs: Costs
    flows: Floats
    trips: Floats
    least: Floats
    prices: Floats
    excess: Floats
    total_cost: float
    residuals: Residuals
    cycle: NegativeCycle | None
    own_terms: OwnTerms | None

    @property
    def floor(self) -> float:
        """The least total cost against which an error is judged."""
        return min(self.own_terms.floor, self.total_cost) if self.own_terms else self.total_cost

    @property
    def trip_cost(self) -> float:
        """The cost of a trip against which a saving is weighed: the mean, or the least where values are far."""
        if self.own_terms:
            return self.own_terms.trip_cost
        return self.total_cost / float(self.assignment.router.trips.sum())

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


class Searched(NamedTuple):
    """The routes with the new ones, each pair's least cost, and any negative cycle that the full prices make."""

    assignment: Assignment
    least: Floats
    cycle: NegativeCycle | None


def measure(
    problem: TrafficProblem,
    assignment: Assignment,
    costs: Costs,
    prices: Floats,
    worth: float = 0.0,
    margin: float = 0.0,
) -> Round:
    """Load the routes afresh, search for better ones, and compute the residuals. See `routes.grow` for the rest."""
    inequalities = problem.inequalities
    tolerance = problem.spec.solver.tolerance
    flows, trips = assignment.loaded()
    varying = costs.varying(flows)
    plain = costs.fixed + varying
    added = inequalities.priced.T @ prices
    searched = search(problem, assignment, plain, added, worth, margin)
    assignment = searched.assignment
    least = searched.least
    cycle = searched.cycle

    elastic = problem.demand.elastic
    curves = costs.demand_curves
    off_curve = np.abs(trips[elastic] - trips_wanted(curves, least[elastic])) * curves["base"]
    paid = float(np.vdot(problem.by_class(flows), problem.by_class(plain + added)))
    overpaid = paid - float(trips @ least) + float(off_curve.sum())
    total = float(trips @ np.abs(least)) or float(curves["scale"] @ curves["base"]) or abs(paid) or 1.0
    gap = np.nan if cycle else max(overpaid, 0.0) / total

    terms = None
    if gap <= max(CLOSE, tolerance):
        costed = Costed(costs, flows, prices, varying, added, least, off_curve)
        assignment, terms = own_terms(problem, assignment, costed, may_end=gap <= tolerance)
    floor = total
    if terms:
        gap = max(gap, terms.gap)
        floor = LEEWAY * terms.floor

    excess = inequalities.counted @ flows - inequalities.bound
    violation, complementarity = inequalities.judged_at(flows).breaches(excess, prices, total, floor)
    overrun = float(costs.overruns(flows).max(initial=0.0))
    residuals = Residuals(gap, max(violation, min(1.0, overrun)), complementarity)
    return Round(assignment, costs, flows, trips, least, prices, excess, total, residuals, cycle, terms)


def search(
    problem: TrafficProblem,
    assignment: Assignment,
    plain: Floats,
    added: Floats,
    worth: float = 0.0,
    margin: float = 0.0,
) -> Searched:
    """Add the shortest paths at the `plain` costs plus what limits have `added`, less subsidies that make a cycle."""
    cycles: list[NegativeCycle] = []
    for share in SHARES_OF_SUBSIDY:
        costs = plain + np.maximum(added, share * added)
        try:
            extended, least = assignment.with_shortest_paths(costs, worth, margin)
        except NegativeCycle as cycle:
            cycles.append(cycle)
        else:
            return Searched(extended, least, cycles[0] if cycles else None)
    advice = "Check their tolls: a subsidy there outweighs the cost of driving round."
    raise cycle_refusal(problem.roads, cycles[-1], "", advice)
