"""Excel workbooks. Formulas are never worked out: their saved values are read."""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from itertools import islice
from typing import Any

from transeq.formats import grid
from transeq.formats.cells import as_text
from transeq.formats.files import foreign_errors, most_unpacked, refuse, refuse_unpacked
from transeq.formats.numerals import shown_mark
from transeq.formats.request import Request
from transeq.tables.ids import text_array
from transeq.tables.table import Table

MOST_ROWS = 2**20
MOST_SHEET_CELLS = 30_000_000
UNSAVED_FORMULA = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^<>]*t="str")[^<>]*><f[^<>]*(?:/>|>[^<]*</f>)(?:<v ?/>|<v></v>)?</c>'
)


def read_workbook(data: bytes, request: Request) -> Table:
    import openpyxl

    with foreign_errors("an Excel workbook"), warnings.catch_warnings(action="ignore"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        if "[Content_Types].xml" not in archive.namelist():
            refuse("is a zip archive, and no Excel workbook", "Unpack it, or save the table as .xlsx or CSV.")
        if sum(member.file_size for member in archive.infolist()) > most_unpacked(len(data)):
            refuse_unpacked(most_unpacked(len(data)))
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
        sheet = _choose_sheet(book, request)
        if unsaved := UNSAVED_FORMULA.search(archive.read(sheet._worksheet_path)):
            refuse(f"the formula in {unsaved[1].decode()} has no saved value", "Open the workbook, and save it again.")
        values = _rows(sheet, MOST_ROWS)
    # Numbers kept as text have a decimal mark, and true numbers are then written with the same one.
    typed = text_array([as_text(value) for row in values for value in row if isinstance(value, str)])
    mark = request.source.decimal or shown_mark([typed])
    rows = _as_text(values, mark or ".")
    table = grid.from_rows(rows, grid.find_header(rows[: grid.HEAD_ROWS], request), request)
    return replace(table, declared={"decimal": mark} if mark else {})


def _choose_sheet(book: Any, request: Request) -> Any:
    """The sheet that the source names; else the one named after the table, or the only one with its columns."""
    names = [sheet.title for sheet in book.worksheets]
    if request.source.sheet is None and len(names) > 1:
        heads = {name: _as_text(_rows(book[name], grid.HEAD_ROWS), ".") for name in names}
        merits = {name: grid.find_header(head, request).merit[0] for name, head in heads.items() if any(map(any, head))}
        fitting = [name for name, merit in merits.items() if merit == max(merits.values())]
        names = [name for name in fitting if name.strip().lower() == request.layout.name] or fitting
        if len(names) == 1:
            request.notice("sheet-chosen", f"the {request.layout.name} table is read from the sheet {names[0]!r}")
    return book[request.choose("sheet", names)]


def _rows(sheet: Any, most: int) -> list[list[Any]]:
    sheet.reset_dimensions()  # the size that a sheet declares can be wrong either way
    rows = []
    cells = 0
    for row in islice(sheet.iter_rows(values_only=True), most):
        cells += len(row)
        if cells > MOST_SHEET_CELLS:
            refuse(f"the sheet has more than the limit of {MOST_SHEET_CELLS:,} cells", "Save it as CSV.")
        rows.append(list(row))
    return rows


def _as_text(rows: list[list[Any]], mark: str) -> list[list[str]]:
    """The cells as a CSV file would have them, with the first rows as wide as any."""

    def text(value: Any) -> str:
        return "" if value is None else as_text(value).replace(".", mark if isinstance(value, float) else ".")

    width = max(map(len, rows), default=0)
    return [[*map(text, row), *[""] * (width - len(row) if at < grid.HEAD_ROWS else 0)] for at, row in enumerate(rows)]
