"""Opens a folder of results, rereads its inputs, and hands both to the checks of its model."""

import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from transeq.errors import Fault, Findings, InputError
from transeq.formats import read_inputs
from transeq.report.folder import SUMMARY
from transeq.result import Result, load_results
from transeq.scenario import load
from transeq.verify.audit import Audit, Unusable, labels
from transeq.verify.commodity import check_commodities
from transeq.verify.inputs import check_hashes, relocated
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
        _check(relocated(result, Path(directory)), audit)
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
            inputs = read_inputs(spec, findings)
        finally:
            check_hashes(result.inputs, audit)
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
        _check_ends(result.flows, inputs.tables["links"].frame)
    except InputError as error:
        audit.record("the inputs can be read", False, " ".join(str(error).splitlines()))
    except Unusable as error:
        audit.record("the results fit the inputs", False, str(error))


def _check_ends(flows: pd.DataFrame, links: pd.DataFrame) -> None:
    """The other checks know a link by its id alone, but a reader goes by its ends too."""
    shown, given = (labels(table, "link_id", "from", "to") for table in (flows, links))
    if len(wrong := shown[~shown.isin(given)]):
        raise Unusable(f"flows.csv has an id, from and to that no link has: {wrong[0]}")
