"""A folder of results, written and read back."""

import json
import math
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from transeq.clock import Clock
from transeq.errors import Fault, Findings, InputError
from transeq.models.outcome import MAIN_TABLES, Outcome, all_tables
from transeq.report.answer import described, table_fields
from transeq.report.folder import SUMMARY, recover, replacing
from transeq.report.maps.plan import has_coordinates
from transeq.report.storage import binary_files as binary
from transeq.report.storage.csv_files import column_kinds, read_csv, write_csv
from transeq.report.storage.notices import codes_of, notices_of, restored_notices
from transeq.tables.ids import listed

FORMAT_VERSION = 1
GIS_FILES = {"gpkg": "flows.gpkg", "geojson": "flows.geojson"}
DRAWN_FILES = {"png": "map.png", "svg": "map.svg", "pdf": "map.pdf", "html": "report.html"}
LINKS = "links.arrow"
_NODES = "nodes.arrow"
_OUTLINES = "outlines.arrow"
_MATRICES = "skims.omx"
_STATE = "state.npz"
# The fields of an outcome that summary.json holds as they are, beside the keys of the summary itself.
_RECORDED = ("crs", "inputs", "scenario")


def expected_files(formats: Collection[str]) -> list[str]:
    """The files that every run in these formats writes."""
    _check_formats(formats)
    tables = [f"{name}.{_table_suffix(formats)}" for name in MAIN_TABLES]
    shown = [file for name, file in (GIS_FILES | DRAWN_FILES).items() if name in formats]
    return [SUMMARY, *tables, LINKS, _NODES, *shown]


def write_results(outcome: Outcome, folder: Path, formats: Collection[str]) -> None:
    """Write the folder. The outcome learns how long that took, and gains a notice for what could not be written."""
    clock = Clock()
    _check_formats(formats)
    with replacing(folder, outcome.notices) as new:
        stored = _write_tables(outcome, new, _table_suffix(formats))
        _write_for_programs(outcome, new)
        _write_gis_files(outcome, new, formats)
        _write_drawn_files(outcome, new, formats)
        outcome.summary["seconds"]["write"] = clock.elapsed
        notices = notices_of(outcome)
        record = {**outcome.summary, "notices": notices, "notice_codes": codes_of(notices)}
        record |= {name: getattr(outcome, name) for name in _RECORDED}
        record["tables"] = stored
        write_json(record, new / SUMMARY)


def write_json(content: Mapping[str, Any], path: Path) -> None:
    text = json.dumps(_plain(content), indent=1, allow_nan=False)
    path.write_text(text + "\n", encoding="utf-8")


def read_results(folder: Path) -> dict[str, Any]:
    """The fields of the `Outcome` that is saved there."""
    recover(folder)
    summary = _read_summary(folder)
    with _reading(folder / SUMMARY):
        fields = {name: summary.pop(name) for name in _RECORDED}
        fields["notices"] = restored_notices(summary.pop("notices"), summary.pop("notice_codes", None))
        stored = summary.pop("tables").items()

    # A file is read with the types that were recorded for it, since it may have columns that no catalogue knows.
    tables = {}
    for file, kinds in stored:
        with _reading(folder / Path(file).name) as path:
            tables[path.stem] = read_csv(path, kinds) if path.suffix == ".csv" else binary.read_arrow(path)
    with _reading(folder / SUMMARY):
        fields |= table_fields(summary.get("model"), tables)

    for name, file in ("links", LINKS), ("nodes", _NODES):
        with _reading(folder / file) as path:
            fields[name] = binary.read_arrow(path)
    with _reading(folder / _OUTLINES) as path:
        if path.exists():
            fields["constraints"] = fields["constraints"].merge(binary.read_arrow(path), how="left", on="name")
    with _reading(folder / _MATRICES) as path:
        fields["matrices"] = binary.read_omx(path) if path.exists() else {}
    fields["state"] = binary.read_state(folder / _STATE)
    fields["summary"] = summary
    return fields


@contextmanager
def _reading(path: Path) -> Iterator[Path]:
    """Blames this file for whatever goes wrong."""
    try:
        yield path
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        problem = "is missing" if isinstance(error, FileNotFoundError) else f"is not as transeq wrote it ({error})"
        raise InputError(Fault(problem, str(path), suggestion="Run the scenario again.")) from error


def _check_formats(formats: Collection[str]) -> None:
    known = ["csv", *GIS_FILES, *DRAWN_FILES]
    if unknown := [name for name in formats if name not in known]:
        raise InputError(Fault("is not an output format", value=unknown[0], suggestion=f"Use {', '.join(known)}."))


def _table_suffix(formats: Collection[str]) -> str:
    """Without CSV the tables are still kept, so that the run can be mapped and compared."""
    return "csv" if "csv" in formats else "arrow"


def _write_tables(outcome: Outcome, folder: Path, suffix: str) -> dict[str, dict[str, str]]:
    """Gives the types of each file's columns."""
    catalogue = described(outcome).tables
    write = write_csv if suffix == "csv" else binary.write_arrow
    stored = {}
    for name, rows in all_tables(outcome).items():
        plain = catalogue[name].typed(rows).drop(columns="geometry", errors="ignore")
        file = f"{name}.{suffix}"
        write(plain, folder / file)
        stored[file] = column_kinds(plain)
    return stored


def _write_for_programs(outcome: Outcome, folder: Path) -> None:
    binary.write_arrow(outcome.links, folder / LINKS)
    binary.write_arrow(outcome.nodes, folder / _NODES)
    if "geometry" in outcome.constraints:
        binary.write_arrow(outcome.constraints[["name", "geometry"]].dropna(), folder / _OUTLINES)
    if outcome.matrices:
        binary.write_omx(outcome.matrices, folder / _MATRICES)
    if outcome.state:
        binary.write_state(outcome.state, folder / _STATE)


def _write_gis_files(outcome: Outcome, folder: Path, formats: Collection[str]) -> None:
    if not any(name in formats for name in GIS_FILES):
        return
    findings = Findings(notices=outcome.notices)
    if not has_coordinates(outcome.nodes):
        findings.notice("no-gis-file", "The nodes have no coordinates, so no GIS file is written.")
        return
    from transeq.report import gis

    if "gpkg" in formats:
        layers = {name: gis.layer_of(outcome, name) for name in gis.LAYERS}
        gis.write_geopackage(layers, folder / GIS_FILES["gpkg"])
    if "geojson" in formats:
        links = gis.layer_of(outcome, "links")
        if gis.can_be_in_degrees(links):
            gis.write_geojson(links, folder / GIS_FILES["geojson"])
        else:
            text = "No GeoJSON is written, since it must be in degrees: state the system in data.crs."
            findings.notice("no-geojson", text)


def _write_drawn_files(outcome: Outcome, folder: Path, formats: Collection[str]) -> None:
    """The maps and the report. Each library is imported only if a file needs it."""
    wanted = {name: folder / file for name, file in DRAWN_FILES.items() if name in formats}
    if not wanted:
        return
    from transeq.report.maps.flow_map import flow_scene

    scene = flow_scene(outcome)
    for name, path in wanted.items():
        if name == "html":
            from transeq.report.pages.run_page import run_page

            path.write_text(run_page(outcome, scene).html(), encoding="utf-8", errors="replace")
        else:
            from transeq.report.maps.picture import render

            path.write_bytes(render(scene, scene.chosen(None), name))


def _read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = dict(json.loads((folder / SUMMARY).read_bytes()))
    except (OSError, ValueError, TypeError, RecursionError):
        summary = {}
    if "format_version" not in summary or "status" not in summary:
        raise InputError(Fault("holds no results of a run", str(folder), suggestion=_where_instead(folder)))
    if summary["format_version"] != FORMAT_VERSION:
        problem = f"has results in format {summary['format_version']}, and this transeq reads format {FORMAT_VERSION}"
        raise InputError(Fault(problem, str(folder), suggestion="Upgrade transeq."))
    return summary


def _where_instead(given: Path) -> str:
    """The results that were perhaps meant by a scenario, one of their files, or a folder above them."""
    candidates = [given.parent / "results" / given.stem]
    if given.is_file():
        candidates.append(given.parent)
    for pattern in f"*/{LINKS}", f"results/*/{LINKS}":
        candidates += [path.parent for path in sorted(given.glob(pattern))]
    found = [path for path in candidates if path != given and (path / LINKS).is_file()]
    if found:
        return f"There are results in {listed(found, 3)}."
    return f"Give the folder that `transeq run` wrote, with its {SUMMARY}."


def _plain(value: Any) -> Any:
    """The value in strict JSON, which has no NaN or infinity."""
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.generic):
        return _plain(value.item())
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
