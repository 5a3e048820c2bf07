"""One timed run of a solver, and how to take it fairly."""

import multiprocessing
import re
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

REPEAT_WITHIN_SECONDS = 15.0

T = TypeVar("T")


@dataclass(frozen=True)
class Run:
    """A time and an answer. A peer that ran out of time has no `flow`, and needs at least these `seconds`.

    It may have a `last_flow`, which is where it had got to.
    """

    solver: str
    seconds: float
    flow: np.ndarray = field(default_factory=lambda: np.empty(0))
    price: np.ndarray | float = 0.0
    peak_bytes: int = 0
    last_flow: np.ndarray = field(default_factory=lambda: np.empty(0))

    @property
    def finished(self) -> bool:
        return len(self.flow) > 0

    @property
    def is_ours(self) -> bool:
        return self.solver.startswith("transeq")


def fastest(run: Callable[[], Run], repeats: int) -> Run:
    """The fastest of several runs. Long runs suffer little from noise, and are not repeated."""
    runs = [run()]
    while len(runs) < repeats and runs[-1].finished and sum(r.seconds for r in runs) < REPEAT_WITHIN_SECONDS:
        runs.append(run())
    return min(runs, key=lambda run: run.seconds)


def in_fresh_process(function: Callable[..., T], *arguments: Any) -> T:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_bytes() -> int:
    """This process's peak resident memory, on Linux. `getrusage` would count the parent's too."""
    return 1024 * int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0])
