"""Takes a sweep from its plan to its files: each run once its neighbour has ended, and the table as they come in."""

import time
from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Any

import pandas as pd

from transeq.errors import Fault, InputError, Notice
from transeq.models.outcome import State
from transeq.report.folder import SUMMARY, check_folder, replacing
from transeq.report.storage.csv_files import write_csv
from transeq.result import check_destination
from transeq.sweep.job import Finished, Job
from transeq.sweep.plan import Plan
from transeq.sweep.reuse import Reader, still_true
from transeq.sweep.runners import Runner
from transeq.sweep.table import FAILED, Figures, failure, sweep_table

TABLE, PLOT, RUNS = "sweep.csv", "sweep.png", "runs"
SECONDS_BETWEEN_TABLES = 5.0


def conduct(plan: Plan, out: Path, runner: Runner, say: Callable[[str], None]) -> pd.DataFrame:
    if (out / SUMMARY).exists():
        raise InputError(Fault("holds the results of a single run", str(out), suggestion="Choose another with --out."))
    check_folder(out, [TABLE, PLOT])
    for notice in plan.notices:
        say(notice)
    return _Sweep(plan, out, runner, say).run()


class _Sweep:
    def __init__(self, plan: Plan, out: Path, runner: Runner, say: Callable[[str], None]) -> None:
        self._plan, self._out, self._runner, self._say = plan, out, runner, say
        self._followers: dict[int | None, list[int]] = defaultdict(list)
        for position, run in enumerate(plan.runs):
            self._followers[run.parent].append(position)
        self._ready: deque[tuple[int, State | None]] = deque((position, None) for position in self._followers[None])
        self._running: dict[Future[Any], tuple[int, Job]] = {}
        self._figures: dict[int, Figures] = {}
        self._refusals: list[InputError] = []
        self._warned: set[str] = set()
        self._read = Reader()
        self._solved_any, self._written = False, time.monotonic()

    def run(self) -> pd.DataFrame:
        try:
            while self._ready or self._running:
                slots = self._runner.slots()
                while self._ready and len(self._running) < slots:
                    self._begin(*self._ready.popleft())
                # With no timeout, Ctrl-C is not heard on Windows, nor a worker that joins a cluster.
                for future in wait(self._running, 1.0, FIRST_COMPLETED).done:
                    self._collect(future)
        except (KeyboardInterrupt, InputError):
            if self._solved_any:
                self._write(with_plot=False)
            raise
        if len(self._refusals) == len(self._plan.runs):
            raise self._refusals[0]
        return self._write(with_plot=True)

    def _begin(self, position: int, start: State | None) -> None:
        run = self._plan.runs[position]
        folder = self._out / RUNS / run.name
        try:
            scenario = self._plan.scenario(run)
            inputs, notices = self._read(scenario)
            check_destination(folder, scenario.output.formats)
        except InputError as error:
            self._end(position, self._failed(error), start)
            return
        if earlier := still_true(folder, scenario, inputs):
            self._end(position, earlier, start, " (unchanged)")
        else:
            job = Job(scenario, inputs, notices, start, folder)
            self._running[self._runner.submit(job)] = position, job

    def _collect(self, future: Future[Any]) -> None:
        position, job = self._running.pop(future)
        try:
            finished = self._runner.collect(future, job)
            self._solved_any = True
        except Exception as error:  # Whatever ends one run, the others go on.
            finished = self._failed(error)
        self._end(position, finished, job.start)
        if self._solved_any and time.monotonic() - self._written > SECONDS_BETWEEN_TABLES:
            self._write(with_plot=False)

    def _failed(self, error: Exception) -> Finished:
        if isinstance(error, InputError):
            self._refusals.append(error)
        return Finished(failure(error), {})

    def _end(self, position: int, finished: Finished, start: State | None, remark: str = "") -> None:
        """Record a run and release its followers. One with no state of its own hands on that which it was given."""
        self._figures[position] = finished.figures
        self._ready.extendleft((follower, finished.state or start) for follower in self._followers[position])
        status, count = finished.figures.row["status"], f"{len(self._figures)}/{len(self._plan.runs)}"
        self._say(f"{count} {self._plan.runs[position].label}: {status}{remark}")
        for warning in finished.figures.warnings:
            if warning not in self._warned:
                self._warned.add(warning)
                self._say(warning)

    def _write(self, with_plot: bool) -> pd.DataFrame:
        table = sweep_table(self._plan, self._figures)
        notices: list[Notice] = []
        with replacing(self._out, notices) as new:
            write_csv(table, new / TABLE)
            if with_plot and (made := table.index[table["status"] != FAILED]).size:
                from transeq.sweep.plot import draw

                draw(table, self._plan.axes, self._plan.scenario(self._plan.runs[made[0]]), new / PLOT)
        for notice in notices:
            self._say(f"Warning: {notice}")
        self._written = time.monotonic()
        return table
