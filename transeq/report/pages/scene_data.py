"""A scene as the JSON that map.js paints. Numbers are most of a large report, so each is as short as will do."""

import math
from typing import Any

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.report.maps.scene import CASING, Bands, Dots, Scene, Shading
from transeq.report.words import printable
from transeq.tables.phrases import MOST_IN_FULL

# The map's longer side, in whole steps: fine enough for the deepest zoom.
GRID_STEPS = 200_000
# The significant figures that are kept of a place on the grid, of a result, of a width, and of a dot's size.
PLACE_FIGURES = 9
RESULT_FIGURES = 6
WIDTH_FIGURES = 3
DOT_FIGURES = 2


def scene_data(scene: Scene) -> dict[str, Any]:
    plan = scene.plan
    (left, bottom), (right, top) = plan.frame
    scale = GRID_STEPS / max(right - left, top - bottom)

    def on_grid(points: Floats) -> list[Any]:
        """x and y by turns, in whole steps from the top left corner."""
        from_corner = np.reshape(points, (-1, 2)) - [left, top]
        steps = np.rint(from_corner * [scale, -scale])
        return _numbers(steps.ravel(), PLACE_FIGURES)

    return {
        "size": [(right - left) * scale, (top - bottom) * scale],
        "metres": 1 / scale if plan.in_metres else None,
        "widest": scene.widest(),
        "casing": CASING,
        "points": on_grid(plan.lines.points),
        "starts": plan.lines.starts(len(scene.links)).tolist(),
        "places": on_grid(plan.places),
        "backdrop": [on_grid(ring) for ring in plan.backdrop],
        "outlines": [on_grid(ring) for ring in plan.outline_rings],
        "bands": [_bands_data(scene, bands) for bands in scene.bands.values()],
        "dots": [_dots_data(dots) for dots in scene.dots],
        "mark": scene.mark,
        "markedLinks": np.flatnonzero(scene.marked_links).tolist(),
        "markedNodes": np.flatnonzero(scene.marked_nodes).tolist(),
        "callouts": [[*on_grid(callout.spot), printable(callout.text)] for callout in scene.callouts],
        "links": _columns(scene.links),
        "nodes": _columns(scene.nodes),
    }


def _bands_data(scene: Scene, bands: Bands) -> dict[str, Any]:
    widths, offsets = scene.strokes(bands)
    order = scene.drawing_order(bands)
    return {
        **_shading_data(bands.shading, order),
        "links": bands.links[order].tolist(),
        "widths": _numbers(widths[order].round(WIDTH_FIGURES), WIDTH_FIGURES),
        "offsets": _numbers(offsets[order].round(WIDTH_FIGURES), WIDTH_FIGURES),
        "sizeTitle": bands.size_title,
        "sizeKey": bands.width_key(),
    }


def _dots_data(dots: Dots) -> dict[str, Any]:
    return {
        **_shading_data(dots.shading, slice(None)),
        "sizes": _numbers(dots.sizes, DOT_FIGURES),
        "square": dots.square.astype(int).tolist(),
    }


def _shading_data(shading: Shading, order: Ints | slice) -> dict[str, Any]:
    return {
        "title": shading.title,
        "legend": shading.in_use(),
        "colours": shading.colours(),
        "entries": shading.entries[order].tolist(),
    }


def _columns(frame: pd.DataFrame) -> list[tuple[str, list[Any]]]:
    """What a pointer reveals: each column's label, and its values."""
    columns = []
    for label, column in frame.items():
        values: list[Any]
        if column.dtype.kind in "fiu":
            values = _numbers(column.to_numpy(float, na_value=np.nan), RESULT_FIGURES)
        else:
            values = [None if pd.isna(cell) else str(cell) for cell in column.tolist()]
        columns.append((printable(label), values))
    return columns


def _numbers(values: Floats, figures: int) -> list[float | None]:
    return [_short(value, figures) for value in values.tolist()]


def _short(value: float, figures: int) -> float | None:
    if not math.isfinite(value):
        return None
    rounded = float(f"{value:.{figures}g}")
    return int(rounded) if rounded.is_integer() and abs(rounded) < MOST_IN_FULL else rounded
