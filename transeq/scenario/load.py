"""From a file or a dictionary to a checked scenario: patch first, then validate."""

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import ValidationError

from transeq.errors import Fault, Findings, InputError
from transeq.formats.files import read_bytes, refuse
from transeq.formats.text import to_utf8
from transeq.scenario import toml
from transeq.scenario.mistakes import find_mistakes
from transeq.scenario.overrides import Overrides, apply
from transeq.scenario.schema import MODELS, Scenario
from transeq.tables.ids import did_you_mean

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any]
MOST_SCENARIO_BYTES = 2**24
MOST_DEPTH = 20


def load(scenario: ScenarioLike, overrides: Overrides = (), findings: Findings | None = None) -> Scenario:
    """The scenario, with absolute paths. Those of a dictionary start from the working folder.

    Given `findings`, it records there the faults that leave the scenario readable, so that the tables' can join them.
    """
    found = Findings() if findings is None else findings
    if isinstance(scenario, Mapping):
        given, text, name, folder = scenario, "", None, Path.cwd()
    else:
        path = Path(scenario).absolute()
        (given, text), name, folder = _read(path, found), path.name, path.parent
    document = _plain(given)
    apply(document, overrides, found)
    checked, faults = _validate(_plain(document), folder)
    found.add(*(replace(fault, file=name, row=_row(text, key)) for key, fault in faults))
    if checked is None or (findings is None and found.faults):
        raise InputError(found.faults)
    return checked


def _read(path: Path, findings: Findings) -> tuple[dict[str, Any], str]:
    try:
        data = read_bytes(path, {}, MOST_SCENARIO_BYTES)
        text = to_utf8(data, None, lambda _: findings.notice(f"{path.name} was read as Windows-1252.")).decode()
        return toml.parse(text), text
    except InputError as error:
        raise InputError(replace(fault, file=path.name) for fault in error.faults) from None


def _plain(value: Any, depth: int = 0) -> Any:
    """A copy in TOML's own types, which leaves the caller's dictionary as it was."""
    if depth > MOST_DEPTH:
        refuse("the scenario is nested too deeply")
    if isinstance(value, Mapping):
        return {str(key): _plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | set | range):
        return [_plain(item, depth + 1) for item in value]
    if isinstance(value, np.generic) or getattr(value, "ndim", None) == 1:
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _validate(document: dict[str, Any], folder: Path) -> tuple[Scenario | None, list[tuple[Any, Fault]]]:
    """The scenario, once its mistakes are mended or left out, and a fault for each with the key that it is at."""
    model = document.get("model")
    if not isinstance(model, str) or model not in MODELS:
        return None, [("model", _unknown_model(model))]
    faults: list[tuple[Any, Fault]] = []
    for _ in range(3):
        try:
            return MODELS[model].model_validate(document, context={"folder": folder}), faults
        except ValidationError as error:
            mistakes = find_mistakes(error, document, MODELS[model])
        # What is wrong only after a key was left out is not the user's doing.
        faults = faults or [(mistake.key, mistake.fault(model)) for mistake in mistakes if not mistake.harmless]
        for mistake in mistakes:
            mistake.mend()
    return None, faults or [(None, Fault("has too many numbers where text is wanted"))]


def _unknown_model(model: Any) -> Fault:
    what = "missing" if model is None else f"{repr(model)[:60]}, which is not known"
    choices = ", ".join(f'"{name}"' for name in MODELS)
    return Fault(f"model is {what}", suggestion=did_you_mean(str(model), MODELS) or f"It is one of {choices}.")


def _row(text: str, key: Any) -> int | None:
    """The line that sets a key, if only one does."""
    setting = re.compile(rf"(^|[\s{{,.\[]){re.escape(str(key))}\s*[=\]]")
    rows = [row for row, line in enumerate(text.split("\n"), 1) if setting.search(line.partition("#")[0])]
    return rows[0] if isinstance(key, str) and len(rows) == 1 else None
