"""Runs of transeq on a model, each in a process of its own."""

import json
import resource
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from ..runs import in_fresh_process
from .model import Model

WROTE_RESULTS = (0, 3, 4)
"""The command's exit codes for solved, infeasible and not converged."""


@dataclass(frozen=True)
class Timing:
    seconds: float
    results: Path
    peak_bytes: int = 0

    @property
    def summary(self) -> dict:
        return json.loads((self.results / "summary.json").read_text())


def run_command(model: Model, name: str) -> Timing:
    """The whole of `transeq run` by the wall clock. The scenario and its results stay in the model's folder."""
    results = model.folder / f"{name}-results"
    shutil.rmtree(results, ignore_errors=True)
    return in_fresh_process(time_command, model.write(name), results)  # a child's peak counts that of its parent


def time_command(scenario: Path, results: Path) -> Timing:
    command = [sys.executable, "-m", "transeq", "run", str(scenario), "--out", str(results)]
    with scenario.with_suffix(".log").open("w") as log:
        began = time.perf_counter()
        done = subprocess.run(command, stdout=log, stderr=log)
        seconds = time.perf_counter() - began
    if done.returncode not in WROTE_RESULTS:
        raise RuntimeError(f"transeq exited with {done.returncode}: see {scenario.with_suffix('.log')}")
    return Timing(seconds, results, 1024 * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)


def run_call(model: Model, name: str) -> Timing:
    """The call `transeq.run` in this process, which reads the model and writes nothing. The results are saved after."""
    import transeq

    scenario, results = model.write(name), model.folder / f"{name}-results"
    began = time.perf_counter()
    result = transeq.run(scenario)
    seconds = time.perf_counter() - began
    shutil.rmtree(results, ignore_errors=True)
    result.save(results)
    return Timing(seconds, results)
