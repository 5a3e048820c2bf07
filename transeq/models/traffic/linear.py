"""The step from one round to the next where all costs are constant, which makes the equilibrium a linear program."""

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.models.traffic.deadline import Deadline
from transeq.models.traffic.master import Master
from transeq.models.traffic.problem import TrafficProblem
from transeq.models.traffic.round import Round
from transeq.network.assignment import Assignment

# Until routes that meet a hard limit are found, it may be exceeded at a price. That price rises by this factor.
RISE = 4.0


class LinearBalancer:
    method = "highs"

    def __init__(self, problem: TrafficProblem, first: Round, deadline: Deadline) -> None:
        self._sides, self._deadline = problem.sides, deadline
        trip_cost, ways = first.total_cost / first.trips.sum(), sparse.eye_array(len(self._sides), format="csc")
        self._dearest = RISE * np.maximum(first.prices, trip_cost / self._sides.weight)
        never = np.full(len(problem.trips), np.inf)
        self._master = Master(
            first.assignment, problem.trips, self._sides, first.costs.fixed, never, ways, self._caps, trip_cost
        )
        self._master.add_used(first.assignment)
        self._master.solve(first.assignment, deadline.left)

    def __call__(self, now: Round) -> tuple[Assignment, Floats]:
        self._master.extend(now.assignment)
        if (optimum := self._master.solve(now.assignment, self._deadline.left)) is None:
            return now.assignment, now.prices
        self._dearest[optimum.excess > 0] *= RISE
        self._master.price_loosening(self._caps)
        return optimum.assignment, np.minimum(optimum.prices, self._sides.highest)

    @property
    def _caps(self) -> Floats:
        return np.where(np.isfinite(self._sides.highest), self._sides.highest, self._dearest)
