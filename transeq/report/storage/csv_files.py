"""Result tables as CSV: numbers in full, and text that a spreadsheet will not run."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from transeq.tables.catalogue import type_of
from transeq.tables.text import defused, letters, restored

_ARROW_TYPES = {"text": pa.large_string(), "number": pa.float64(), "integer": pa.int64(), "flag": pa.bool_()}
_FORMULA_SIGNS = b"=+-@"
_SIGNS_TO_QUOTE = b',"\r\n'
_ROWS_IN_A_BATCH = 16384


def column_kinds(frame: pd.DataFrame) -> dict[str, str]:
    """What each column holds, which a CSV file cannot say for itself: is `007` a number?"""
    return {str(name): type_of(values) for name, values in frame.items()}


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    frame = frame.rename(columns=str)
    columns = {}
    all_text = "".join(frame.columns).encode()
    for name, kind in column_kinds(frame).items():
        column = as_arrow(frame[name], kind)
        if kind == "text":
            text = letters(column)
            all_text += text
            if any(sign in text for sign in _FORMULA_SIGNS):
                column = defused(column)
        columns[name] = column
    quoting = "needed" if any(sign in all_text for sign in _SIGNS_TO_QUOTE) else "none"
    options = csv.WriteOptions(batch_size=_ROWS_IN_A_BATCH, quoting_style=quoting, quoting_header=quoting)
    with path.open("wb") as file:
        if not all_text.isascii():  # Without the mark, Excel reads UTF-8 as a legacy code page.
            file.write("\N{BYTE ORDER MARK}".encode())
        csv.write_csv(pa.table(columns), file, options)


def read_csv(path: Path, kinds: Mapping[str, str]) -> pd.DataFrame:
    if not kinds:
        return pd.DataFrame()
    types = {name: _ARROW_TYPES[kind] for name, kind in kinds.items()}
    convert = csv.ConvertOptions(
        column_types=types, include_columns=list(types), null_values=[""], strings_can_be_null=True
    )
    table = csv.read_csv(path, parse_options=csv.ParseOptions(newlines_in_values=True), convert_options=convert)
    columns = {name: restored(table[name]) if kind == "text" else table[name] for name, kind in kinds.items()}
    return pd.DataFrame(pa.table(columns).to_pandas())


def as_arrow(column: pd.Series, kind: str) -> pa.Array:
    if kind == "number":
        column = column + 0.0  # No "-0".
    elif kind == "text" and column.dtype == object:
        column = column.astype("str")
    array = pa.array(column, from_pandas=True).cast(_ARROW_TYPES[kind])
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
