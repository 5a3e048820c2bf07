"""Getting at a file's bytes, within limits far above real use."""

import gzip
import hashlib
import io
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NoReturn

from transeq.errors import Fault, InputError
from transeq.models.memory import GIB, memory_limit
from transeq.tables.ids import did_you_mean

MOST_BYTES = 4 * GIB
MOST_ZONES = 30_000
MOST_CELLS = 200_000_000
# Past this size, a packed file may grow only so many times. Tables pack about 10 to 1, and bombs 1,000 to 1.
FREELY_UNPACKED = GIB // 4
MOST_GROWTH = 100


def refuse(message: str, suggestion: str | None = None, row: int | None = None) -> NoReturn:
    """Give up on a file. The caller that knows the file's name adds it."""
    raise InputError(Fault(message, row=row, suggestion=suggestion))


@contextmanager
def foreign_errors(kind: str) -> Iterator[None]:
    """Libraries raise all manner of errors on a damaged file."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except Exception as error:
        refuse(f"cannot be read as {kind} ({str(error)[:150] or type(error).__name__})")


def read_bytes(path: Path, hashes: dict[str, str], most: int = MOST_BYTES) -> bytes:
    """The file's content, unpacked if it is gzipped. Its hash is recorded from the very bytes that are used."""
    try:
        if not path.is_file():
            _refuse_absent(path)
        if path.stat().st_size > most:
            refuse(f"the file is larger than the limit of {most / 2**20:,.0f} MiB")
        if path.stat().st_size > memory_limit().size:
            refuse(f"the file is larger than the memory that this process can have, {memory_limit()}")
        data = path.read_bytes()
    except OSError as error:
        refuse(f"cannot be read: {error.strerror}", "If another program has it open, close it there.")
    hashes[str(path)] = hashlib.sha256(data).hexdigest()
    return _gunzip(data, most) if data.startswith(b"\x1f\x8b") else data


def _refuse_absent(path: Path) -> NoReturn:
    if path.exists():
        refuse("is a folder, not a file" if path.is_dir() else "is not a regular file")
    neighbours = (entry.name for entry in path.parent.iterdir()) if path.parent.is_dir() else ()
    refuse(f"there is no file {path}", did_you_mean(path.name, neighbours))


def most_unpacked(packed: int) -> int:
    return min(MOST_BYTES, max(FREELY_UNPACKED, MOST_GROWTH * packed))


def refuse_unpacked(most: int) -> NoReturn:
    refuse(f"unpacks to more than the limit of {most / 2**20:,.0f} MiB", "If it is a real table, give it unpacked.")


def _gunzip(data: bytes, most: int) -> bytes:
    most = min(most, most_unpacked(len(data)))
    unpacked = io.BytesIO()
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as stream:
            while block := stream.read(2**22):
                if unpacked.tell() + len(block) > most:
                    refuse_unpacked(most)
                unpacked.write(block)
    except (OSError, EOFError, zlib.error):
        refuse("the gzip file is damaged or cut short")
    return unpacked.getvalue()
