"""Choose a method, run it under the driver, and judge what it found."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike

from transeq.arrays import Floats
from transeq.vi.driver import ADVICE, Progress, Stop, drive
from transeq.vi.linear import highs, refute
from transeq.vi.newton import newton
from transeq.vi.problem import Point, Problem
from transeq.vi.residuals import Gauge, Residuals
from transeq.vi.solution import NoSolution, Solution, Status

# A method yields each new point with the value of f there.
Steps = Iterator[tuple[Point, Floats]]

_PROOFS = {"infeasible": "No x meets the constraints.", "unbounded": "The cost falls without end along a ray."}


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    tolerance: float = 1e-8,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    start: Point | ArrayLike | None = None,
    measure: Callable[[Point, Floats], Residuals] | None = None,
    progress: Progress | None = None,
) -> Solution:
    """Solve a variational inequality.

    Args:
        problem: What to solve.
        method: `newton`, or `auto` to choose.
        tolerance: The bound on all three relative residuals.
        max_iterations, time_limit: When to give up and return the best point so far.
        start: x, or a `Point` with multipliers too.
        measure: Residuals of your own, from a point and the value of f there, in place of the standard ones.
        progress: Called with the record of each iteration.
    """
    first = _start_at(problem, start)
    measure = measure or Gauge(problem, problem.f(problem.origin().x))
    method = "highs" if problem.costs is not None else "newton"
    proof: NoSolution | None = None

    def measured() -> Iterator[tuple[Point, Residuals]]:
        nonlocal proof
        yield first, measure(first, problem.f(first.x))
        try:
            steps = highs(problem, time_limit) if method == "highs" else newton(problem, first, tolerance)
            for point, fx in steps:
                yield point, measure(point, fx)
            refute(problem, time_limit)
        except NoSolution as found:
            proof = found

    run = drive(measured(), Stop(tolerance, max_iterations or 300, time_limit), progress)
    status: Status = proof.status if proof else "solved" if run.ending == "solved" else "not-converged"
    message = _PROOFS[status] if proof else ADVICE[run.ending]
    certificate = proof.certificate if proof else None
    return Solution(*run.best, status, message, method, run.residuals, run.history, run.ending, certificate)


def _start_at(problem: Problem, start: Point | ArrayLike | None) -> Point:
    origin = problem.origin()
    if start is None:
        return origin
    x, y, z = (np.array(part, float) for part in (start if isinstance(start, Point) else (start, *origin[1:])))
    if [part.shape for part in (x, y, z)] != [part.shape for part in origin]:
        raise ValueError(f"start must have x, y and z of lengths {[len(part) for part in origin]}")
    return Point(problem.project(x), y, np.maximum(z, 0.0))
