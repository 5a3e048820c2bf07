"""The methods: what each needs of a problem, how long it may run, and which one `auto` takes."""

from typing import NamedTuple

from transeq.errors import Fault, InputError
from transeq.vi.linear import MOST_SOLVES
from transeq.vi.problem import Problem
from transeq.vi.structure import StructuredProblem

DESCENT = "coordinate-descent"


class Pace(NamedTuple):
    """A method's iterations.

    Attributes:
        most: In all, by default.
        most_if_relaxed: For a step of a relaxed problem, which is solved only roughly since the next round changes it.
        patience: Without a better point, before the run has stalled.
        probation: Before it is doubted that the problem has a solution.
    """

    most: int
    most_if_relaxed: int
    patience: int | None
    probation: int | None


PACES = {
    "newton": Pace(most=300, most_if_relaxed=50, patience=None, probation=32),
    "highs": Pace(most=MOST_SOLVES + 1, most_if_relaxed=0, patience=None, probation=None),
    DESCENT: Pace(most=5_000, most_if_relaxed=0, patience=200, probation=16),
    "adm-fast": Pace(most=50_000, most_if_relaxed=3_000, patience=2_000, probation=16),
    "adm": Pace(most=500_000, most_if_relaxed=3_000, patience=50_000, probation=512),
}


def choose(problem: Problem, method: str) -> str:
    """The method to run: the one that is named, or the first that suits. Raises InputError if a named one does not."""
    if method == "auto":
        return next(name for name in _preferred(problem) if not _lack(problem, name))
    if method not in PACES:
        raise InputError(Fault(f"there is no method {method!r}", suggestion=f"Use auto, {', '.join(PACES)}."))
    if lack := _lack(problem, method):
        raise InputError(Fault(f"{method} needs {lack}", suggestion="Give that, or use auto or adm-fast."))
    return method


def is_relaxed(problem: Problem) -> bool:
    return isinstance(problem, StructuredProblem) and problem.relaxation is not None


def _preferred(problem: Problem) -> tuple[str, ...]:
    """Coordinate descent is the quickest way to the rough answer that a relaxed problem asks for."""
    return (DESCENT, "newton", "adm-fast") if is_relaxed(problem) else ("highs", "newton", "adm-fast")


def _lack(problem: Problem, method: str) -> str | None:
    """What the problem lacks for this method."""
    if method in ("adm", "adm-fast"):
        return None
    if problem.projection is not None:
        return "a box in place of a projection"
    if method == "newton":
        return "the derivative of the costs" if problem.jacobian is None else None
    if problem.costs is not None:
        return None
    if method == "highs":
        return "constant costs"
    has_curves = isinstance(problem, StructuredProblem) and problem.curves.compiled is not None
    return None if has_curves else "costs that are constant, or made by vi.structured"
