"""The benchmark's options, and the folder in which its models are made once and kept."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..bench import Bench
from .model import Model


@dataclass(frozen=True)
class Store:
    """See the command's help for `work`."""

    bench: Bench
    work: Path

    def model(self, name: str, make: Callable[[Path], Model]) -> Model:
        """The scenario is written last, so that a model left half made is made again."""
        folder = self.work / name
        if not (folder / "scenario.toml").exists():
            make(folder).write()
        return Model.read(folder)

    def set_up(self, model: Model, tolerance: float, **output: Any) -> Model:
        return model.changed(solver=self.bench.solver(tolerance), output={"formats": ["csv"], **output})
