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

from transeq.arrays import Flags, Floats, Ints
from transeq.report.maps import lettering
from transeq.report.maps.lettering import POINTS_IN_AN_INCH
from transeq.report.maps.plan import MOST_NODES_NAMED, Lines, turned_right
from transeq.report.maps.scene import CASING, GREY, INK, Bands, Scene

SIGNATURE = "Drawn by transeq"
GROUND = "#efede8"
CORDON = "#7b5ea7"
# In inches: the map's longer side; and on a figure of pyplot's, the room for the legend and the headings, and the part
# of that room which is to the left of the map and below it.
MAP_INCHES = 8.0
ROOM_AROUND = np.array([2.6, 2.0])
ROOM_BEFORE = np.array([0.3, 1.0])
# All other lengths on paper are in points. No link is thinner than this, unless the widest is under ten times as wide.
THINNEST = 0.45
# At a sharp corner a shifted line would shoot far out. This floor on 1 + cos(turn) keeps it within two shifts.
LEAST_MITRE = 0.5
MOST_LINKS_WITH_ARROWS = 200
# An arrowhead lies within a band that is this wide or more, and fills a share of it. Otherwise it has a fixed size.
WIDE_BAND = 3.5
ARROW_SHARE = 0.62
ARROW_SIZE = 5.5
# It lies a little past the middle of its segment, so that those of a road's two directions do not meet.
ARROW_ALONG = 0.58
_ARROWHEAD = Path([(-0.6, 0.75), (0.3, 0), (-0.6, -0.75)])
# A market's radius grows from the least by up to this much. All shrink where there are over CROWD squared nodes.
LEAST_MARKET_RADIUS = 3
MARKET_RADIUS_GROWTH = 6
CROWD = 5.5
NODE_RADIUS = 3.5
NODE_EDGE = 0.7
MARKED_NODE_EDGE = 2.0
# A marker's size in radii. A square is the smaller, so that both look as large.
CIRCLE_SIZE = 2.0
SQUARE_SIZE = 1.8

_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "text.color": INK,
    "font.size": 8.5,
    "svg.fonttype": "none",
    "svg.hashsalt": "transeq",
    "pdf.fonttype": 42,
}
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

        map_size = np.array(figure_size(scene))
        whole = map_size + ROOM_AROUND
        left, bottom = ROOM_BEFORE / whole
        width, height = map_size / whole
        axes = pyplot.figure(figsize=tuple(whole)).add_axes((left, bottom, width, height))
    draw(scene, bands, axes)
    return axes


def figure_size(scene: Scene) -> tuple[float, float]:
    extent = scene.plan.extent
    width, height = MAP_INCHES * extent / extent.max()
    return width, height


def draw(scene: Scene, bands: Bands, axes: Axes) -> None:
    with _style():
        (left, bottom), (right, top) = scene.plan.frame
        axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal")
        axes.set_axis_off()
        axes.apply_aspect()
        widest = scene.widest() * max(axes.bbox.size) * POINTS_IN_AN_INCH / axes.figure.dpi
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
        # Where each link's points are among all the lines', less where they are here.
        displacements = starts[links] - self._ends[:-1]
        rows = np.arange(self._ends[-1]) + displacements.repeat(counts)
        self._points = lines.points[rows]
        self._shifts = _rightward(lines)[rows] * offsets.repeat(counts)[:, None]

    def draw(self, renderer: Any) -> None:
        pixels_in_a_unit = abs(self.get_transform().get_matrix()[0, 0])
        units_in_a_point = renderer.points_to_pixels(1.0) / pixels_in_a_unit
        moved = self._points + self._shifts * units_in_a_point
        self.set_segments([moved[start:end] for start, end in pairwise(self._ends)])
        super().draw(renderer)


def _rightward(lines: Lines) -> Floats:
    """At each point, the step that moves its line one unit to the right. Sharp corners are blunted."""
    segments = np.diff(lines.points, axis=0) * lines.continues[:, None]
    lengths = np.hypot(*segments.T)[:, None]
    normals = np.divide(turned_right(segments), lengths, out=np.zeros_like(segments), where=lengths > 0)
    before = np.pad(normals, ((1, 0), (0, 0)))
    after = np.pad(normals, ((0, 1), (0, 0)))
    cosines = (before * after).sum(axis=1)
    mitres: Floats = (before + after) / np.maximum(1 + cosines, LEAST_MITRE)[:, None]
    return mitres[: len(lines.points)]


def _draw_ground(scene: Scene, axes: Axes) -> None:
    if scene.plan.backdrop:
        shape = Path.make_compound_path(*(Path(ring, closed=True) for ring in scene.plan.backdrop))
        axes.add_artist(PathPatch(shape, facecolor=GROUND, edgecolor="white", linewidth=0.3, zorder=0))
    for ring in scene.plan.outline_rings:
        is_closed = (ring[0] == ring[-1]).all()
        if is_closed:
            axes.fill(*ring.T, color=CORDON, alpha=0.12, linewidth=0, zorder=0.5)
        axes.plot(*ring.T, color=INK, linewidth=1.3, dashes=(4, 2), zorder=4)


def _draw_links(scene: Scene, bands: Bands, widest: float, axes: Axes) -> None:
    width_shares, offset_shares = scene.strokes(bands)
    true_widths = width_shares * widest
    widths = np.maximum(true_widths, min(THINNEST, widest / 10))
    offsets = offset_shares * widest
    colours = np.array(bands.shading.colours())[bands.shading.entries]

    def draw_bands(rows: Ints, colour: Any, edge: float = 0.0) -> None:
        """`edge` widens them on each side, as a share of the widest."""
        style = {"linewidths": widths[rows] + 2 * edge * widest, "colors": colour, "zorder": 2}
        axes.add_collection(_Ribbons(scene.plan.lines, bands.links[rows], offsets[rows], **style), autolim=False)

    order = scene.drawing_order(bands)
    is_marked = scene.marked_links[bands.links[order]]
    plain = order[~is_marked]
    marked = order[is_marked]
    draw_bands(plain, colours[plain])
    draw_bands(marked, INK, edge=CASING)
    draw_bands(marked, "white", edge=CASING / 3)
    draw_bands(marked, colours[marked])
    if len(scene.links) <= MOST_LINKS_WITH_ARROWS:
        _draw_arrows(scene, bands, true_widths, offsets, axes)


def _draw_arrows(scene: Scene, bands: Bands, widths: Floats, offsets: Floats, axes: Axes) -> None:
    """An arrowhead on the widest band of each link that is used."""
    starts = scene.plan.lines.starts(len(scene.links))
    colours = bands.shading.colours()
    widest_band = {bands.links[band]: band for band in np.argsort(widths) if widths[band] > 0}
    for link, band in widest_band.items():
        points = scene.plan.lines.points[starts[link] : starts[link + 1]]
        if len(points) < 2:
            continue
        is_wide = widths[band] >= WIDE_BAND
        colour = "white" if is_wide else colours[bands.shading.entries[band]]
        if scene.marked_links[link]:
            colour = INK
        size = ARROW_SHARE * widths[band] if is_wide else ARROW_SIZE
        _draw_arrow(points, offsets[band], size, colour, axes)


def _draw_arrow(points: Floats, offset: float, size: float, colour: str, axes: Axes) -> None:
    """On the middle segment of a line, `offset` to its right."""
    start = points[len(points) // 2 - 1]
    end = points[len(points) // 2]
    east, north = end - start
    angle = np.arctan2(north, east)
    inches = offset / POINTS_IN_AN_INCH
    to_the_right = ScaledTranslation(inches * np.sin(angle), -inches * np.cos(angle), axes.figure.dpi_scale_trans)
    x, y = (1 - ARROW_ALONG) * start + ARROW_ALONG * end
    head = _ARROWHEAD.transformed(Affine2D().rotate(angle))
    style: Any = {"marker": head, "markersize": size, "markeredgewidth": 1.0, "fillstyle": "none"}
    axes.plot(x, y, color=colour, transform=axes.transData + to_the_right, zorder=3, **style)


def _draw_nodes(scene: Scene, axes: Axes) -> Floats:
    """Draw them, and give each one's radius."""
    places = scene.plan.places
    count = len(scene.nodes)
    if scene.dots:
        dots = scene.dots[0]
        shrinking = min(1.0, CROWD / np.sqrt(count))
        radii = (LEAST_MARKET_RADIUS + MARKET_RADIUS_GROWTH * dots.sizes) * shrinking
        colours = np.array(dots.shading.colours())[dots.shading.entries]
        is_square = dots.square
    else:
        radii = np.where(scene.marked_nodes | (count <= MOST_NODES_NAMED), NODE_RADIUS, 0.0)
        colours = np.full(count, "white")
        is_square = np.zeros(count, bool)
    edge_colours = np.where(scene.marked_nodes, INK, GREY)
    edge_widths = np.where(scene.marked_nodes, MARKED_NODE_EDGE, NODE_EDGE)
    edge_widths = edge_widths * np.minimum(radii / LEAST_MARKET_RADIUS, 1)
    is_shown = (radii > 0) & np.isfinite(places).all(axis=1)

    def draw_markers(rows: Flags, marker: str, size: float) -> None:
        x, y = places[rows].T
        areas = (size * radii[rows]) ** 2
        edges: Any = {"edgecolors": edge_colours[rows], "linewidths": edge_widths[rows]}
        axes.scatter(x, y, areas, colours[rows], marker=marker, zorder=5, **edges)

    draw_markers(is_shown & ~is_square, "o", CIRCLE_SIZE)
    draw_markers(is_shown & is_square, "s", SQUARE_SIZE)
    return radii
