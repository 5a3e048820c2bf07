"""A table's columns as people see them. Every label, unit and number format here comes from a catalogue."""

from typing import NamedTuple

import pandas as pd

from transeq.tables.catalogue import ResultColumn, ResultTable, UnitLabels
from transeq.tables.phrases import labelled


class Heading(NamedTuple):
    """`text` heads a column, and `hint` is what a pointer reveals there. A `signed` column shows its plus signs."""

    text: str
    hint: str = ""
    signed: bool = False


def headings_of(rows: pd.DataFrame, table: ResultTable, units: UnitLabels, with_units: bool = True) -> list[Heading]:
    """A heading for each column. Without `with_units`, only the hints have them."""
    headings = []
    for name in rows.columns:
        column = table[str(name)]
        unit = units.of(column.unit)
        text = labelled(column.label, unit) if with_units else column.label
        hint = column.meaning.replace("`", "")
        if unit:
            hint += f" In {unit}."
        headings.append(Heading(text, hint, column.signed))
    return headings


def listed_columns(rows: pd.DataFrame, table: ResultTable) -> pd.DataFrame:
    """The rows without the columns that are only for the files."""
    return rows.drop(columns=[column.name for column in table.columns if not column.listed], errors="ignore")


def under_labels(rows: pd.DataFrame, table: ResultTable, suffix: str = "") -> pd.DataFrame:
    """The rows with each column renamed to its label, as a map shows them to a pointer."""
    return rows.rename(columns=lambda name: table[name].label + suffix)


def legend_title(column: ResultColumn, units: UnitLabels, suffix: str = "") -> str:
    """Such as "Price of rye (EUR/t)", where the suffix is " of rye"."""
    return labelled(column.label.capitalize() + suffix, units.of(column.unit))
