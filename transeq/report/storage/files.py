"""A folder of results, written and read back."""

import json
import math
import time
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from transeq.errors import Fault, InputError, Notice
from transeq.report.answer import MAIN_TABLES, Answer
from transeq.report.folder import SUMMARY, recover, replacing
from transeq.report.maps.plan import has_coordinates
from transeq.report.storage import binary_files as binary
from transeq.report.storage.csv_files import column_kinds, read_csv, write_csv
from transeq.report.storage.notices import restored_notices, stored_notices
from transeq.tables.ids import listed

FORMAT_VERSION = 1
PRESENTATIONS = {
    "gpkg": "flows.gpkg",
    "geojson": "flows.geojson",
    "png": "map.png",
    "svg": "map.svg",
    "pdf": "map.pdf",
    "html": "report.html",
}
_STATE, _MATRICES, _OUTLINES = "state.npz", "skims.omx", "outlines.arrow"


def expected_files(formats: Collection[str]) -> list[str]:
    """The files that every run in these formats writes."""
    known = ["csv", *PRESENTATIONS]
    if unknown := [name for name in formats if name not in known]:
        raise InputError(Fault("is not an output format", value=unknown[0], suggestion=f"Use {', '.join(known)}."))
    tables = [f"{key}.{'csv' if 'csv' in formats else 'arrow'}" for key in MAIN_TABLES]
    shown = [file for name, file in PRESENTATIONS.items() if name in formats]
    return [SUMMARY, *tables, "links.arrow", "nodes.arrow", *shown]


def write_results(answer: Answer, folder: Path, formats: Collection[str]) -> None:
    """Write the folder. The answer learns how long that took, and gains a notice for what could not be written."""
    began = time.perf_counter()
    wanted = expected_files(formats)
    with replacing(folder, answer.notices) as new:
        stored = _write_tables(answer, new, "csv" in formats)
        _write_for_programs(answer, new)
        _write_for_people(answer, [new / file for file in PRESENTATIONS.values() if file in wanted])
        answer.summary["seconds"]["write"] = time.perf_counter() - began
        record = {name: getattr(answer, name) for name in ("crs", "inputs", "scenario")}
        write_json({**answer.summary, **stored_notices(answer.notices), **record, "tables": stored}, new / SUMMARY)


def write_json(content: Mapping[str, Any], path: Path) -> None:
    path.write_text(json.dumps(_plain(content), indent=1, allow_nan=False) + "\n", encoding="utf-8")


def read_results(folder: Path) -> dict[str, Any]:
    """The fields of the `Answer` that is saved there."""
    recover(folder)
    summary = _read_summary(folder)
    path = folder / SUMMARY
    try:
        fields = {name: summary.pop(name) for name in ("crs", "inputs", "scenario")}
        fields["notices"] = restored_notices(summary.pop("notices"), summary.pop("notice_codes", None))
        tables = {}
        for file, kinds in summary.pop("tables").items():
            path = folder / Path(file).name
            tables[path.stem] = read_csv(path, kinds) if path.suffix == ".csv" else binary.read_arrow(path)
        fields |= {key: tables.pop(key) for key in MAIN_TABLES}
        for key in ("links", "nodes"):
            fields[key] = binary.read_arrow(path := folder / f"{key}.arrow")
        if (path := folder / _OUTLINES).exists():
            fields["constraints"] = fields["constraints"].merge(binary.read_arrow(path), how="left", on="name")
        matrices = binary.read_omx(path) if (path := folder / _MATRICES).exists() else {}
    except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
        problem = "is missing" if isinstance(error, FileNotFoundError) else f"is not as transeq wrote it ({error})"
        raise InputError(Fault(problem, str(path), suggestion="Run the scenario again.")) from error
    state = binary.read_state(folder / _STATE)
    return fields | {"summary": summary, "tables": tables, "matrices": matrices, "state": state}


def _write_tables(answer: Answer, folder: Path, as_csv: bool) -> dict[str, dict[str, str]]:
    """Without CSV the tables are still kept, so that the run can be mapped and compared."""
    tables: dict[str, pd.DataFrame] = {key: getattr(answer, key) for key in MAIN_TABLES} | dict(answer.tables)
    write, suffix = (write_csv, "csv") if as_csv else (binary.write_arrow, "arrow")
    stored = {}
    for key, frame in tables.items():
        plain = frame.drop(columns="geometry", errors="ignore")
        write(plain, folder / f"{key}.{suffix}")
        stored[f"{key}.{suffix}"] = column_kinds(plain)
    return stored


def _write_for_programs(answer: Answer, folder: Path) -> None:
    binary.write_arrow(answer.links, folder / "links.arrow")
    binary.write_arrow(answer.nodes, folder / "nodes.arrow")
    if "geometry" in answer.constraints:
        binary.write_arrow(answer.constraints[["name", "geometry"]].dropna(), folder / _OUTLINES)
    if answer.matrices:
        binary.write_omx(answer.matrices, folder / _MATRICES)
    if answer.state:
        binary.write_state(answer.state, folder / _STATE)


def _write_for_people(answer: Answer, paths: list[Path]) -> None:
    """The GIS files, maps and report. Each library is imported only if a file needs it."""
    located = has_coordinates(answer.nodes)
    for path in paths:
        if path.suffix in (".gpkg", ".geojson") and not located:
            _notice(answer, "no-gis-file", "The nodes have no coordinates, so no GIS file is written.")
        elif path.suffix == ".gpkg":
            from transeq.report import gis

            gis.write_geopackage({name: gis.layer_of(answer, name) for name in gis.LAYERS}, path)
        elif path.suffix == ".geojson":
            from transeq.report import gis

            if not gis.write_geojson(gis.layer_of(answer, "links"), path):
                _notice(
                    answer,
                    "no-geojson",
                    "No GeoJSON is written, since it must be in degrees: state the system in data.crs.",
                )
    if drawn := [path for path in paths if path.stem != "flows"]:
        _write_drawn(answer, drawn)


def _write_drawn(answer: Answer, paths: list[Path]) -> None:
    from transeq.report.maps.flow_map import flow_scene

    scene = flow_scene(answer)
    for path in paths:
        if path.suffix == ".html":
            from transeq.report.pages.run_page import run_page

            path.write_text(run_page(answer, scene).html(), encoding="utf-8", errors="replace")
        else:
            from transeq.report.maps.picture import render

            path.write_bytes(render(scene, scene.chosen(None), path.suffix[1:]))


def _notice(answer: Answer, code: str, text: str) -> None:
    if text not in answer.notices:
        answer.notices.append(Notice(code, text))


def _read_summary(folder: Path) -> dict[str, Any]:
    try:
        summary = dict(json.loads((folder / SUMMARY).read_bytes()))
        version, _ = summary["format_version"], summary["status"]
    except (OSError, ValueError, TypeError, KeyError, RecursionError) as error:
        raise InputError(Fault("holds no results of a run", str(folder), suggestion=_where_instead(folder))) from error
    if version != FORMAT_VERSION:
        problem = f"has results in format {version}, and this transeq reads format {FORMAT_VERSION}"
        raise InputError(Fault(problem, str(folder), suggestion="Upgrade transeq."))
    return summary


def _where_instead(given: Path) -> str:
    """The results that were perhaps meant by a scenario, one of their files, or a folder above them."""
    above = [path for pattern in ("*/links.arrow", "results/*/links.arrow") for path in sorted(given.glob(pattern))]
    near = [given.parent / "results" / given.stem, *([given.parent] if given.is_file() else [])]
    found = [*(path for path in near if (path / "links.arrow").is_file()), *(path.parent for path in above)]
    if found := [path for path in found if path != given]:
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
    return None if isinstance(value, float) and not math.isfinite(value) else value
