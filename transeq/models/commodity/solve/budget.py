"""What all the rounds of one run share: the time and the iterations that they may spend, and the record of both."""

from dataclasses import dataclass, field

from transeq.clock import Clock
from transeq.errors import Notice
from transeq.models.spec import Solver
from transeq.vi import Residuals
from transeq.vi.driver import Progress, Record

# A program that decides whether a model has a solution must be exact, however loose the user's tolerance is.
AUXILIARY_TOLERANCE = 1e-9


@dataclass(frozen=True)
class RunBudget:
    """A run's settings and clock, the `history` of its iterations, each round's method, and the core's `notices`."""

    solver: Solver
    clock: Clock
    progress: Progress | None = None
    history: list[Record] = field(default_factory=list)
    round_methods: list[str] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)

    @property
    def iterations(self) -> int:
        """Those of all rounds. The first record is the start."""
        return max(len(self.history) - 1, 0)

    @property
    def iterations_left(self) -> int | None:
        if self.solver.max_iterations is None:
            return None
        return self.solver.max_iterations - self.iterations

    def record(self, residuals: Residuals) -> None:
        self.history.append(Record(len(self.history), self.clock.elapsed, *residuals))
        if self.progress:
            self.progress(self.history[-1])

    def amend(self, residuals: Residuals) -> None:
        """Put the residuals over the whole network in place of the last iteration's own."""
        self.history[-1] = self.history[-1]._replace(**residuals._asdict())

    def announce(self, text: str) -> None:
        if self.progress:
            self.progress(text)

    def auxiliary(self) -> "RunBudget":
        """For a linear program that serves the run: on the same clock, but exact, silent and left to `auto`."""
        return RunBudget(Solver(tolerance=AUXILIARY_TOLERANCE), self.clock)
