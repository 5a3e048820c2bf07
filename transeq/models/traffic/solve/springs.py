"""How hard each limit pushes back: the stiffness of the method of multipliers, adapted from round to round."""

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.round import Round

# The first stiffness, in mean link costs for an excess as large as the bound, and the most that it may grow by.
FIRST_STIFFNESS = 3.0
MOST_STIFFENING = 1e12
# A price may have to climb to a far cost before any flow moves. So once an excess has stood still, to within this
# share and for more than this many rounds, the stiffness leaps. It eases again when the excess is gone.
STANDING = 1e-3
MOST_ROUNDS_STANDING = 6
LEAP, EASING, MOST_LEAP = 1e2, 10.0, 1e50
# Where an excess has not fallen to this share in a round, the stiffness grows by this factor. Stiffness slows sweeps,
# and does not slow Newton's method.
GENTLY, BOLDLY = (0.5, 2.0), (0.1, 10.0)
# A limit is left out of a round while it has at least this share of its bound to spare.
FAR = 0.05


class Springs:
    """`stiffening` is each side's stiffness, as a multiple of its first."""

    def __init__(self, problem: TrafficProblem, first: Round, stiffening: Floats) -> None:
        self._inequalities, self._tolerance = problem.inequalities, problem.spec.solver.tolerance
        self._softest = (
            FIRST_STIFFNESS * _link_costs(problem, first) / (self._inequalities.size * self._inequalities.weight)
        )
        self._rounds_standing = np.zeros(len(stiffening), int)
        self._leap = np.ones(len(stiffening))
        self.stiffening = stiffening
        self._last_lag = np.full(len(stiffening), np.inf)
        self._left_out = self._sprung = np.zeros(len(stiffening), bool)

    @property
    def stiffness(self) -> Floats:
        return np.asarray(self.stiffening * self._leap * self._softest)

    def stiffen(self, now: Round, boldly: bool) -> None:
        """Stiffen the limits whose excess falls too slowly, unless the routes' own error may be to blame."""
        inequalities, (pace, growth) = self._inequalities, BOLDLY if boldly else GENTLY
        priced = np.clip(now.excess, -now.prices / self.stiffness, (inequalities.highest - now.prices) / self.stiffness)
        lag = np.abs(priced)
        matters = lag > inequalities.own_sizes(now.flows) * max(self._tolerance / 3, np.nan_to_num(now.residuals.gap))
        is_slow = matters & (lag > pace * self._last_lag)
        self.stiffening = np.minimum(np.where(is_slow, growth, 1.0) * self.stiffening, MOST_STIFFENING)

        stands = matters & (np.abs(lag - self._last_lag) <= STANDING * lag)
        self._rounds_standing = np.where(stands, self._rounds_standing + 1, 0)
        leaps = self._rounds_standing > MOST_ROUNDS_STANDING
        # What was stiff enough to reach a far price is too stiff to balance the routes under it.
        change = np.select([leaps, ~matters], [LEAP, 1 / EASING], 1.0)
        self._leap = np.clip(change * self._leap, 1.0, MOST_LEAP)
        self._last_lag = lag

    def near(self, now: Round) -> Ints:
        """The inequalities that this round's moves may meet. One that was broken while left out stays in for good."""
        reach = np.clip(10 * now.residuals.violation, FAR, 1.0) * self._inequalities.size
        self._sprung = self._sprung | (self._left_out & (now.excess > 0))
        near = self._sprung | (now.prices > 0) | (now.excess > -reach)
        self._left_out = ~near
        return np.flatnonzero(near)


def _link_costs(problem: TrafficProblem, first: Round) -> Floats:
    """For each side, the mean cost of the empty links that are used in its part of the network, far ones aside."""
    magnitudes, far_above = problem.magnitudes, first.costs.far_above
    part = magnitudes.element_part[: len(far_above)]
    costs = np.abs(first.costs.at(0 * first.flows)[: len(far_above)])
    # A time that varies with flow sets the scale of a queue, even if some other link's is tiny.
    is_far = (np.abs(first.costs.fixed[: len(far_above)]) > far_above) | (costs > first.costs.far_above_middle)
    flows = np.where(is_far, 0.0, first.flows[: len(far_above)])
    spent = np.bincount(part, flows * costs, magnitudes.parts)
    travelled = np.bincount(part, flows, magnitudes.parts)
    means = np.where(spent > 0, spent, first.floor) / np.where(travelled > 0, travelled, 1.0)
    return np.asarray(means[magnitudes.part_of_rows(problem.inequalities.counted)])
