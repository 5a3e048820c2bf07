"""Whether a folder holds the tables, columns and totals that its scenario calls for, and no others."""

import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple

from transeq.models.outcome import lacking
from transeq.report.answer import MAIN_TABLES, matrices_by_file
from transeq.report.folder import SUMMARY
from transeq.result import Result
from transeq.verify.shared.audit import Audit
from transeq.verify.shared.cells import Unusable

# What only some runs have.
TABLES = ("markets", "welfare", "tolls", "turn_flows", "skims", "routes", "select_links", "loosening", "proof")
KEYS = (
    *("quantity", "shortage", "penalties", "accounts", "welfare", "typical_flow", "typical_price"),
    *("trips", "trips.dropped", "trips.suppressed", "price_of_anarchy", "shortfall", "conflict"),
)


class ExpectedContents(NamedTuple):
    """Which of the `TABLES`, `KEYS` and files of `matrices` a run must have, unless it says that it lacks them.

    `columns` are the optional ones of its main tables that it must have.
    """

    tables: Mapping[str, bool]
    columns: Sequence[tuple[str, str]]
    keys: Mapping[str, bool]
    matrices: Mapping[str, bool] = MappingProxyType({})


def check_contents(contents: ExpectedContents, result: Result, audit: Audit) -> set[str]:
    """Returns the further tables and the files of matrices that there are to check."""
    absent = lacking(result)
    tables = ["constraint_links", *(name for name, wanted in contents.tables.items() if wanted)]
    matrices = [file for file, wanted in contents.matrices.items() if wanted]
    held = {*tables, *matrices} - absent
    for name in tables:
        if name in held and name not in result.tables:
            raise Unusable(f"there is no {name}.csv")
    for table, column in contents.columns:
        if column not in getattr(result, table):
            raise Unusable(f"{table}.csv has no column {column}")

    faults = [f"there should be no {name}.csv" for name in result.tables if name not in held]
    faults += [
        f"there should be no {name}.csv" for name in MAIN_TABLES if name in absent and len(getattr(result, name))
    ]
    faults += [f"there should be no {file}" for file in matrices_by_file(result) if file not in held]
    faults += _faults_of_keys(contents, result)
    audit.record("the tables and totals are those that the scenario calls for", not faults, "; ".join(faults))

    files = {name: f"{name}.csv" for name in (*MAIN_TABLES, *tables)} | {file: file for file in matrices}
    for name, file in files.items():
        if name in absent:
            why = (
                "the run had to leave it out" if name in result.summary.get("left_out", ()) else "the scenario omits it"
            )
            audit.remark(f"{file} is not checked, since {why}")
    return held


def _faults_of_keys(contents: ExpectedContents, result: Result) -> Iterator[str]:
    wanted = {key for key, is_wanted in contents.keys.items() if is_wanted}
    if result.status == "infeasible":
        wanted |= {"shortfall", "conflict"}
    given = set(result.summary)
    trips = result.summary.get("trips")
    if isinstance(trips, Mapping):
        given |= {f"trips.{key}" for key in trips}
    for key in KEYS:
        if key in given - wanted:
            yield f"{SUMMARY} should have no {key}"
        if key in wanted - given:
            yield f"{SUMMARY} has no {key}"


def stored_tables(directory: Path) -> list[str]:
    """The files in which the summary says that the tables are."""
    return list(json.loads((directory / SUMMARY).read_bytes())["tables"])


def check_strays(directory: Path, result: Result, audit: Audit) -> None:
    """A reader would take any file with a table's name for a result, though this run did not write it."""
    stored = stored_tables(directory)
    inputs = {Path(path).resolve() for path in result.inputs}
    tables = (*MAIN_TABLES, "constraint_links", *TABLES)
    files = [directory / f"{table}.{suffix}" for table in tables for suffix in ("csv", "arrow")]
    unlisted = [file for file in files if file.exists() and file.name not in stored]
    strays = [file.name for file in unlisted if file.resolve() not in inputs]
    audit.record("every table in the folder is of this run", not strays, ", ".join(strays))
