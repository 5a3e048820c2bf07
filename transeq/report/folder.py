"""A folder in which only our own files are replaced or removed. A manifest says which those are."""

import json
import os
import shutil
import zlib
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

from transeq.errors import Fault, InputError, Notice
from transeq.report.storage.swap import half_moved, install, workspace_for

SUMMARY = "summary.json"
MANIFEST = ".transeq-files.json"
_BYTES_IN_A_BLOCK = 1 << 20


@contextmanager
def replacing(folder: Path, notices: list[Notice]) -> Iterator[Path]:
    """Gives an empty folder to fill. On success its files take the place of those that we last wrote to `folder`."""
    with _explained(folder), workspace_for(folder.resolve()) as workspace:
        new = workspace / "new"
        new.mkdir()
        yield new
        written = {path.name: _fingerprint(path) for path in new.iterdir()}
        (new / MANIFEST).write_text(json.dumps(written), encoding="utf-8")
        _refuse_strangers(folder, written)
        leaving = _leaving(folder, new, notices)
        install(workspace, folder.resolve(), leaving, seal=SUMMARY)


def check_folder(folder: Path, names: Collection[str]) -> None:
    """Raise now if files of these names could not be put there later."""
    with _explained(folder):
        recover(folder)
        target = folder.resolve()
        nearest = next(path for path in (target, *target.parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            problem = "is not a folder that can be written to"
            raise InputError(Fault(problem, str(nearest), suggestion="Choose another with --out."))
        _refuse_strangers(folder, names)


def recover(folder: Path) -> None:
    """Put the previous files back, if a writer was killed while moving them."""
    if half_moved(folder.resolve()):
        with _explained(folder), workspace_for(folder.resolve()):
            pass


def is_intact(folder: Path) -> bool:
    """Whether every file that we last wrote there is still as we wrote it."""
    manifest = _manifest(folder)
    if not manifest:
        return False
    return all(_fingerprint(folder / Path(name).name) == fingerprint for name, fingerprint in manifest.items())


def remove_own_files(folder: Path) -> None:
    """Those that are still as we wrote them, and then the folder. Raises OSError if it holds anything else."""
    for name, fingerprint in _listed(folder).items():
        if _fingerprint(folder / name) == fingerprint:
            (folder / name).unlink()
    (folder / MANIFEST).unlink()
    folder.rmdir()


def add_file(path: Path, content: bytes, signature: bytes) -> None:
    """Write one file whole, over nothing but a file that bears our `signature`.

    In a folder of results it becomes one of them, so that the next run does not leave it behind.
    """
    with _explained(path):
        listed = _listed(path.parent)
        is_edited = path.name in listed and listed[path.name] != _fingerprint(path)
        if is_edited or (path.exists() and signature not in path.read_bytes()):
            raise InputError(_stranger(path))
        with workspace_for(path.parent.resolve() / path.name) as workspace:
            (workspace / "new").write_bytes(content)
            if listed:
                listed[path.name] = _fingerprint(workspace / "new")
                (workspace / MANIFEST).write_text(json.dumps(listed), encoding="utf-8")
                (workspace / MANIFEST).replace(path.parent / MANIFEST)
            (workspace / "new").replace(path)


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause = os.strerror(error.errno) if error.errno else str(error)
        fault = Fault(f"cannot be written: {cause}", str(path), suggestion="What was there before is unchanged.")
        raise InputError(fault) from error


def _fingerprint(path: Path) -> str | None:
    if path.is_symlink() or not path.is_file():
        return None
    checksum = 0
    with path.open("rb") as file:
        while block := file.read(_BYTES_IN_A_BLOCK):
            checksum = zlib.crc32(block, checksum)
    return f"{path.stat().st_size}:{checksum:08x}"


def _manifest(folder: Path) -> dict[str, str | None]:
    try:
        recorded = dict(json.loads((folder / MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}
    return {str(name): fingerprint for name, fingerprint in recorded.items()}


def _listed(folder: Path) -> dict[str, str | None]:
    """The files that we wrote there and that are still there, each with the fingerprint that it had."""
    manifest = _manifest(folder)
    if not manifest:
        return {}
    return {path.name: manifest[path.name] for path in folder.iterdir() if path.name in manifest and path.is_file()}


def _refuse_strangers(folder: Path, names: Collection[str]) -> None:
    listed = _listed(folder)
    strangers = [folder / name for name in sorted(names) if name not in listed and os.path.lexists(folder / name)]
    if strangers:
        raise InputError(map(_stranger, strangers))


def _stranger(path: Path) -> Fault:
    problem = "is in the way, and transeq has no record of writing it"
    return Fault(problem, str(path), suggestion="Move it, or write elsewhere with --out.")


def _leaving(folder: Path, new: Path, notices: list[Notice]) -> list[str]:
    """The previous files that must go. One that was edited since is the user's: it stays, or a copy of it does."""
    leaving = [MANIFEST] if (folder / MANIFEST).exists() else []
    for name, fingerprint in _listed(folder).items():
        if _fingerprint(folder / name) == fingerprint:
            leaving.append(name)
        elif (new / name).exists():
            copy = _name_for_a_copy(folder / name)
            shutil.copy2(folder / name, new / copy, follow_symlinks=False)
            text = f"{name} had been edited since the last run. That version is kept as {copy}."
            notices.append(Notice("edited-file-kept", text))
            leaving.append(name)
    return leaving


def _name_for_a_copy(path: Path) -> str:
    names = (f"{path.stem}.edited-{number}{path.suffix}" for number in count(1))
    return next(name for name in names if not os.path.lexists(path.with_name(name)))
