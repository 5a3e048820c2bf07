"""Why a model is infeasible, under the names that the user knows."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from transeq.errors import Findings


@dataclass(frozen=True)
class Explanation:
    """What every model says when no flow meets its limits.

    Attributes:
        reason: One or two sentences, for `summary.json`.
        conflict: The limits, or the demands, that cannot be met together.
        shortfall: The least demand that must go unserved. None if less demand would not help, or if it is not known.
        loosening: name, bound and loosen_by of the least change that would do. None if it is not known.
        proof: name and weight of a Farkas certificate, where the model gives one.
        cut_short: Whether the run was stopped before the shortfall and the loosening were both found.
    """

    reason: str
    conflict: list[str]
    shortfall: float | None
    loosening: pd.DataFrame | None
    proof: pd.DataFrame | None = None
    cut_short: bool = False

    @property
    def summary(self) -> dict[str, Any]:
        return {"status": "infeasible", "reason": self.reason, "shortfall": self.shortfall, "conflict": self.conflict}

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        tables = {"proof": self.proof, "loosening": self.loosening}
        return {name: table for name, table in tables.items() if table is not None}

    def tell(self, findings: Findings) -> None:
        if self.cut_short:
            text = "The run was stopped before it had found the shortfall or the least loosening."
            findings.notice("explanation-cut-short", text)
