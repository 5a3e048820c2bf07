"""Opens a folder of results, rereads its inputs, and hands both to the checks of its model."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from transeq.errors import Fault, Findings, InputError
from transeq.formats import read_tables
from transeq.report.folder import SUMMARY
from transeq.result import Result, load_results
from transeq.scenario import load
from transeq.verify.audit import Audit, Unusable
from transeq.verify.commodity import check_commodities
from transeq.verify.traffic import check_traffic


@dataclass(frozen=True)
class Verdict:
    """`lines` has one for each check, and then the conclusion."""

    passed: bool
    lines: list[str]


def verify(directory: str | os.PathLike[str]) -> Verdict:
    """Recheck the results in a folder. Raises `InputError` if it holds none that can be rechecked."""
    audit = Audit(tolerance=0.0)
    try:
        result = load_results(directory)
    except InputError as error:
        if any(Path(fault.file or "") == Path(directory) for fault in error.faults):
            raise
        audit.record("the result files can be read", False, str(error))
    else:
        _refuse_python_inputs(result, Path(directory))
        _check(result, audit)
    if audit.failures:
        return Verdict(False, [*audit.lines, f"Not verified: {audit.failures} of {len(audit.lines)} checks failed."])
    found = "no flow can meet the limits" if result.status == "infeasible" else f"solved to {audit.tolerance:g}"
    return Verdict(True, [*audit.lines, f"Verified: {found}."])


def _refuse_python_inputs(result: Result, directory: Path) -> None:
    if given := result.scenario.get("from_python"):
        problem = f"cannot be verified, since these were Python objects and cannot be read again: {', '.join(given)}"
        raise InputError(Fault(problem, str(directory / SUMMARY), suggestion="Run the scenario from files."))


def _check(result: Result, audit: Audit) -> None:
    findings = Findings()
    try:
        spec = load(result.scenario)
        audit.tolerance = spec.solver.tolerance
        try:
            inputs = read_tables(spec.sources(), spec.data, findings)
        finally:
            _check_hashes(result.inputs, audit)
        if added := sorted(inputs.hashes.keys() - result.inputs.keys()):
            audit.record("the run read every input", False, f"it did not read {', '.join(added)}")
        findings.raise_faults()
        if result.status not in ("solved", "infeasible"):
            audit.record("the run finished", False, f"its status is {result.status}")
        with np.errstate(all="ignore"):
            if spec.model == "traffic":
                check_traffic(spec, inputs.tables, result, audit)
            else:
                check_commodities(spec, inputs.tables, result, audit)
    except InputError as error:
        audit.record("the inputs can be read", False, str(error))
    except Unusable as error:
        audit.record("the results fit the inputs", False, str(error))


def _check_hashes(recorded: Mapping[str, str], audit: Audit) -> None:
    changes = [f"{path} {change}" for path, digest in recorded.items() if (change := _change(Path(path), digest))]
    audit.record("the inputs are unchanged", not changes, "; ".join(changes))


def _change(path: Path, digest: str) -> str | None:
    if not path.is_file():
        return "is missing"
    try:
        with path.open("rb") as file:
            return None if hashlib.file_digest(file, "sha256").hexdigest() == digest else "has changed"
    except OSError as error:
        return f"cannot be read ({error.strerror})"
