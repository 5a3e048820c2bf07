"""One round's flows and prices, and how far they are from equilibrium."""

from dataclasses import dataclass

import numpy as np

from transeq.arrays import Floats
from transeq.models.traffic.build.costs import Costs
from transeq.models.traffic.build.elastic import trips_wanted
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.build.roads import cycle_refusal
from transeq.models.traffic.solve.own_terms import LEEWAY, OwnTerms, own_terms
from transeq.network.assignment import Assignment
from transeq.network.potentials import NegativeCycle
from transeq.vi.residuals import Residuals

# While the usual gap is above this, the run is unfinished on any terms, and early congestion can look far.
CLOSE = 1e-3


@dataclass(frozen=True)
class Round:
    """`flows` are by element, `trips` and `least` costs by pair, and `prices` and `excess` by side.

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
        return self.own_terms.trip_cost if self.own_terms else self.total_cost / self.assignment.router.trips.sum()

    @property
    def error(self) -> float:
        """How far costs are from right, as a share."""
        return 1e-3 if self.cycle else min(1.0, max(self.residuals.gap, self.residuals.complementarity))


def measure(
    problem: TrafficProblem,
    assignment: Assignment,
    costs: Costs,
    prices: Floats,
    worth: float = 0.0,
    margin: float = 0.0,
) -> Round:
    """Load the routes afresh, search for better ones, and compute the residuals. See `routes.grow` for the rest."""
    inequalities, elastic, curves = problem.inequalities, problem.demand.elastic, costs.demand_curves
    flows, trips = assignment.loaded()
    plain, added = costs.at(flows), inequalities.priced.T @ prices
    assignment, least, cycle = search(problem, assignment, plain, added, worth, margin)
    paid = float(np.vdot(problem.by_class(flows), problem.by_class(plain + added)))
    misplaced = np.abs(trips[elastic] - trips_wanted(curves, least[elastic])) * curves["base"]
    total = float(trips @ np.abs(least)) or float(curves["scale"] @ curves["base"]) or abs(paid) or 1.0
    gap = np.nan if cycle else max(paid - float(trips @ least) + float(misplaced.sum()), 0.0) / total

    terms = None
    if gap <= max(CLOSE, problem.spec.solver.tolerance):
        may_end = gap <= problem.spec.solver.tolerance
        assignment, terms = own_terms(problem, assignment, costs, flows, prices, added, least, misplaced, may_end)
        gap = max(gap, terms.gap) if terms else gap

    excess = inequalities.counted @ flows - inequalities.bound
    floor = LEEWAY * terms.floor if terms else total
    violation, complementarity = inequalities.judged_at(flows).breaches(excess, prices, total, floor)
    violation = max(violation, min(1.0, float(costs.overruns(flows).max(initial=0.0))))
    residuals = Residuals(gap, violation, complementarity)
    return Round(assignment, costs, flows, trips, least, prices, excess, total, residuals, cycle, terms)


def search(
    problem: TrafficProblem,
    assignment: Assignment,
    plain: Floats,
    added: Floats,
    worth: float = 0.0,
    margin: float = 0.0,
) -> tuple[Assignment, Floats, NegativeCycle | None]:
    """Grow the routes at the `plain` costs plus what limits have `added`, less of that if it makes a negative cycle."""
    cycles: list[NegativeCycle] = []
    for share in (1.0, 0.9, 0.7, 0.4, 0.1, 0.0):
        try:
            costs = plain + np.maximum(added, share * added)
            return *assignment.with_shortest_paths(costs, worth, margin), cycles[0] if cycles else None
        except NegativeCycle as cycle:
            cycles.append(cycle)
    advice = "Check their tolls: a subsidy there outweighs the cost of driving round."
    raise cycle_refusal(problem.roads, cycles[-1], "", advice)
