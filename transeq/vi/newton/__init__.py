"""Newton's method for problems with a Jacobian, which may be asymmetric or singular.

Two kinds of step share one linear system. Active-set steps land exactly on the bounds and converge very fast, but
only from near the solution. Interior-point steps get there from anywhere, however degenerate the problem is.
"""

from collections.abc import Iterator

from transeq.arrays import Floats
from transeq.vi.newton.active_set import active_set_steps, guess_face
from transeq.vi.newton.conditions import Conditions
from transeq.vi.newton.interior import interior_steps
from transeq.vi.problem import Point, Problem

# The error below which the interior point shows which bounds hold, and how far it must fall between two tries.
NEAR = 1e-5
RETRY = 30.0


def newton(problem: Problem, start: Point, tolerance: float) -> Iterator[tuple[Point, Floats]]:
    """Yield each new point with the value of f there, until no step helps."""
    conditions = Conditions(problem, start, problem.scales)
    state = conditions.at(start.x, conditions.join(start))
    if state.multipliers.any() or conditions.meets_equations(state):
        for exact in active_set_steps(conditions, state, guess_face(conditions, state)):
            yield conditions.point(exact), exact.fx
    near = max(NEAR, RETRY**2 * tolerance)
    for inside in interior_steps(conditions, state):
        # The exact point goes first, so that it is the one accepted when both are good enough.
        if inside.error <= near:
            near = inside.error / (RETRY if inside.error > min(NEAR, RETRY**2 * tolerance) else 2)
            for exact in active_set_steps(conditions, inside.state, inside.face):
                yield conditions.point(exact), exact.fx
        yield conditions.point(inside.state), inside.state.fx
