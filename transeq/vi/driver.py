"""The one loop: it owns the limits, the progress reports, interruption and the best point so far."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

from transeq.clock import Clock
from transeq.vi.residuals import Residuals

T = TypeVar("T")
Ending = Literal["solved", "iterations", "time", "stalled", "interrupted", "failed"]

ADVICE: dict[Ending, str] = {
    "solved": "All residuals are within the tolerance.",
    "iterations": "The iteration limit was reached: raise max_iterations, or loosen the tolerance.",
    "time": "The time limit was reached: raise time_limit, or loosen the tolerance.",
    "stalled": "The residuals stopped falling: loosen the tolerance, or look for extreme values in the input.",
    "interrupted": "The run was interrupted.",
    "failed": "The cost function failed, or does not suit the method.",
}


class Failure(ValueError):
    """A run cannot go on, because f failed or does not suit the method. The driver keeps the last good step."""


class Record(NamedTuple):
    """One row of the convergence history."""

    iteration: int
    seconds: float
    gap: float
    violation: float
    complementarity: float


# Takes each iteration's record, and a sentence when something slow begins, such as compiling.
Progress = Callable[[Record | str], None]


@dataclass(frozen=True)
class Stop:
    """When to stop. `patience` is how many iterations may pass without a better point."""

    tolerance: float
    max_iterations: int
    time_limit: float | None = None
    patience: int | None = None

    def __post_init__(self) -> None:
        if not (self.tolerance >= 0 and self.max_iterations >= 0 and (self.time_limit is None or self.time_limit >= 0)):
            raise ValueError("tolerance, max_iterations and time_limit must not be negative or NaN")


@dataclass(frozen=True)
class Run(Generic[T]):
    """The best step of a run, or its last good one after a `failure`, and how the run ended."""

    best: T
    residuals: Residuals
    ending: Ending
    history: list[Record]
    failure: Failure | None = None

    @property
    def message(self) -> str:
        """Why the run ended, and what to try next."""
        if self.failure is None:
            return ADVICE[self.ending]
        return f"Stopped in iteration {len(self.history)}, keeping the last good point: {self.failure}."


class _Kept(NamedTuple, Generic[T]):
    step: T
    residuals: Residuals
    iteration: int


def drive(steps: Iterable[tuple[T, Residuals]], stop: Stop, progress: Progress | None = None) -> Run[T]:
    """Take steps until one is good enough or a limit is reached. Steps that run out have stalled.

    The first step is the start, iteration 0. A step must not change once it is yielded, since it may be the best.
    An interruption or a `Failure` is raised only while there is no step to keep.
    """
    clock = Clock(stop.time_limit)
    history: list[Record] = []
    best: _Kept[T] | None = None
    last_good: _Kept[T] | None = None
    ending: Ending | None = None
    try:
        for iteration, (step, residuals) in enumerate(steps):
            if best is None or residuals.worst < best.residuals.worst:
                best = _Kept(step, residuals, iteration)
            if residuals.worst < math.inf:
                last_good = _Kept(step, residuals, iteration)
            record = Record(iteration, clock.elapsed, *residuals)
            history.append(record)
            if progress:
                progress(record)
            ending = _ending(stop, record, residuals, since_best=iteration - best.iteration)
            if ending:
                break
    except KeyboardInterrupt:
        if best is None:
            raise
        ending = "interrupted"
    except Failure as failure:
        if last_good is None:
            raise
        return Run(last_good.step, last_good.residuals, "failed", history, failure)
    if best is None:
        raise RuntimeError("a method must yield its start")
    if ending is None:
        ending = "time" if clock.has_run_out else "stalled"
    return Run(best.step, best.residuals, ending, history)


def _ending(stop: Stop, record: Record, residuals: Residuals, since_best: int) -> Ending | None:
    if residuals.worst <= stop.tolerance:
        return "solved"
    if record.iteration >= stop.max_iterations:
        return "iterations"
    if stop.time_limit is not None and record.seconds >= stop.time_limit:
        return "time"
    if stop.patience is not None and since_best >= stop.patience:
        return "stalled"
    return None
