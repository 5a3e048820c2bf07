"""A checked table, which remembers where each of its rows came from."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats
from transeq.errors import Fault, Findings
from transeq.tables.columns import Layout

MOST_FAULTS_OF_A_KIND = 5


@dataclass(frozen=True)
class Table:
    """Rows of input under our column names, with the user's other columns kept beside them.

    Ids and text are `str`, numbers `float64` and flags `boolean`; a blank or faulty cell is missing. Geometry is
    shapely objects. The frame's index is each row's number in its file. A links table always has `link_id`, and has
    `direction` (`ab`, `ba`) where a two-way link became two rows.

    `declared` holds what the file says of itself: `first_thru_node`, `toll_weight`, `distance_weight`, `crs`.
    """

    frame: pd.DataFrame
    layout: Layout
    file: str
    declared: Mapping[str, str | float] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.frame)

    def __contains__(self, name: str) -> bool:
        return name in self.frame

    def numbers(self, name: str, default: float | None = None) -> Floats:
        """A column as floats. Blanks become `default`, else the column's own default, else NaN."""
        column = self.layout.get(name)
        if default is None:
            default = np.nan if column is None or column.default is None else float(column.default)
        if name not in self.frame:
            return np.full(len(self), default)
        return self.frame[name].to_numpy(dtype=np.float64, na_value=default, copy=True)

    def flags(self, name: str) -> Flags:
        return self.numbers(name) > 0

    def report(
        self, findings: Findings, wrong: Flags, column: str, message: str, suggestion: str | None = None
    ) -> None:
        """Record a fault for each `wrong` row. `message` follows the cell's value: "is negative"."""
        rows = np.flatnonzero(wrong)
        faults = [
            Fault(message, self.file, int(self.frame.index[row]), column, self._shown(column, row), suggestion)
            for row in rows[:MOST_FAULTS_OF_A_KIND]
        ]
        findings.add(*faults, count=len(rows))

    def _shown(self, column: str, row: int) -> str | None:
        value = self.frame[column].iloc[row] if column in self.frame else None
        return None if pd.isna(value) else f"{value:.15g}" if isinstance(value, float) else str(value)
