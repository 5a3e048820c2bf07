"""What the terminal shows of a sweep."""

from pathlib import Path

import pandas as pd

from transeq.report import terminal, words
from transeq.report.storage.notices import as_notice
from transeq.sweep.conduct import PLOT, TABLE
from transeq.sweep.table import limits_in, multiplier_column

MOST_LIMITS, MOST_ROWS, MOST_REASONS = 2, 40, 5


def print_progress(line: str) -> None:
    if line.startswith("Warning"):
        terminal.print_notices([as_notice(line)])
    else:
        terminal.print_lines([line])


def print_warning(line: str) -> None:
    if line.startswith("Warning"):
        terminal.print_notices([as_notice(line)])


def unanswered(table: pd.DataFrame) -> pd.DataFrame:
    """The runs that neither found the flows nor showed that there are none."""
    return table[~table["status"].isin(["solved", "infeasible"])]


def print_sweep(table: pd.DataFrame, out: Path) -> None:
    names = list(table.columns)
    columns = [*names[1 : names.index("total_cost") + 1], *map(multiplier_column, limits_in(table)[:MOST_LIMITS])]
    counts = [f"{count:,} {status}" for status, count in table["status"].value_counts().items()]
    reasons = [f"{row.run}: {row.reason}" for row in unanswered(table).head(MOST_REASONS).itertuples()]
    plot = f", and the plot in {out / PLOT}" if (out / PLOT).exists() else ""
    terminal.print_lines(["", *_aligned(table[columns].head(MOST_ROWS)), *["..."] * (len(table) > MOST_ROWS), ""])
    terminal.print_lines([f"{words.counted(len(table), 'run')}: {words.listed(counts)}.", *reasons])
    terminal.print_lines([f"The table is in {out / TABLE}{plot}"])


def _aligned(table: pd.DataFrame) -> list[str]:
    columns = []
    for name, values in table.items():
        numeric = values.dtype.kind in "fi"
        figures = 4 if str(name).startswith(("multiplier[", "total_cost")) else 10
        cells = [str(name), *(words.amount(value, figures=figures) if numeric else value for value in values)]
        width = max(map(len, cells))
        columns.append([cell.rjust(width) if numeric else cell.ljust(width) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
