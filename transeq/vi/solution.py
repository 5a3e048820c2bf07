"""What the core returns."""

from dataclasses import dataclass
from typing import Literal

from transeq.arrays import Floats
from transeq.errors import Notice
from transeq.vi.driver import Ending, Failure, Record
from transeq.vi.problem import Point
from transeq.vi.residuals import Residuals

Status = Literal["solved", "not-converged", "infeasible", "unbounded"]


@dataclass(frozen=True)
class Solution:
    """The best point found, with its multipliers. `message` says why the run ended, and what to try next.

    An infeasible problem has a `certificate` (y, z) with z >= 0, for which (C^T z - A^T y)^T x > d^T z - b^T y
    throughout the box. An unbounded one has a ray x in it, along which the cost falls for ever.

    `evaluations` counts the values of f. `notices` tell what was seen of f, such as that it is not monotone. After a
    `failure` the point is the last good one, and any exception from f is the failure's `__cause__`.
    `earlier_methods` are those that `auto` tried before `method`.
    """

    x: Floats
    y: Floats
    z: Floats
    status: Status
    message: str
    method: str
    residuals: Residuals
    history: list[Record]
    ending: Ending
    certificate: Point | None = None
    evaluations: int = 0
    notices: tuple[Notice, ...] = ()
    failure: Failure | None = None
    earlier_methods: tuple[str, ...] = ()

    @property
    def iterations(self) -> int:
        return len(self.history) - 1

    @property
    def point(self) -> Point:
        return Point(self.x, self.y, self.z)


class NoSolution(Exception):
    """Raised by a method that has proved that the problem has no solution."""

    def __init__(self, status: Literal["infeasible", "unbounded"], certificate: Point | None) -> None:
        super().__init__(status, certificate)
        self.status: Status = status
        self.certificate = certificate
