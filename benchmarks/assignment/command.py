"""What the traffic benchmarks' commands share: their options, and the printing of their table."""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Callable, Collection, Iterator
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path

from .bench import Bench, MissingInput
from .lines import HEADER, Line

Measure = Callable[[str, Bench], Iterator[Line]]
"""Yields the lines of the row that is named."""


def existing(text: str) -> Path:
    if not Path(text).exists():
        raise argparse.ArgumentTypeError(f"{text} does not exist")
    return Path(text).absolute()  # not resolved: a virtual environment's interpreter is a link


def build_parser(description: str | None, rows: Collection[str]) -> argparse.ArgumentParser:
    def row(name: str) -> str:
        if name not in rows:
            raise argparse.ArgumentTypeError(f"no row is named {name}; choose from {', '.join(rows)}")
        return name

    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.set_defaults(cases=None, alm_greedy=None)
    add = parser.add_argument
    add(
        "rows", nargs="*", type=row, default=list(rows), metavar="ROW", help=f"any of {', '.join(rows)}; by default all"
    )
    add("--data", type=existing, help="the folder of NAME_net.tntp and NAME_trips.tntp files, which may be gzipped")
    add("--tap-b", type=existing, help="the binary of github.com/spartalab/tap-b, in its parallel build")
    add("--aequilibrae", type=existing, help="a Python interpreter that has AequilibraE")
    add("--threads", type=int, default=2, help="for every solver that can use them (2)")
    add("--repeats", type=int, default=3, help="the most runs of each short measurement (3)")
    add("--time-limit", type=float, default=1800.0, help="seconds for each solve by transeq (1800)")
    add("--peer-limit", type=float, default=600.0, help="seconds for each run of a peer, by its own clock (600)")
    return parser


def print_table(arguments: argparse.Namespace, measure: Measure) -> int:
    """Returns the exit status."""
    options = {field.name: getattr(arguments, field.name) for field in fields(Bench) if field.name != "folder"}
    print(describe_machine(arguments.threads), HEADER, sep="\n\n", flush=True)
    sound = True
    for row in arguments.rows:
        with tempfile.TemporaryDirectory() as folder:
            for line in lines_of(row, Bench(**options, folder=Path(folder)), measure):
                print(line.markdown(row), flush=True)
                sound &= line.sound
    return 0 if sound else 1


def describe_machine(threads: int) -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    libraries = ", ".join(f"{name} {version(name)}" for name in ("transeq", "numba", "numpy", "scipy", "highspy"))
    return (
        f"{processor[1] if processor else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB; "
        f"{threads} threads. Python {platform.python_version()}, {libraries}."
    )


def lines_of(row: str, bench: Bench, measure: Measure) -> Iterator[Line]:
    """A row's lines. One that cannot run says so, and does not cost the hours that the others take."""
    try:
        yield from measure(row, bench)
    except MissingInput as error:
        yield Line(str(error), "not run")
    except Exception as error:
        traceback.print_exc()
        if isinstance(error, subprocess.CalledProcessError):
            print(error.stdout or "", error.stderr or "", file=sys.stderr)
        yield Line(f"stopped by {type(error).__name__}", "", sound=False)
