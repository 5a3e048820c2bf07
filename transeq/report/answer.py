"""Where the report starts from an outcome: its model's description of it, and what holds for every model."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from transeq.errors import Fault, InputError
from transeq.models.commodity.description import SpatialPriceDescription, TransportationDescription
from transeq.models.description import NEGLIGIBLE, Description
from transeq.models.outcome import MAIN_TABLES as MAIN_TABLES
from transeq.models.outcome import Outcome
from transeq.models.traffic.description import TrafficDescription

DESCRIPTIONS: dict[str, type[Description]] = {
    "traffic": TrafficDescription,
    "transportation": TransportationDescription,
    "spatial-price": SpatialPriceDescription,
}


def described(outcome: Outcome) -> Description:
    model = str(outcome.summary.get("model"))
    if model not in DESCRIPTIONS:
        raise InputError(Fault("is not a model that this transeq knows", value=model, suggestion="Upgrade transeq."))
    return DESCRIPTIONS[model](outcome)


def table_fields(model: object, tables: Mapping[str, pd.DataFrame]) -> dict[str, Any]:
    """The fields of an outcome that hold these tables, with the types of the model's catalogue."""
    tables = dict(tables)
    if description := DESCRIPTIONS.get(str(model)):
        tables = {name: description.catalogue[name].typed(rows) for name, rows in tables.items()}
    main = {name: tables.pop(name) for name in MAIN_TABLES}
    return {**main, "tables": tables}


def table_of(outcome: Outcome, name: str) -> pd.DataFrame:
    """One of the further tables, with no rows if the run has no such table."""
    if name in outcome.tables:
        return outcome.tables[name]
    return described(outcome).catalogue[name].empty()


def conflict_of(outcome: Outcome) -> list[str]:
    return list(outcome.summary.get("conflict") or [])


def loosening_of(outcome: Outcome) -> pd.DataFrame:
    """The least loosening that makes an infeasible run feasible, the largest step first."""
    return table_of(outcome, "loosening").sort_values("loosen_by", ascending=False, kind="stable")


def still_broken(outcome: Outcome, rows: Any) -> Any:
    """Whether a row of `constraints`, or each of several, is a hard limit that an unfinished run has not yet met."""
    is_missed = -rows["slack"] > NEGLIGIBLE * abs(rows["value"])
    is_hard = pd.isna(rows.get("excess"))
    return is_missed & is_hard & (outcome.status == "not-converged")


def rebased(settings: Any, old: str, new: str) -> Any:
    """A recorded scenario, or any part of it, with `new` at the start of each path that starts with `old`."""
    if isinstance(settings, Mapping):
        return {key: rebased(value, old, new) for key, value in settings.items()}
    if isinstance(settings, list):
        return [rebased(value, old, new) for value in settings]
    if isinstance(settings, str) and settings.startswith(old):
        return new + settings.removeprefix(old)
    return settings
