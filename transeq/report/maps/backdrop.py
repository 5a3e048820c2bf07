"""The scenario's own polygons, drawn pale under a map."""

from typing import Any

from transeq.errors import Findings, InputError
from transeq.models.outcome import Outcome, setting
from transeq.tables.columns import Column, Layout
from transeq.tables.data import NetworkData
from transeq.tables.source import TableSource

LAYOUT = Layout("backdrop", (Column("geometry", "geometry", "A polygon, as WKT.", required=True),))


def read_backdrop(outcome: Outcome, notes: list[str]) -> list[Any]:
    """The polygons in the network's coordinates. They are only decoration, so a fault becomes a note on the map."""
    source = setting(outcome, "output", "backdrop", {})
    if not source:
        return []
    from transeq.formats import read_tables
    from transeq.report.maps.projection import converted

    findings = Findings()
    try:
        inputs = read_tables({"backdrop": (TableSource.model_validate(source), LAYOUT)}, NetworkData(), findings)
        findings.raise_faults()
    except InputError as error:
        notes.append(f"The backdrop is left out: {error.faults[0]}")
        return []
    table = inputs.tables["backdrop"]
    shapes = table.frame["geometry"].to_numpy()
    own_crs = table.declared.get("crs")
    if own_crs and outcome.crs:
        shapes = converted(shapes, str(own_crs), outcome.crs)
    return list(shapes)
