"""Choose a method, run it under the driver, and judge what it found."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from transeq.arrays import Floats
from transeq.errors import Fault, InputError, Notice
from transeq.vi.adm import Settings, adm
from transeq.vi.driver import Progress, Run, Stop, drive
from transeq.vi.fast import adm_fast
from transeq.vi.infeasibility import InfeasibilityCheck
from transeq.vi.linear import MOST_SOLVES, highs
from transeq.vi.monitor import CostMonitor
from transeq.vi.newton import newton
from transeq.vi.problem import Point, Problem, Steps
from transeq.vi.residuals import Residuals, gauged
from transeq.vi.solution import NoSolution, Solution, Status


class _Pace(NamedTuple):
    """A method's iterations: in all by default, without a better point, and before its problem is doubted."""

    most: int
    patience: int | None
    probation: int | None


_PACES = {
    "highs": _Pace(MOST_SOLVES + 1, None, None),
    "newton": _Pace(300, None, 32),
    "adm": _Pace(500_000, 50_000, 512),
    "adm-fast": _Pace(50_000, 2_000, 16),
}
_UNUSED = Notice("adm-settings-unused", "beta, delta and mu belong to the method adm, and were not used.")
_PROOFS = {"infeasible": "No x meets the constraints.", "unbounded": "The cost falls without end along a ray."}


def solve(
    problem: Problem,
    method: str = "auto",
    *,
    tolerance: float = 1e-8,
    max_iterations: int | None = None,
    time_limit: float | None = None,
    start: Point | ArrayLike | None = None,
    beta: float | None = None,
    delta: float | None = None,
    mu: float | None = None,
    measure: Callable[[Point, Floats], Residuals] | None = None,
    progress: Progress | None = None,
    certify: bool = True,
) -> Solution:
    """Solve a variational inequality.

    Args:
        problem: What to solve.
        method: `newton`, `adm-fast`, `adm`, or `auto`: `newton` where there is a Jacobian, and otherwise `adm-fast`.
        tolerance: The bound on all three relative residuals.
        max_iterations, time_limit: When to give up and return the best point so far.
        start: x, or a `Point` with multipliers too.
        beta, delta, mu: The step, the relaxation and the co-coercivity modulus of `adm`. Other methods ignore them.
        measure: Residuals of your own, from a point and the value of f there, in place of the standard ones.
        progress: Called with the record of each iteration.
        certify: Whether a run that makes no headway looks for a proof that there is no solution.
    """
    method, settings = _choose(problem, method), Settings(beta, delta, mu)
    pace = _PACES[method]
    stop = Stop(tolerance, pace.most if max_iterations is None else max_iterations, time_limit, pace.patience)
    watch = CostMonitor(problem, strict=method != "newton")
    problem, first = watch.problem, _start_at(problem, start)
    steps = watch.follow(_steps(method, problem, first, stop, settings))
    sceptic = InfeasibilityCheck(problem, stop, pace.probation if certify else None)
    measured = ((p, measure(p, fx)) for p, fx in steps) if measure else gauged(problem, steps, tolerance)
    run = drive(sceptic.follow(measured), stop, progress)
    sceptic.conclude(run.ending)
    unused = (_UNUSED,) if method != "adm" and settings != Settings() else ()
    return _solution(run, method, watch, sceptic.proof, unused)


def _choose(problem: Problem, method: str) -> str:
    if method not in ("auto", *_PACES):
        raise InputError(
            Fault(f"there is no method {method!r}", suggestion="Use auto, newton, highs, adm-fast or adm.")
        )
    suits_newton = problem.jacobian is not None and problem.projection is None
    if method == "newton" and not suits_newton:
        lack = "the derivative of the costs" if problem.projection is None else "a box in place of a projection"
        raise InputError(Fault(f"newton needs {lack}", suggestion="Give that, or use adm-fast."))
    is_linear = suits_newton and problem.costs is not None
    if method == "highs" and not is_linear:
        raise InputError(Fault("highs needs constant costs and a box", suggestion="Use auto."))
    if method == "auto":
        return "highs" if is_linear else "newton" if suits_newton else "adm-fast"
    return method


def _steps(method: str, problem: Problem, start: Point, stop: Stop, settings: Settings) -> Steps:
    yield start, problem.f(start.x)
    match method:
        case "highs":
            yield from highs(problem, stop.time_limit, start)
        case "newton":
            yield from newton(problem, start, stop.tolerance)
        case "adm-fast":
            yield from adm_fast(problem, start)
        case "adm":
            yield from adm(problem, start, settings)


def _start_at(problem: Problem, start: Point | ArrayLike | None) -> Point:
    origin = problem.origin()
    if start is None:
        return origin
    x, y, z = (np.array(part, float) for part in (start if isinstance(start, Point) else (start, *origin[1:])))
    if [part.shape for part in (x, y, z)] != [part.shape for part in origin]:
        raise ValueError(f"start must have x, y and z of lengths {[len(part) for part in origin]}")
    if not all(np.isfinite(part).all() for part in (x, y, z)):
        raise ValueError("start must be finite")
    return Point(problem.project(x), y, np.maximum(z, 0.0))


def _solution(
    run: Run[Point], method: str, watch: CostMonitor, proof: NoSolution | None, notices: tuple[Notice, ...]
) -> Solution:
    status: Status = proof.status if proof else "solved" if run.ending == "solved" else "not-converged"
    notices += watch.notices(unsolved=status == "not-converged")
    return Solution(
        *run.best,
        status=status,
        message=" ".join([_PROOFS[status] if proof else run.message, *notices]),
        method=method,
        residuals=run.residuals,
        history=run.history,
        ending=run.ending,
        certificate=proof.certificate if proof else None,
        evaluations=watch.count,
        notices=notices,
        failure=None if proof else run.failure,
    )
