"""Where the nodes are, in which reference system, and whether the links' lengths agree with that."""

from typing import Any

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.errors import Fault, Findings
from transeq.tables.table import Table

METRES = {"m": 1.0, "km": 1000.0, "ft": 0.3048, "mi": 1609.344}
EARTH_RADIUS = 6_371_008.8
# The median link is no shorter than the straight line between its ends, and not much longer.
PLAUSIBLE_DETOUR = (0.8, 1.55)


def settle_crs(
    stated: str | None, links: Table, nodes: Table | None, frame: pd.DataFrame, findings: Findings
) -> str | None:
    """The network's reference system: the scenario's, else the files'. Nodes in another one are moved into it."""
    of_links, of_nodes = (None if table is None else table.declared.get("crs") for table in (links, nodes))
    if not (crs := stated or of_links or of_nodes):
        return None
    if (system := _parse(str(crs))) is None:
        findings.add(Fault("is no known reference system", value=str(crs), suggestion='Set data.crs, as "EPSG:3067".'))
        return None
    if stated and (overruled := of_links or of_nodes) and not system.equals(_parse(str(overruled)), True):
        findings.notice(
            "crs-overridden",
            f"The coordinates are read as data.crs, {stated}, though the files declare another system.",
        )
    if of_links and of_nodes and of_links != of_nodes:
        _move(frame, str(of_nodes), str(of_links))
    if system.is_geographic and ((frame["x"].abs() > 360) | (frame["y"].abs() > 90)).any():
        advice = "Check that x is the longitude, or set data.crs to the system that they are in."
        findings.add(Fault(f"the coordinates of the nodes are not degrees, as {crs} needs", suggestion=advice))
    return str(crs)


def _parse(crs: str) -> Any:
    import pyproj

    try:
        return pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        return None


def _move(nodes: pd.DataFrame, source: str, target: str) -> None:
    import pyproj

    if _parse(source) and _parse(target):
        transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
        nodes["x"], nodes["y"] = transformer.transform(nodes["x"].to_numpy(), nodes["y"].to_numpy())


def line_ends(lines: Any) -> tuple[Ints, Floats]:
    """The rows that have a line, and the first points of those lines followed by their last points."""
    import shapely

    points, rows = shapely.get_coordinates(lines, return_index=True)
    drawn, first, counts = np.unique(rows, return_index=True, return_counts=True)
    return drawn, points[np.concatenate([first, first + counts - 1])]


def fill_from_geometry(nodes: pd.DataFrame, links: Table, tails: Ints, heads: Ints) -> None:
    """Give the nodes that have no coordinates those of their links' ends."""
    if "geometry" not in links or nodes["x"].notna().all():
        return
    drawn, points = line_ends(links.frame["geometry"].to_numpy())
    ends = pd.DataFrame(points, columns=["x", "y"])
    ends["node"] = np.concatenate([tails[drawn], heads[drawn]])
    # A line may be drawn against its link's direction, so a node is where most of its lines end, at either end.
    others = ends.assign(node=np.concatenate([heads[drawn], tails[drawn]]), vote=1.0)
    votes = pd.concat([ends.assign(vote=1.001), others]).groupby(["node", "x", "y"])["vote"].sum()
    places = votes.sort_values(ascending=False, kind="stable").reset_index().drop_duplicates("node").set_index("node")
    nodes[["x", "y"]] = nodes[["x", "y"]].fillna(places[["x", "y"]])


def check_lengths(
    links: Table, nodes: pd.DataFrame, tails: Ints, heads: Ints, crs: str | None, findings: Findings
) -> None:
    """Warn if lengths, in the unit stated for them, are far from the distances between the links' ends."""
    if "metres" not in links.declared or "length" not in links or links.frame["length"].dtype.kind not in "fi":
        return
    x, y, lengths = nodes["x"].to_numpy(float), nodes["y"].to_numpy(float), links.numbers("length")
    straight, scales = distances(x, y, tails, heads, crs), [1.0]
    if crs is None and np.isnan(straight).all():  # a grid of unknown kind is in metres or in feet
        straight, scales = np.hypot(x[tails] - x[heads], y[tails] - y[heads]), [METRES["m"], METRES["ft"]]
    if not (known := (straight > 0) & (lengths > 0)).any():
        return
    ratio = float(np.median(lengths[known] / straight[known]))

    def fits(metres: float) -> bool:
        return any(PLAUSIBLE_DETOUR[0] <= ratio * metres / scale <= PLAUSIBLE_DETOUR[1] for scale in scales)

    if not fits(float(links.declared["metres"])):
        units = " or ".join(f'"{unit}"' for unit, metres in METRES.items() if fits(metres))
        findings.warn(
            "lengths-disagree",
            f"{links.file}: its lengths disagree with the coordinates of the links' ends. "
            + (
                f"They would agree with data.length_unit = {units}."
                if units
                else "Check data.length_unit and data.crs."
            ),
        )


def distances(x: Floats, y: Floats, tails: Ints, heads: Ints, crs: str | None) -> Floats:
    """Metres between the ends of each link. With no reference system, only what could be degrees is measured."""
    system = _parse(crs) if crs else None
    if system is not None and not system.is_geographic and system.axis_info:
        return np.asarray(
            np.hypot(x[tails] - x[heads], y[tails] - y[heads]) * system.axis_info[0].unit_conversion_factor
        )
    if (np.abs(x) > 180).any() or (np.abs(y) > 90).any():
        return np.full(len(tails), np.nan)
    east, north = np.radians(x), np.radians(y)
    across = np.cos(north[tails]) * np.cos(north[heads]) * np.sin((east[tails] - east[heads]) / 2) ** 2
    return np.asarray(2 * EARTH_RADIUS * np.arcsin(np.sqrt(np.sin((north[tails] - north[heads]) / 2) ** 2 + across)))
