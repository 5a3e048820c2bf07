"""Time transeq's traffic assignment beside other open solvers, check every answer, and print a Markdown table.

    python benchmarks/traffic.py --data TNTP_FOLDER --tap-b BINARY winnipeg chicago

Each solver gets the same input and gap. transeq is timed by its summary's `seconds.solve`, in a fresh process that
has loaded its kernels; memory is that process's peak. Start-up, reading and writing count, for transeq and for the
peer, only in the rows `command` and `first-run`. Short runs are repeated, and the fastest counts.
A peer that is not given is left out, and one that runs out of time gives a ratio of "at least".
The exit status is 1 if a row broke or an answer failed its check; a missed target is only shown. Linux only.
"""

import argparse
import os
import platform
import re
import subprocess
import sys
import tempfile
import traceback
from collections.abc import Iterator
from importlib.metadata import version
from pathlib import Path

from assignment.bench import Bench, MissingInput
from assignment.lines import HEADER, Line
from assignment.rows import ROWS


def existing(text: str) -> Path:
    if not Path(text).exists():
        raise argparse.ArgumentTypeError(f"{text} does not exist")
    return Path(text).absolute()  # not resolved: a virtual environment's interpreter is a link


def parse_arguments() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    add = parser.add_argument
    add("rows", nargs="*", metavar="ROW", help=f"any of {', '.join(ROWS)}; by default all")
    add("--data", type=existing, help="the folder of NAME_net.tntp and NAME_trips.tntp files, which may be gzipped")
    add("--cases", type=existing, help="the folder of the tight and linear cases, each with its scenario.toml")
    add("--tap-b", type=existing, help="the binary of github.com/spartalab/tap-b, in its parallel build")
    add("--alm-greedy", type=existing, help="a binary of github.com/junxie016/Open-TNM; see assignment/peers.py")
    add("--aequilibrae", type=existing, help="a Python interpreter that has AequilibraE")
    add("--threads", type=int, default=2, help="for every solver that can use them (2)")
    add("--repeats", type=int, default=3, help="the most runs of each short measurement (3)")
    add("--time-limit", type=float, default=1800.0, help="seconds for each solve by transeq (1800)")
    add("--peer-limit", type=float, default=600.0, help="seconds for each run of a peer, by its own clock (600)")
    arguments = parser.parse_args()
    if unknown := [row for row in arguments.rows if row not in ROWS]:
        parser.error(f"no row is named {', '.join(unknown)}; choose from {', '.join(ROWS)}")
    return arguments


def describe_machine(threads: int) -> str:
    processor = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
    libraries = ", ".join(f"{name} {version(name)}" for name in ("transeq", "numba", "numpy", "scipy", "highspy"))
    return (
        f"{processor[1] if processor else platform.machine()}, {os.cpu_count()} cores, {memory:.0f} GiB; "
        f"{threads} threads. Python {platform.python_version()}, {libraries}."
    )


def measure(row: str, bench: Bench) -> Iterator[Line]:
    """A row's lines. One that cannot run says so, and does not cost the hours that the others take."""
    try:
        yield from ROWS[row](bench)
    except MissingInput as error:
        yield Line(str(error), "not run")
    except Exception as error:
        traceback.print_exc()
        if isinstance(error, subprocess.CalledProcessError):
            print(error.stdout or "", error.stderr or "", file=sys.stderr)
        yield Line(f"stopped by {type(error).__name__}", "", sound=False)


def main() -> int:
    options = vars(parse_arguments())
    rows = options.pop("rows") or ROWS
    print(describe_machine(options["threads"]), HEADER, sep="\n\n", flush=True)
    sound = True
    for row in rows:
        with tempfile.TemporaryDirectory() as folder:
            for line in measure(row, Bench(**options, folder=Path(folder))):
                print(line.markdown(row), flush=True)
                sound &= line.sound
    return 0 if sound else 1


if __name__ == "__main__":
    sys.exit(main())
