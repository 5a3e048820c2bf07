"""A report as one HTML file, which needs nothing outside itself."""

import json
import math
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import takewhile
from pathlib import PurePath
from typing import Any, NamedTuple

import jinja2
import numpy as np
import pandas as pd

from transeq.arrays import Floats
from transeq.report import words
from transeq.report.answer import rebased
from transeq.report.magnitudes import without_dust
from transeq.report.maps.scene import CASING, CATEGORIES, Bands, Dots, Scene

MOST_ROWS = 1000
GRID = 200_000
RESIDUALS = ("gap", "violation", "complementarity")


class Listing(NamedTuple):
    """A table of the report, with its most important rows first. `file` has all of them."""

    title: str
    rows: pd.DataFrame
    file: str
    note: str = ""


@dataclass(frozen=True)
class Page:
    """`verdict` is the first word or two, in the colour of `tone`; `points` are listed under the `sentences`."""

    title: str
    tone: str
    verdict: str
    sentences: Sequence[str]
    points: Sequence[str]
    listings: Sequence[Listing]
    scene: Scene | None = None
    notices: Sequence[str] = ()
    convergence: pd.DataFrame = field(default_factory=pd.DataFrame)
    convergence_note: str = ""
    tolerance: float | None = None
    inputs: Mapping[str, str] = field(default_factory=dict)
    settings: Mapping[str, Any] = field(default_factory=dict)
    footer: str = ""

    def html(self) -> str:
        data = None if self.scene is None else _scene_data(self.scene)
        chart = _chart(self.convergence, self.tolerance)
        folder = _common_folder(self.inputs)
        inputs = {path.removeprefix(folder): digest for path, digest in self.inputs.items()}
        settings = json.dumps(rebased(self.settings, folder, ""), indent=2, ensure_ascii=False) if self.settings else ""
        report = _templates().get_template("report.html")
        return report.render(page=self, data=data, chart=chart, inputs=inputs, settings=settings, most=MOST_ROWS)

    def fragment(self) -> str:
        """The opening and the first table, for a notebook."""
        return _templates().get_template("notebook.html").render(page=self, most=10)


def _common_folder(paths: Collection[str]) -> str:
    """A report is sent on, so its paths leave out the part that only tells of its author's machine."""
    parts = zip(*(PurePath(path).parent.parts for path in paths), strict=False)
    shared = [level[0] for level in takewhile(lambda level: len(set(level)) == 1, parts)]
    return f"{PurePath(*shared)}{os.sep}" if len(shared) > 1 else ""


@cache
def _templates() -> jinja2.Environment:
    loader = jinja2.PackageLoader("transeq.report.pages")
    templates = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True)
    templates.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    templates.filters |= {"printable": words.printable, "heading": _heading, "cells": _cells}
    return templates


def _heading(name: str) -> str:
    return words.printable(name).replace("volume_capacity", "volume / capacity").replace("_", " ")


def _cells(rows: pd.DataFrame) -> list[tuple[tuple[str, float | None], ...]]:
    """Each cell as it is shown, with the number to sort it by if it has one."""

    def shown(column: "pd.Series[Any]") -> list[tuple[str, float | None]]:
        if column.dtype.kind in "fiu":
            signed = str(column.name).endswith("change")
            return [
                (words.amount(value, signed=signed), value)
                for value in without_dust(column.to_numpy(float, na_value=np.nan))
            ]
        texts = column.map({True: "yes", False: ""}) if column.dtype.kind == "b" else column.astype("str")
        return [(words.printable(text), None) for text in texts.fillna("")]

    return list(zip(*(shown(column) for _, column in rows.items()), strict=True))


def _scene_data(scene: Scene) -> dict[str, Any]:
    """The scene for map.js, on a grid of whole numbers with y downwards."""
    plan = scene.plan
    (left, bottom), (right, top) = plan.frame
    scale = GRID / max(right - left, top - bottom)

    def grid(points: Floats) -> list[Any]:
        return _numbers(np.rint((np.reshape(points, (-1, 2)) - [left, top]) * [scale, -scale]).ravel(), 9)

    return {
        "size": [(right - left) * scale, (top - bottom) * scale],
        "metres": 1 / scale if plan.in_metres else None,
        "widest": scene.widest(),
        "casing": CASING,
        "points": grid(plan.lines.points),
        "starts": plan.lines.starts(len(scene.links)).tolist(),
        "places": grid(plan.places),
        "backdrop": [grid(ring) for ring in plan.backdrop],
        "outlines": [grid(ring) for rings in plan.outlines.values() for ring in rings],
        "bands": [_bands_data(scene, bands) for bands in scene.bands.values()],
        "dots": [_dots_data(dots) for dots in scene.dots],
        "mark": scene.mark,
        "markedLinks": np.flatnonzero(scene.marked_links).tolist(),
        "markedNodes": np.flatnonzero(scene.marked_nodes).tolist(),
        "callouts": [[*grid(np.array([x, y])), words.printable(text)] for x, y, text in scene.callouts],
        "links": _columns(scene.links),
        "nodes": _columns(scene.nodes),
    }


def _bands_data(scene: Scene, bands: Bands) -> dict[str, Any]:
    widths, offsets = scene.strokes(bands)
    order = scene.drawing_order(bands)
    return _shading_data(bands, order) | {
        "links": bands.links[order].tolist(),
        "widths": _numbers(widths[order].round(3), 3),
        "offsets": _numbers(offsets[order].round(3), 3),
        "sizeTitle": bands.size_title,
        "sizeKey": bands.width_key(),
    }


def _dots_data(dots: Dots) -> dict[str, Any]:
    sizes = {"sizes": _numbers(dots.sizes, 2), "square": dots.square.astype(int).tolist()}
    return _shading_data(dots, slice(None)) | sizes


def _shading_data(view: Bands | Dots, order: Any) -> dict[str, Any]:
    title, legend, entries = view.shading
    colours = [colour for _, colour in legend]
    return {
        "title": title,
        "legend": view.shading.in_use(),
        "colours": colours,
        "entries": entries[order].tolist(),
    }


def _columns(frame: pd.DataFrame) -> list[tuple[str, list[Any]]]:
    return [
        (_heading(str(name)), _numbers(column.to_numpy(float, na_value=np.nan), 6))
        if column.dtype.kind in "fiu"
        else (_heading(str(name)), [None if pd.isna(cell) else str(cell) for cell in column.tolist()])
        for name, column in frame.items()
    ]


def _numbers(values: Floats, figures: int) -> list[float | int | None]:
    """Numbers in as few characters as will do, since they are most of a large report."""
    rounded = (float(f"{value:.{figures}g}") if math.isfinite(value) else None for value in values.tolist())
    return [
        int(value) if value is not None and value.is_integer() and abs(value) < 1e15 else value for value in rounded
    ]


def _chart(history: pd.DataFrame, tolerance: float | None) -> dict[str, Any] | None:
    """The residuals by iteration, on a log scale, in a box of 600 by 200. Zero is drawn at the bottom."""
    if len(history) < 2:
        return None
    rows = history.iloc[np.unique(np.linspace(0, len(history) - 1, 400).round().astype(int))]
    values = rows[list(RESIDUALS)].to_numpy(float)
    powers = np.log10(np.clip(np.nan_to_num(values, nan=np.inf), 1e-17, 1e17))
    seen = [*powers[values > 0], math.log10(tolerance or 1e-8)]
    low, high = math.floor(min(seen) - 0.5), math.ceil(max(seen) + 1e-9)
    last = max(int(rows["iteration"].max()), 1)
    across, down = rows["iteration"] * 600 / last, (high - powers.clip(low)) * 200 / (high - low)
    lines = [" ".join(f"{x:.1f},{y:.1f}" for x, y in zip(across, column, strict=True)) for column in down.T]
    ticks = range(high, low - 1, -math.ceil((high - low) / 6))
    return {
        "lines": list(zip(RESIDUALS, CATEGORIES, lines, strict=False)),
        "levels": [((high - power) * 200 / (high - low), f"1e{power}" if power else "1") for power in ticks],
        "steps": [(step * 600 / last, f"{step:,}") for step in range(0, last + 1, math.ceil(last / 8))],
        "tolerance": tolerance and (high - math.log10(tolerance)) * 200 / (high - low),
    }
