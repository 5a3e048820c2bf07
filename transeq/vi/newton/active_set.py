"""Primal-dual active-set steps: guess which bounds and inequalities are active, solve the rest, and guess again.

With a guess in hand the KKT conditions are equations, and one Newton step solves their linearisation. The answer
corrects the guess. A variable that overshot its bound is held there, and one whose reduced cost pulls it off its bound
is let go; inequalities likewise. This is Newton's method on the natural residual, which is semismooth, and so it
converges superlinearly from near the solution: Hintermüller, Ito and Kunisch, "The primal-dual active set strategy as
a semismooth Newton method" (2002). From afar it may cycle, so these steps are given up as soon as they stop helping.
"""

from collections.abc import Iterator

import numpy as np

from transeq.arrays import Floats
from transeq.vi.newton.kkt import ActiveSet, KKTConditions, KKTState
from transeq.vi.newton.system import factor_system

# The proximal term, in typical units. It keeps a degenerate step short, and vanishes as the steps do.
PROXIMAL = 1e-7
# A step helps if it cuts the least error so far to this share.
PROGRESS = 0.5
# The error may rise for a step or two while the guess is put right.
SETBACKS = 2


def guess_active_set(kkt: KKTConditions, state: KKTState) -> ActiveSet:
    """What is active where a step of typical length down the reduced costs would end."""
    aim = state.x - state.reduced / kkt.price * kkt.amount
    binds = state.multipliers / kkt.row_price > state.surplus / kkt.row_amount
    return ActiveSet(at_lower=aim <= kkt.lower, at_upper=aim >= kkt.upper, rows=kkt.is_equation | binds)


def active_set_steps(kkt: KKTConditions, state: KKTState, active: ActiveSet) -> Iterator[KKTState]:
    """Yield each state that helps, until they stop coming."""
    least_error = np.inf
    setbacks = 0
    while setbacks <= SETBACKS:
        try:
            state, active = _step(kkt, state, active)
        except np.linalg.LinAlgError:
            return
        error = kkt.error(state)
        if error == np.inf:
            return
        if error < PROGRESS * least_error:
            least_error = error
            yield state
        else:
            setbacks += 1


def _step(kkt: KKTConditions, state: KKTState, active: ActiveSet) -> tuple[KKTState, ActiveSet]:
    """The Newton step for this active set, cut back to the bounds and signs, and the next guess."""
    free = ~(active.at_lower | active.at_upper)
    x = np.where(active.at_upper, kkt.upper, state.x)
    x = np.where(active.at_lower, kkt.lower, x)
    multipliers = np.where(active.rows, state.multipliers, 0.0)
    jacobian = kkt.jacobian(state.x)

    def linearised_reduced(x: Floats, multipliers: Floats) -> Floats:
        reduced: Floats = state.fx + jacobian @ (x - state.x) - kkt.columns @ multipliers
        return reduced

    rows = kkt.rows[active.rows]
    primal_diagonal = PROXIMAL * (kkt.price / kkt.amount)[free]
    dual_diagonal = PROXIMAL * (kkt.row_amount / kkt.row_price)[active.rows]
    units = kkt.units(free, active.rows)
    solve = factor_system(jacobian.among(free), rows[:, free], primal_diagonal, dual_diagonal, units)

    for_x = -linearised_reduced(x, multipliers)[free]
    for_rows = kkt.sides[active.rows] - rows @ x
    dx, dm = solve(for_x, for_rows)
    if not (np.isfinite(dx).all() and np.isfinite(dm).all()):
        raise np.linalg.LinAlgError("the step is not finite")
    x[free] += dx
    multipliers[active.rows] += dm

    with np.errstate(all="ignore"):
        x_in_box = np.clip(x, kkt.lower, kkt.upper)
        signed = np.where(kkt.is_equation, multipliers, np.maximum(multipliers, 0.0))
        reached = kkt.at(x_in_box, signed)
        reduced = linearised_reduced(x, multipliers)
    return reached, _next_guess(kkt, active, x, multipliers, reduced)


def _next_guess(kkt: KKTConditions, active: ActiveSet, x: Floats, multipliers: Floats, reduced: Floats) -> ActiveSet:
    """What overshot is held, and what is held against its will is let go."""
    free = ~(active.at_lower | active.at_upper)
    stays_at_lower = active.at_lower & (reduced >= 0)
    stays_at_upper = active.at_upper & (reduced <= 0)
    is_fixed = kkt.lower == kkt.upper
    at_lower = np.where(free, x < kkt.lower, stays_at_lower) | is_fixed
    at_upper = np.where(free, x > kkt.upper, stays_at_upper)

    is_broken = kkt.rows @ x < kkt.sides
    binds = np.where(active.rows, multipliers > 0, is_broken)
    return ActiveSet(at_lower, at_upper, kkt.is_equation | binds)
