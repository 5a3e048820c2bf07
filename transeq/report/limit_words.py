"""A limit and its multiplier in the planner's terms: a queue, a toll, a subsidy or a rent."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from transeq.report.answer import NEGLIGIBLE, Answer, binding, is_traffic, on_roads, still_broken, units_of
from transeq.report.words import amount, labelled

Row = Mapping[Any, Any]


def sentence(answer: Answer, row: Row) -> str:
    """What one binding limit does, and what it is worth."""
    unit, each = _what_it_counts(answer, row["name"])
    bound, price = amount(row["bound"], unit), f"a {worth(answer, row)} {each}".rstrip()
    if still_broken(answer, row):
        return f"{row['name']} is at {amount(row['value'], unit)}, and does not yet meet its limit of {bound}."
    held = f"{row['name']} is held {'up ' if row['sense'] == '>=' else ''}to {bound}"
    if row.get("excess", 0) > NEGLIGIBLE * abs(row["value"]):
        misses = "falls short of" if row["sense"] == ">=" else "exceeds"
        told = f"{row['name']} {misses} its soft limit of {bound} by {amount(row['excess'])}, at {price}."
    elif row["multiplier"]:
        told = f"{held}{' by' if is_traffic(answer) else ', at'} {price}."
    else:
        return f"{held}, but more room would gain nothing."
    return " ".join([told, *_money(answer, row), *_sharing(row)])


def worth(answer: Answer, row: Row) -> str:
    """The multiplier under its name: "toll of 2.5 EUR"."""
    units, charged = units_of(answer), is_charged(answer, row["name"])
    above, below = ("toll" if charged else "queue", "subsidy") if is_traffic(answer) else ("rent", "cost")
    size = amount(row["multiplier"], units.money if charged else units.cost, figures=3)
    return f"{below if row['sense'] == '>=' else above} of {size}"


def meaning(answer: Answer) -> str:
    if is_traffic(answer):
        told = "A multiplier is the queue or toll that enforces a limit, for each unit that the limit counts."
        rows = binding(answer)
        if "queue" in rows and (rows["queue"].isna() & rows["toll"].isna()).any():
            told += " Where the classes pay differently it is the highest price, and tolls.csv has each."
        return told
    return "A multiplier is a limit's rent: what one more unit of room would be worth."


def telling_columns(answer: Answer, rows: pd.DataFrame) -> pd.DataFrame:
    """These rows of `constraints`, with units, and without columns that are blank or only repeat the multiplier."""
    units = units_of(answer)
    charges = any(given.get("enforced_by") == "charge" for given in answer.scenario.get("constraints", ()))
    in_money = "toll" in rows and (charges or not rows["toll"].fillna(rows["multiplier"]).equals(rows["multiplier"]))
    hidden = ["geometry", "kind", "queue", *([] if in_money else ["toll", "revenue"])]
    labels = {"multiplier": "" if charges else units.cost, "toll": units.money, "revenue": units.money}
    shown = rows.drop(columns=hidden, errors="ignore").replace("", None).dropna(axis=1, how="all")
    for name in shown.columns.intersection(["slack", "excess"]):
        shown[name] = shown[name].mask(shown[name].abs() <= NEGLIGIBLE * shown["value"].abs(), 0.0)
    return shown.rename(columns={name: labelled(name, unit) for name, unit in labels.items()})


def _as_given(answer: Answer, name: str) -> Row:
    """The `[[constraints]]` entry that a row comes from; empty for one that a table's column gives."""
    entries = {given["name"]: given for given in answer.scenario.get("constraints", ())}
    owners = (given for key, given in entries.items() if given.get("each") and name.startswith(f"{key}["))
    return entries.get(name) or next(owners, {})


def is_charged(answer: Answer, name: str) -> bool:
    return is_traffic(answer) and _as_given(answer, name).get("enforced_by") == "charge"


def _what_it_counts(answer: Answer, name: str) -> tuple[str, str]:
    """The unit of a limit's bound, and the words for one of them. A weighted limit counts in units of its own."""
    given = _as_given(answer, name)
    if given.get("weight", 1) != 1 or given.get("times_length") or given.get("coefficients"):
        return "", "for each unit that it counts"
    vehicles = on_roads(answer) and all(group.get("pce", 1) == 1 for group in answer.scenario.get("classes", ()))
    units = units_of(answer)
    return units.flow, "a vehicle" if vehicles else "" if "/" in units.cost else "a unit"


def _money(answer: Answer, row: Row) -> list[str]:
    toll, revenue, unit = row.get("toll", math.nan), row.get("revenue", math.nan), units_of(answer).money
    outcome = f"{'raise' if revenue > 0 else 'cost'} {amount(abs(revenue), unit)}"
    if is_traffic(answer) and "queue" in row and math.isnan(toll) and math.isnan(row["queue"]):
        by_class = "That is the most that any class pays, and tolls.csv has the price for each."
        return [by_class] if math.isnan(revenue) else [by_class, f"As tolls they would {outcome}."]
    if is_charged(answer, row["name"]):
        return [f"That would {outcome}."]
    if math.isnan(toll) or (toll == row["multiplier"] and not unit):
        return []
    return [f"A {'toll' if revenue > 0 else 'payment'} of {amount(toll, unit)} would do the same, and {outcome}."]


def _sharing(row: Row) -> list[str]:
    others = row.get("shared_with")
    return (
        [f"It shares one price with {others}, and the split is a convention."]
        if isinstance(others, str) and others
        else []
    )
