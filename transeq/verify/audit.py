"""The checks of one verification, and the lines that tell how each went."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from transeq.arrays import Floats, Ints
from transeq.report.folder import SUMMARY

# What may separate two computations of one number from the same figures.
ROUNDING = 1e-9
# A residual is a difference of large sums, so recomputing it moves it by about this much.
RESIDUAL_ROUNDING = 1e-13
THE_RUN = ("the run",)
AGREES_ON = " agrees on "

Places = Sequence[str] | pd.Index
# By column: its values, and the size of the terms that each is made of, which is what rounding scales with.
Recomputed = Mapping[str, tuple[Floats, ArrayLike]]


class Unusable(Exception):
    """The results are so far from what the scenario asks for that no further check makes sense."""


@dataclass
class Audit:
    """`tolerance` is the run's own, and `worst` is the largest residual so far. A NaN fails every check.

    Residuals count for 1 / `leeway` of their size.
    """

    tolerance: float
    lines: list[str] = field(default_factory=list)
    failures: int = 0
    worst: float = 0.0
    leeway: float = 1.0

    def record(self, claim: str, passed: bool, detail: str = "") -> None:
        """All the columns of a file that agree share one line."""
        self.failures += not passed
        file, agrees, columns = claim.partition(AGREES_ON)
        earlier = [at for at, line in enumerate(self.lines) if line.startswith(f"ok    {file}{AGREES_ON}")]
        if passed and agrees and earlier:
            self.lines[earlier[0]] += f", {columns}"
            return
        self.lines.append(f"{'ok  ' if passed else 'FAIL'}  {claim}{detail and f': {detail}'}")

    def holds(self, claim: str, right: ArrayLike, places: Places) -> None:
        """A claim that must be right at each of the `places`."""
        wrong = np.flatnonzero(~np.asarray(right, bool))
        self.record(claim, not len(wrong), f"{places[wrong[0]]}{_more(wrong)}" if len(wrong) else "")

    def within(self, claim: str, errors: ArrayLike, places: Places | None = None) -> None:
        """Relative errors, none of which may exceed the tolerance. Their last axis runs over `places`."""
        sizes = np.append(np.nan_to_num(np.ravel(errors), nan=np.inf, posinf=np.inf), 0.0)
        worst = int(sizes.argmax())
        self.worst = max(self.worst, float(sizes[worst]) / self.leeway)
        passed = bool(sizes[worst] / self.leeway <= 1.01 * max(self.tolerance, 0.0) + RESIDUAL_ROUNDING)
        where = "" if passed or places is None else f" at {places[worst % len(places)]}"
        self.record(claim, passed, f"{sizes[worst] + 0.0:.1e}{where}")

    def agree(self, file: str, table: pd.DataFrame, columns: Recomputed, places: Places) -> None:
        """Columns of a result table against their recomputed values. What has no finite value must be blank."""
        faults = []
        for name, (wanted, terms) in columns.items():
            shown = numbers(table, name, file)
            close = np.abs(shown - wanted) <= ROUNDING * np.maximum(np.abs(wanted), np.asarray(terms))
            blank = np.isnan(shown) | (shown == wanted)
            if len(wrong := np.flatnonzero(~np.where(np.isfinite(wanted), close, blank))):
                first = wrong[0]
                found = f"{name} of {places[first]} is {_shown(shown[first])}"
                faults.append(f"{found}, recomputed {_shown(wanted[first])}{_more(wrong)}")
        self._conclude(file, list(columns), faults)

    def spelt(self, file: str, table: pd.DataFrame, columns: Mapping[str, ArrayLike], places: Places) -> None:
        """As `agree`, for columns of text."""
        faults = []
        for name, given in columns.items():
            shown = texts(table, name, file)
            wanted = pd.Index(given, dtype="str").fillna("")  # type: ignore[arg-type]
            if len(wrong := np.flatnonzero(shown != wanted)):
                first = wrong[0]
                faults.append(f"{name} of {places[first]} is {shown[first]!r}, not {wanted[first]!r}{_more(wrong)}")
        self._conclude(file, list(columns), faults)

    def between(self, claim: str, shown: ArrayLike, least: ArrayLike, most: ArrayLike, places: Places) -> None:
        """Numbers that can only be bounded. The bounds already allow for rounding."""
        values, low, high = np.broadcast_arrays(np.atleast_1d(shown), least, most)
        detail = ""
        if len(wrong := np.flatnonzero(~((low <= values) & (values <= high)))):
            first = wrong[0]
            bounds = f"{low[first]:.10g} to {high[first]:.10g}"
            detail = f"that of {places[first]} is {_shown(values[first])}, outside {bounds}{_more(wrong)}"
        self.record(claim, not len(wrong), detail)

    def figures(self, summary: Mapping[str, Any], wanted: Mapping[str, tuple[float, float]]) -> None:
        """As `agree`, for the summary's numbers, such as `trips.read`. One that is NaN must be null."""
        shown = pd.DataFrame({key: [figure(summary, key)] for key in wanted})
        columns = {key: (np.array([value]), terms) for key, (value, terms) in wanted.items()}
        self.agree(SUMMARY, shown, columns, THE_RUN)

    def totals(self, summary: Mapping[str, Any], wanted: Mapping[str, float], cost: float) -> None:
        """As `figures`, where trips have no terms but their own, and those of all else come to `cost`."""
        self.figures(summary, {key: (value, 0.0 if key.startswith("trips") else cost) for key, value in wanted.items()})

    def _conclude(self, file: str, columns: list[str], faults: list[str]) -> None:
        claim = f"{file} agrees" if faults else f"{file}{AGREES_ON}{', '.join(columns)}"
        self.record(claim, not faults, "; ".join(faults))


def _shown(value: float) -> str:
    return "blank" if np.isnan(value) else f"{value + 0.0:.12g}"


def _more(wrong: Ints) -> str:
    return f" (and {len(wrong) - 1:,} more)" if len(wrong) > 1 else ""


def figure(summary: Mapping[str, Any], key: str) -> float:
    """A number of the summary, or NaN for a null. A dot leads into a group, as in `trips.read`."""
    value: Any = summary
    for part in key.split("."):
        if not isinstance(value, Mapping) or part not in value:
            raise Unusable(f"{SUMMARY} has no {key}")
        value = value[part]
    if value is None:
        return np.nan
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise Unusable(f"{key} in {SUMMARY} is not a number")
    return float(value)


def sums(groups: Ints, amounts: ArrayLike, count: int) -> Floats:
    """The total amount in each of `count` groups."""
    return np.bincount(groups, amounts, count).astype(np.float64)


def product(amounts: Floats, rates: Floats) -> Floats:
    """amounts * rates, where no amount comes to nothing, even at a rate that is blank or infinite."""
    return np.where(amounts == 0, 0.0, amounts * rates)


def ordinary(amounts: Floats) -> float:
    """The lower median of the finite amounts above zero, which no far one can move; zero if there are none."""
    positive = amounts[np.isfinite(amounts) & (amounts > 0)]
    return float(np.quantile(positive, 0.5, method="lower")) if len(positive) else 0.0


def share(parts: Floats, wholes: Floats | float) -> Floats:
    """parts / wholes, where nothing of nothing is zero."""
    return np.where(parts == 0, 0.0, parts / wholes)


def numbers(table: pd.DataFrame, name: str, file: str) -> Floats:
    if name not in table:
        raise Unusable(f"{file} has no column {name}")
    return pd.to_numeric(table[name], errors="coerce").to_numpy(np.float64, na_value=np.nan)


def texts(table: pd.DataFrame, name: str, file: str) -> pd.Index:
    if name not in table:
        raise Unusable(f"{file} has no column {name}")
    return pd.Index(table[name].astype("str").fillna(""))


def labels(table: pd.DataFrame, *keys: str) -> pd.Index:
    """Each row's keys, such as `12/ba/coils`, without those that are blank or absent."""
    if keys[0] not in table:
        raise Unusable(f"a result table has no column {keys[0]}")
    first, *others = (table[key].astype("str").reset_index(drop=True) for key in keys if key in table)
    for other in others:
        first = (first + "/" + other).fillna(first)
    return pd.Index(first.fillna(""))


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
