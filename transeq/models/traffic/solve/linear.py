"""The step from one round to the next where all costs are constant, which makes the equilibrium a linear program."""

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.master import Master
from transeq.models.traffic.solve.round import Round
from transeq.network.assignment import Assignment
from transeq.vi.clock import Clock

# Until routes that meet a hard limit are found, it may be exceeded at a price. That price rises by this factor.
RISE = 4.0


class LinearBalancer:
    """`is_exhausted` once a step has found no route to add and no price to raise, or no optimum."""

    method = "highs"
    is_exhausted = False

    def __init__(self, problem: TrafficProblem, first: Round, clock: Clock) -> None:
        self._inequalities, self._clock = problem.inequalities, clock
        trip_cost, ways = first.trip_cost, sparse.eye_array(len(self._inequalities), format="csc")
        self._dearest = RISE * np.maximum(first.prices, trip_cost / self._inequalities.weight)
        never = np.full(len(problem.trips), np.inf)
        costs, units = first.costs.fixed, (trip_cost, problem.typical_flow)
        self._master = Master(
            first.assignment, problem.trips, self._inequalities, costs, never, ways, self._caps, *units
        )
        self._master.add_used(first.assignment)
        self._master.solve(first.assignment, clock.left)

    def __call__(self, now: Round) -> tuple[Assignment, Floats]:
        added = self._master.extend(now.assignment)
        if (optimum := self._master.solve(now.assignment, self._clock.left)) is None:
            self.is_exhausted = True
            return now.assignment, now.prices
        self.is_exhausted = not added and not optimum.excess[np.isinf(self._inequalities.highest)].any()
        self._dearest[optimum.excess > 0] *= RISE
        self._master.price_loosening(self._caps)
        return optimum.assignment, np.minimum(optimum.prices, self._inequalities.highest)

    @property
    def _caps(self) -> Floats:
        return np.where(np.isfinite(self._inequalities.highest), self._inequalities.highest, self._dearest)
