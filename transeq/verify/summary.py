"""The checks of what summary.json and convergence.csv say of the run itself."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from transeq.arrays import Floats
from transeq.models.spec import Solver
from transeq.report.folder import SUMMARY
from transeq.result import Result
from transeq.scenario import Scenario
from transeq.verify.audit import ROUNDING, Audit, Unusable, figure, numbers

FILE = "convergence.csv"
RESIDUALS = ("gap", "violation", "complementarity")
# The solver and the verifier measure a residual in ways that may differ by up to this factor.
MEASURES_APART = 100.0


def check_record(result: Result) -> None:
    """Raise unless the summary's record of the scenario and its inputs has the form that all other checks rely on."""
    forms = {
        "scenario": isinstance(result.scenario, Mapping),
        "inputs": isinstance(result.inputs, Mapping),
        "notices": isinstance(result.notices, list),
    }
    if wrong := [key for key, right in forms.items() if not right]:
        raise Unusable(f"{wrong[0]} in {SUMMARY} is not as transeq wrote it")


def conflict_of(result: Result) -> pd.Index:
    names = result.summary.get("conflict")
    if not isinstance(names, list) or not all(isinstance(name, str) for name in names) or len(set(names)) < len(names):
        raise Unusable(f"conflict in {SUMMARY} is not a list of different names")
    return pd.Index(names, dtype="str")


def has_notice(result: Result, words: str) -> bool:
    return any(words in str(notice) for notice in result.notices)


def was_cut_short(result: Result) -> bool:
    """Whether an infeasible run says that it was stopped before it had found the shortfall or the loosening."""
    return has_notice(result, "stopped before")


def check_heading(spec: Scenario, result: Result) -> None:
    for key in ("model", "title"):
        if result.summary.get(key) != getattr(spec, key):
            raise Unusable(f"the {key} in {SUMMARY} is not that of its scenario")


def check_history(spec: Scenario, result: Result, audit: Audit) -> None:
    """Call this last, when `audit` has seen every residual."""
    table = result.convergence
    iterations = numbers(table, "iteration", FILE)
    order = np.argsort(iterations, kind="stable")
    counted = np.array_equal(iterations[order], np.arange(len(table))) and len(table) > 0
    counted &= figure(result.summary, "iterations") == len(table) - 1
    audit.record(f"{FILE} has a row for each of the summary's iterations", counted)
    if not counted:
        return
    history = np.column_stack([numbers(table, name, FILE)[order] for name in RESIDUALS])
    claimed = np.array([figure(result.summary, name) for name in RESIDUALS])
    audit.record("no residual is negative", not (history < 0).any() and not (claimed < 0).any())
    if result.status == "solved":
        _check_claims(claimed, audit)
        _check_ending(spec, result, history, claimed, audit)
    elif result.status == "infeasible":
        violation = claimed[RESIDUALS.index("violation")]
        # A traffic run shows the flows of one of its rounds.
        found = np.isclose(history[:, RESIDUALS.index("violation")], violation, rtol=ROUNDING, atol=0.0).any()
        audit.record(
            "the run claims a violation that it met", bool(found if spec.model == "traffic" else violation >= 0)
        )


def _check_claims(claimed: Floats, audit: Audit) -> None:
    audit.between("the residuals claimed are within the tolerance", claimed, 0.0, audit.tolerance, RESIDUALS)
    # Loosening the tolerance afterwards would let wrong flows pass, but not beside residuals that say they are right.
    if Solver().tolerance < audit.tolerance and audit.worst <= audit.tolerance:
        believable = audit.worst <= max(MEASURES_APART * claimed.max(), Solver().tolerance)
        detail = "" if believable else f"the worst claimed is {claimed.max():.1e}, and recomputed {audit.worst:.1e}"
        audit.record("the residuals claimed are not far below those recomputed", bool(believable), detail)


def _check_ending(spec: Scenario, result: Result, history: Floats, claimed: Floats, audit: Audit) -> None:
    within = history.max(axis=1) <= audit.tolerance
    if spec.model != "traffic":
        # To settle its prices a run may search again, and keep its earlier answer if that search fails.
        audit.record(f"{FILE} reaches the tolerance", bool(within.any() and not np.isnan(history[-1]).any()))
        return
    audit.record(f"{FILE} ends as soon as it reaches the tolerance", bool(within[-1] and not within[:-1].any()))
    # Sharing out prices or route flows afterwards moves the residuals.
    by_route = spec.analysis.routes or spec.analysis.skims or spec.analysis.select_links
    if not (by_route or len(spec.classes) > 1 or len(result.constraints)):
        last = dict(zip(RESIDUALS, history[-1], strict=True))
        audit.figures(result.summary, {name: (value, 0.0) for name, value in last.items()})
