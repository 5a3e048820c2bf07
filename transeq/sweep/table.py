"""sweep.csv: a row for each run."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from transeq.errors import InputError, Notice
from transeq.report import words
from transeq.result import Result
from transeq.sweep.plan import Plan
from transeq.sweep.values import is_number, spelt

FAILED, PENDING = "failed", "pending"
TOTALS = ["total_cost", "objective", "welfare", "quantity", "shortfall"]
EFFORT = ["gap", "violation", "complementarity", "iterations", "seconds"]
MOST_OTHER_LIMITS = 100


@dataclass(frozen=True)
class Figures:
    """What one run gives the table. `multipliers` has every limit, and `values` the scenario's single constraints."""

    row: dict[str, Any]
    multipliers: "pd.Series[float]" = field(default_factory=lambda: pd.Series(dtype=float))
    values: dict[str, float] = field(default_factory=dict)
    warnings: list[Notice] = field(default_factory=list)


def figures_of(result: Result) -> Figures:
    summary, warnings = result.summary, [notice for notice in result.notices if notice.startswith("Warning")]
    row = {name: summary.get(name) for name in ("status", "reason", "shortfall", "iterations")}
    row["seconds"] = summary["seconds"]["solve"]
    if result.status == "infeasible":  # Its flows break the limits, so their totals belong on no curve.
        blame = f" To blame: {words.listed(summary['conflict'])}." if summary.get("conflict") else ""
        return Figures(row | {"reason": summary["reason"] + blame}, warnings=warnings)
    row = {name: summary.get(name) for name in (*TOTALS, *EFFORT)} | row
    if "trips" in summary:
        row["quantity"] = summary["trips"]["assigned"]
    limits = result.constraints.set_index("name")
    names = [given["name"] for given in result.scenario.get("constraints", ()) if given["name"] in limits.index]
    return Figures(row, limits["multiplier"], {name: limits["value"][name] for name in names}, warnings)


def failure(error: Exception) -> Figures:
    reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
    return Figures({"status": FAILED, "reason": " ".join(reason.split("\n"))})


def sweep_table(plan: Plan, ended: Mapping[int, Figures]) -> pd.DataFrame:
    waiting = Figures({"status": PENDING})
    figures = [ended.get(position, waiting) for position in range(len(plan.runs))]
    rows = pd.DataFrame([run.row for run in figures], columns=["status", *TOTALS, *EFFORT, "reason"])
    settings = {key: [run.settings[key] for run in plan.runs] for key in plan.axes}
    values = pd.DataFrame([run.values for run in figures], index=rows.index, dtype=float)
    limits = pd.Index([*values.columns, *_other_priced_limits(figures, list(values.columns))], dtype="str")
    multipliers = pd.DataFrame([run.multipliers.reindex(limits).to_numpy(float) for run in figures], columns=limits)
    parts = [
        pd.DataFrame(
            {"run": [run.name for run in plan.runs], **{key: _shown(given) for key, given in settings.items()}}
        ),
        rows[["status"]],
        rows[TOTALS].astype(float),
        multipliers.rename(columns=multiplier_column),
        values.rename(columns="value[{}]".format),
        rows[EFFORT].astype(float).astype({"iterations": "Int64"}),
        rows[["reason"]].astype("str"),
    ]
    return pd.concat(parts, axis=1)


def multiplier_column(limit: str) -> str:
    return f"multiplier[{limit}]"


def limits_in(table: pd.DataFrame) -> list[str]:
    return [name.removeprefix("multiplier[")[:-1] for name in table.columns if name.startswith("multiplier[")]


def _shown(values: list[Any]) -> list[Any]:
    if all(is_number(value) and not 2**63 <= abs(value) < float("inf") for value in values):
        return values
    return [spelt(value) for value in values]


def _other_priced_limits(figures: list[Figures], named: list[str]) -> list[str]:
    """The dearest of the limits that come from `each` or from a table's column, of which there may be thousands."""
    priced = pd.concat([run.multipliers[run.multipliers > 0] for run in figures]).drop(named, errors="ignore")
    return list(priced.groupby(level=0).max().nlargest(MOST_OTHER_LIMITS).index)
