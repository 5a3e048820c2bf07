"""Whether a folder holds the tables, columns and totals that its scenario calls for, and no others."""

import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import NamedTuple

from transeq.report.answer import MAIN_TABLES
from transeq.report.folder import SUMMARY
from transeq.result import Result
from transeq.verify.audit import Audit, Unusable

# What only some runs have.
TABLES = ("markets", "welfare", "tolls", "turn_flows", "skims", "routes", "select_links", "loosening", "proof")
KEYS = (
    *("quantity", "shortage", "penalties", "accounts", "welfare", "typical_flow", "typical_price"),
    *("trips", "trips.dropped", "trips.suppressed", "price_of_anarchy", "shortfall", "conflict"),
)


class Contents(NamedTuple):
    """Which of the `TABLES` and `KEYS` a run must have, and the optional `columns` of its main tables that it must."""

    tables: Mapping[str, bool]
    columns: Sequence[tuple[str, str]]
    keys: Mapping[str, bool]


def check_contents(contents: Contents, result: Result, audit: Audit) -> None:
    tables = ["constraint_links", *(name for name, wanted in contents.tables.items() if wanted)]
    if missing := [name for name in tables if name not in result.tables]:
        raise Unusable(f"there is no {missing[0]}.csv")
    for table, column in contents.columns:
        if column not in getattr(result, table):
            raise Unusable(f"{table}.csv has no column {column}")
    faults = [f"there should be no {name}.csv" for name in result.tables if name not in tables]
    if result.matrices and "skims" not in tables:
        faults.append("there should be no skims.omx")

    keys = {**contents.keys, **dict.fromkeys(["shortfall", "conflict"], result.status == "infeasible")}
    trips = result.summary.get("trips")
    given = {*result.summary, *(f"trips.{key}" for key in (trips if isinstance(trips, Mapping) else ()))}
    for key in KEYS:
        if (key in given) != keys.get(key, False):
            faults.append(f"{SUMMARY} should have no {key}" if key in given else f"{SUMMARY} has no {key}")
    audit.record("the tables and totals are those that the scenario calls for", not faults, "; ".join(faults))


def stored_tables(directory: Path) -> list[str]:
    """The files in which the summary says that the tables are."""
    return list(json.loads((directory / SUMMARY).read_bytes())["tables"])


def check_strays(directory: Path, result: Result, audit: Audit) -> None:
    """A reader would take any file with a table's name for a result, though this run did not write it."""
    stored = stored_tables(directory)
    inputs = {Path(path).resolve() for path in result.inputs}
    tables = (*MAIN_TABLES, "constraint_links", *TABLES)
    files = [directory / f"{table}.{suffix}" for table in tables for suffix in ("csv", "arrow")]
    strays = [file.name for file in files if file.exists() and file.name not in stored and file.resolve() not in inputs]
    audit.record("every table in the folder is of this run", not strays, ", ".join(strays))
