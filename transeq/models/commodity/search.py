"""Solve on a working set of arcs, price all the others, add the attractive ones, and repeat."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from transeq import vi
from transeq.arrays import Flags, Floats
from transeq.models.commodity.formulation import Formulation
from transeq.models.commodity.network import Network, Trade
from transeq.models.commodity.residuals import measure, typical_of
from transeq.models.commodity.working_set import entering, every_arc
from transeq.models.spec import Solver
from transeq.vi.driver import ADVICE, Ending, Progress, Record, Stop, drive

MOST_ROUNDS = 1000


@dataclass(frozen=True)
class Effort:
    """The settings of one run, and the clock that all of its searches share."""

    solver: Solver
    progress: Progress | None = None
    began: float = field(default_factory=time.perf_counter)

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.began

    @property
    def time_left(self) -> float | None:
        return None if self.solver.time_limit is None else max(self.solver.time_limit - self.seconds, 0.0)

    def aside(self) -> "Effort":
        """For a linear program that serves the run: on the same clock, but exact and silent."""
        return Effort(Solver(tolerance=1e-9, time_limit=self.solver.time_limit), None, self.began)


@dataclass(frozen=True)
class Found:
    """The best trade of a search, and the arcs that it worked with. `history` has the iterations of all its rounds."""

    trade: Trade
    residuals: vi.Residuals
    ending: Ending
    reason: str
    method: str
    history: list[Record]
    notices: list[str]
    working: Flags
    infeasible: bool


def search(
    network: Network, effort: Effort, working: Flags, start: Trade | None = None, scores: Floats | None = None
) -> Found:
    """Find an equilibrium. Attractive arcs enter in order of their `scores`, or else of their margins."""
    rounds = _Rounds(network, effort, working.copy(), scores)
    run = drive(rounds.steps(start or network.idle()), Stop(effort.solver.tolerance, MOST_ROUNDS, effort.time_left))
    last = rounds.last
    ending, reason = run.ending, ADVICE[run.ending]
    if run.ending == "failed":
        reason = last.message if last and last.failure else run.message
    elif run.ending == "stalled" and last and last.ending != "solved":
        ending, reason = last.ending, last.message
    method, infeasible = (last.method, last.status == "infeasible") if last else (effort.solver.method, False)
    return Found(
        run.best, run.residuals, ending, reason, method, rounds.history, rounds.notices, rounds.working, infeasible
    )


class _Rounds:
    def __init__(self, network: Network, effort: Effort, working: Flags, scores: Floats | None) -> None:
        self._network, self._effort, self._scores = network, effort, scores
        self.working = working
        self.history: list[Record] = []
        self.notices: list[str] = []
        self.last: vi.Solution | None = None

    def steps(self, trade: Trade) -> Iterator[tuple[Trade, vi.Residuals]]:
        """The start, then the trade after each round, with its residuals over the whole network."""
        residuals = measure(self._network, trade)
        self._record(residuals)
        yield trade, residuals
        while self._iterations_left() != 0:
            solved, solution = self._solve(trade)
            if solution.status == "infeasible" and not self.working.all():
                self.working = every_arc(self._network)
                continue
            trade, margins = solved, self._network.margins(solved)
            residuals = measure(self._network, trade, margins)
            if solution.iterations:
                self.history[-1] = Record(*self.history[-1][:2], *residuals)
            yield trade, residuals
            if solution.failure:
                raise solution.failure
            if solution.ending == "interrupted":
                raise KeyboardInterrupt
            if solution.ending not in ("solved", "stalled") or not self._admit(trade, margins):
                return

    def _solve(self, start: Trade) -> tuple[Trade, vi.Solution]:
        chosen, solver = np.flatnonzero(self.working), self._effort.solver
        formulation = Formulation(self._network.take(chosen))
        self.last = solution = vi.solve(
            formulation.problem,
            solver.method,
            tolerance=solver.tolerance,
            max_iterations=self._iterations_left(),
            time_limit=self._effort.time_left,
            start=formulation.point(start._replace(flows=start.flows[chosen])),
            beta=solver.beta,
            delta=solver.delta,
            mu=solver.mu,
            measure=formulation.measure,
            progress=self._observe,
            certify=False,
        )
        self.notices.extend(solution.notices)
        trade, _ = formulation.trade(solution.point)
        flows = np.zeros(len(self.working))
        flows[chosen] = trade.flows
        return trade._replace(flows=flows), solution

    def _admit(self, trade: Trade, margins: Floats) -> bool:
        """Add the most attractive arcs to the working set, if there are any."""
        threshold = self._effort.solver.tolerance * typical_of(self._network, trade).price / 2
        attractive = (margins < -threshold) & ~self.working & (self._network.arcs.upper > 0)
        self.working[entering(self._network, attractive, margins if self._scores is None else self._scores)] = True
        return bool(attractive.any())

    def _iterations_left(self) -> int | None:
        most = self._effort.solver.max_iterations
        return None if most is None else most - (len(self.history) - 1)

    def _observe(self, record: Record | str) -> None:
        if not isinstance(record, str) and record.iteration:
            self._record(vi.Residuals(*record[2:]))

    def _record(self, residuals: vi.Residuals) -> None:
        self.history.append(Record(len(self.history), self._effort.seconds, *residuals))
        if self._effort.progress:
            self._effort.progress(self.history[-1])
