"""OMX: matrices in HDF5, under /data, with their zone labels under /lookup."""

import io
from typing import Any

from transeq.formats.files import foreign_errors
from transeq.formats.matrix import check_layout, check_square, read_matrix, zone_labels
from transeq.formats.request import Request
from transeq.tables.table import Table


def read_omx(data: bytes, request: Request) -> Table:
    import h5py

    check_layout(request)
    with foreign_errors("an OMX file"), h5py.File(io.BytesIO(data), "r") as file:
        matrices = _datasets(file, "data")
        matrix = matrices[request.choose("matrix", list(matrices))]
        check_square(matrix)
        lookups = _datasets(file, "lookup")
        labels = zone_labels(list(lookups), lookups.get, len(matrix), request)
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
