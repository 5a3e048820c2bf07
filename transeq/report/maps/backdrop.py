"""The scenario's own polygons, drawn pale under a map."""

from typing import Any

from transeq.errors import Findings, InputError
from transeq.report.answer import Answer, setting
from transeq.tables.columns import Column, Layout
from transeq.tables.data import NetworkData
from transeq.tables.source import TableSource

LAYOUT = Layout("backdrop", (Column("geometry", "geometry", "A polygon, as WKT.", required=True),))


def read_backdrop(answer: Answer, notes: list[str]) -> list[Any]:
    """The polygons in the network's coordinates. They are only decoration, so a fault becomes a note on the map."""
    if not (source := setting(answer, "output", "backdrop", {})):
        return []
    from transeq.formats import read_tables
    from transeq.report.maps.projection import converted

    findings = Findings()
    try:
        table = read_tables({"backdrop": (TableSource.model_validate(source), LAYOUT)}, NetworkData(), findings)
        findings.raise_faults()
    except InputError as error:
        notes.append(f"The backdrop is left out: {error.faults[0]}")
        return []
    shapes, crs = table.tables["backdrop"].frame["geometry"].to_numpy(), table.tables["backdrop"].declared.get("crs")
    return list(converted(shapes, str(crs), answer.crs) if crs and answer.crs else shapes)
