"""Where a run's inputs are now, and whether they are still what it read."""

import hashlib
import os
from collections.abc import Mapping
from itertools import product
from pathlib import Path

from transeq.report.answer import rebased
from transeq.result import Result
from transeq.verify.shared.audit import Audit


def relocated(result: Result, directory: Path) -> Result:
    """The result with the paths that its inputs have now, if they were moved or copied along with it."""
    files = [Path(path) for path in result.inputs]
    if all(file.is_file() for file in files):
        return result
    common = [folder for folder in files[0].parents if all(file.is_relative_to(folder) for file in files)]
    here = directory.resolve()
    for old, new in product(common, [here, *here.parents]):
        old_root = _as_prefix(old)
        new_root = _as_prefix(new)
        inputs = {rebased(path, old_root, new_root): digest for path, digest in result.inputs.items()}
        if not any(_change(Path(path), digest) for path, digest in inputs.items()):
            # Not `replace`, which would ask for the prices, and so spell them out.
            parts = vars(result).copy()
            parts.update(inputs=inputs, scenario=rebased(result.scenario, old_root, new_root))
            return Result(**parts)
    return result


def check_hashes(recorded: Mapping[str, str], audit: Audit) -> None:
    changes = {path: _change(Path(path), digest) for path, digest in recorded.items()}
    faults = [f"{path} {change}" for path, change in changes.items() if change]
    audit.record("the inputs are unchanged", not faults, "; ".join(faults))


def _as_prefix(folder: Path) -> str:
    return str(folder).rstrip(os.sep) + os.sep


def _change(path: Path, digest: str) -> str | None:
    try:
        if not path.is_file():
            return "is missing"
        with path.open("rb") as file:
            return None if hashlib.file_digest(file, "sha256").hexdigest() == digest else "has changed"
    except OSError as error:
        return f"cannot be read ({error.strerror})"
