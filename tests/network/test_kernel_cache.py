"""A stale or damaged cache leads to a fresh compile, and then heals. The kernels are those of a tiny package.

Loading numba takes seconds, so each run is a process forked from one that has loaded it.
"""

import importlib
import multiprocessing
import os
import shutil
import sys
from concurrent.futures import ProcessPoolExecutor

import numba
import pytest

from transeq.jit import announce_compiling

SOURCES = {
    "__init__": "",
    "constants": "import numpy as np\nFACTOR = 2.0\nTABLE = np.array([10.0, 20.0])\nUNUSED = 1\n",
    "records": "from typing import NamedTuple\nclass Span(NamedTuple):\n    low: float\n    high: float\n",
    "callees": """
from tiny import constants
from tiny.constants import FACTOR
from transeq.jit import inlined, leaf

@leaf
def shifted(x):
    return x + 1.0

@inlined
def scaled(x):
    return FACTOR * shifted(x) + constants.TABLE[0]
""",
    "kernels": """
import numpy as np
from tiny.callees import scaled
from tiny.records import Span
from transeq.jit import Callback, call, kernel

@kernel
def width(span):
    return scaled(span.high - span.low)

def _scale(record, number, out):
    out[0] = scaled(number)

@kernel
def through(address, out):
    call(address, 0, 3.0, out)

def answers():
    out = np.zeros(1)
    callback = Callback(_scale, np.dtype([("unused", "f8")]))
    through(callback.address, out.ctypes.data)
    return width(Span(1.0, 4.0)), out[0]
""",
}
RIGHT = (18.0, 18.0)


def answer(root, before_running=None):
    """In a process of its own: the package's answers, and whether anything was compiled."""
    sys.dont_write_bytecode = True  # Python itself trusts a source's size and date
    sys.path.insert(0, str(root))
    numba.config.CACHE_DIR = ""
    os.environ["XDG_CACHE_HOME"] = os.environ["HOME"] = str(root / "home")
    kernels = importlib.import_module("tiny.kernels")
    if before_running:
        before_running(root)
    said = []
    with announce_compiling(said.append):
        return kernels.answers(), bool(said)


def processes(count):
    can_fork = "forkserver" in multiprocessing.get_all_start_methods()
    context = multiprocessing.get_context("forkserver" if can_fork else "spawn")
    context.set_forkserver_preload([__name__, "tests.network.warm_numba"])
    return ProcessPoolExecutor(count, context)


def run(root, before_running=None):
    with processes(1) as pool:
        return pool.submit(answer, root, before_running).result()


def assert_heals(root, answers=RIGHT):
    assert run(root) == (answers, True)
    assert run(root) == (answers, False)


def edit(root, module, old, new):
    """Change a source, and keep its date."""
    path = root / "tiny" / f"{module}.py"
    dates = path.stat()
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, ns=(dates.st_atime_ns, dates.st_mtime_ns))


def folder(root):
    return root / "tiny" / "__pycache__"


def block_folder(root):
    """A file in the folder's place stops even a user whom permissions do not."""
    shutil.rmtree(folder(root), ignore_errors=True)
    folder(root).touch()


def block_folder_once_chosen(root):
    whole_numbers = sys.modules["tiny.records"].Span(1, 4)
    sys.modules["tiny.kernels"].width(whole_numbers)
    block_folder(root)


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    root = tmp_path_factory.mktemp("compiled")
    (root / "tiny").mkdir()
    for module, source in SOURCES.items():
        (root / "tiny" / f"{module}.py").write_text(source)
    assert_heals(root)
    assert len(list(folder(root).iterdir())) == 3
    return root


@pytest.fixture
def root(compiled, tmp_path):
    return shutil.copytree(compiled, tmp_path / "copy")


def with_code_spoilt(content):
    """The pickle stays sound, so only a check of the bytes can tell."""
    start = max(content.find(b"\x7fELF"), 0) + 64
    return content[:start] + b"\xcc" * 256 + content[start + 256 :]


DAMAGE = {
    "emptied": lambda path, _: path.write_bytes(b""),
    "truncated": lambda path, _: path.write_bytes(path.read_bytes()[:-100]),
    "garbage": lambda path, _: path.write_bytes(bytes(range(256)) * 9),
    "object code": lambda path, _: path.write_bytes(with_code_spoilt(path.read_bytes())),
    "missing": lambda path, _: path.unlink(),
    "another kernel's": lambda path, other: path.write_bytes(other),
}


@pytest.mark.parametrize(
    "kinds", [("emptied", "truncated", "garbage"), ("object code", "missing", "another kernel's")], ids=", ".join
)
def test_damaged_files_are_replaced(root, kinds):
    paths = sorted(folder(root).iterdir())
    first = paths[0].read_bytes()
    for path, kind in zip(paths, kinds, strict=True):
        DAMAGE[kind](path, first)
    damaged = {path.read_bytes() for path in paths if path.exists()}
    assert_heals(root)
    assert damaged.isdisjoint(path.read_bytes() for path in paths)


@pytest.mark.parametrize(
    ("module", "old", "new", "answers"),
    [
        ("callees", "x + 1.0", "x - 1.0", (14.0, 14.0)),
        ("constants", "2.0", "3.0", (22.0, 22.0)),
        ("constants", "10.0", "11.0", (19.0, 19.0)),
        ("records", "low: float\n    high: float", "high: float\n    low: float", (6.0, 18.0)),
    ],
    ids=["a callee", "a constant", "an array read through its module", "the order of fields"],
)
def test_an_upgrade_of_another_file_is_noticed_and_leaves_no_litter(root, module, old, new, answers):
    edit(root, module, old, new)
    assert_heals(root, answers)
    assert len(list(folder(root).iterdir())) == 3


def test_a_named_tuple_may_move_from_a_module_that_is_then_gone(root):
    (root / "tiny" / "records.py").rename(root / "tiny" / "spans.py")
    edit(root, "kernels", "tiny.records", "tiny.spans")
    assert_heals(root)


def test_numbas_own_indexes_do_no_harm_when_stale_or_damaged(root):
    edit(root, "kernels", "@kernel\ndef width", "@numba.njit(cache=True)\ndef width")
    edit(root, "kernels", "import numpy", "import numba, numpy")
    assert run(root) == (RIGHT, True)
    edit(root, "kernels", "@numba.njit(cache=True)", "@kernel")
    for module in "records", "kernels":
        edit(root, module, "Span", "Pair")
    assert run(root) == (RIGHT, True)
    (index,) = folder(root).glob("*.nbi")
    index.write_bytes(b"")
    assert run(root) == (RIGHT, False)


def test_an_edit_that_no_kernel_depends_on_compiles_nothing(root):
    edit(root, "constants", "UNUSED = 1", "UNUSED = 2")
    edit(root, "kernels", "import numpy", "# A comment moves every line.\nimport numpy")
    assert run(root) == (RIGHT, False)


def test_an_unwritable_folder_gives_way_to_the_users_own(root):
    block_folder(root)
    assert_heals(root)
    assert len(list((root / "home").rglob("*.kernel"))) == 3


def test_kernels_run_with_no_writable_folder(root):
    block_folder(root)
    (root / "home").touch()
    assert run(root) == (RIGHT, True)


def test_a_folder_may_become_unwritable_during_a_run(root):
    assert run(root, block_folder_once_chosen) == (RIGHT, True)


def test_two_processes_may_compile_at_once(root):
    shutil.rmtree(folder(root))
    with processes(2) as pool:
        assert [answers for answers, _ in pool.map(answer, [root, root])] == [RIGHT, RIGHT]
    assert run(root) == (RIGHT, False)
    assert len(list(folder(root).iterdir())) == 3
