"""A limit and its multiplier in the planner's terms: a queue, a toll, a subsidy or a rent."""

import pandas as pd

from transeq.models.description import NEGLIGIBLE, ConstraintEntry, Description, LimitRow
from transeq.report.answer import still_broken
from transeq.report.headings import listed_columns
from transeq.tables.phrases import amount


def sentence(run: Description, row: LimitRow) -> str:
    """What one binding limit does, and what it is worth."""
    name = row["name"]
    is_floor = row["sense"] == ">="
    if _is_weighted(run.entry_of(name)):
        unit = ""
        per_unit = "for each unit that it counts"
    else:
        unit = run.units.flow
        per_unit = run.per_unit_of_flow
    bound = amount(row["bound"], unit)
    if still_broken(run.outcome, row):
        return f"{name} is at {amount(row['value'], unit)}, and does not yet meet its limit of {bound}."

    price = f"a {worth(run, row)} {per_unit}".rstrip()
    held = f"{name} is held {'up to' if is_floor else 'to'} {bound}"
    if row.get("excess", 0) > NEGLIGIBLE * abs(row["value"]):
        misses = "falls short of" if is_floor else "exceeds"
        told = f"{name} {misses} its soft limit of {bound} by {amount(row['excess'])}, at {price}."
    elif row["multiplier"]:
        told = f"{held}{run.held_by} {price}."
    else:
        return f"{held}, but more room would gain nothing."
    return " ".join([told, *run.limit_in_money(row), *_sharing(row)])


def worth(run: Description, row: LimitRow) -> str:
    """The multiplier under its name: "toll of 2.5 EUR"."""
    size = amount(row["multiplier"], run.multiplier_unit(row), figures=3)
    return f"{run.multiplier_name(row)} of {size}"


def telling_columns(run: Description, rows: pd.DataFrame) -> pd.DataFrame:
    """These rows of `constraints`, without the columns that are blank or only repeat the multiplier."""
    shown = listed_columns(rows, run.tables["constraints"])
    shown = shown.drop(columns=run.redundant_limit_columns(rows))
    shown = shown.replace("", None).dropna(axis=1, how="all")
    for name in shown.columns.intersection(["slack", "excess"]):
        is_negligible = shown[name].abs() <= NEGLIGIBLE * shown["value"].abs()
        shown[name] = shown[name].mask(is_negligible, 0.0)
    return shown


def _is_weighted(entry: ConstraintEntry) -> bool:
    """A weighted limit counts in units of its own, and not in those of flow."""
    return bool(entry.get("weight", 1) != 1 or entry.get("times_length") or entry.get("coefficients"))


def _sharing(row: LimitRow) -> list[str]:
    others = row.get("shared_with")
    if not isinstance(others, str) or not others:
        return []
    return [f"It shares one price with {others}, and the split is a convention."]
