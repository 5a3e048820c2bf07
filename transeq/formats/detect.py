"""Which format a source is in. A file's first bytes decide, since names are often wrong."""

import re
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from transeq.formats.delimited import read_delimited
from transeq.formats.excel import read_workbook
from transeq.formats.files import refuse
from transeq.formats.frames import read_content, read_graphml
from transeq.formats.gis import read_geojson, read_geopackage, read_shapefile
from transeq.formats.numpy_files import is_npz, read_npy, read_npz
from transeq.formats.omx import read_omx
from transeq.formats.request import Request
from transeq.formats.text import to_utf8
from transeq.formats.tntp import is_tntp, read_tntp
from transeq.tables.table import Table


class BinaryFormat(NamedTuple):
    """The bytes that it starts with, its reader, and the keys of a source that it takes and text does not.

    `is_its_own` tells it from a later format with the same start.
    """

    start: bytes
    read: Callable[[bytes, Request], Table]
    keys: tuple[str, ...]
    is_its_own: Callable[[bytes], bool] = bool


ZIP = b"PK\x03\x04"
BINARY = (
    BinaryFormat(ZIP, read_npz, ("matrix", "lookup"), is_npz),
    BinaryFormat(ZIP, read_workbook, ("sheet",)),
    BinaryFormat(b"\x93NUMPY", read_npy, ()),
    BinaryFormat(b"\x89HDF\r\n", read_omx, ("matrix", "lookup")),
    BinaryFormat(b"SQLite format 3\0", read_geopackage, ("layer",)),
    BinaryFormat(b"\0\0\x27\x0a", read_shapefile, ()),
)
OLD_OFFICE = b"\xd0\xcf\x11\xe0"


def read_raw(request: Request) -> Table:
    if request.source.file is None:
        return read_content(request.source.content, request)
    data = request.read()
    if data.startswith(OLD_OFFICE):
        refuse("is an old or a password-protected workbook", "Save it as plain .xlsx or CSV.")
    if data.startswith((b"PAR1\x15", b"ARROW1\0")):
        refuse("is a Parquet or Arrow file, which is not read", "Save it as CSV, or in Python give its DataFrame.")
    found = next((binary for binary in BINARY if data.startswith(binary.start) and binary.is_its_own(data)), None)
    for key in (key for binary in BINARY for key in binary.keys):
        if getattr(request.source, key) is not None and not (found and key in found.keys):
            refuse(f"is not the kind of file that has a {key}", f"Leave `{key}` out, or check the file's name.")
    if found:
        return found.read(data, request)
    text = to_utf8(data, request.source.encoding, partial(request.notice, "encoding-assumed"))
    return _read_text(text, request)


def _read_text(text: bytes, request: Request) -> Table:
    if re.match(rb'\s*\{\s*"', text):
        return read_geojson(text, request)
    if re.match(rb'\s*\[\s*\{\s*"', text):
        refuse("is JSON, but not GeoJSON", "Save it as CSV.")
    if re.match(rb"\s*<", text) and b"<graphml" in text[:4096]:
        return read_graphml(text, request)
    return read_tntp(text, request) if is_tntp(text, request) else read_delimited(text, request)
