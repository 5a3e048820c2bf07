"""Work that need not be done twice: tables that the last run read, and results that are still true."""

import json
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

from transeq.errors import Findings, InputError, Notice
from transeq.formats import Inputs, read_inputs
from transeq.report.folder import is_intact
from transeq.result import load_results
from transeq.scenario import Scenario, resolved
from transeq.sweep.job import Finished


class Reader:
    """Reads a scenario's tables, unless they are those of the scenario before."""

    def __init__(self) -> None:
        self._key: object = None
        self._read: tuple[Inputs, list[Notice]] = (Inputs({}, {}), [])

    def __call__(self, scenario: Scenario) -> tuple[Inputs, list[Notice]]:
        sources = scenario.sources()
        tables = [(name, source.model_dump(), id(source.content), layout) for name, (source, layout) in sources.items()]
        if (key := (tables, scenario.model_dump(include={"data", "lanes"}))) != self._key:
            findings = Findings()
            inputs = read_inputs(scenario, findings)
            findings.raise_faults()
            self._key, self._read = key, (inputs, findings.notices)
        return self._read


def still_true(folder: Path, scenario: Scenario, inputs: Inputs) -> Finished | None:
    """The folder's results, if they are an untouched, final answer from the same settings, input files and version."""
    try:
        earlier = load_results(folder)
    except InputError:
        return None
    same = (
        is_intact(folder)
        and earlier.status in ("solved", "infeasible")
        and "from_python" not in earlier.scenario
        and (earlier.summary.get("version"), earlier.inputs) == (version("transeq"), inputs.hashes)
        and _settings(earlier.scenario) == _settings(resolved(scenario))
    )
    return Finished.of(earlier) if same else None


def _settings(record: Mapping[str, Any]) -> str:
    """All but the threads, which change no answer."""
    return json.dumps({**record, "solver": {**record.get("solver", {}), "threads": None}})
