"""Turning a raw table's cells into ids, numbers, flags and shapes, with a fault for each that is none."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from transeq.arrays import Flags, Floats
from transeq.formats import numerals
from transeq.formats.request import Request
from transeq.tables.columns import Column
from transeq.tables.ids import did_you_mean, squash, text_array
from transeq.tables.table import Table

TRUE, FALSE = ("true", "yes", "y", "t", "1", "1.0", "1,0"), ("false", "no", "n", "f", "0", "0.0", "0,0")
# How R and databases write a blank. NaN and #N/A are the traces of failed sums and look-ups, so they are faults.
NOTHING = r"(?i)^(na|n/a|null|none|\\N|-)$"
SPREADSHEET_ERROR = r"^#(N/A|NAME\?|(REF|VALUE|NUM|NULL|DIV/0)!)$"
WHOLE = r"^(0|-?[1-9]\d{0,17})$"
CODE = r"(?i)^(\+|-?0\d|-?\d{16,}$|-?(nan|inf))"


def convert(raw: Table, request: Request) -> Table:
    """The table with each of its layout's columns checked and typed, and the user's others as numbers or text."""
    cells = {name: _cells(raw.frame[name]) for name in raw.frame.columns}
    ours = {name: column for name in cells if (column := raw.layout.get(name))}
    written = {
        name: numerals.tidy(cells[name])
        for name, column in ours.items()
        if column.kind == "number" and isinstance(cells[name], pa.Array)
    }
    mark = _decimal_mark(written, raw, request)
    typed = {}
    for name, given in cells.items():
        if name in ours:
            typed[name] = _checked(written.get(name, given), ours[name], mark, raw, request)
        else:
            typed[name] = _inferred(given, mark) if isinstance(given, pa.Array) else given.array
    kept = {name: values for name, values in typed.items() if values is not None}
    return replace(raw, frame=pd.DataFrame(kept, index=raw.frame.index, copy=False))


def _cells(series: pd.Series) -> Any:
    """Numbers, flags and shapes as they are; anything else as trimmed Arrow text, null where it is blank."""
    if series.dtype.kind in "fiub" or holds_shapes(series):
        return series
    if not isinstance(series.dtype, pd.StringDtype):
        series = series.astype(object).map(as_text, na_action="ignore").astype("str")
    text = text_array(series)
    if np.frombuffer(numerals.letters(text), np.int8).min(initial=127) <= ord(" "):  # a space, or beyond ASCII
        text = pc.utf8_trim_whitespace(text)
    return pc.if_else(pc.equal(text, ""), None, text) if pc.min(pc.binary_length(text)).as_py() == 0 else text


def holds_shapes(series: pd.Series) -> bool:
    return (
        series.dtype.kind == "O"
        and not isinstance(series.dtype, pd.StringDtype)
        and any(hasattr(cell, "geom_type") for cell in series.dropna()[:1])
    )


def as_text(value: object) -> str:
    """A value as a person would type it: the number 7.0 is the id 7."""
    text = str(int(value)) if isinstance(value, float) and value.is_integer() and abs(value) < 1e18 else str(value)
    return text.encode(errors="replace").decode()


def _decimal_mark(columns: dict[str, Any], raw: Table, request: Request) -> str:
    """The stated mark, else the one that the numbers show. Where they show none, 1,234 and 1.234 need care."""
    if mark := request.source.decimal or raw.declared.get("decimal") or numerals.shown_mark(columns.values()):
        return str(mark)
    delimiter = raw.declared.get("delimiter")
    for name, cells in columns.items():
        for mark in ",.":
            doubtful = numerals.two_readings(cells, mark)
            if not doubtful.any() or (mark == "." and delimiter in (",", None)):
                continue
            if delimiter == "," or (mark == "." and delimiter != ";"):
                request.notice(f"the decimal mark is taken to be a point, as in {name}. If it is not, set `decimal`")
            else:
                advice = 'Give the table decimal = "," or decimal = ".".'
                raw.report(request.findings, doubtful, name, "may hold decimals or grouped thousands", advice)
    return "."


def _checked(cells: Any, column: Column, mark: str, raw: Table, request: Request) -> Any:
    """The column's values, or None for a geometry column with no shape in it."""

    def report(wrong: Flags, message: str, suggestion: Any = None) -> None:
        raw.report(request.findings, wrong, column.name, message, suggestion)

    is_text = isinstance(cells, pa.Array)
    if is_text and column.kind in ("number", "flag") and not column.required:
        cells = _without_placeholders(cells, column, request)
    blank = np.asarray(cells.is_null() if is_text else cells.isna())
    if column.required:
        report(blank, "is blank", f"Every row needs its {column.name}. Remove any row of totals, units or notes.")
    if column.kind == "geometry":
        return None if blank.all() and not column.required else _shapes(cells, blank, report)
    if column.kind == "number" and not (not is_text and cells.dtype.kind == "O"):
        values = numerals.parse(cells, mark) if is_text else cells.to_numpy(np.float64, na_value=np.nan)
        report(np.isnan(values) & ~blank, "is not a number", lambda value: _number_advice(value, mark, column))
        return _in_range(values, column, report)
    text = cells if is_text else _numbers_as_text(cells)
    if column.kind == "id" and b"#" in numerals.letters(text):
        report(numerals.matches(text, SPREADSHEET_ERROR), "is a spreadsheet's error, and no id", "Mend the formula.")
    if column.kind == "flag":
        return _flags(text, blank, report)
    return _choices(text, blank, column, report) if column.choices else pd.array(text, dtype="str")


def _without_placeholders(cells: Any, column: Column, request: Request) -> Any:
    if not (nothing := numerals.matches(cells, NOTHING)).any():
        return cells
    request.notice(f"{cells[int(nothing.argmax())].as_py()!r} in {column.name} is read as a blank")
    return pc.if_else(nothing, None, cells)


def _number_advice(value: str, mark: str, column: Column) -> str:
    if numerals.OTHER_MARK[mark] in value and any(letter.isdigit() for letter in value):
        return f"The decimal mark of this table is {mark!r}: use one mark throughout, or set `decimal`."
    return "Write a plain number" + ("." if column.required else ", or leave the cell empty.")


def _in_range(values: Floats, column: Column, report: Any) -> Floats:
    endless = np.isneginf(values) if column.infinite else np.isinf(values)
    report(endless, "is not finite", "Write a plain number.")
    low = ~endless & (column.sign != "any") & (values <= 0 if column.sign == "positive" else values < 0)
    least = "above zero" if column.sign == "positive" else "zero or more"
    report(low, "is not positive" if column.sign == "positive" else "is negative", f"{column.name} must be {least}.")
    return np.where(endless | low, np.nan, values) if (endless | low).any() else values


def _numbers_as_text(series: pd.Series) -> Any:
    try:
        return pa.array(series, from_pandas=True).cast(pa.int64()).cast(pa.large_string())
    except pa.ArrowException:
        return text_array(series.astype(object).map(as_text, na_action="ignore").astype("str"))


def _flags(text: Any, blank: Flags, report: Any) -> Any:
    true, false = (np.asarray(pc.is_in(pc.utf8_lower(text), pa.array(words))) for words in (TRUE, FALSE))
    report(~(true | false | blank), "is neither true nor false", "Write true or false, yes or no, or 1 or 0.")
    return pd.arrays.BooleanArray(true, ~(true | false))


def _choices(text: Any, blank: Flags, column: Column, report: Any) -> Any:
    given, spelt = pd.Series(text, dtype="str"), {squash(choice): choice for choice in column.choices}
    chosen = given.map({value: spelt.get(squash(value)) for value in given.dropna().unique()}).astype("str")
    message = f"is not one of {', '.join(column.choices)}"
    report(chosen.isna().to_numpy() & ~blank, message, lambda value: did_you_mean(value, column.choices))
    return chosen.array


def _shapes(cells: Any, blank: Flags, report: Any) -> Any:
    import shapely

    if isinstance(cells, pa.Array):
        # Deep nesting would overflow the stack of the WKT parser, and no network has any.
        nested = np.asarray(pc.count_substring_regex(cells, "(?i)collection|curve|surface").fill_null(0)) > 20
        with np.errstate(all="ignore"):
            shapes = shapely.from_wkt(pc.if_else(nested, None, cells).to_numpy(zero_copy_only=False), "ignore")
    else:
        shapes = cells.to_numpy(dtype=object)
    report(~shapely.is_geometry(shapes) & ~blank, "is not a shape", "Write WKT, such as LINESTRING (0 0, 1 1).")
    return valid_shapes(shapes)


def valid_shapes(cells: Any) -> Any:
    """The cells, with None for whatever is not a shape at a finite place."""
    import shapely

    shapes = np.array(cells, dtype=object)
    shapes[~shapely.is_geometry(shapes)] = None
    shapes[~np.isfinite(shapely.bounds(shapes)).all(axis=1)] = None
    return shapes


def _inferred(cells: Any, mark: str) -> Any:
    """A column of the user's own: numbers if every cell is one, except for codes such as 007 that would change."""
    filled = cells.drop_null()
    if len(filled) and not np.isnan(numerals.parse(numerals.tidy(filled[:100]), mark)).any():
        if numerals.matches(filled[:100], WHOLE).all() and numerals.matches(filled, WHOLE).all():
            whole = cells.cast(pa.int64())
            return pd.array(whole, dtype="Int64") if whole.null_count else whole.to_numpy()
        values = numerals.parse(numerals.tidy(cells), mark)
        if np.isnan(values).sum() == cells.null_count and not numerals.matches(filled, CODE).any():
            return values
    return pd.array(cells, dtype="str")
