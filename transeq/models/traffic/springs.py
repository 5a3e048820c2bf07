"""How hard each limit pushes back: the stiffness of the method of multipliers, adapted from round to round."""

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.models.traffic.problem import TrafficProblem
from transeq.models.traffic.round import Round

# The first stiffness, in mean link costs for an excess as large as the bound, and the most that it may grow by.
FIRST_STIFFNESS = 3.0
MOST_STIFFENING = 1e12
# Where an excess has not fallen to this share in a round, the stiffness grows by this factor. Stiffness slows sweeps,
# and does not slow Newton's method.
GENTLY, BOLDLY = (0.5, 2.0), (0.1, 10.0)
# A limit is left out of a round while it has at least this share of its bound to spare.
FAR = 0.05


class Springs:
    """`stiffening` is each side's stiffness, as a multiple of its first."""

    def __init__(self, problem: TrafficProblem, first: Round, stiffening: Floats) -> None:
        self._sides, self._tolerance = problem.sides, problem.spec.solver.tolerance
        flows, empty_costs = problem.by_class(first.flows), problem.by_class(first.costs.at(0 * first.flows))
        link_cost = (float(np.vdot(flows, np.abs(empty_costs))) or first.total_cost) / (flows.sum() or 1.0)
        self._softest = FIRST_STIFFNESS * link_cost / (self._sides.size * self._sides.weight)
        self.stiffening = stiffening
        self._last_lag = np.full(len(stiffening), np.inf)
        self._left_out = self._sprung = np.zeros(len(stiffening), bool)

    @property
    def stiffness(self) -> Floats:
        return np.asarray(self.stiffening * self._softest)

    def stiffen(self, now: Round, boldly: bool) -> None:
        """Stiffen the limits whose excess falls too slowly, unless the routes' own error may be to blame."""
        sides, (pace, growth) = self._sides, BOLDLY if boldly else GENTLY
        priced = np.clip(now.excess, -now.prices / self.stiffness, (sides.highest - now.prices) / self.stiffness)
        lag = np.abs(priced) / sides.size
        slow = (lag > pace * self._last_lag) & (lag > max(self._tolerance / 3, np.nan_to_num(now.residuals.gap)))
        self.stiffening = np.minimum(np.where(slow, growth, 1.0) * self.stiffening, MOST_STIFFENING)
        self._last_lag = lag

    def near(self, now: Round) -> Ints:
        """The sides that this round's moves may meet. One that was broken while left out is never left out again."""
        reach = np.clip(10 * now.residuals.violation, FAR, 1.0) * self._sides.size
        self._sprung = self._sprung | (self._left_out & (now.excess > 0))
        near = self._sprung | (now.prices > 0) | (now.excess > -reach)
        self._left_out = ~near
        return np.flatnonzero(near)
