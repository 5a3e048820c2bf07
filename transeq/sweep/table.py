"""sweep.csv: a row for each run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pandas as pd

from transeq.errors import InputError, Notice
from transeq.report import words
from transeq.result import Result
from transeq.sweep.plan import SweepPlan
from transeq.sweep.values import SweptValues, is_number, spelt

FAILED = "failed"
PENDING = "pending"
# The statuses of a run that found the flows, or showed that there are none.
ANSWERED = ("solved", "infeasible")
TOTALS = ["total_cost", "objective", "welfare", "quantity", "shortfall"]
EFFORT = ["gap", "violation", "complementarity", "iterations", "seconds"]
# `each` and a table's column may give thousands of limits, and a spreadsheet of that many columns helps nobody.
MOST_OTHER_LIMITS = 100
# From here on a whole number fits no column of numbers.
INTEGER_OVERFLOW = 2**63


@dataclass(frozen=True)
class RunFigures:
    """What one run gives the table. `multipliers` has every limit, and `values` the scenario's single constraints.

    `constraint_of` names the scenario's constraint behind each single or priced limit that has one.
    """

    row: dict[str, Any]
    multipliers: "pd.Series[float]" = field(default_factory=lambda: pd.Series(dtype=float))
    values: dict[str, float] = field(default_factory=dict)
    constraint_of: dict[str, str] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)


class SweptLimit(NamedTuple):
    """A limit whose multipliers are in `column`. `constraint` is None for one that comes from an input table."""

    name: str
    column: str
    constraint: str | None


class SweepTable(NamedTuple):
    """The table, with the varied keys and the limits that have columns in it."""

    frame: pd.DataFrame
    axes: SweptValues
    limits: list[SweptLimit]

    @property
    def unanswered(self) -> pd.DataFrame:
        return self.frame[~self.frame["status"].isin(ANSWERED)]


def figures_of(result: Result) -> RunFigures:
    summary: Mapping[str, Any] = result.summary
    warnings = [notice for notice in result.notices if notice.level == "warning"]
    row = {name: summary.get(name) for name in ("status", "reason", "shortfall", "iterations")}
    row["seconds"] = summary["seconds"]["solve"]
    if result.status == "infeasible":  # Its flows break the limits, so their totals belong on no curve.
        if summary.get("conflict"):
            row["reason"] = f"{row['reason']} To blame: {words.listed(summary['conflict'])}."
        return RunFigures(row, warnings=warnings)

    for name in (*TOTALS, *EFFORT):
        row.setdefault(name, summary.get(name))
    if "trips" in summary:
        row["quantity"] = summary["trips"]["assigned"]
    limits = result.constraints.set_index("name")
    stated = [constraint["name"] for constraint in result.scenario.get("constraints", ())]
    values = {name: limits["value"][name] for name in stated if name in limits.index}
    constraint_of = {name: name for name in values} | _priced_by_each(result)
    return RunFigures(row, limits["multiplier"], values, constraint_of, warnings)


def _priced_by_each(result: Result) -> dict[str, str]:
    """Each priced limit that a constraint with `each` put on a link, and that constraint's name."""
    limits = result.constraints
    priced = limits["name"][(limits["kind"] == "each") & (limits["multiplier"] > 0)]
    if priced.empty:
        return {}
    covered = result.tables["constraint_links"]
    covered = covered[covered["name"].isin(priced)]
    links = covered["link_id"]
    if "direction" in covered:
        links = (links + "/" + covered["direction"]).fillna(links)

    found: dict[str, str] = {}
    for constraint in result.scenario["constraints"]:
        is_its_own = covered["name"] == f"{constraint['name']}[" + links + "]"
        found |= dict.fromkeys(covered["name"][is_its_own], constraint["name"])
    return found


def failure(error: Exception) -> RunFigures:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return RunFigures({"status": FAILED, "reason": reason.replace("\n", " ")})


def sweep_table(plan: SweepPlan, ended: Mapping[int, RunFigures]) -> SweepTable:
    waiting = RunFigures({"status": PENDING})
    figures = [ended.get(position, waiting) for position in range(len(plan.runs))]
    rows = pd.DataFrame([run.row for run in figures], columns=["status", *TOTALS, *EFFORT, "reason"])
    values = pd.DataFrame([run.values for run in figures], index=rows.index, dtype=float)

    settings = pd.DataFrame({"run": [run.name for run in plan.runs]})
    for key in plan.axes:
        settings[key] = _shown([run.settings[key] for run in plan.runs])

    limits = _limits_shown(figures, list(values.columns))
    names = pd.Index([limit.name for limit in limits], dtype="str")
    multipliers = [run.multipliers.reindex(names).to_numpy(float) for run in figures]

    parts = [
        settings,
        rows[["status"]],
        rows[TOTALS].astype(float),
        pd.DataFrame(multipliers, columns=[limit.column for limit in limits]),
        values.rename(columns="value[{}]".format),
        rows[EFFORT].astype(float).astype({"iterations": "Int64"}),
        rows[["reason"]].astype("str"),
    ]
    return SweepTable(pd.concat(parts, axis=1), plan.axes, limits)


def _shown(values: list[Any]) -> list[Any]:
    """As numbers if a column of numbers can hold them all, and else as text."""
    if all(is_number(value) and not INTEGER_OVERFLOW <= abs(value) < math.inf for value in values):
        return values
    return [spelt(value) for value in values]


def _limits_shown(figures: list[RunFigures], single: list[str]) -> list[SweptLimit]:
    """The scenario's `single` constraints, and then the dearest of the limits from `each` or from a table's column."""
    priced = pd.concat([run.multipliers[run.multipliers > 0] for run in figures])
    highest = priced.drop(single, errors="ignore").groupby(level=0).max()
    dearest = highest.nlargest(MOST_OTHER_LIMITS).index

    constraint_of: dict[str, str] = {}
    for run in figures:
        constraint_of |= run.constraint_of
    return [SweptLimit(name, f"multiplier[{name}]", constraint_of.get(name)) for name in [*single, *dearest]]
