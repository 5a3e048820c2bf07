"""The links table as limits see it: which rows are one link, what each is called, and which groups travel on it."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats
from transeq.tables.table import Table

GroupKey = Literal["classes", "commodities"]


def as_text(ids: Iterable[object]) -> pd.Index:
    return pd.Index([str(name) for name in ids], dtype="str")


def on_any_group(flags: Flags | Floats) -> Flags:
    return np.asarray(flags.any(axis=0))


def text_of(table: Table, column: str) -> pd.Index:
    """A column of text, with "" for a blank cell or an absent column."""
    if column not in table:
        return pd.Index([""], dtype="str").repeat(len(table))
    return pd.Index(table.frame[column].astype("str").fillna(""))


def joined(names: pd.Index, parts: pd.Index) -> pd.Index:
    """`name/part`, or the name alone where the part is empty."""
    given = parts != ""
    return names.where(~given, names + "/" + parts) if given.any() else names


@dataclass(frozen=True)
class Links:
    """A links table and the groups that use it. Rows that share a link_id and a direction are one link."""

    table: Table
    groups: pd.Index
    group_key: GroupKey

    def __len__(self) -> int:
        return len(self.table)

    @property
    def group_count(self) -> int:
        return max(len(self.groups), 1)

    @property
    def group_noun(self) -> str:
        return "class" if self.group_key == "classes" else "commodity"

    @cached_property
    def ids(self) -> pd.Index:
        return text_of(self.table, "link_id")

    @cached_property
    def directions(self) -> pd.Index:
        """`ab` or `ba` on the rows of a two-way link, and "" on the others."""
        given = text_of(self.table, "direction")
        if "direction" not in self.table:
            return given
        two_way = self.ids.isin(self.ids[given == "ab"]) & self.ids.isin(self.ids[given == "ba"])
        return given.where(two_way, "")

    @cached_property
    def labels(self) -> pd.Index:
        """What each row's link is called: `12`, or `12/ba`."""
        return joined(self.ids, self.directions)

    @cached_property
    def commodities(self) -> pd.Index:
        """The one commodity that each row carries, or "" where it carries every group."""
        return text_of(self.table, "commodity" if self.group_key == "commodities" else "")

    @cached_property
    def carried(self) -> Flags:
        """Whether each group can travel on each row: (groups, rows)."""
        own = self.groups.get_indexer(self.commodities) if len(self.groups) and (self.commodities != "").any() else 0
        carried: Flags = (self.commodities == "") | (own == np.arange(self.group_count)[:, None])
        return carried
