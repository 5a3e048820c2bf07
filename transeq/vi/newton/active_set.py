"""Semismooth Newton steps: guess which bounds and limits hold, solve the rest as equations, and guess again."""

from collections.abc import Iterator

import numpy as np

from transeq.vi.newton.conditions import Conditions, Face, State
from transeq.vi.newton.system import factor_system

# The proximal term, in typical units. It keeps a degenerate step short, and vanishes as the steps do.
PROXIMAL = 1e-7
# The error may rise for a step or two while the guess is put right.
SETBACKS = 2


def guess_face(conditions: Conditions, state: State) -> Face:
    aim = state.x - state.reduced / conditions.price * conditions.amount
    binds = state.multipliers / conditions.row_price > state.slack / conditions.row_amount
    return Face(aim <= conditions.lower, aim >= conditions.upper, conditions.is_equation | binds)


def active_set_steps(conditions: Conditions, state: State, face: Face) -> Iterator[State]:
    """Yield each state that halves the error, until they stop coming."""
    best, setbacks = np.inf, 0
    while setbacks <= SETBACKS:
        try:
            state, face = _step(conditions, state, face)
        except np.linalg.LinAlgError:
            return
        error = conditions.error(state)
        if error == np.inf:
            return
        if error < best / 2:
            best = error
            yield state
        else:
            setbacks += 1


def _step(conditions: Conditions, state: State, face: Face) -> tuple[State, Face]:
    lower, upper, active = conditions.lower, conditions.upper, face.active
    free = ~(face.at_lower | face.at_upper)
    x = np.where(face.at_lower, lower, np.where(face.at_upper, upper, state.x))
    multipliers = np.where(active, state.multipliers, 0.0)

    jacobian, rows = conditions.jacobian(state.x), conditions.rows[active]
    stiffness = PROXIMAL * (conditions.price / conditions.amount)[free]
    give = PROXIMAL * (conditions.row_amount / conditions.row_price)[active]
    solve = factor_system(jacobian.among(free), rows[:, free], stiffness, give, conditions.units(free, active))
    reduced = state.fx + jacobian @ (x - state.x) - conditions.columns @ multipliers
    dx, dm = solve(-reduced[free], conditions.sides[active] - rows @ x)
    if not (np.isfinite(dx).all() and np.isfinite(dm).all()):
        raise np.linalg.LinAlgError("the step is not finite")
    x[free] += dx
    multipliers[active] += dm

    # What overshot is held next time, and what is held against its will is let go.
    with np.errstate(all="ignore"):
        signed = np.where(conditions.is_equation, multipliers, np.maximum(multipliers, 0.0))
        new = conditions.at(np.clip(x, lower, upper), signed)
        reduced = state.fx + jacobian @ (x - state.x) - conditions.columns @ multipliers
    at_lower = np.where(free, x < lower, face.at_lower & (reduced >= 0)) | (lower == upper)
    at_upper = np.where(free, x > upper, face.at_upper & (reduced <= 0))
    binds = np.where(active, multipliers > 0, conditions.rows @ x < conditions.sides)
    return new, Face(at_lower, at_upper, conditions.is_equation | binds)
