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
from transeq.formats.request import Request
from transeq.tables.table import Table

MOST_ROWS = 2**20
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
        rows = _rows(sheet, MOST_ROWS)
    width = max(map(len, rows), default=0)
    head = [row + [""] * (width - len(row)) for row in rows[: grid.HEAD_ROWS]]
    table = grid.from_rows(head + rows[grid.HEAD_ROWS :], grid.find_header(head, request), request)
    return replace(table, declared={"decimal": "."})


def _choose_sheet(book: Any, request: Request) -> Any:
    """The sheet that the source names; else the one named after the table, or the only one with its columns."""
    names = [sheet.title for sheet in book.worksheets]
    if request.source.sheet is None and len(names) > 1:
        heads = {name: _rows(book[name], grid.HEAD_ROWS) for name in names}
        merits = {name: grid.find_header(head, request).merit[0] for name, head in heads.items() if any(head)}
        fitting = [name for name, merit in merits.items() if merit == max(merits.values())]
        names = [name for name in fitting if name.strip().lower() == request.layout.name] or fitting
        if len(names) == 1:
            request.notice(f"the {request.layout.name} table is read from the sheet {names[0]!r}")
    return book[request.choose("sheet", names)]


def _rows(sheet: Any, most: int) -> list[list[str]]:
    sheet.reset_dimensions()  # the size that a sheet declares can be wrong either way
    rows, cells = [], 0
    for values in islice(sheet.iter_rows(values_only=True), most):
        cells += len(values)
        grid.check_size(cells, 1)
        row = ["" if value is None else as_text(value) for value in values]
        while row and not row[-1]:
            row.pop()
        rows.append(row)
    return rows
