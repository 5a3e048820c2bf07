"""Stands between a method and f: counts its values, catches its failures, and sees whether it is monotone."""

from collections.abc import Callable
from copy import copy
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from transeq.arrays import Floats
from transeq.errors import InputError, Notice
from transeq.vi.driver import Failure
from transeq.vi.problem import Problem, Steps

T = TypeVar("T")

NOT_MONOTONE = Notice(
    "not-monotone",
    "The costs are not monotone: between two points they fell, on the whole, where the flows rose. "
    "There may be other solutions, and no method is sure to find one.",
)
RAN_AWAY = Notice("flows-diverge", "The flows grew without end: there may be no solution.")
# x has run away if it has grown by the first factor in all, and by the second over the last half of the values of f.
RUNAWAY_GROWTH = 1e8
RECENT_GROWTH = 2
# A fall in f by less than this share of its largest value may be the noise of a simulator in single precision.
EXCUSED_FALL = 1e-6
# Terms that cancel, as those of a rotation do, leave this share of themselves.
CANCELLED = 1e-12
# A step shorter than this share of x, or of its range, is lost in that precision.
SHORTEST_COMPARED = 1e-7


class Overflow(Failure):
    """f is infinite here, so a shorter step may yet succeed."""


class _Evaluation(NamedTuple):
    x: Floats
    fx: Floats


class CostMonitor:
    """`problem` is the given problem, with its f under watch.

    If `strict`, a value that is not finite is a `Failure` at once. Otherwise it is one only if the method cannot go on.
    """

    def __init__(self, problem: Problem, strict: bool) -> None:
        self.count = 0
        self.problem = copy(problem)
        self.problem.f = self._value
        if problem.jacobian is not None:
            self.problem.jacobian = partial(_guarded, "the derivative of the cost function", problem.jacobian)
        self._f = problem.f
        self._strict = strict
        self._fault: Failure | None = None
        self._last: _Evaluation | None = None
        self._compared: _Evaluation | None = None
        widths = problem.upper - problem.lower
        self._widths = np.where(np.isfinite(widths), widths, 0.0)
        self._monotone = True
        self._largest_f = 0.0
        self._sizes: list[float] = []  # of x, at values 1, 2, 4, 8, ...

    def follow(self, steps: Steps) -> Steps:
        """The same steps. If they end on a bad value of f, that is raised as the reason."""
        for point, fx in steps:
            if np.isfinite(fx).all():
                self._fault = None
            yield point, fx
        if self._fault:
            raise self._fault

    def notices(self, unsolved: bool) -> tuple[Notice, ...]:
        notices = []
        if not self._monotone:
            notices.append(NOT_MONOTONE)
        if unsolved and self._ran_away():
            notices.append(RAN_AWAY)
        return tuple(notices)

    def _ran_away(self) -> bool:
        sizes = [size for size in self._sizes if size]
        if len(sizes) <= 2:
            return False
        return sizes[-1] > RUNAWAY_GROWTH * sizes[0] and sizes[-1] > RECENT_GROWTH * sizes[-2]

    def _value(self, x: Floats) -> Floats:
        if self._last is not None and (x == self._last.x).all():
            return self._last.fx.copy()
        if not np.isfinite(x).all():
            return self._refuse(Overflow("x is no longer finite"), np.full(len(x), np.nan))
        self.count += 1
        if self.count.bit_count() == 1:
            self._sizes.append(_size(x))
        try:
            fx = _guarded("the cost function", self._f, x)
        except Overflow as fault:  # from a `checked` function within f
            return self._refuse(fault, np.full(len(x), np.inf))
        if not np.isfinite(fx).all():
            return self._refuse(_not_finite(fx), fx)
        self._last = _Evaluation(x.copy(), fx.copy())
        if self._monotone:
            self._compare(self._last)
        return fx

    @np.errstate(over="ignore", invalid="ignore")
    def _compare(self, new: _Evaluation) -> None:
        """Test monotonicity against the last point compared, once x is far enough from it for f to show its slope.

        Near a solution f is a difference of large terms. Over a short step, all of its change may be their rounding.
        """
        if self._compared is None:
            self._compared = new
            return
        step = new.x - self._compared.x
        shortest = SHORTEST_COMPARED * np.maximum(np.abs(new.x), self._widths)
        if (np.abs(step) <= shortest).all():
            return
        change = new.fx - self._compared.fx
        self._largest_f = max(self._largest_f, _size(new.fx[change != 0]))
        noise = EXCUSED_FALL * self._largest_f * np.abs(step).sum()
        noise += CANCELLED * (np.abs(step) @ np.abs(change))
        self._monotone = bool(step @ change >= -noise)
        self._compared = new

    def _refuse(self, fault: Failure, fx: Floats) -> Floats:
        if self._strict:
            raise fault
        self._fault = fault
        return fx


def checked(cost: Callable[[Floats], ArrayLike]) -> Callable[[Floats], Floats]:
    """A user's function, for use outside the core: an exception or a value that is not finite becomes a `Failure`."""

    def value(x: Floats) -> Floats:
        fx = np.array(_guarded("the cost function", cost, x.copy()), dtype=float)
        if not np.isfinite(fx).all():
            raise _not_finite(fx)
        return fx

    return value


def _guarded(name: str, function: Callable[[Floats], T], x: Floats) -> T:
    try:
        return function(x)
    except (Failure, InputError, MemoryError):
        raise
    except Exception as error:
        raise Failure(f"{name} raised {type(error).__name__}: {error}") from error


def _not_finite(fx: Floats) -> Failure:
    if np.isnan(fx).any():
        return Failure(f"the cost function returned NaN in entry {np.argmax(np.isnan(fx))}")
    return Overflow(f"the cost function returned an infinite value in entry {np.argmax(np.isinf(fx))}")


def _size(values: Floats) -> float:
    return float(np.abs(values).max(initial=0.0))
