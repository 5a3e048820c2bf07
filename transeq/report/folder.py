"""A folder whose files are replaced all together or not at all, and in which only our own files are touched.

New files are written to a workspace first. Where the system can, the two folders then change places in one step.
Where it cannot, or the folder also holds the user's files, they are moved one by one under a journal: summary.json
leaves first and arrives last, and whoever next opens a half-moved folder puts the previous files back.
"""

import ctypes
import json
import os
import shutil
import sys
import zlib
from collections.abc import Collection, Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

from transeq.errors import Fault, InputError

SUMMARY = "summary.json"
MANIFEST = ".transeq-files.json"
_JOURNAL = "journal.json"


@contextmanager
def replacing(folder: Path, notices: list[str]) -> Iterator[Path]:
    """Gives an empty folder to fill. On success its files take the place of those that we last wrote to `folder`."""
    with _explained(folder), _workspace(folder.resolve()) as workspace:
        new = workspace / "new"
        new.mkdir()
        yield new
        written = {path.name: _fingerprint(path) for path in new.iterdir()}
        (new / MANIFEST).write_text(json.dumps(written), encoding="utf-8")
        _refuse_strangers(folder, written)
        _install(workspace, folder.resolve(), _leaving(folder, new, notices))


def check_folder(folder: Path, names: Collection[str]) -> None:
    """Raise now if files of these names could not be put there later."""
    with _explained(folder):
        recover(folder)
        nearest = next(path for path in (folder.resolve(), *folder.resolve().parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK):
            problem = "is not a folder that can be written to"
            raise InputError(Fault(problem, str(nearest), suggestion="Choose another with --out."))
        _refuse_strangers(folder, names)


def recover(folder: Path) -> None:
    """Put the previous files back, if a writer was killed while moving them."""
    if (_workspace_of(folder.resolve()) / _JOURNAL).exists():
        with _explained(folder), _workspace(folder.resolve()):
            pass


def add_file(path: Path, content: bytes, signature: bytes) -> None:
    """Write one file whole, over nothing but a file that bears our `signature`.

    In a folder of results it becomes one of them, so that the next run does not leave it behind.
    """
    with _explained(path):
        listed = _listed(path.parent)
        edited = path.name in listed and listed[path.name] != _fingerprint(path)
        if edited or (path.exists() and signature not in path.read_bytes()):
            raise InputError(_stranger(path))
        with _workspace(path.parent.resolve() / path.name) as workspace:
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
        while block := file.read(1 << 20):
            checksum = zlib.crc32(block, checksum)
    return f"{path.stat().st_size}:{checksum:08x}"


def _listed(folder: Path) -> dict[str, str | None]:
    """The files that we wrote there and that are still there, each with the fingerprint that it had."""
    try:
        manifest = dict(json.loads((folder / MANIFEST).read_bytes()))
    except (OSError, ValueError, TypeError):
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


def _leaving(folder: Path, new: Path, notices: list[str]) -> list[str]:
    """The previous files that must go. One that was edited since is the user's: it stays, or a copy of it does."""
    leaving = [MANIFEST] if (folder / MANIFEST).exists() else []
    for name, fingerprint in _listed(folder).items():
        if _fingerprint(folder / name) == fingerprint:
            leaving.append(name)
        elif (new / name).exists():
            copies = (f"{Path(name).stem}.edited-{number}{Path(name).suffix}" for number in count(1))
            copy = next(copy for copy in copies if not os.path.lexists(folder / copy))
            shutil.copy2(folder / name, new / copy, follow_symlinks=False)
            notices.append(f"{name} had been edited since the last run. That version is kept as {copy}.")
            leaving.append(name)
    return leaving


def _install(workspace: Path, folder: Path, leaving: list[str]) -> None:
    new = workspace / "new"
    if not folder.exists():
        new.rename(folder)
        return
    if {path.name for path in folder.iterdir()} == set(leaving) and folder != Path.cwd():
        shutil.copymode(folder, new)
        if _exchange(new, folder):
            return
    journal = {"leaving": leaving, "arriving": [path.name for path in new.iterdir()]}
    (workspace / "old").mkdir()
    (workspace / "draft").write_text(json.dumps(journal), encoding="utf-8")
    (workspace / "draft").rename(workspace / _JOURNAL)
    for source, target in _moves(workspace, folder):
        source.rename(target)
    (workspace / _JOURNAL).unlink()


def _exchange(one: Path, other: Path) -> bool:
    """Swap two folders in one step, and say whether the system could."""
    if os.name != "posix":
        return False
    system, paths, here, swap = ctypes.CDLL(None), (bytes(one), bytes(other)), -100, 2
    if hasattr(system, "renameat2"):
        return not system.renameat2(here, paths[0], here, paths[1], swap)
    return hasattr(system, "renamex_np") and not system.renamex_np(*paths, swap)


def _moves(workspace: Path, folder: Path) -> list[tuple[Path, Path]]:
    journal = json.loads((workspace / _JOURNAL).read_bytes())
    leaving = sorted((Path(name).name for name in journal["leaving"]), key=lambda name: name != SUMMARY)
    arriving = sorted((Path(name).name for name in journal["arriving"]), key=lambda name: name == SUMMARY)
    return [
        *((folder / name, workspace / "old" / name) for name in leaving),
        *((workspace / "new" / name, folder / name) for name in arriving),
    ]


def _undo(workspace: Path, folder: Path) -> None:
    if (workspace / _JOURNAL).exists():
        for source, target in reversed(_moves(workspace, folder)):
            if os.path.lexists(target) and not os.path.lexists(source):
                target.rename(source)
        (workspace / _JOURNAL).unlink()


def _workspace_of(target: Path) -> Path:
    """Beside the target, unless files could not be moved in from there."""
    inside = target.is_dir() and (os.path.ismount(target) or not os.access(target.parent, os.W_OK))
    return (target if inside else target.parent) / f".transeq-writing-{zlib.crc32(os.fsencode(target.name)):08x}"


@contextmanager
def _workspace(target: Path) -> Iterator[Path]:
    """An empty folder that no other writer is using. Moves left half done, now or by a killed run, are undone."""
    workspace = _workspace_of(target)
    with _locked(workspace):
        _undo(workspace, target)
        for leftover in workspace.iterdir():
            shutil.rmtree(leftover) if leftover.is_dir() else leftover.unlink()
        try:
            yield workspace
        finally:
            _undo(workspace, target)
            shutil.rmtree(workspace, ignore_errors=True)


@contextmanager
def _locked(workspace: Path) -> Iterator[None]:
    """Make the folder and wait until it is ours alone. The system drops the lock of a killed process."""
    workspace.parent.mkdir(parents=True, exist_ok=True)
    with ExitStack() as handles:
        while not _claim(workspace, handles):
            handles.close()
        yield


def _claim(workspace: Path, handles: ExitStack) -> bool:
    """False if the writer before us removed the folder as it left."""
    with suppress(FileExistsError):
        workspace.mkdir()
    if sys.platform == "win32":
        return True
    import fcntl

    try:
        handle = os.open(workspace, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
        handles.callback(os.close, handle)
        with suppress(OSError):  # Some network drives have no locks.
            fcntl.flock(handle, fcntl.LOCK_EX)
        return os.path.samestat(os.fstat(handle), workspace.stat())
    except FileNotFoundError:
        return not workspace.parent.exists()
