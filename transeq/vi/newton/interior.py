"""Primal-dual interior-point steps, with Mehrotra's predictor and corrector.

Every bound and inequality is a pair of a slack and a dual, and at a solution one of the two is zero. Which one is the
hard question, so both are kept positive, and Newton steps drive their products to zero together. The mean product is
mu. Each product is measured in its pair's own amount and price. x never leaves the box, but the rows are met only in
the limit.

Each direction is that of `centring`. Since f may be far from linear, a nonmonotone line search on the error has the
last word.
"""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats
from transeq.vi.newton.centring import ComplementaryPairs, Direction, Towards, predictor_corrector
from transeq.vi.newton.kkt import ActiveSet, KKTConditions, KKTState
from transeq.vi.newton.scales import inside
from transeq.vi.newton.system import factor_system


class _Attempt(NamedTuple):
    """The duals start at `boldness` typical prices. A step makes headway if it cuts the error to `progress` of it."""

    boldness: float
    progress: float


# Duals that start far too low can only creep up, so the second attempt is bolder.
ATTEMPTS = (_Attempt(boldness=10.0, progress=0.5), _Attempt(boldness=1e4, progress=0.9))
# An attempt ends after this many steps without headway, or at an error too small for any tolerance to ask for.
PATIENCE = 15
NEGLIGIBLE_ERROR = 1e-20
# Below this error a stall is from rounding, which no other start would cure.
NO_RESTART_BELOW = 1e-9
# How far inside the box to start, in typical amounts: the first of these at which f is finite.
START_DEPTHS = 0.1 ** np.arange(12)
# A box narrower than this share of its amount has no interior in floating point, so its variable is fixed.
NARROWEST_BOX = 1e-14

# Keeps the system regular where rows repeat or a free variable costs nothing, in typical units.
REGULARISATION = 1e-11
# Until mu is this small, a rough direction does as well as a refined one.
REFINE_BELOW = 1e-5
# The sigma of the plain centring direction, which is the fallback.
PLAIN_SIGMA = 0.5

# A full step must beat the worst of this many earlier errors by this share, and a shorter step in proportion.
MEMORY = 4
SUFFICIENT_DECREASE = 0.01
# The lengths tried, each half the last. The corrected direction may not lead downhill, so it gets few.
CORRECTED_TRIES = 3
PLAIN_TRIES = 40

# A cost that is infinitely steep at its bound keeps its error long after mu has shown which bounds are active. So the
# error that is reported is at most this many times mu.
ERROR_PER_MU = 1e3
# An inequality with more than this many typical amounts of slack is judged relative to that slack.
AMPLE_SLACK = 10.0


class InteriorPoint(NamedTuple):
    """A state, its error in typical units, and the active set towards which it is heading."""

    state: KKTState
    error: float
    active_set: ActiveSet


class _Iterate(NamedTuple):
    state: KKTState
    pairs: ComplementaryPairs


class _Accepted(NamedTuple):
    iterate: _Iterate
    error: float


def interior_steps(kkt: KKTConditions, start: KKTState) -> Iterator[InteriorPoint]:
    """Yield each interior point, until the error stops falling."""
    barrier = _Barrier(kkt)
    for attempt in ATTEMPTS:
        iterate = barrier.first_iterate(start, attempt.boldness)
        least_error = barrier.error(iterate)
        recent_errors = deque([least_error], maxlen=MEMORY)
        waited = 0
        while waited < PATIENCE and least_error > NEGLIGIBLE_ERROR:
            accepted = barrier.step(iterate, max(recent_errors))
            if accepted is None:
                break
            iterate, error = accepted
            recent_errors.append(error)
            if error < attempt.progress * least_error:
                least_error = error
                waited = 0
            else:
                waited += 1
            reported_error = min(error, ERROR_PER_MU * iterate.pairs.mu())
            yield InteriorPoint(iterate.state, reported_error, barrier.active_set(iterate))
        if least_error < NO_RESTART_BELOW:
            return


class _Barrier:
    """The pairs of one problem, in the order: lower bounds, upper bounds, inequalities."""

    def __init__(self, kkt: KKTConditions) -> None:
        self._kkt = kkt
        nearest_to_zero = np.clip(0.0, kkt.lower, kkt.upper)
        size = np.maximum(kkt.amount, np.abs(nearest_to_zero))
        self._movable = kkt.upper - kkt.lower > NARROWEST_BOX * size
        self._rows = kkt.rows if self._movable.all() else kkt.rows[:, self._movable]

        # The variables or rows that have each kind of pair, and the places of those pairs.
        self._has_lower = np.flatnonzero(self._movable & np.isfinite(kkt.lower))
        self._has_upper = np.flatnonzero(self._movable & np.isfinite(kkt.upper))
        self._inequalities = np.flatnonzero(~kkt.is_equation)
        bounds = len(self._has_lower) + len(self._has_upper)
        self._lower_pairs = slice(len(self._has_lower))
        self._upper_pairs = slice(len(self._has_lower), bounds)
        self._row_pairs = slice(bounds, None)

        self._amount = self._by_pair(kkt.amount, kkt.amount, kkt.row_amount)
        self._price = self._by_pair(kkt.price, kkt.price, kkt.row_price)

    def first_iterate(self, start: KKTState, boldness: float) -> _Iterate:
        """A point well inside the box, with duals that make all the products equal."""
        kkt = self._kkt
        for depth in START_DEPTHS:
            x = inside(kkt.problem, start.x, depth * kkt.amount)
            state = kkt.at(x, start.multipliers)
            if np.isfinite(state.fx).all():
                break
        row_slack = np.maximum(np.abs(state.surplus), kkt.row_amount)
        slack = self._by_pair(x - kkt.lower, kkt.upper - x, row_slack)
        slack = np.where(slack > 0, slack, depth * self._amount)  # where the depth was lost in the rounding of x

        mean_reduced = _mean(np.abs(state.reduced / kkt.price)[self._movable])
        mu = boldness * max(1.0, mean_reduced)
        unit = self._amount * self._price
        dual = mu * unit / slack
        multipliers = start.multipliers.copy()
        multipliers[self._inequalities] = dual[self._row_pairs]
        return _Iterate(kkt.at(x, multipliers), ComplementaryPairs(slack, dual, unit))

    @np.errstate(all="ignore")
    def step(self, iterate: _Iterate, error_to_beat: float) -> _Accepted | None:
        """The next iterate; None if no step beats that error."""
        try:
            towards = self._linearise(iterate)
        except np.linalg.LinAlgError:
            return None
        corrected = predictor_corrector(iterate.pairs, towards)
        accepted = self._line_search(iterate, corrected, error_to_beat, CORRECTED_TRIES)
        if accepted is not None:
            return accepted
        # The plain centring direction is slower, but it always leads downhill.
        plain = towards(iterate.pairs.unit * iterate.pairs.mu() * PLAIN_SIGMA)
        return self._line_search(iterate, plain, error_to_beat, PLAIN_TRIES)

    @np.errstate(all="ignore")
    def error(self, iterate: _Iterate) -> float:
        """The mean dual residual, the mean primal residual and mu, added up in typical units."""
        kkt = self._kkt
        dual_residual = self._dual_residual(iterate.state, iterate.pairs.dual)
        dual_error = _mean(np.abs(dual_residual / kkt.price)[self._movable])

        row_slack = iterate.pairs.slack[self._row_pairs]
        primal_residual = iterate.state.surplus.copy()
        primal_residual[self._inequalities] -= row_slack
        # A limit of 1e20 has more rounding in its slack than the row has flow.
        ample = AMPLE_SLACK * kkt.row_amount[self._inequalities]
        primal_residual[self._inequalities] /= np.maximum(row_slack / ample, 1.0)
        primal_error = _mean(np.abs(primal_residual / kkt.row_amount))

        return dual_error + primal_error + iterate.pairs.mu()

    @np.errstate(over="ignore")
    def active_set(self, iterate: _Iterate) -> ActiveSet:
        """A pair is taken for active if its slack is smaller than its dual."""
        is_active = iterate.pairs.slack / self._amount < iterate.pairs.dual / self._price
        at_lower = ~self._movable
        at_lower[self._has_lower] = is_active[self._lower_pairs]
        at_upper = np.zeros_like(self._movable)
        at_upper[self._has_upper] = is_active[self._upper_pairs]
        rows = self._kkt.is_equation.copy()
        rows[self._inequalities] = is_active[self._row_pairs]

        # In a narrow box both bounds look close, and the reduced cost tells which one is active.
        at_both = at_lower & at_upper
        at_lower[at_both & (iterate.state.reduced < 0)] = False
        at_upper[at_both & (iterate.state.reduced >= 0)] = False
        return ActiveSet(at_lower, at_upper, rows)

    def _by_pair(self, for_lower: Floats, for_upper: Floats, for_rows: Floats) -> Floats:
        """One value for each pair, from values for all variables, twice, and for all rows."""
        return np.concatenate([for_lower[self._has_lower], for_upper[self._has_upper], for_rows[self._inequalities]])

    def _dual_residual(self, state: KKTState, dual: Floats) -> Floats:
        """What the duals of the bounds leave of the reduced costs."""
        residual = state.reduced.copy()
        residual[self._has_lower] -= dual[self._lower_pairs]
        residual[self._has_upper] += dual[self._upper_pairs]
        return residual

    def _linearise(self, iterate: _Iterate) -> Towards:
        """Factor the KKT system at this iterate.

        Each pair's equation, dual d_slack + slack d_dual = wanted - slack dual, is used to eliminate one of its two
        unknowns: a bound's dual, or an inequality's slack. What is left of the pair is an entry on the diagonal.
        """
        kkt = self._kkt
        state = iterate.state
        slack = iterate.pairs.slack
        dual = iterate.pairs.dual
        movable = self._movable
        row_pairs = self._row_pairs

        ratio = dual / slack
        primal_diagonal = REGULARISATION * kkt.price / kkt.amount
        primal_diagonal[self._has_lower] += ratio[self._lower_pairs]
        primal_diagonal[self._has_upper] += ratio[self._upper_pairs]
        dual_diagonal = REGULARISATION * kkt.row_amount / kkt.row_price
        dual_diagonal[self._inequalities] += 1 / ratio[row_pairs]

        jacobian = kkt.jacobian(state.x).among(movable)
        units = kkt.units(movable, slice(None))
        refine = iterate.pairs.mu() < REFINE_BELOW
        solve = factor_system(jacobian, self._rows, primal_diagonal[movable], dual_diagonal, units, refine)

        def towards(wanted: Floats) -> Direction:
            wanted_dual = wanted / slack
            wanted_row_slack = wanted[row_pairs] / dual[row_pairs]
            for_x = -self._dual_residual(state, wanted_dual)[movable]
            for_rows = -state.surplus
            for_rows[self._inequalities] += wanted_row_slack

            dx = np.zeros_like(state.x)
            dx[movable], dm = solve(for_x, for_rows)

            d_row_dual = dm[self._inequalities]
            d_row_slack = wanted_row_slack - slack[row_pairs] - d_row_dual / ratio[row_pairs]
            d_slack = np.concatenate([dx[self._has_lower], -dx[self._has_upper], d_row_slack])
            d_dual = wanted_dual - dual - ratio * d_slack
            d_dual[row_pairs] = d_row_dual
            return Direction(dx, dm, d_slack, d_dual)

        return towards

    def _line_search(
        self, iterate: _Iterate, direction: Direction, error_to_beat: float, tries: int
    ) -> _Accepted | None:
        length = iterate.pairs.step_length(direction)
        if not (np.isfinite(direction.x).all() and length > 0):
            return None
        for _ in range(tries):
            trial = self._moved(iterate, direction, length)
            error = self.error(trial)
            if error < error_to_beat * (1 - SUFFICIENT_DECREASE * length):
                return _Accepted(trial, error)
            length /= 2
        return None

    def _moved(self, iterate: _Iterate, direction: Direction, length: float) -> _Iterate:
        kkt = self._kkt
        x = np.clip(iterate.state.x + length * direction.x, kkt.lower, kkt.upper)
        multipliers = iterate.state.multipliers + length * direction.multipliers
        return _Iterate(kkt.at(x, multipliers), iterate.pairs.moved(direction, length))


def _mean(values: Floats) -> float:
    return float(values.mean()) if values.size else 0.0
