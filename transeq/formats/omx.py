"""OMX: matrices in HDF5, under /data, with their zone labels under /lookup."""

import io
from typing import Any

import pandas as pd

from transeq.formats.cells import as_text
from transeq.formats.files import foreign_errors, refuse
from transeq.formats.matrix import check_layout, check_square, numbered_zones, read_matrix
from transeq.formats.request import Request
from transeq.tables.table import Table


def read_omx(data: bytes, request: Request) -> Table:
    import h5py

    check_layout(request)
    with foreign_errors("an OMX file"), h5py.File(io.BytesIO(data), "r") as file:
        matrices = _datasets(file, "data")
        matrix = matrices[request.choose("matrix", list(matrices))]
        check_square(matrix)
        labels = _labels(_datasets(file, "lookup"), len(matrix), request)
        return read_matrix(matrix, labels, labels, request)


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
        return numbered_zones(zones, "it has no lookup", request)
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
