"""CSV and its kin. Arrow reads a regular file; the `csv` module takes over where rows are ragged."""

import csv
import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from transeq.formats import grid
from transeq.formats.files import refuse
from transeq.formats.headers import candidates
from transeq.formats.request import Request
from transeq.tables.table import Table

DELIMITERS = ",;\t|"
HEAD_BYTES = 2**20
LONGEST_CELL = 2**26


def read_delimited(data: bytes, request: Request) -> Table:
    """The table in UTF-8 text, parted by whichever delimiter reveals the best header."""
    csv.field_size_limit(max(csv.field_size_limit(), LONGEST_CELL))
    heads = {delimiter: _head(data, delimiter) for delimiter in request.source.delimiter or DELIMITERS}
    headers = {delimiter: grid.find_header(head, request) for delimiter, (head, _) in heads.items()}
    delimiter = max(headers, key=lambda delimiter: headers[delimiter].merit)
    header, (head, ends) = headers[delimiter], heads[delimiter]
    names = head[header.row]
    grid.check_size(0, len(names))
    plain = (
        [] if header.square or delimiter != "," or request.source.decimal == "," else _number_columns(names, request)
    )
    columns = _regular(data, ends[header.row], delimiter, len(names), plain)
    if columns is None:
        table = grid.from_rows(_records(data, delimiter), header, request)
    else:
        table = grid.from_columns(names, columns, header, request)
    if b"'" in data:
        table = _without_apostrophes(table)
    return replace(table, declared={"delimiter": delimiter})


def _head(data: bytes, delimiter: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the byte at which each ends."""
    end = 0

    def lines() -> Iterator[str]:
        nonlocal end
        for line in io.StringIO(data[:HEAD_BYTES].decode(errors="ignore"), newline=""):
            end += len(line.encode())
            yield line

    reader = csv.reader(lines(), delimiter=delimiter, skipinitialspace=True)
    found = [(row, end) for row in islice(reader, grid.HEAD_ROWS)]
    return [row for row, _ in found], [end for _, end in found]


def _number_columns(names: Sequence[str], request: Request) -> list[int]:
    found = candidates(names, request.layout, request.source.columns)
    numbers = [found.get(column.name, []) for column in request.layout.columns if column.kind == "number"]
    return [names.index(named[0]) for named in numbers if len(named) == 1]


def _regular(data: bytes, start: int, delimiter: str, width: int, plain: list[int]) -> list[Any] | None:
    """The columns, if all rows are as wide: as text, but for the `plain` ones if they hold plain numbers."""
    quoted = b'"' in data
    if quoted and (data.count(b'"') % 2 or f'{delimiter} "'.encode() in data):
        return None
    types = {str(at): pa.float64() if at in plain else pa.large_string() for at in range(width)}
    try:
        columns: list[Any] = pyarrow.csv.read_csv(
            pa.py_buffer(data).slice(start),
            pyarrow.csv.ReadOptions(column_names=list(types), block_size=2**22),
            pyarrow.csv.ParseOptions(delimiter=delimiter, newlines_in_values=quoted, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(
                column_types=types, null_values=[""], strings_can_be_null=True, check_utf8=False
            ),
        ).columns
        if not any(pc.any(pc.is_nan(columns[at])).as_py() for at in plain):
            return columns
    except pa.ArrowInvalid:
        pass
    return _regular(data, start, delimiter, width, []) if plain else None


def _records(data: bytes, delimiter: str) -> list[list[str]]:
    rows: list[list[str]] = []
    # A last row of our own shows whether a quote was left open, and swallowed the rest of the file.
    lines = io.StringIO(data.decode() + "\n\0", newline="")
    try:
        rows.extend(csv.reader(lines, delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        rows.append([])
    if rows.pop() != ["\0"]:
        refuse("a quote opens here and is never closed", row=len(rows) + 1)
    return rows


def _without_apostrophes(table: Table) -> Table:
    """Undo the mark that keeps a spreadsheet from taking text such as =A1 for a formula."""
    frame = table.frame.copy(deep=False)
    for name in [name for name in frame.columns if frame[name].dtype == "str"]:
        frame[name] = frame[name].str.replace(r"^'('*[-=+@])", r"\1", regex=True)
    return replace(table, frame=frame)
