"""Newton's method for problems with a Jacobian, which may be asymmetric or singular.

Two kinds of step share one linear system. Active-set steps land exactly on the bounds and converge very fast, but
only from near the solution. Interior-point steps get there from anywhere, however degenerate the problem is.
"""

from collections.abc import Iterator
from copy import copy

import numpy as np

from transeq.vi.newton.active_set import active_set_steps, guess_face
from transeq.vi.newton.conditions import Conditions, State
from transeq.vi.newton.interior import interior_steps
from transeq.vi.newton.scales import typical_scales
from transeq.vi.problem import Point, Problem, Steps
from transeq.vi.residuals import SPREAD

# The error below which the interior point shows which bounds hold, and how far it must fall between two tries.
NEAR = 1e-5
RETRY = 30.0
# Where most costs are prohibitive, an attempt at their scale only shows which they are: those with a reduced cost above
# this share of it. Each further attempt gains those digits.
PLAINLY = 1e-6
MOST_ATTEMPTS = 6


def newton(problem: Problem, start: Point, tolerance: float) -> Steps:
    """Yield each new point with the value of f there, until no step helps."""
    conditions = Conditions(problem, problem.scales or typical_scales(problem, start.x))
    state = conditions.at(start.x, conditions.join(start))
    for _ in range(MOST_ATTEMPTS):
        best, least = state, np.inf
        for reached in _states(conditions, state, tolerance):
            yield conditions.point(reached), reached.fx
            if problem.scales is None and (error := conditions.error(reached)) < least:
                best, least = reached, error
        if problem.scales is not None or (finer := _without_prohibitive(conditions, best)) is None:
            return
        conditions, state = finer


def _states(conditions: Conditions, state: State, tolerance: float) -> Iterator[State]:
    if state.multipliers.any() or conditions.meets_equations(state):
        yield from active_set_steps(conditions, state, guess_face(conditions, state))
    near = max(NEAR, RETRY**2 * tolerance)
    for inside in interior_steps(conditions, state):
        # The exact point goes first, so that it is the one accepted when both are good enough.
        if inside.error <= near:
            near = inside.error / (RETRY if inside.error > min(NEAR, RETRY**2 * tolerance) else 2)
            yield from active_set_steps(conditions, inside.state, inside.face)
        yield inside.state


def _without_prohibitive(conditions: Conditions, state: State) -> tuple[Conditions, State] | None:
    """A fresh start with the variables that are plainly priced out held at their bounds, if they hid the rest."""
    bound = np.where(state.reduced > 0, conditions.lower, conditions.upper)
    held = (np.abs(state.x - bound) < NEAR * conditions.amount) & (np.abs(state.reduced) > PLAINLY * conditions.price)
    problem, x = copy(conditions.problem), np.where(held, bound, state.x)
    problem.lower, problem.upper = np.where(held, x, problem.lower), np.where(held, x, problem.upper)
    finer = Conditions(problem, typical_scales(problem, x))
    dwarfing = held & (conditions.lower < conditions.upper) & (np.abs(state.reduced) > conditions.price / PLAINLY)
    if held.all() or not (dwarfing.any() or (finer.price < conditions.price / SPREAD)[~held].any()):
        return None
    return finer, finer.at(x, np.zeros_like(state.multipliers))
