"""The geometry of links and nodes: lines for the one, and coordinates for the other."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from transeq.arrays import Flags, Floats
from transeq.formats.headers import candidates
from transeq.formats.request import Request
from transeq.tables.coordinates import line_ends
from transeq.tables.table import Table

# Line ends meet if they are closer than this share of the network's extent: 1 cm in 100 km.
TOUCHING = 1e-7
MOST_NESTED = 20


def holds_shapes(series: pd.Series) -> bool:
    return series.dtype == object and any(hasattr(cell, "geom_type") for cell in series.dropna()[:1])


def from_wkt(cells: Any) -> Any:
    """The shapes in Arrow text, with None for a cell that holds none."""
    import shapely

    # Deep nesting would overflow the stack of the parser, and no network has any.
    nested = np.asarray(pc.count_substring_regex(cells, "(?i)collection|curve|surface").fill_null(0)) > MOST_NESTED
    with np.errstate(all="ignore"):
        return shapely.from_wkt(pc.if_else(nested, None, cells).to_numpy(zero_copy_only=False), "ignore")


def are_shapes(cells: Any) -> Flags:
    import shapely

    return np.asarray(shapely.is_geometry(np.asarray(cells, dtype=object)))


def placed(cells: Any) -> Any:
    """The cells, with None for whatever is not a shape at a finite place."""
    import shapely

    shapes = np.array(cells, dtype=object)
    shapes[~are_shapes(shapes)] = None
    points, rows = shapely.get_coordinates(shapes, return_index=True)
    shapes[rows[~np.isfinite(points).all(axis=1)]] = None
    shapes[shapely.is_empty(shapes)] = None
    return shapes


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


def as_coordinates(nodes: Table, column: str, overrule: bool) -> Table:
    """Nodes with x and y in place of shapes. A layer's shapes `overrule` its columns, being in its declared system."""
    import shapely

    centres = shapely.centroid(nodes.frame[column].to_numpy())
    frame = nodes.frame.drop(columns=column)
    for axis, drawn in (("x", shapely.get_x(centres)), ("y", shapely.get_y(centres))):
        frame[axis] = drawn if overrule else np.where(np.isnan(nodes.numbers(axis)), drawn, nodes.numbers(axis))
    return replace(nodes, frame=frame)


def with_ends(raw: Table, nodes: Table | None, request: Request) -> Table:
    """Lines that name no nodes, joined where their ends meet. An end takes the id of the node that lies there."""
    named = candidates(list(raw.frame.columns), request.layout, request.source.columns)
    if "from" in named or "to" in named or "geometry" not in raw or not holds_shapes(raw.frame["geometry"]):
        return raw
    if nodes is None or "x" not in nodes or "y" not in nodes:
        return raw
    drawn, points = line_ends(placed(raw.frame["geometry"]))
    if not len(drawn):
        return raw
    ends: Any = np.full((2, len(raw)), None)
    ends[:, drawn] = _names(points, nodes).reshape(2, -1)
    request.notice(
        "ends-from-geometry",
        f"it has no from and to, so lines run as they are drawn, and meet at the nodes of {nodes.file}",
    )
    return replace(raw, frame=raw.frame.assign(**{"from": ends[0], "to": ends[1]}))


def _names(ends: Floats, nodes: Table) -> Any:
    """For each end, the id of the first node that it touches; else the coordinates of the first end that it does."""
    from scipy.spatial import KDTree

    known = nodes.frame.dropna(subset=["x", "y"])
    places = np.concatenate([known[["x", "y"]].to_numpy(float), ends])
    touched = KDTree(places).query_ball_point(ends, TOUCHING * np.ptp(ends, axis=0).max())
    names = pd.Index([*known["node"], *(f"{x:.10g} {y:.10g}" for x, y in ends)])
    return names[[min(near) for near in touched]].to_numpy(object)
