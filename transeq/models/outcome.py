"""The one record of a run: a model fills it, the pipeline adds how it came about, and the report reads it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from transeq.clock import Clock
from transeq.errors import Notice
from transeq.models.long_tables import HeldTable, held, with_coded_ids
from transeq.models.memory import MemoryShare
from transeq.models.summary import Status

if TYPE_CHECKING:  # Opening results loads no solver.
    from transeq.vi.driver import Progress

State = Mapping[str, np.ndarray[Any, Any]]

# The tables that are attributes of an outcome. All others are in its `tables`.
MAIN_TABLES = ("flows", "prices", "constraints", "convergence")
# The summary's key for what a run could not make or write. It names tables, and these.
LEFT_OUT = "left_out"
STATE = "state"
SKIM_MATRICES = "skims.omx"
PRICE_MATRICES = "prices.omx"


@dataclass(frozen=True, eq=False, repr=False)
class Outcome:
    """Everything that is known of one run. A model gives the fields as far as `state`.

    The model's `result_columns.py` describes the tables.

    Attributes:
        summary: The keys of `summary.Summary`, as plain JSON values. A model gives its status, residuals and totals.
        flows: A row for each link, and for each commodity on it.
        prices: A row for each pair of zones or each market. The ids of pairs are coded, as in `long_tables.py`.
        constraints: A row for each limit.
        convergence: A row for each iteration.
        links: The input's own rows: link_id, from, to, any direction, commodity and geometry, and the user's columns.
        nodes: node, x and y, and the user's columns.
        crs: The reference system of the coordinates.
        tables: The further tables, by name.
        matrices: Zone-by-zone tables, for the OMX files. Large ones are held as in `spool.py`.
        state: What a later run needs to start from this one: numeric and fixed-width text arrays.
        scenario: The scenario, with every setting resolved.
        inputs: The SHA-256 of each file that was read, by its path.
        notices: The choices that were made for the user, and the warnings.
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
    scenario: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, str] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    @property
    def status(self) -> Status:
        """`solved`, `not-converged` or `infeasible`."""
        status: Status = self.summary["status"]
        return status


def all_tables(outcome: Outcome) -> dict[str, pd.DataFrame]:
    """The main tables and then the further ones, by name."""
    main = {name: getattr(outcome, name) for name in MAIN_TABLES}
    return {**main, **outcome.tables}


def held_tables(outcome: Outcome) -> dict[str, HeldTable]:
    """As `all_tables`, with none spelt out for the asking."""
    main = {name: vars(outcome)[name] for name in MAIN_TABLES}
    return {**main, **held(outcome.tables)}


def as_held(outcome: Outcome) -> Outcome:
    """The same record for the report, which reads the prices without their being spelt out. It shares all its parts."""
    parts = {part.name: vars(outcome)[part.name] for part in fields(outcome)}
    parts["prices"] = with_coded_ids(parts["prices"])
    return Outcome(**parts)


def lacking(outcome: Outcome) -> set[str]:
    """The names of what the run does not have: what its scenario omits, and what was left out."""
    return names_lacking(outcome.scenario, outcome.summary)


def names_lacking(scenario: Mapping[str, Any], summary: Mapping[str, Any]) -> set[str]:
    output = scenario.get("output") or {}
    return {*output.get("omit", ()), *summary.get(LEFT_OUT, ())}


def setting(outcome: Outcome, section: str, key: str, default: Any = None) -> Any:
    """One key of the run's scenario."""
    settings = outcome.scenario.get(section) or {}
    value = settings.get(key)
    return default if value is None else value


def binding(outcome: Outcome) -> pd.DataFrame:
    """The rows of `constraints` that bind, the dearest first."""
    rows = outcome.constraints
    return rows[rows["status"] == "binding"].sort_values("multiplier", ascending=False, kind="stable")


# Is offered the bare answer before any extra is made. It calls the function only if it wants that answer.
Keeper = Callable[[Callable[[], Outcome]], None]


class Model(Protocol):
    """A model that is built and checked. Notices from solving go to the findings that it was built with."""

    def describe(self) -> dict[str, float]:
        """Its size, for `transeq check`: {"links": 76, "trips": 360600.0}."""

    def memory(self) -> list[MemoryShare]:
        """An estimate of what its run needs. It is empty for a model that makes none."""

    def solve(
        self,
        progress: "Progress | None" = None,
        start: State | None = None,
        clock: Clock | None = None,
        keep: Keeper | None = None,
    ) -> Outcome:
        """`clock` has the time limit. The model restarts it as solving begins, and tells it of an interruption."""
