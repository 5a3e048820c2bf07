"""The geometry of links and nodes: lines for the one, and coordinates for the other."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from transeq.arrays import Floats
from transeq.formats.cells import holds_shapes, valid_shapes
from transeq.formats.headers import candidates
from transeq.formats.request import Request
from transeq.tables.table import Table

# Line ends meet if they are closer than this share of the network's extent: 1 cm in 100 km.
TOUCHING = 1e-7


def as_lines(links: Table, request: Request) -> Table:
    """Flat lines, with the parts of each joined where they meet."""
    if "geometry" not in links:
        return links
    import shapely

    lines = shapely.force_2d(links.frame["geometry"].to_numpy())
    wrong = ~shapely.is_missing(lines) & (shapely.get_dimensions(lines) != 1)
    links.report(request.findings, wrong, "geometry", "is not a line", "Check that this is the layer of the links.")
    parted = shapely.get_type_id(lines) == shapely.GeometryType.MULTILINESTRING
    lines[parted] = shapely.line_merge(lines[parted], directed=True)
    return replace(links, frame=links.frame.assign(geometry=lines))


def with_coordinates(raw: Table) -> Table:
    """A layer of nodes with x and y from its shapes, which are in the system that the layer declares."""
    if "geometry" not in raw or not holds_shapes(raw.frame["geometry"]):
        return raw
    import shapely

    centres = shapely.centroid(valid_shapes(raw.frame["geometry"]))
    frame = raw.frame.drop(columns="geometry").assign(x=shapely.get_x(centres), y=shapely.get_y(centres))
    return replace(raw, frame=frame)


def with_ends(raw: Table, nodes: Table | None, request: Request) -> Table:
    """Lines that name no nodes, joined where their ends meet. An end takes the id of the node that lies there."""
    named = candidates(list(raw.frame.columns), request.layout, request.source.columns)
    if "from" in named or "to" in named or "geometry" not in raw or not holds_shapes(raw.frame["geometry"]):
        return raw
    if nodes is None or "x" not in nodes or "y" not in nodes:
        return raw
    import shapely

    points, rows = shapely.get_coordinates(valid_shapes(raw.frame["geometry"]), return_index=True)
    drawn, first, counts = np.unique(rows, return_index=True, return_counts=True)
    if not len(drawn) or not np.isfinite(points).all():
        return raw
    ends: Any = np.full((2, len(raw)), None)
    ends[:, drawn] = _names(points[np.concatenate([first, first + counts - 1])], nodes).reshape(2, -1)
    request.notice(f"it has no from and to, so lines run as they are drawn, and meet at the nodes of {nodes.file}")
    return replace(raw, frame=raw.frame.assign(**{"from": ends[0], "to": ends[1]}))


def _names(ends: Floats, nodes: Table) -> Any:
    """For each end, the id of the first node that it touches; else the coordinates of the first end that it does."""
    from scipy.spatial import KDTree

    placed = nodes.frame.dropna(subset=["x", "y"])
    places = np.concatenate([placed[["x", "y"]].to_numpy(float), ends])
    touched = KDTree(places).query_ball_point(ends, TOUCHING * np.ptp(ends, axis=0).max())
    names = pd.Index([*placed["node"], *(f"{x:.10g} {y:.10g}" for x, y in ends)])
    return names[[min(near) for near in touched]].to_numpy(object)
