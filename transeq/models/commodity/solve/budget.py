"""What all the searches of one run share."""

import time
from dataclasses import dataclass, field

from transeq.errors import Notice
from transeq.models.spec import Solver
from transeq.vi import Residuals
from transeq.vi.driver import Progress, Record


@dataclass(frozen=True)
class Effort:
    """A run's settings and clock, the `history` of its iterations, and the solver's `notices`."""

    solver: Solver
    progress: Progress | None = None
    began: float = field(default_factory=time.perf_counter)
    history: list[Record] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    @property
    def time_left(self) -> float | None:
        return None if self.solver.time_limit is None else max(self.solver.time_limit - self._seconds, 0.0)

    @property
    def iterations_left(self) -> int | None:
        return None if self.solver.max_iterations is None else self.solver.max_iterations - (len(self.history) - 1)

    @property
    def _seconds(self) -> float:
        return time.perf_counter() - self.began

    def record(self, residuals: Residuals) -> None:
        self.history.append(Record(len(self.history), self._seconds, *residuals))
        if self.progress:
            self.progress(self.history[-1])

    def amend(self, residuals: Residuals) -> None:
        """Put the residuals over the whole network in place of the last iteration's own."""
        self.history[-1] = Record(*self.history[-1][:2], *residuals)

    def announce(self, text: str) -> None:
        if self.progress:
            self.progress(text)

    def aside(self) -> "Effort":
        """For a linear program that serves the run: on the same clock, but exact and silent."""
        return Effort(Solver(tolerance=1e-9, time_limit=self.solver.time_limit), None, self.began)
