"""Large matrices wait in a temporary file, so that a run holds only those of the class that it is working on.

Four skims for each of ten classes on 5,000 zones take 8 GB, which is more than their flows do. The file has no name,
so the system removes it when the last of its matrices is let go, or when the process dies.
"""

import os
import tempfile
import weakref
from collections.abc import Iterator
from functools import cached_property
from typing import IO, Any

import numpy as np
import pandas as pd

from transeq.arrays import Floats
from transeq.models.long_tables import HeldTable, LongTable

# A matrix of fewer cells, which is one of about 500 zones, is not worth a file.
LEAST_CELLS_SPOOLED = 1 << 18


class Spool:
    """One temporary file, which is opened for the first matrix that needs it."""

    def put(self, cells: Floats, zones: pd.Index) -> HeldTable:
        """The square matrix in the form in which to hold it. It stays in memory if the disk has no room."""
        if cells.shape != (len(zones), len(zones)):
            raise ValueError(f"a matrix of {len(zones)} zones has the shape {cells.shape}")
        if not cells.any():
            # Tolls and limit prices are often all zero, and fresh zeros take no memory until they are written to.
            cells = np.zeros(cells.shape)
        elif cells.size >= LEAST_CELLS_SPOOLED and (offset := self._append(cells)) is not None:
            return SpooledMatrix(self, offset, zones)
        return pd.DataFrame(cells, zones, zones, copy=False)

    def square_at(self, offset: int, zones: int) -> Floats:
        # A mapping has no position in the file, which a forked process would share.
        return np.array(np.memmap(self._file, np.float64, "r", offset, (zones, zones)))

    def _append(self, cells: Floats) -> int | None:
        try:
            offset = self._file.seek(0, os.SEEK_END)
            unwritten = np.ascontiguousarray(cells, np.float64).data.cast("B")
            while unwritten:
                unwritten = unwritten[self._file.write(unwritten) :]
        except OSError:
            return None
        return offset

    @cached_property
    def _file(self) -> IO[bytes]:
        file = tempfile.TemporaryFile(buffering=0, prefix="transeq-")  # noqa: SIM115
        weakref.finalize(self, file.close)
        return file


class SpooledMatrix(LongTable):
    """It is read each time that it is wanted, and pickled as the DataFrame that it stands for."""

    def __init__(self, spool: Spool, offset: int, zones: pd.Index) -> None:
        self._spool = spool
        self._offset = offset
        self._zones = zones

    def __len__(self) -> int:
        return len(self._zones)

    def blocks(self) -> Iterator[pd.DataFrame]:
        yield self.whole()

    def whole(self) -> pd.DataFrame:
        return pd.DataFrame(self._spool.square_at(self._offset, len(self)), self._zones, self._zones, copy=False)

    def spelt_out(self) -> pd.DataFrame:
        return self.whole()

    def __reduce__(self) -> tuple[Any, ...]:
        return pd.DataFrame, (self.whole(),)
