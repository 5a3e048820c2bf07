"""The checks of one verification, and the lines that tell how each went."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from transeq.arrays import Floats

# What may separate two computations of one number from the same figures.
ROUNDING = 1e-9
# A residual is a difference of large sums, so recomputing it moves it by about this much.
RESIDUAL_ROUNDING = 1e-13

Places = Sequence[str] | pd.Index


class Unusable(Exception):
    """The results are so far from what the scenario asks for that no further check makes sense."""


@dataclass
class Audit:
    """`tolerance` is the run's own. Every check is written so that a NaN fails it."""

    tolerance: float
    lines: list[str] = field(default_factory=list)
    failures: int = 0

    def record(self, claim: str, passed: bool, detail: str = "") -> None:
        self.failures += not passed
        self.lines.append(f"{'ok  ' if passed else 'FAIL'}  {claim}{detail and f': {detail}'}")

    def within(self, claim: str, errors: ArrayLike, places: Places | None = None) -> None:
        """Relative errors, none of which may exceed the tolerance. Their last axis runs over `places`."""
        sizes = np.append(np.nan_to_num(np.ravel(errors), nan=np.inf, posinf=np.inf), 0.0)
        worst = int(sizes.argmax())
        passed = bool(sizes[worst] <= 1.01 * max(self.tolerance, 0.0) + RESIDUAL_ROUNDING)
        where = "" if passed or places is None else f" at {places[worst % len(places)]}"
        self.record(claim, passed, f"{sizes[worst] + 0.0:.1e}{where}")

    def agree(
        self, file: str, table: pd.DataFrame, columns: Mapping[str, tuple[Floats, ArrayLike]], places: Places
    ) -> None:
        """Columns of a result table against their recomputed values, each with a typical size. NaN must be blank."""
        faults = []
        for name, (wanted, typical) in columns.items():
            shown = numbers(table, name, file)
            close = np.abs(shown - wanted) <= ROUNDING * np.maximum(np.abs(wanted), np.asarray(typical))
            if len(wrong := np.flatnonzero(~np.where(np.isfinite(wanted), close, ~np.isfinite(shown)))):
                first, more = wrong[0], f" (and {len(wrong) - 1:,} more)" if len(wrong) > 1 else ""
                faults.append(
                    f"{name} of {places[first]} is {shown[first]:.12g}, recomputed {wanted[first]:.12g}{more}"
                )
        claim = f"{file} agrees" + ("" if faults else f" on {', '.join(columns)}")
        self.record(claim, not faults, "; ".join(faults))

    def totals(self, summary: Mapping[str, Any], wanted: Mapping[str, float], cost: float) -> None:
        """The summary's numbers, such as `trips.read`, against their recomputed values. `cost` is a typical total."""
        columns = {
            name: (np.array([value]), 0.0 if name.startswith("trips") else cost) for name, value in wanted.items()
        }
        self.agree("summary.json", pd.json_normalize(dict(summary), max_level=1), columns, ["the run"])


def share(parts: Floats, wholes: Floats | float) -> Floats:
    """parts / wholes, where nothing of nothing is zero."""
    return np.where(parts == 0, 0.0, parts / wholes)


def numbers(table: pd.DataFrame, name: str, file: str) -> Floats:
    if name not in table:
        raise Unusable(f"{file} has no column {name}")
    return pd.to_numeric(table[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)


def labels(table: pd.DataFrame, *keys: str) -> pd.Index:
    """Each row's keys, such as `12/ba/coils`, without those that are blank or absent."""
    if keys[0] not in table:
        raise Unusable(f"a result table has no column {keys[0]}")
    first, *others = (table[key].astype("str").reset_index(drop=True) for key in keys if key in table)
    for other in others:
        first = (first + "/" + other).fillna(first)
    return pd.Index(first)


def in_order(table: pd.DataFrame, shown: pd.Index, wanted: pd.Index, file: str) -> pd.DataFrame:
    """The rows of a result table in the order wanted, as a spreadsheet may have sorted them."""
    if shown.equals(wanted):
        return table.reset_index(drop=True)
    for names, fault in (
        (wanted.difference(shown), "has no row for"),
        (shown.difference(wanted), "has a row that the inputs do not call for:"),
        (shown[shown.duplicated()], "has two rows for"),
    ):
        if len(names):
            raise Unusable(f"{file} {fault} {names[0]}")
    return table.iloc[shown.get_indexer(wanted)].reset_index(drop=True)
