"""What the terminal shows. Users' text is printed as text: never as markup, and never as control codes."""

import sys
import textwrap
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd
from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from transeq.errors import InputError
from transeq.report import limit_words, words
from transeq.report.answer import Answer, binding
from transeq.report.comparison import comparison_words
from transeq.report.comparison.differences import Differences

if TYPE_CHECKING:
    from transeq.vi.driver import Progress, Record

MOST_ROWS = 10
# A table is never squeezed to fit, since that would break names and numbers in two.
UNBOUNDED_WIDTH = 10_000
SECONDS_BETWEEN_LOG_LINES = 5.0
_STYLES = {"solved": "bold green", "not-converged": "bold yellow", "infeasible": "bold red"}


@contextmanager
def live_progress(quiet: bool) -> Iterator["Progress | None"]:
    """One line that follows the solver, or in a log a line every few seconds. It goes to standard error."""
    if quiet:
        yield None
    elif (console := _console(stderr=True)).is_terminal:
        with console.status("Working") as status:
            yield lambda step: console.print(step) if isinstance(step, str) else status.update(_progress_line(step))
    else:
        yield _Log(console)


def print_summary(result: Answer, directory: str | PathLike[str] | None) -> None:
    console = _console()
    console.print(_text(words.title(result), "bold"))
    console.print(_text(f"{words.VERDICTS[result.status]}.", _STYLES[result.status]), _text(words.verdict(result)))
    print_lines(words.account(result))
    if result.status == "infeasible":
        _print_table(words.loosening(result).rename(columns={"name": "limit"}))
    elif not (limits := binding(result)).empty:
        # In an answer, a binding limit's value is its bound.
        hidden = ["slack", "status", *(["value"] if result.status == "solved" else [])]
        columns = limit_words.telling_columns(result, limits).drop(columns=hidden)
        if "shared_with" in columns:
            columns["shared_price"] = columns.pop("shared_with").notna().map({True: "yes"})
        _print_table(columns.rename(columns={"name": "binding limit", "sense": ""}))
        console.print(_text(limit_words.meaning(result), "dim"))
    print_notices(result.notices)
    if directory is not None:
        _print_location(Path(directory))


def print_comparison(comparison: Differences, directory: str | PathLike[str] | None) -> None:
    console = _console()
    console.print(_text(comparison_words.title(comparison), "bold"))
    print_lines(comparison_words.account(comparison))
    _print_table(comparison.totals.drop(columns="within_noise").rename(columns={"name": "total"}))
    print_notices(f"Warning: {warning}" for warning in comparison.warnings)
    if directory is not None:
        _print_location(Path(directory))


def print_faults(error: InputError) -> None:
    console = _console(stderr=True)
    for fault in error.faults:
        console.print(_text("Error:", "bold red"), _text(fault))
    if hidden := error.count - len(error.faults):
        console.print(f"... and {hidden:,} more.")


def print_notices(notices: Iterable[str]) -> None:
    console = _console()
    for notice in notices:
        text = notice.removeprefix("Warning: ")
        console.print(_text("Note:", "cyan") if text == notice else _text("Warning:", "bold yellow"), _text(text))


def print_lines(lines: Iterable[str]) -> None:
    console = _console()
    for line in lines:
        console.print(_text(line))


class _Log:
    """Progress for a file or a pipe, where a line cannot be redrawn. A short run leaves none."""

    def __init__(self, console: Console) -> None:
        self._console = console
        self._last = time.monotonic()

    def __call__(self, step: "Record | str") -> None:
        if isinstance(step, str):
            self._console.print(step)
        elif time.monotonic() - self._last >= SECONDS_BETWEEN_LOG_LINES:
            self._console.print(_progress_line(step))
            self._last = time.monotonic()


def _progress_line(step: "Record") -> str:
    residuals = f"gap {step.gap:.1e}  violation {step.violation:.1e}  complementarity {step.complementarity:.1e}"
    return f"Iteration {step.iteration:,}  {residuals}  {step.seconds:.0f} s"


def _console(stderr: bool = False) -> Console:
    # Lines are left whole, so that a path or a name can be copied and searched for.
    return Console(stderr=stderr, markup=False, emoji=False, highlight=False, soft_wrap=True)


def _text(text: object, style: str = "") -> Text:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return Text(words.printable(text).encode(encoding, "backslashreplace").decode(encoding), style)


def _print_table(frame: pd.DataFrame) -> None:
    if frame.empty:
        return
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, padding=(0, 1, 0, 0))
    numeric = [dtype.kind in "fiu" for dtype in frame.dtypes]
    for name, is_number in zip(frame, numeric, strict=True):
        heading = str(name).replace("_", " ")
        lines = textwrap.wrap(heading, 10, break_long_words=False) if table.columns else [heading]
        table.add_column(Text("\n").join(map(_text, lines)), justify="right" if is_number else "left")
    for row in frame.head(MOST_ROWS).fillna(dict.fromkeys(frame.select_dtypes(exclude="number"), "")).to_numpy():
        table.add_row(*(_text(words.amount(cell) if n else cell) for cell, n in zip(row, numeric, strict=True)))
    if len(frame) > MOST_ROWS:
        table.add_row(_text(f"... and {len(frame) - MOST_ROWS:,} more", "dim"))
    console = _console()
    console.width = UNBOUNDED_WIDTH
    console.print(table, soft_wrap=False)


def _print_location(folder: Path) -> None:
    shown = folder.resolve().relative_to(Path.cwd()) if folder.resolve().is_relative_to(Path.cwd()) else folder
    report = f" Open {shown / 'report.html'} first." if (folder / "report.html").exists() else ""
    print_lines([f"The results are in {shown}{'.' if report else ''}{report}"])
