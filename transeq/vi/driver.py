"""The one loop: it owns the limits, the progress reports, interruption and the best point so far."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Generic, Literal, NamedTuple, TypeVar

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


def drive(steps: Iterable[tuple[T, Residuals]], stop: Stop, progress: Progress | None = None) -> Run[T]:
    """Take steps until one is good enough or a limit is reached. Steps that run out have stalled.

    The first step is the start, iteration 0. A step must not change once it is yielded, since it may be the best.
    An interruption or a `Failure` is raised only while there is no step to keep.
    """
    began = time.perf_counter()
    history: list[Record] = []
    best: tuple[T, Residuals, int] | None = None
    last_good: tuple[T, Residuals] | None = None
    ending: Ending | None = None
    try:
        for iteration, (step, residuals) in enumerate(steps):
            if best is None or residuals.worst < best[1].worst:
                best = step, residuals, iteration
            if residuals.worst < math.inf:
                last_good = step, residuals
            history.append(Record(iteration, time.perf_counter() - began, *residuals))
            if progress:
                progress(history[-1])
            if ending := _ending(stop, history[-1], residuals, iteration - best[2]):
                break
    except KeyboardInterrupt:
        if best is None:
            raise
        ending = "interrupted"
    except Failure as failure:
        if last_good is None:
            raise
        return Run(*last_good, "failed", history, failure)
    if best is None:
        raise RuntimeError("a method must yield its start")
    out_of_time = stop.time_limit is not None and time.perf_counter() - began >= stop.time_limit
    return Run(best[0], best[1], ending or ("time" if out_of_time else "stalled"), history)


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
