"""Picks rows of a table by id or by the values in their columns."""

from collections.abc import Iterable, Sequence
from difflib import get_close_matches
from itertools import islice

import numpy as np
import pandas as pd

from transeq.arrays import Flags
from transeq.errors import Fault, Findings
from transeq.models.limits.links import Links, as_text, joined, text_of
from transeq.models.limits.spec import Cell, Movement, Where
from transeq.tables.table import MOST_FAULTS_OF_A_KIND, Table

MOST_CHOICES_COMPARED = 50_000
MOST_CHOICES_SHOWN = 8
FLAG_WORDS = {True: ("true", "yes", "1"), False: ("false", "no", "0")}


def suggestion(given: str, choices: Iterable[object]) -> str | None:
    """The nearest of the choices, or else the first few."""
    known = {str(choice).casefold(): str(choice) for choice in islice(choices, MOST_CHOICES_COMPARED)}
    if close := get_close_matches(given.casefold(), known, n=1):
        return f"Did you mean {known[close[0]]!r}?"
    shown = ", ".join(map(repr, islice(known.values(), MOST_CHOICES_SHOWN)))
    return f"There are: {shown}{', ...' if len(known) > MOST_CHOICES_SHOWN else '.'}" if known else None


def find_column(name: str, table: Table, findings: Findings, key: str) -> str | None:
    """The table's column that `name` means, allowing for case, spacing and synonyms as the readers do."""
    if name in table:
        return name
    spellings = {_plain(synonym): column.name for column in table.layout.columns for synonym in column.synonyms}
    spellings |= {_plain(column): column for column in map(str, table.frame.columns)}
    if (found := spellings.get(_plain(name))) is not None and found in table:
        return found
    findings.add(Fault(f"{key}: {table.file} has no column {name!r}", suggestion=suggestion(name, table.frame.columns)))
    return None


def matching(where: Where, table: Table, findings: Findings, key: str) -> Flags:
    """The rows in which every column of `where` holds one of its values. To match no row is a fault."""
    chosen = np.ones(len(table), bool)
    faults = findings.count
    for name, wanted in where.items():
        column = find_column(name, table, findings, key)
        values = wanted if isinstance(wanted, list) else [wanted]
        chosen &= False if column is None else _holding(table, column, values, findings, key)
    if findings.count == faults and not chosen.any():
        findings.add(Fault(f"{key}: no row of {table.file} meets all of these conditions at once"))
    return chosen


def named_links(given: Sequence[str | int], links: Links, findings: Findings, key: str) -> Flags:
    """The rows of these links. `12` is both directions of a two-way link, and `12/ba` is one."""
    wanted = as_text(given)
    chosen = np.zeros(len(links), bool)
    if "direction" in links.table:
        directed = joined(links.ids, text_of(links.table, "direction"))
        one_way = wanted.isin(directed) & ~wanted.isin(links.ids)
        chosen, wanted = directed.isin(wanted[one_way]), wanted[~one_way]
    return chosen | named(list(wanted), links.ids, findings, key, f"a link of {links.table.file}")


def named(given: Sequence[str | int], ids: pd.Index, findings: Findings, key: str, what: str) -> Flags:
    """The places in `ids` of those that a scenario lists. An unknown one is a fault."""
    wanted = as_text(given)
    known = spelt_as(wanted, ids)
    unknown = wanted[known.isna()]
    faults = [
        Fault(f"{key}: {name!r} is not {what}", suggestion=suggestion(name, ids))
        for name in unknown[:MOST_FAULTS_OF_A_KIND]
    ]
    findings.add(*faults, count=len(unknown))
    return ids.isin(known.dropna())


def moving(movement: Movement | None, starts_inside: Flags, ends_inside: Flags) -> Flags:
    """The links that make this movement with respect to an area."""
    if movement == "inside":
        return starts_inside & ends_inside
    if movement == "entering":
        return ~starts_inside & ends_inside
    return starts_inside & ~ends_inside if movement == "leaving" else starts_inside ^ ends_inside


def spelt_as(wanted: pd.Index, ids: pd.Index) -> pd.Index:
    """Each wanted id as `ids` spells it; missing if unknown. `1.0` and `1` meet only where there is no exact match."""
    exact = wanted.isin(ids[ids.isin(wanted)])
    if exact.all():
        return wanted
    spellings = pd.Series(ids, index=_whole(ids))
    loose = spellings[~spellings.index.duplicated()].reindex(_whole(wanted))
    return wanted.where(exact, pd.Index(loose))


def _whole(ids: pd.Index) -> pd.Index:
    return pd.Index(ids.str.replace(r"^(-?\d+)\.0+$", r"\1", regex=True))


def _plain(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _holding(table: Table, column: str, values: list[Cell], findings: Findings, key: str) -> Flags:
    codes, distinct = pd.factorize(table.frame[column], use_na_sentinel=False)
    texts = pd.Series(distinct).astype("str").fillna("")
    hits = [_equal(texts, value) for value in values]
    absent = [value for value, hit in zip(values, hits, strict=True) if not hit.any()]
    problem = f"{key}: no row of {table.file} has {column} = {' or '.join(map(repr, absent)) or '[]'}"
    if len(absent) == len(values):
        findings.add(Fault(problem, suggestion=suggestion(str(values[0]) if values else "", texts)))
        return np.zeros(len(table), bool)
    if absent:
        findings.notice(f"{problem}.")
    chosen: Flags = np.any(hits, axis=0)[codes]
    return chosen


def _equal(texts: "pd.Series[str]", value: Cell) -> Flags:
    """The cells that spell the value. Failing any, those that are the same number, so that 1 finds 1.0."""
    if isinstance(value, bool):
        return (texts.str.casefold().isin(FLAG_WORDS[value]) | _equal(texts, int(value))).to_numpy()
    exact = (texts == str(value)).to_numpy()
    if exact.any():
        return exact
    return (pd.to_numeric(texts, errors="coerce") == pd.to_numeric(value, errors="coerce")).to_numpy(
        bool, na_value=False
    )
