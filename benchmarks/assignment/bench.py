"""The benchmark's options, and the inputs and solvers that they give."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from . import ours
from .network import Network, from_case, from_tntp
from .peers import Task
from .runs import Run, fastest

WEIGHTS = {"ChicagoSketch": (0.02, 0.04), "Philadelphia": (0.055, 0.0)}
"""Of toll and distance. They are published with the networks, but are not in their files."""


class MissingInput(Exception):
    """A row cannot run with the options given."""


@dataclass(frozen=True)
class Bench:
    """See the command's help for the options. `folder` is the row's own, for working files."""

    data: Path | None
    cases: Path | None
    tap_b: Path | None
    alm_greedy: Path | None
    aequilibrae: Path | None
    threads: int
    repeats: int
    time_limit: float
    peer_limit: float
    folder: Path

    def tntp(self, name: str, trips: str | None = None) -> Network:
        files = self.data_file(f"{name}_net.tntp"), self.data_file(f"{trips or name}_trips.tntp")
        return from_tntp(*files, *WEIGHTS.get(name, ()))

    def data_file(self, name: str) -> Path:
        if self.data is None or not (found := sorted(self.data.glob(f"{name}*"))):
            raise MissingInput(f"needs `--data` with {name}")
        return found[0]

    def case_folder(self, name: str) -> Path:
        if self.cases is None or not (self.cases / name).is_dir():
            raise MissingInput(f"needs `--cases` with {name}")
        return self.cases / name

    def case(self, name: str) -> Network:
        return from_case(self.case_folder(name))

    def solver(self, tolerance: float) -> dict[str, float]:
        return {"tolerance": tolerance, "threads": self.threads, "time_limit": self.time_limit}

    def solve(self, network: Network, tolerance: float, start_from: Path | None = None, out: Path | None = None) -> Run:
        return fastest(lambda: ours.solve(network, self.solver(tolerance), self.folder, start_from, out), self.repeats)

    def task(self, network: Network, tolerance: float) -> Task:
        return Task(network, tolerance, self.threads, self.peer_limit, self.folder)

    def peer(self, run: Callable[[Path, Task], Run], program: Path | None, task: Task) -> Run | None:
        """A peer's run, if its program was given."""
        return None if program is None else fastest(lambda: run(program, task), self.repeats)
