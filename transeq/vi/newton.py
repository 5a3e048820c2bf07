"""Newton's method."""

from collections.abc import Iterator

from transeq.arrays import Floats
from transeq.vi.problem import Point, Problem


def newton(problem: Problem, start: Point, tolerance: float) -> Iterator[tuple[Point, Floats]]:
    raise NotImplementedError
