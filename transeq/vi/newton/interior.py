"""Primal-dual interior-point steps, with Mehrotra's predictor and corrector.

Every bound and inequality is a pair of a slack and a dual, and at a solution one of the two is zero. Which one is the
hard question, so both are kept positive, and Newton steps drive their products to zero together. The mean product is
mu. Each product is measured in its pair's own amount and price. x never leaves the box, but the rows are met only in
the limit.

One factorisation serves several directions. The affine direction aims at products of zero. How far it gets sets the
centring parameter sigma, and the corrected direction aims at products of sigma mu: Mehrotra, "On the implementation of
a primal-dual interior point method" (1992). Further corrections lift the few products that would cut the step short:
Gondzio, "Multiple centrality corrections in a primal-dual method for linear programming" (1996). Since f may be far
from linear, a nonmonotone line search on the error has the last word.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats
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
# A step goes this share of the way to the first slack or dual that would reach zero.
TO_BOUNDARY = 0.995
# Mehrotra's heuristic: sigma is this power of the share of mu that the affine step leaves.
SIGMA_POWER = 3
# The sigma of the plain centring direction, which is the fallback.
PLAIN_SIGMA = 0.5

# Gondzio's corrections: at most this many, and only for a step shorter than this.
MOST_CORRECTIONS = 2
SHORT_STEP = 0.8
# Each aspires to a step this many times as long and this much more, with products within this factor of the target.
ASPIRED_FACTOR = 1.5
ASPIRED_GAIN = 0.2
CENTRALITY = 10.0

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


class _Direction(NamedTuple):
    x: Floats
    multipliers: Floats
    slack: Floats
    dual: Floats


class _Iterate(NamedTuple):
    """A state, with each pair's slack and dual, and the `unit` of their product."""

    state: KKTState
    slack: Floats
    dual: Floats
    unit: Floats

    def mu(self) -> float:
        return _mean(self.slack * self.dual / self.unit)

    def products_after(self, direction: _Direction, length: float) -> Floats:
        slack = self.slack + length * direction.slack
        dual = self.dual + length * direction.dual
        return slack * dual

    def step_length(self, direction: _Direction) -> float:
        """A full step, or one that stops just before the first slack or dual reaches zero."""
        slack_fall = (-direction.slack / self.slack).max(initial=0.0)
        dual_fall = (-direction.dual / self.dual).max(initial=0.0)
        fastest_fall = max(slack_fall, dual_fall)
        return float(1 / max(1.0, fastest_fall / TO_BOUNDARY))


class _Accepted(NamedTuple):
    iterate: _Iterate
    error: float


# From the products wanted of the slacks and duals, to the Newton direction that would give them.
_Towards = Callable[[Floats], _Direction]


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
            reported_error = min(error, ERROR_PER_MU * iterate.mu())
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
        return _Iterate(kkt.at(x, multipliers), slack, dual, unit)

    @np.errstate(all="ignore")
    def step(self, iterate: _Iterate, error_to_beat: float) -> _Accepted | None:
        """The next iterate; None if no step beats that error."""
        try:
            towards = self._linearise(iterate)
        except np.linalg.LinAlgError:
            return None
        corrected = _predictor_corrector(iterate, towards)
        accepted = self._line_search(iterate, corrected, error_to_beat, CORRECTED_TRIES)
        if accepted is not None:
            return accepted
        # The plain centring direction is slower, but it always leads downhill.
        plain = towards(iterate.unit * iterate.mu() * PLAIN_SIGMA)
        return self._line_search(iterate, plain, error_to_beat, PLAIN_TRIES)

    @np.errstate(all="ignore")
    def error(self, iterate: _Iterate) -> float:
        """The mean dual residual, the mean primal residual and mu, added up in typical units."""
        kkt = self._kkt
        dual_residual = self._dual_residual(iterate.state, iterate.dual)
        dual_error = _mean(np.abs(dual_residual / kkt.price)[self._movable])

        row_slack = iterate.slack[self._row_pairs]
        primal_residual = iterate.state.surplus.copy()
        primal_residual[self._inequalities] -= row_slack
        # A limit of 1e20 has more rounding in its slack than the row has flow.
        ample = AMPLE_SLACK * kkt.row_amount[self._inequalities]
        primal_residual[self._inequalities] /= np.maximum(row_slack / ample, 1.0)
        primal_error = _mean(np.abs(primal_residual / kkt.row_amount))

        return dual_error + primal_error + iterate.mu()

    @np.errstate(over="ignore")
    def active_set(self, iterate: _Iterate) -> ActiveSet:
        """A pair is taken for active if its slack is smaller than its dual."""
        is_active = iterate.slack / self._amount < iterate.dual / self._price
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

    def _linearise(self, iterate: _Iterate) -> _Towards:
        """Factor the KKT system at this iterate.

        Each pair's equation, dual d_slack + slack d_dual = wanted - slack dual, is used to eliminate one of its two
        unknowns: a bound's dual, or an inequality's slack. What is left of the pair is an entry on the diagonal.
        """
        kkt = self._kkt
        state = iterate.state
        slack = iterate.slack
        dual = iterate.dual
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
        refine = iterate.mu() < REFINE_BELOW
        solve = factor_system(jacobian, self._rows, primal_diagonal[movable], dual_diagonal, units, refine)

        def towards(wanted: Floats) -> _Direction:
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
            return _Direction(dx, dm, d_slack, d_dual)

        return towards

    def _line_search(
        self, iterate: _Iterate, direction: _Direction, error_to_beat: float, tries: int
    ) -> _Accepted | None:
        length = iterate.step_length(direction)
        if not (np.isfinite(direction.x).all() and length > 0):
            return None
        for _ in range(tries):
            trial = self._moved(iterate, direction, length)
            error = self.error(trial)
            if error < error_to_beat * (1 - SUFFICIENT_DECREASE * length):
                return _Accepted(trial, error)
            length /= 2
        return None

    def _moved(self, iterate: _Iterate, direction: _Direction, length: float) -> _Iterate:
        kkt = self._kkt
        x = np.clip(iterate.state.x + length * direction.x, kkt.lower, kkt.upper)
        multipliers = iterate.state.multipliers + length * direction.multipliers
        slack = iterate.slack + length * direction.slack
        dual = iterate.dual + length * direction.dual
        return _Iterate(kkt.at(x, multipliers), slack, dual, iterate.unit)


def _predictor_corrector(iterate: _Iterate, towards: _Towards) -> _Direction:
    """Mehrotra's direction, with Gondzio's corrections."""
    mu = iterate.mu()
    affine = towards(np.zeros_like(iterate.slack))
    affine_length = iterate.step_length(affine)
    affine_mu = _mean(iterate.products_after(affine, affine_length) / iterate.unit)
    sigma = min(1.0, affine_mu / mu) ** SIGMA_POWER if mu else 0.0
    target = sigma * mu * iterate.unit
    second_order = affine.slack * affine.dual
    return _centrality_corrected(iterate, towards, target, wanted=target - second_order)


def _centrality_corrected(iterate: _Iterate, towards: _Towards, target: Floats, wanted: Floats) -> _Direction:
    """The direction towards `wanted`, bent for as long as that lengthens a short step."""
    direction = towards(wanted)
    for _ in range(MOST_CORRECTIONS):
        length = iterate.step_length(direction)
        if length > SHORT_STEP:
            break
        aspired_length = min(1.0, ASPIRED_FACTOR * length + ASPIRED_GAIN)
        products = iterate.products_after(direction, aspired_length)
        centred = np.clip(products, target / CENTRALITY, target * CENTRALITY)
        # A very large product does not block the step, so it is pulled down only so far.
        correction = np.maximum(centred - products, -target * CENTRALITY)
        wanted = wanted + correction
        corrected = towards(wanted)
        if not iterate.step_length(corrected) > length:
            break
        direction = corrected
    return direction


def _mean(values: Floats) -> float:
    return float(values.mean()) if values.size else 0.0
