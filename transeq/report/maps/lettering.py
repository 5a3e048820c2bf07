"""The words on a printed map: labels that keep out of each other's way, the legend, the headings and the scale."""

import textwrap
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.transforms import Bbox, offset_copy

from transeq.arrays import Floats
from transeq.report.maps.scene import GREY, INK, MOST_NODES_NAMED, Bands, Scene, round_down
from transeq.report.words import amount, printable

_SIDES = [(0.7, 0.7), (-0.7, 0.7), (0, 1), (0.7, -0.7), (-0.7, -0.7), (0, -1), (1, 0), (-1, 0)]
_HALO = {"bbox": {"boxstyle": "round,pad=0.12", "facecolor": "white", "alpha": 0.6, "linewidth": 0}}
_FLAG = {"color": "white", "bbox": {"boxstyle": "round,pad=0.35", "facecolor": INK, "linewidth": 0}}
_LEADER = {"arrowstyle": "-", "color": INK, "linewidth": 0.8, "shrinkA": 0, "shrinkB": 0}


def draw_labels(scene: Scene, radii: Floats, axes: Axes) -> None:
    """`radii` are those of the nodes, in points."""
    page, places = _Page(scene, axes), scene.plan.places
    named = [node for node in np.argsort(-radii) if len(radii) <= MOST_NODES_NAMED and np.isfinite(places[node]).all()]
    for node in named:
        page.reserve(places[node], radii[node])
    for node in named:
        page.label(_shortened(scene.nodes["name"].iloc[node], 40), places[node], [1.45 * radii[node] + 1.5], 0, _HALO)
    for x, y, text in scene.callouts:
        lines = text.rsplit(": ", 1) if len(text) > 30 else [text]
        page.label(
            "\n".join(_shortened(line, 60) for line in lines),
            np.array([x, y]),
            [18, 32, 50, 72],
            4,
            _FLAG | {"arrowprops": _LEADER},
        )


class _Page:
    """What is on the map so far, in pixels."""

    def __init__(self, scene: Scene, axes: Axes) -> None:
        self._axes, self._point, self._taken = axes, axes.figure.dpi / 72, list[Bbox]()
        lines = scene.plan.lines
        along = np.linspace(0, 1, int(np.clip(20_000 // max(len(lines.points), 1), 2, 40)))[:, None, None]
        within = np.diff(lines.owners) == 0
        ink = lines.points[:-1][within] * along + lines.points[1:][within] * (1 - along)
        self._ink = axes.transData.transform(ink.reshape(-1, 2))

    def reserve(self, spot: Floats, radius: float) -> None:
        centre = self._axes.transData.transform(spot)
        self._taken.append(Bbox([centre - radius * self._point, centre + radius * self._point]))

    def label(self, text: str, spot: Floats, distances: list[float], pad: float, style: dict[str, Any]) -> None:
        """Write near `spot`, where least of the network is covered. If no place is free, leave the label out."""
        centre = self._axes.transData.transform(spot)
        trial = self._axes.text(0, 0, text, fontsize=8)
        half = np.divide(trial.get_window_extent().size, 2) + pad * self._point
        trial.remove()
        shifts = [np.multiply(side, far * self._point) + np.sign(side) * half for far in distances for side in _SIDES]
        boxes = [Bbox([centre + shift - half, centre + shift + half]) for shift in shifts]
        frame = self._axes.bbox.padded(8 * self._point)
        free = [
            box for box in boxes if frame.count_contains(box.corners()) == 4 and not box.count_overlaps(self._taken)
        ]
        if free:
            self._taken.append(min(free, key=lambda box: box.count_contains(self._ink)))
            x, y = (self._taken[-1].get_points().mean(axis=0) - centre) / self._point
            placing: Any = {"textcoords": "offset points", "ha": "center", "va": "center", "fontsize": 8, "zorder": 7}
            self._axes.annotate(text, (spot[0], spot[1]), (x, y), **placing, **style)


def draw_legend(scene: Scene, bands: Bands, widest: float, axes: Axes) -> None:
    """One legend beside the map, with a bold heading for each group."""
    blank = Line2D([], [], visible=False)
    groups = [(title, entries) for title, entries in _legend_groups(scene, bands, widest) if entries]
    if not (rows := [row for title, entries in groups for row in [("", blank), (title, blank), *entries]][1:]):
        return
    legend = axes.legend([handle for _, handle in rows], [""] * len(rows), loc="upper left", bbox_to_anchor=(1.01, 1))
    legend.set_frame_on(False)
    for text, (label, handle) in zip(legend.get_texts(), rows, strict=True):
        text.set_text(_shortened(label, 40))
        if handle is blank:
            text.set_fontweight("bold")
            text.set_transform(_shifted(text.get_transform(), axes, -2.8 * float(text.get_fontsize()), 0))


def _legend_groups(scene: Scene, bands: Bands, widest: float) -> list[tuple[str, list[tuple[str, Line2D]]]]:
    groups = [(bands.size_title, [(label, _line(GREY, share * widest)) for label, share in bands.width_key()])]
    groups += [(bands.shading.title, [(label, _line(colour, 6)) for label, colour in bands.shading.in_use()])]
    for dots in scene.dots[:1]:
        groups += [(dots.shading.title, [(label, _dot(colour)) for label, colour in dots.shading.in_use()])]
        groups += [("Markets, by size", [("Net supplier", _dot("white", "s")), ("Net buyer", _dot("white"))])]
    cased = _line("white", 4, path_effects=[withStroke(linewidth=6.5, foreground=INK)])
    marks = [
        (scene.marked_links.any(), scene.mark, cased),
        (scene.marked_nodes.any(), f"{scene.mark} at a node", _dot("white", edge=2)),
        (scene.plan.outlines, "Cordon or screenline", _line(INK, 1.3, dashes=(4, 2))),
    ]
    return [*groups, ("Limits", [(label, handle) for present, label, handle in marks if present])]


def _line(colour: str, width: float, **style: Any) -> Line2D:
    return Line2D([], [], color=colour, linewidth=width, solid_capstyle="butt", **style)


def _dot(colour: str, marker: str = "o", edge: float = 0.7) -> Line2D:
    return _line("none", 0, marker=marker, markersize=8, markerfacecolor=colour, mec=INK, markeredgewidth=edge)


def draw_margins(scene: Scene, axes: Axes) -> None:
    """The headings above the map; the scale and the notes below it."""
    lines = _paragraph(scene.subtitle, axes, 8, fontsize=9.5, color=GREY)
    _paragraph(scene.title, axes, 12 + 12 * lines, fontsize=14, fontweight="bold")
    _paragraph(" ".join(scene.notes), axes, -22 if scene.plan.in_metres else -6, fontsize=7.5, color=GREY)
    if scene.plan.in_metres:
        width = np.ptp(scene.plan.frame[:, 0])
        metres, below = round_down(width / 4), _shifted(axes.transAxes, axes, 0, -10)
        axes.plot([0, metres / width], [0, 0], "|-", color=INK, linewidth=1.2, clip_on=False, transform=below)
        length = amount(metres / 1000, "km") if metres >= 1000 else amount(metres, "m")
        axes.text(metres / width, 0, f"  {length}", transform=below, va="center")


def _paragraph(text: str, axes: Axes, points: float, **style: Any) -> int:
    """Write so many points above the map, or below it if negative, and give the number of lines."""
    letters = int((axes.bbox.width * 72 / axes.figure.dpi + 130) / (0.55 * style["fontsize"]))
    lines = textwrap.wrap(printable(text), letters, max_lines=6)
    style |= {"transform": _shifted(axes.transAxes, axes, 0, points), "va": "bottom" if points > 0 else "top"}
    axes.text(0, float(points > 0), "\n".join(lines), **style)
    return len(lines)


def _shifted(transform: Any, axes: Axes, right: float, up: float) -> Any:
    return offset_copy(transform, axes.get_figure(root=True), right, up, "points")


def _shortened(text: str, most: int) -> str:
    shown = printable(text)
    return shown if len(shown) <= most else f"{shown[: most - 20]}…{shown[-19:]}"
