"""Result tables as CSV: numbers in full, and text that a spreadsheet will not run."""

from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import pyarrow as pa
from pyarrow import csv

from transeq.tables.text import defused, letters, restored

_TYPES = {"text": pa.large_string(), "number": pa.float64(), "integer": pa.int64(), "flag": pa.bool_()}
_KINDS = {"f": "number", "i": "integer", "u": "integer", "b": "flag"}


def column_kinds(frame: pd.DataFrame) -> dict[str, str]:
    """What each column holds, which a CSV file cannot say for itself: is `007` a number?"""
    return {str(name): _KINDS.get(dtype.kind, "text") for name, dtype in frame.dtypes.items()}


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    kinds = column_kinds(frame)
    columns = {name: as_arrow(frame[name], kind) for name, kind in kinds.items()}
    written = "".join(kinds).encode()
    for name in (name for name, kind in kinds.items() if kind == "text"):
        text = letters(columns[name])
        if any(sign in text for sign in b"=+-@"):
            columns[name] = defused(columns[name])
        written += text
    quoting = "needed" if any(sign in written for sign in b',"\r\n') else "none"
    with path.open("wb") as file:
        # Without the mark, Excel reads UTF-8 as a legacy code page.
        file.write(b"" if written.isascii() else "\N{BYTE ORDER MARK}".encode())
        options = csv.WriteOptions(batch_size=16384, quoting_style=quoting, quoting_header=quoting)
        csv.write_csv(pa.table(columns), file, options)


def read_csv(path: Path, kinds: Mapping[str, str]) -> pd.DataFrame:
    if not kinds:
        return pd.DataFrame()
    types = {name: _TYPES[kind] for name, kind in kinds.items()}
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
    array = pa.array(column, from_pandas=True).cast(_TYPES[kind])
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
