"""What every model gives back."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
import pandas as pd

from transeq.vi.driver import Progress

State = Mapping[str, np.ndarray[Any, Any]]


@dataclass(frozen=True)
class Outcome:
    """A model's answer, in the tables and keys of the result files.

    `summary` has `status`, `reason` (a sentence on why the run stopped), `method`, `iterations`, the three residuals
    and the model's totals, all plain JSON values. `links` is the input's own rows (link_id, from, to, any direction,
    commodity and geometry, and the user's columns), and `nodes` has node, x and y.

    `tables` holds further tables, each written as `<key>.csv`. Every model gives `constraint_links`: name, link_id and
    any direction. An infeasible one gives `loosening`: name, bound, loosen_by. `matrices` are zone-by-zone tables for
    an OMX file. `state` is what a later run needs to start from this one: numeric and fixed-width text arrays.
    """

    summary: dict[str, Any]
    flows: pd.DataFrame
    prices: pd.DataFrame
    constraints: pd.DataFrame
    convergence: pd.DataFrame
    links: pd.DataFrame
    nodes: pd.DataFrame
    crs: str | None = None
    tables: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    matrices: Mapping[str, pd.DataFrame] = field(default_factory=dict)
    state: State = field(default_factory=dict)


class Model(Protocol):
    """A model that is built and checked. Notices from solving go to the findings that it was built with."""

    def describe(self) -> dict[str, float]:
        """Its size, for `transeq check`: {"links": 76, "trips": 360600.0}."""

    def solve(self, progress: Progress | None = None, start: State | None = None) -> Outcome: ...
