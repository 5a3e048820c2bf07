"""OMX: matrices in HDF5, under /data, with their zone labels under /lookup."""

import io
from typing import Any

import numpy as np
import pandas as pd

from transeq.formats import grid
from transeq.formats.cells import as_text
from transeq.formats.files import MOST_CELLS, MOST_ZONES, foreign_errors, refuse
from transeq.formats.request import Request
from transeq.tables.table import Table

BLOCK_CELLS = 2**22


def read_omx(data: bytes, request: Request) -> Table:
    import h5py

    if not request.layout.matrix:
        refuse(f"is a matrix, which cannot be the {request.layout.name} table of this model")
    with foreign_errors("an OMX file"), h5py.File(io.BytesIO(data), "r") as file:
        matrices = _datasets(file, "data")
        matrix = matrices[request.choose("matrix", list(matrices))]
        if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or matrix.dtype.kind not in "fiu":
            refuse("the matrix is not a square of numbers")
        if len(matrix) > MOST_ZONES:
            refuse(f"has {len(matrix):,} zones, and the limit is {MOST_ZONES:,}")
        labels = _labels(_datasets(file, "lookup"), len(matrix), request)
        places, values = _filled_cells(matrix, zero_is_empty=request.layout.name != "links")
    rows, columns = np.divmod(places, max(len(labels), 1))
    return grid.square(labels.take(rows), labels.take(columns), values, rows + 1, request)


def _datasets(file: Any, name: str) -> dict[str, Any]:
    """A group's arrays. HDF5 can point to other files, and no such pointer is followed."""
    import h5py

    def own(group: Any, key: str) -> Any:
        return group[key] if isinstance(group.get(key, getlink=True), h5py.HardLink) else None

    group = own(file, name)
    found = {key: own(group, key) for key in group} if isinstance(group, h5py.Group) else {}
    return {
        key: array
        for key, array in found.items()
        if isinstance(array, h5py.Dataset) and not array.is_virtual and not array.external
    }


def _labels(lookups: dict[str, Any], zones: int, request: Request) -> Any:
    if not lookups and request.source.lookup is None:
        request.notice("zones-numbered", f"it has no lookup, so its zones are taken to be 1 to {zones}")
        return pd.RangeIndex(1, zones + 1).astype("str").array
    lookup = lookups[request.choose("lookup", list(lookups))]
    if lookup.shape != (zones,) or lookup.dtype.itemsize > 1000:
        refuse(f"the lookup does not have a label for each of the {zones:,} zones")
    text = [
        label.decode(errors="replace") if isinstance(label, bytes) else as_text(label) for label in lookup[:].tolist()
    ]
    labels = pd.Index(text, dtype="str")
    if labels.has_duplicates:
        refuse(f"the lookup has the label {labels[labels.duplicated()][0]!r} twice")
    return labels.array


def _filled_cells(matrix: Any, zero_is_empty: bool) -> tuple[Any, Any]:
    """Flat places and values, read in blocks so that a sparse matrix takes little room. No cost is no link."""
    zones = len(matrix)
    count = 0
    step = BLOCK_CELLS // max(zones, 1)
    places = [np.empty(0, np.int64)]
    values = [np.empty(0)]
    for first in range(0, zones, step):
        block = np.asarray(matrix[first : first + step], np.float64).ravel()
        filled = np.flatnonzero(block != 0 if zero_is_empty else np.isfinite(block))
        count += len(filled)
        if count * zones > MOST_CELLS * min(first + step, zones):
            refuse(f"is on course for more than the limit of {MOST_CELLS:,} filled cells")
        places.append(filled + first * zones)
        values.append(block[filled])
    return np.concatenate(places), np.concatenate(values)
