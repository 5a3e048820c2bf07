"""Where the report starts from an outcome: its model's description of it, and what holds for every model."""

from collections.abc import Collection, Mapping
from typing import Any

import pandas as pd

from transeq.errors import Fault, InputError
from transeq.models.commodity.description import SpatialPriceDescription, TransportationDescription
from transeq.models.description import NEGLIGIBLE, Description
from transeq.models.long_tables import CodedRows, HeldTable, LongTable, Tables, held
from transeq.models.outcome import MAIN_TABLES as MAIN_TABLES
from transeq.models.outcome import PRICE_MATRICES, SKIM_MATRICES, Outcome, setting
from transeq.models.traffic.description import TrafficDescription
from transeq.models.traffic.result_columns import PAIR_IDS
from transeq.tables.catalogue import Catalogue, ResultTable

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


def table_fields(model: object, tables: Mapping[str, HeldTable], absent: Collection[str]) -> dict[str, Any]:
    """The fields of a result that hold these tables, with the types of the model's catalogue.

    A main table that is `absent` has no rows, and a further one is not there.
    """
    catalogue = catalogue_of(model)
    kept = {name: _as_kept(catalogue[name], rows) for name, rows in tables.items() if name not in absent}
    main = {name: catalogue[name].empty() if name in absent else kept.pop(name) for name in MAIN_TABLES}
    return {**main, "tables": Tables(kept)}


def catalogue_of(model: object) -> Catalogue:
    """It is empty for a model that this transeq does not know."""
    description = DESCRIPTIONS.get(str(model))
    return description.catalogue if description else Catalogue()


def coded_columns(table: ResultTable) -> tuple[str, ...]:
    """The ids that are held coded, if the table has a row for each pair. Otherwise none."""
    return PAIR_IDS if table.get("destination") else ()


def _as_kept(table: ResultTable, rows: HeldTable) -> HeldTable:
    if isinstance(rows, LongTable):
        return rows
    is_coded = coded_columns(table) and not rows.select_dtypes("category").columns.empty
    return CodedRows(table.typed(rows), ()) if is_coded else table.typed(rows)


def matrices_by_file(outcome: Outcome) -> dict[str, dict[str, HeldTable]]:
    """The run's matrices, as they are held, under the OMX file that holds them. A user's own go with the skims."""
    has_prices = setting(outcome, "output", "price_matrices", False)
    files: dict[str, dict[str, HeldTable]] = {}
    for name, matrix in held(outcome.matrices).items():
        is_of_prices = has_prices and name.partition("_")[0] in ("trips", "price")
        files.setdefault(PRICE_MATRICES if is_of_prices else SKIM_MATRICES, {})[name] = matrix
    return files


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
