"""Proving that no flow meets the limits, and explaining why.

The prices of limits that conflict grow without end, and their direction tends to a Farkas certificate. So a run whose
violation stands still first tries its prices as the proof, which costs one search. Only if that fails for long does it
settle the matter by linear programming. `hard_limits.py` has both tests.
"""

from collections import deque
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats
from transeq.clock import Clock
from transeq.models.explanation import Explanation
from transeq.models.traffic.build.costs import Costs
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.hard_limits import HardLimits
from transeq.models.traffic.solve.round import Round
from transeq.models.traffic.solve.route_program import Loosening, RouteOptimum
from transeq.network.assignment import Assignment
from transeq.network.curves import delay_curves_among

# The prices are tried as a proof when violation has not halved in a few rounds, and the linear program after many.
FEW_ROUNDS = 3
MANY_ROUNDS = 25
# A queue's spare room is doubted within this many times the excess that the tolerance allows, as weights may differ.
FEW_TOLERANCES = 100.0
# In the search for the shortfall, an excess costs this many unserved trips.
LAST_RESORT = 1e4
# Where an excess is still preferred to serving less, its cost is raised by that factor again, up to this many times.
MOST_RESORTS = 4
# Below these shares of a limit's size, a loosening is not worth reporting and an excess is HiGHS's rounding.
LEAST_LOOSENING = 1e-10
LEAST_EXCESS = 1e-9

NO_FLOW = "No flow can meet the limits."
BRIMFUL = (
    "The demand fills a capacity exactly, and {curve} delay is infinite there. "
    "Any less demand, or any more capacity, would do."
)


class Proof(NamedTuple):
    """A weight for each hard limit, and routes from which to explain it. A `smallest` one has no limit to spare."""

    weights: Floats
    assignment: Assignment
    smallest: bool = False


class FeasibilityCheck:
    """Watches the rounds for limits that cannot be met.

    `has_asked` once the linear program has been run, and `is_feasible` once it has found a flow that meets them all.
    """

    def __init__(self, problem: TrafficProblem, costs: Costs, clock: Clock) -> None:
        self.limits = HardLimits(problem, costs, clock)
        self.has_asked = False
        self.is_feasible = False
        self._problem = problem
        self._tolerance = problem.spec.solver.tolerance
        self._violations: deque[float] = deque(maxlen=MANY_ROUNDS + 1)
        self._rounds = 0

    def observe(self, now: Round) -> Proof | None:
        self._rounds += 1
        self._violations.append(now.residuals.violation)
        if self._stuck(MANY_ROUNDS):
            return self.ask(now) or self._try_prices(now)
        if self._stuck(FEW_ROUNDS) and self._rounds % FEW_ROUNDS == 0:
            return self._try_prices(now)
        return None

    def ask(self, now: Round) -> Proof | None:
        """Settle the matter by linear programming, once."""
        if self.has_asked or now.residuals.violation <= self._tolerance:
            return None
        self.has_asked = True
        return self._smallest_proof(now.assignment)

    def doubt(self, solved: Round) -> Proof | None:
        """Settle the matter if a queue may be below its capacity only by what the tolerance lets other limits take."""
        costs = solved.costs
        if not len(costs.queues):
            return None
        stated = self._problem.inequalities[self.limits.stated]
        tolerated = self._tolerance * (stated.own_sizes(solved.flows) / stated.weight).sum()
        spare = costs.queue_room - costs.loading[costs.queues] @ solved.flows
        if spare.min() > FEW_TOLERANCES * tolerated:
            return None
        return self._smallest_proof(solved.assignment)

    def explain(self, proof: Proof) -> Explanation:
        limits = self.limits
        if not proof.smallest:
            proof = self._smallest_proof(proof.assignment) or proof
        table = pd.DataFrame({"name": limits.names, "weight": limits.inequalities.sign * proof.weights})
        table = table[proof.weights > 0].reset_index(drop=True)
        conflict = list(dict.fromkeys(table["name"]))

        loosening = self._least_loosening(proof.assignment)
        if loosening is None:
            return Explanation(NO_FLOW, conflict, None, None, table, cut_short=True)
        if loosening.empty and proof.weights[limits.is_strict].any():
            strict = (curve for curve, _ in delay_curves_among(self._problem.roads.curves) if curve.has_strict_capacity)
            return Explanation(BRIMFUL.format(curve=next(strict).title), conflict, 0.0, loosening, table)
        shortfall = self._shortfall(proof.assignment)
        if shortfall == np.inf:
            return Explanation(NO_FLOW, conflict, None, loosening, table)
        return Explanation(NO_FLOW, conflict, shortfall, loosening, table, cut_short=shortfall is None)

    def _stuck(self, rounds: int) -> bool:
        """Whether the violation has failed to halve in this many rounds."""
        if len(self._violations) <= rounds:
            return False
        before, *since = list(self._violations)[-rounds - 1 :]
        return min(since) > max(before / 2, self._tolerance)

    def _try_prices(self, now: Round) -> Proof | None:
        """First with only the prices of the limits that are exceeded, since the others' can only weaken a proof."""
        costs = now.costs
        is_overrun = costs.overruns(now.flows) > 0
        delays = costs.values(costs.loading @ now.flows) * is_overrun
        for prices in (now.prices * (now.excess > 0), now.prices):
            weights = np.append(prices[self.limits.stated], delays[costs.queues])
            if self.limits.are_refuted_by(weights, now.assignment):
                return Proof(weights, now.assignment)
        return None

    def _smallest_proof(self, assignment: Assignment) -> Proof | None:
        bottleneck = self.limits.bottleneck(assignment)
        if bottleneck is None:
            return None
        self.is_feasible = bottleneck.is_feasible
        if not self.limits.are_refuted_by(bottleneck.weights, assignment):
            return None
        largest = (bottleneck.weights * self.limits.inequalities.weight).max()
        return Proof(bottleneck.weights / largest, assignment, smallest=True)

    def _least_loosening(self, assignment: Assignment) -> pd.DataFrame | None:
        """The limits to loosen, for the least sum. None if the search was cut short."""
        problem = self._problem
        limits = self.limits
        inequalities = limits.inequalities
        # A step is made a flow by its limit's largest weight.
        largest_weight = np.ones(len(limits))
        largest_weight[~limits.is_strict] = problem.limits.scales(1.0)[problem.inequalities.row[limits.stated]]
        optimum = limits.cheapest_fit(assignment, self._each_alone(1 / largest_weight))
        if optimum is None:
            return None
        bounds = inequalities.sign * inequalities.bound
        table = pd.DataFrame({"name": limits.names, "bound": bounds, "loosen_by": optimum.excess})
        return table[optimum.excess > LEAST_LOOSENING * inequalities.least_size].reset_index(drop=True)

    def _shortfall(self, assignment: Assignment) -> float | None:
        """In vehicles. Infinite if no share of the trips meets the limits, and None if the search was cut short."""
        inequalities = self.limits.inequalities
        demand = self._problem.demand
        vehicles = 1 / self._problem.classes.pce[demand.group]

        # With no trips at all only a negative bound is broken.
        if (inequalities.bound < 0).any():
            optimum = self.limits.cheapest_fit(assignment, self._each_alone(1 / inequalities.weight), 0.0)
            if optimum is None:
                return None
            if not self._fits(optimum):
                return np.inf
        for resort in range(1, MOST_RESORTS + 1):
            excess_costs = LAST_RESORT**resort * vehicles.max() / inequalities.weight
            optimum = self.limits.cheapest_fit(assignment, self._each_alone(excess_costs), vehicles)
            if optimum is None:
                return None
            if self._fits(optimum):
                return float(optimum.unserved @ np.where(demand.elastic, 0.0, vehicles))
        return None

    def _each_alone(self, costs: Floats) -> Loosening:
        return Loosening(sparse.eye_array(len(self.limits), format="csc"), costs)

    def _fits(self, optimum: RouteOptimum) -> bool:
        return bool((optimum.excess <= LEAST_EXCESS * self.limits.inequalities.size).all())
