"""A scene drawn with matplotlib, for print."""

import io
import textwrap
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.patheffects import withStroke
from matplotlib.transforms import offset_copy

from transeq.arrays import Floats, Ints
from transeq.report.plan import Lines
from transeq.report.scene import INK, Bands, Scene, legend_in_use, round_down
from transeq.report.words import amount, printable

SIGNATURE = "Drawn by transeq"
MAP_INCHES = 8.0
THINNEST, CASING = 0.45, 1.1
MOST_NODES_NAMED, MOST_LINKS_WITH_ARROWS = 80, 200
GROUND, GREY = "#efede8", "#555d66"
_STYLE: Any = {"text.parse_math": False, "text.usetex": False, "text.color": INK, "font.size": 8.5}
_STYLE |= {"svg.fonttype": "none", "svg.hashsalt": "transeq", "pdf.fonttype": 42}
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
        _draw_labels(scene, radii, axes)
        _draw_legend(scene, bands, widest, axes)
        _draw_margins(scene, axes)


@contextmanager
def _style() -> Iterator[None]:
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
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
    casing = min(CASING, widest / 6)
    layers = [(order[~marked], 0.0), (order[marked], casing), (order[marked], 0.0)]
    for rows, edge in layers:
        style = {"linewidths": widths[rows] + 2 * edge, "colors": INK if edge else colours[rows], "zorder": 2}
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
        angle, shift = np.arctan2(*(other - one)[::-1]), offsets[row]
        moved = offset_copy(axes.transData, axes.figure, shift * np.sin(angle), -shift * np.cos(angle), "points")
        head = Path([(-0.6, 0.75), (0.3, 0), (-0.6, -0.75)]).transformed(mpl.transforms.Affine2D().rotate(angle))
        wide = widths[row] >= 3.5
        colour = "white" if wide else bands.shading.legend[bands.shading.entries[row]][1]
        style = {"markersize": 0.62 * widths[row] if wide else 5.5, "markeredgewidth": 1.0, "fillstyle": "none"}
        axes.plot(*(0.42 * one + 0.58 * other), marker=head, color=colour, transform=moved, zorder=3, **style)


def _draw_nodes(scene: Scene, axes: Axes) -> Floats:
    """Draw them, and give each one's radius in points."""
    places, count = scene.plan.places, len(scene.nodes)
    if scene.dots:
        shading, sizes, square = scene.dots[0]
        radii = (3 + 6 * sizes) * min(1.0, 8 / np.sqrt(count))
        colours = np.array([colour for _, colour in shading.legend])[shading.entries]
    else:
        radii = np.where(scene.marked_nodes | (count <= MOST_NODES_NAMED), 3.5, 0.0)
        colours, square = np.full(count, "white"), np.zeros(count, bool)
    edges = np.where(scene.marked_nodes, 2.0, 0.7) * np.minimum(radii / 3, 1)
    for marker, rows, scale in (("o", ~square & (radii > 0), 2.0), ("s", square, 1.8)):
        style = {"edgecolors": np.where(scene.marked_nodes[rows], INK, GREY), "linewidths": edges[rows], "zorder": 5}
        axes.scatter(*places[rows].T, (scale * radii[rows]) ** 2, colours[rows], marker=marker, **style)
    return radii


def _draw_labels(scene: Scene, radii: Floats, axes: Axes) -> None:
    taken: list[Any] = []
    named = np.flatnonzero(np.isfinite(scene.plan.places).all(axis=1)) if len(radii) <= MOST_NODES_NAMED else []
    pixels = axes.figure.dpi / 72
    for node in named:
        centre = axes.transData.transform(scene.plan.places[node])
        taken.append(mpl.transforms.Bbox([centre - radii[node] * pixels, centre + radii[node] * pixels]))
    halo = {"path_effects": [withStroke(linewidth=2.4, foreground="white")], "fontsize": 8}
    for node in sorted(named, key=lambda node: -radii[node]):
        _place(scene.nodes["name"].iloc[node], scene.plan.places[node], [radii[node] + 3], halo, taken, axes)
    flag = {"color": "white", "bbox": {"boxstyle": "round,pad=0.35", "facecolor": INK, "linewidth": 0}, "fontsize": 8}
    flag["arrowprops"] = {"arrowstyle": "-", "color": INK, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}
    for x, y, text in scene.callouts:
        _place(text, np.array([x, y]), [20, 36, 56], flag, taken, axes)


def _place(text: str, spot: Floats, distances: list[float], style: Any, taken: list[Any], axes: Axes) -> None:
    """Put a label at the first place round `spot` that is free and on the map; if there is none, leave it out."""
    label = axes.annotate(
        _shortened(text, 60), (spot[0], spot[1]), (0, 0), textcoords="offset points", zorder=7, **style
    )
    sides = [(0.7, 0.7), (-0.7, 0.7), (0, 1), (0.7, -0.7), (-0.7, -0.7), (0, -1), (1, 0), (-1, 0)]
    for distance, (east, north) in ((distance, side) for distance in distances for side in sides):
        label.set(position=(east * distance, north * distance))
        label.set(
            ha=("center", "left", "right")[int(np.sign(east))], va=("center", "bottom", "top")[int(np.sign(north))]
        )
        label.update_positions(axes.figure._get_renderer())
        box = mpl.text.Text.get_window_extent(label).padded(5 if "bbox" in style else 0)
        if axes.bbox.padded(12).count_contains(box.corners()) == 4 and not box.count_overlaps(taken):
            taken.append(box)
            return
    label.remove()


def _shortened(text: str, most: int) -> str:
    shown = printable(text)
    return shown if len(shown) <= most else f"{shown[: most - 20]}…{shown[-19:]}"


def _draw_legend(scene: Scene, bands: Bands, widest: float, axes: Axes) -> None:
    def line(colour: str, width: float, **style: Any) -> Line2D:
        return Line2D([], [], color=colour, linewidth=width, solid_capstyle="butt", **style)

    def dot(colour: str, marker: str = "o", edge: float = 0.7) -> Line2D:
        return line("none", 0, marker=marker, markersize=8, markerfacecolor=colour, mec=INK, markeredgewidth=edge)

    groups = {bands.size_title: [(label, line(GREY, share * widest)) for label, share in scene.width_key(bands)]}
    if bands.shading.title != "Flow":
        groups[bands.shading.title] = [(label, line(colour, 6)) for label, colour in legend_in_use(bands.shading)]
    for dots in scene.dots[:1]:
        groups[dots.shading.title] = [(label, dot(colour)) for label, colour in legend_in_use(dots.shading)]
        groups["Markets, by size"] = [("Net supplier", dot("white", "s")), ("Net buyer", dot("white"))]
    marks = [
        (
            scene.marked_links.any(),
            scene.mark,
            line("white", 4, path_effects=[withStroke(linewidth=6.5, foreground=INK)]),
        ),
        (scene.marked_nodes.any(), f"{scene.mark} at a node", dot("white", edge=2)),
        (scene.plan.outlines, "Cordon or screenline", line(INK, 1.3, dashes=(4, 2))),
    ]
    groups["Limits"] = [(label, handle) for present, label, handle in marks if present]
    _legend_of({title: entries for title, entries in groups.items() if entries}, axes)


def _legend_of(groups: dict[str, list[tuple[str, Line2D]]], axes: Axes) -> None:
    """One legend beside the map, with a bold heading for each group."""
    blank = Line2D([], [], visible=False)
    rows = [row for title, entries in groups.items() for row in [("", blank), (title, blank), *entries]][1:]
    if not rows:
        return
    legend = axes.legend([handle for _, handle in rows], [""] * len(rows), loc="upper left", bbox_to_anchor=(1.01, 1))
    legend.set_frame_on(False)
    for text, (label, handle) in zip(legend.get_texts(), rows, strict=True):
        text.set_text(_shortened(label, 40))
        if handle is blank:
            text.set_fontweight("bold")
            text.set_transform(offset_copy(text.get_transform(), axes.figure, -2.8 * text.get_fontsize(), 0, "points"))


def _draw_margins(scene: Scene, axes: Axes) -> None:
    """The heading above the map; the scale and the notes below it."""

    def write(text: str, height: int, points: float, size: float, **style: Any) -> int:
        letters = int((axes.bbox.width * 72 / axes.figure.dpi + 130) / (0.55 * size))
        lines = textwrap.wrap(printable(text), letters, max_lines=6)
        style |= {"xycoords": "axes fraction", "textcoords": "offset points", "va": "bottom" if height else "top"}
        axes.annotate("\n".join(lines), (0, height), (0, points), fontsize=size, **style)
        return len(lines)

    lines = write(scene.subtitle, 1, 8, 9.5, color=GREY)
    write(scene.title, 1, 12 + 12 * lines, 14, fontweight="bold")
    write(" ".join(scene.notes), 0, -22 if scene.plan.in_metres else -6, 7.5, color=GREY)
    if scene.plan.in_metres:
        width = np.ptp(scene.plan.frame[:, 0])
        metres = round_down(width / 4)
        below = offset_copy(axes.transAxes, axes.figure, 0, -10, "points")
        bar = {"color": INK, "linewidth": 1.2, "marker": "|", "markersize": 6, "clip_on": False}
        axes.plot([0, metres / width], [0, 0], transform=below, **bar)
        length = amount(metres / 1000, "km") if metres >= 1000 else amount(metres, "m")
        axes.text(metres / width, 0, f"  {length}", transform=below, va="center")
