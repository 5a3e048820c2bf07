"""Everything that is known of one run. The writers and the maps all start from this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from transeq.errors import Notice

MAIN_TABLES = ("flows", "prices", "constraints", "convergence")
# A limit that is missed by less than this share is met, to a reader.
NEGLIGIBLE = 1e-6


class Units(NamedTuple):
    """The scenario's own labels for amounts. They are never guessed, so any may be blank."""

    flow: str = ""
    cost: str = ""
    money: str = ""


@dataclass(frozen=True, eq=False, repr=False)
class Answer:
    """A run's tables, with the network and the settings that they came from."""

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
    state: Mapping[str, np.ndarray[Any, Any]] = field(default_factory=dict)
    scenario: Mapping[str, Any] = field(default_factory=dict)
    inputs: Mapping[str, str] = field(default_factory=dict)
    notices: list[Notice] = field(default_factory=list)

    @property
    def status(self) -> str:
        """`solved`, `not-converged` or `infeasible`."""
        return str(self.summary["status"])


def setting(answer: Answer, section: str, key: str, default: Any = None) -> Any:
    value = (answer.scenario.get(section) or {}).get(key)
    return default if value is None else value


def rebased(settings: Any, old: str, new: str) -> Any:
    """A recorded scenario, or any part of it, with `new` at the start of each path that starts with `old`."""
    if isinstance(settings, Mapping):
        return {key: rebased(value, old, new) for key, value in settings.items()}
    if isinstance(settings, list):
        return [rebased(value, old, new) for value in settings]
    return new + settings.removeprefix(old) if isinstance(settings, str) and settings.startswith(old) else settings


def units_of(answer: Answer) -> Units:
    given = setting(answer, "output", "units", {})
    return Units(*(given.get(name) or "" for name in Units._fields))


def total_unit(answer: Answer) -> str:
    """The unit of flow times cost. That of a cost such as `EUR/t` is not known, unless `money` gives it."""
    units = units_of(answer)
    return (not is_traffic(answer) and units.money) or ("" if "/" in units.cost else units.cost)


def is_traffic(answer: Answer) -> bool:
    return answer.summary.get("model") == "traffic"


def on_roads(answer: Answer) -> bool:
    """Kleinrock's delay is that of a data network, which has no trips and no vehicles."""
    return is_traffic(answer) and setting(answer, "assignment", "delay") != "kleinrock"


def binding(answer: Answer) -> pd.DataFrame:
    """The rows of `constraints` that bind, the dearest first."""
    rows = answer.constraints
    return rows[rows["status"] == "binding"].sort_values("multiplier", ascending=False, kind="stable")


def still_broken(answer: Answer, rows: Any) -> Any:
    """Whether a row of `constraints`, or each of several, is a hard limit that an unfinished run has not yet met."""
    missed = (-rows["slack"] > NEGLIGIBLE * abs(rows["value"])) & pd.isna(rows.get("excess"))
    return missed & (answer.status == "not-converged")
