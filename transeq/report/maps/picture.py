"""A scene drawn with matplotlib, for print."""

import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.transforms import Affine2D, ScaledTranslation

from transeq.arrays import Floats, Ints
from transeq.report.maps import lettering
from transeq.report.maps.plan import Lines
from transeq.report.maps.scene import CASING, GREY, INK, MOST_NODES_NAMED, Bands, Scene

SIGNATURE = "Drawn by transeq"
MAP_INCHES = 8.0
THINNEST = 0.45
MOST_LINKS_WITH_ARROWS = 200
GROUND = "#efede8"
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "text.color": INK, "font.size": 8.5}
_STYLE |= {"svg.fonttype": "none", "svg.hashsalt": "transeq", "pdf.fonttype": 42}
# For scripts that matplotlib's own font lacks, where they are installed.
_WIDER_FONTS = {"Arial Unicode MS", "Malgun Gothic", "Microsoft YaHei", "Nirmala UI", "Noto Sans CJK JP", "Yu Gothic"}
# The kinds of file, each with the metadata by which we know a picture for our own.
KINDS: dict[str, dict[str, Any]] = {
    "png": {"Software": SIGNATURE},
    "svg": {"Creator": SIGNATURE, "Date": None},
    "pdf": {"Creator": SIGNATURE, "CreationDate": None},
}


def render(scene: Scene, bands: Bands, kind: str) -> bytes:
    """The bytes of a PNG, SVG or PDF file."""
    content = io.BytesIO()
    with _style():
        figure = Figure(figure_size(scene), dpi=100)
        draw(scene, bands, figure.add_axes((0, 0, 1, 1)))
        figure.savefig(content, format=kind, dpi=180, bbox_inches="tight", pad_inches=0.25, metadata=KINDS[kind])
    return content.getvalue()


def plot(scene: Scene, bands: Bands, axes: Axes | None) -> Axes:
    """Draw on `axes`, or on a new figure of pyplot's that has room for the legend and the headings."""
    if axes is None:
        from matplotlib import pyplot

        width, height = figure_size(scene)
        figure = pyplot.figure(figsize=(width + 2.6, height + 2))
        axes = figure.add_axes((0.3 / (width + 2.6), 1 / (height + 2), width / (width + 2.6), height / (height + 2)))
    draw(scene, bands, axes)
    return axes


def figure_size(scene: Scene) -> tuple[float, float]:
    width, height = np.ptp(scene.plan.frame, axis=0)
    return MAP_INCHES * width / max(width, height), MAP_INCHES * height / max(width, height)


def draw(scene: Scene, bands: Bands, axes: Axes) -> None:
    with _style():
        (left, bottom), (right, top) = scene.plan.frame
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        axes.set_axis_off()
        axes.apply_aspect()
        widest = scene.widest() * max(axes.bbox.size) * 72 / axes.figure.dpi
        _draw_ground(scene, axes)
        _draw_links(scene, bands, widest, axes)
        radii = _draw_nodes(scene, axes)
        lettering.draw_labels(scene, radii, axes)
        lettering.draw_legend(scene, bands, widest, axes)
        lettering.draw_margins(scene, axes)


@contextmanager
def _style() -> Iterator[None]:
    fonts = ["DejaVu Sans", *sorted(_WIDER_FONTS.intersection(font_manager.get_font_names()))]
    with mpl.rc_context(_STYLE | {"font.family": [*fonts, "sans-serif"]}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


class _Ribbons(LineCollection):
    """Lines moved to their right by a distance on paper, which holds whatever the zoom."""

    def __init__(self, lines: Lines, links: Ints, offsets: Floats, **style: Any) -> None:
        super().__init__([], capstyle="round", joinstyle="round", **style)
        starts = lines.starts(int(links.max(initial=0)) + 1)
        counts = starts[links + 1] - starts[links]
        self._ends = np.concatenate([[0], counts.cumsum()])
        rows = np.arange(self._ends[-1]) + (starts[links] - self._ends[:-1]).repeat(counts)
        self._points, self._shifts = lines.points[rows], _rightward(lines)[rows] * offsets.repeat(counts)[:, None]

    def draw(self, renderer: Any) -> None:
        per_point = renderer.points_to_pixels(1.0) / abs(self.get_transform().get_matrix()[0, 0])
        moved = self._points + self._shifts * per_point
        self.set_segments([moved[start:end] for start, end in pairwise(self._ends)])
        super().draw(renderer)


def _rightward(lines: Lines) -> Floats:
    """At each point, the step that moves its line one unit to the right. Sharp corners are blunted."""
    steps = np.diff(lines.points, axis=0) * (np.diff(lines.owners) == 0)[:, None]
    normals = steps[:, ::-1] * [1, -1] / np.maximum(np.hypot(*steps.T), 1e-300)[:, None]
    before, after = np.pad(normals, ((1, 0), (0, 0))), np.pad(normals, ((0, 1), (0, 0)))
    return np.asarray((before + after) / np.maximum(1 + (before * after).sum(axis=1), 0.5)[:, None])[
        : len(lines.points)
    ]


def _draw_ground(scene: Scene, axes: Axes) -> None:
    if scene.plan.backdrop:
        shape = Path.make_compound_path(*(Path(ring, closed=True) for ring in scene.plan.backdrop))
        axes.add_artist(PathPatch(shape, facecolor=GROUND, edgecolor="white", linewidth=0.3, zorder=0))
    for ring in (ring for rings in scene.plan.outlines.values() for ring in rings):
        if (ring[0] == ring[-1]).all():
            axes.fill(*ring.T, color="#7b5ea7", alpha=0.12, linewidth=0, zorder=0.5)
        axes.plot(*ring.T, color=INK, linewidth=1.3, dashes=(4, 2), zorder=4)


def _draw_links(scene: Scene, bands: Bands, widest: float, axes: Axes) -> None:
    shares, offsets = scene.strokes(bands)
    widths = np.maximum(shares * widest, min(THINNEST, widest / 10))
    colours = np.array([colour for _, colour in bands.shading.legend])[bands.shading.entries]
    order = scene.drawing_order(bands)
    marked = scene.marked_links[bands.links[order]]
    plain, cased = order[~marked], order[marked]
    layers = [(plain, 0.0, None), (cased, CASING, INK), (cased, CASING / 3, "white"), (cased, 0.0, None)]
    for rows, edge, colour in layers:
        style = {"linewidths": widths[rows] + 2 * edge * widest, "colors": colour or colours[rows], "zorder": 2}
        axes.add_collection(_Ribbons(scene.plan.lines, bands.links[rows], offsets[rows] * widest, **style), False)
    if len(scene.links) <= MOST_LINKS_WITH_ARROWS:
        _draw_arrows(scene, bands, shares * widest, offsets * widest, axes)


def _draw_arrows(scene: Scene, bands: Bands, widths: Floats, offsets: Floats, axes: Axes) -> None:
    """An arrowhead on the widest band of each link that is used."""
    starts = scene.plan.lines.starts(len(scene.links))
    for link, row in {bands.links[row]: row for row in np.argsort(widths) if widths[row] > 0}.items():
        points = scene.plan.lines.points[starts[link] : starts[link + 1]]
        if len(points) < 2:
            continue
        one, other = points[len(points) // 2 - 1 : len(points) // 2 + 1]
        angle, inches = np.arctan2(*(other - one)[::-1]), offsets[row] / 72
        moved = axes.transData + ScaledTranslation(
            inches * np.sin(angle), -inches * np.cos(angle), axes.figure.dpi_scale_trans
        )
        head = Path([(-0.6, 0.75), (0.3, 0), (-0.6, -0.75)]).transformed(Affine2D().rotate(angle))
        wide = widths[row] >= 3.5
        own = bands.shading.legend[bands.shading.entries[row]][1]
        colour = INK if scene.marked_links[link] else "white" if wide else own
        style: Any = {"markersize": 0.62 * widths[row] if wide else 5.5, "markeredgewidth": 1.0, "fillstyle": "none"}
        axes.plot(*(0.42 * one + 0.58 * other), marker=head, color=colour, transform=moved, zorder=3, **style)


def _draw_nodes(scene: Scene, axes: Axes) -> Floats:
    """Draw them, and give each one's radius in points."""
    places, count = scene.plan.places, len(scene.nodes)
    if scene.dots:
        shading, sizes, square = scene.dots[0]
        radii = (3 + 6 * sizes) * min(1.0, 5.5 / np.sqrt(count))
        colours = np.array([colour for _, colour in shading.legend])[shading.entries]
    else:
        radii = np.where(scene.marked_nodes | (count <= MOST_NODES_NAMED), 3.5, 0.0)
        colours, square = np.full(count, "white"), np.zeros(count, bool)
    edges = np.where(scene.marked_nodes, 2.0, 0.7) * np.minimum(radii / 3, 1)
    shown = (radii > 0) & np.isfinite(places).all(axis=1)
    for marker, rows, scale in (("o", shown & ~square, 2.0), ("s", shown & square, 1.8)):
        style: Any = {
            "edgecolors": np.where(scene.marked_nodes[rows], INK, GREY),
            "linewidths": edges[rows],
            "zorder": 5,
        }
        axes.scatter(
            places[rows, 0], places[rows, 1], (scale * radii[rows]) ** 2, colours[rows], marker=marker, **style
        )
    return radii
