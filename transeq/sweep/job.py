"""One run as a worker gets it: whole, so that the worker needs no file."""

import time
from dataclasses import dataclass
from importlib.metadata import version
from pathlib import Path

from transeq.api import assemble, solve
from transeq.errors import Fault, Findings, InputError, Notice
from transeq.formats import Inputs
from transeq.models.outcome import State
from transeq.result import Result
from transeq.scenario import Scenario
from transeq.sweep.table import Figures, figures_of


@dataclass(frozen=True)
class Job:
    scenario: Scenario
    inputs: Inputs
    notices: list[Notice]
    start: State | None
    folder: Path


@dataclass(frozen=True)
class Finished:
    """What a sweep keeps of a run whose results are on disk."""

    figures: Figures
    state: State

    @classmethod
    def of(cls, result: Result) -> "Finished":
        return cls(figures_of(result), result.state)


def compute(job: Job, threads: int, release: str) -> Result:
    """Solve with `threads`, unless the scenario names its own number. `release` is the version that was asked for."""
    if release != version("transeq"):
        raise InputError(Fault(f"a worker has transeq {version('transeq')}, and this sweep needs {release}"))
    began, solver = time.perf_counter(), job.scenario.solver
    solver = solver.model_copy(update={"threads": solver.threads or threads})
    scenario = job.scenario.model_copy(update={"solver": solver})
    return solve(assemble(scenario, job.inputs, Findings(notices=list(job.notices))), job.start, None, began)


def keep(result: Result, folder: Path) -> Finished:
    result.save(folder)
    return Finished.of(result)


def compute_and_keep(job: Job, threads: int) -> Finished:
    return keep(compute(job, threads, version("transeq")), job.folder)
