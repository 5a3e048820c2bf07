"""Where a run's inputs are now, and whether they are still what it read."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from transeq.report.answer import rebased
from transeq.result import Result
from transeq.verify.audit import Audit


def relocated(result: Result, directory: Path) -> Result:
    """The result with the paths that its inputs have now, if they were moved or copied along with it."""
    files = [Path(path) for path in result.inputs]
    if all(file.is_file() for file in files):
        return result
    for old in (folder for folder in files[0].parents if all(file.is_relative_to(folder) for file in files)):
        for new in (directory.resolve(), *directory.resolve().parents):
            roots = [str(folder).rstrip(os.sep) + os.sep for folder in (old, new)]
            inputs = {rebased(path, *roots): digest for path, digest in result.inputs.items()}
            if not any(_change(Path(path), digest) for path, digest in inputs.items()):
                return replace(result, inputs=inputs, scenario=rebased(result.scenario, *roots))
    return result


def check_hashes(recorded: Mapping[str, str], audit: Audit) -> None:
    changes = [f"{path} {change}" for path, digest in recorded.items() if (change := _change(Path(path), digest))]
    audit.record("the inputs are unchanged", not changes, "; ".join(changes))


def _change(path: Path, digest: str) -> str | None:
    try:
        if not path.is_file():
            return "is missing"
        with path.open("rb") as file:
            return None if hashlib.file_digest(file, "sha256").hexdigest() == digest else "has changed"
    except OSError as error:
        return f"cannot be read ({error.strerror})"
