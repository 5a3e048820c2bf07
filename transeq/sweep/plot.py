"""sweep.png: multipliers and total cost against the bound."""

import math
import warnings
from pathlib import Path
from typing import Any, NamedTuple

import matplotlib as mpl
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from transeq.arrays import Floats
from transeq.report import words
from transeq.report.magnitudes import far_from, ordinary_sizes
from transeq.scenario import Scenario
from transeq.sweep.plan import VARIANT, bound_set_by, constraint_changed_by, main_axis
from transeq.sweep.table import SweepTable
from transeq.sweep.values import spelt

# More panels or names than these could not be read on one page.
MOST_LIMITS = 3
MOST_CURVES_NAMED = 16
MOST_UPRIGHT_NAMES = 5
# In characters.
TITLE_WIDTH = 80
LEGEND_WIDTH = 36
TICK_WIDTH = 22
# In inches. The strip shows the runs that were not solved. Both it and the figure are larger for several curves.
PANEL_HEIGHT = 2.4
TITLES_HEIGHT = 1.2
STRIP_HEIGHTS = {"one curve": 0.35, "several": 0.7}
FIGURE_WIDTHS = {"one curve": 7.5, "several": 9.0}
# Values whose largest is this many times their least are laid out on a logarithmic axis.
LOG_SPREAD = 1000
# A panel spans at least this share of its values, so that a level curve does not show the solver's last digits.
LEAST_SPAN = 1e-3
MARGIN = 0.06
# The most steps between minus and plus the largest ordinary value, on an axis that also shows a far one.
ORDINARY_TICKS = 6
# Okabe and Ito's colours, which stay apart under colour blindness.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000")
BOUNDS = {"max": "Upper bound of", "min": "Lower bound of", "factor": "Factor on the bounds of"}
MARKS = {"infeasible": "x", "failed": "s", "not-converged": "^"}
_STYLE: Any = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": "#888888",
    "axes.grid": True,
    "grid.color": "#e8e8e8",
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "legend.frameon": False,
}


class _Series(NamedTuple):
    """The runs of one curve, which differ only along the axis, in order of their `place` on it."""

    name: str
    colour: Any
    rows: pd.DataFrame


class _Quantity(NamedTuple):
    """What one panel shows."""

    column: str
    title: str
    from_zero: bool = False


def draw(table: SweepTable, scenario: Scenario, path: Path) -> None:
    """A panel for each quantity, and in each a curve for every combination of the other varied keys."""
    frame = table.frame
    along = main_axis(table.axes)
    others = [key for key, values in table.axes.items() if key != along and len(values) > 1]
    quantities = [*_multipliers(table, scenario), *_totals(table)]
    has_gaps = (frame["status"] != "solved").any()

    size = "several" if others else "one curve"
    heights = [PANEL_HEIGHT] * len(quantities)
    if has_gaps:
        heights.append(STRIP_HEIGHTS[size])

    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((FIGURE_WIDTHS[size], TITLES_HEIGHT + sum(heights)))
        figure.set_layout_engine("constrained", w_pad=0.15, h_pad=0.1)
        grid = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)
        panels = list(grid[:, 0])
        places, is_scale = _lay_out_axis(panels[-1], frame[along])
        panels[-1].set_xlabel(_short(_axis_title(along), TITLE_WIDTH))

        curves = _curves(frame.assign(place=places), others)
        for panel, quantity in zip(panels, quantities, strict=False):
            _draw_curves(panel, curves, quantity.column, joined=is_scale)
            _finish_panel(panel, quantity.title, frame[quantity.column], quantity.from_zero)
        if has_gaps:
            _mark_gaps(panels[-1], curves)

        _add_legend(figure, panels[0], frame, len(curves))
        title = scenario.title or words.MODELS[scenario.model]
        figure.suptitle(_short(title, TITLE_WIDTH), x=0.02, ha="left", weight="bold")
        figure.savefig(path, dpi=160)


def _multipliers(table: SweepTable, scenario: Scenario) -> list[_Quantity]:
    """Those of the limits that are varied, or else those that move most."""
    constraints = {limit.constraint for limit in table.limits if limit.constraint}
    constraints |= {constraint.name for constraint in scenario.constraints}
    varied_constraints = {constraint_changed_by(key, constraints) for key in table.axes} - {None}
    spans = {limit: np.ptp(table.frame[limit.column].dropna()) for limit in table.limits}
    varied = [limit for limit in table.limits if limit.constraint in varied_constraints]
    moving = [limit for limit in table.limits if spans[limit]]
    shown = sorted(varied or moving, key=lambda limit: -spans[limit])[:MOST_LIMITS]
    return [
        _Quantity(limit.column, words.labelled(f"Multiplier of {limit.name}", limit.unit), from_zero=True)
        for limit in shown
    ]


def _totals(table: SweepTable) -> list[_Quantity]:
    labels = table.total_labels
    quantities = [_Quantity("total_cost", words.labelled(labels.cost_name, labels.unit))]
    if table.frame["welfare"].notna().any():
        quantities.append(_Quantity("welfare", words.labelled("Welfare", labels.unit)))
    return quantities


def _axis_title(key: str) -> str:
    bound = bound_set_by(key)
    return f"{BOUNDS[bound.setting]} {bound.constraint}" if bound else key


def _lay_out_axis(panel: Axes, values: "pd.Series[Any]") -> tuple[Any, bool]:
    """Each run's place along the axis, and whether that is a scale of numbers and not a row of names."""
    if values.dtype.kind in "fi" and np.isfinite(values).all():
        if values.min() > 0 and values.max() >= LOG_SPREAD * values.min():
            panel.set_xscale("log")
        panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: words.amount(value, figures=8)))
        return values, True
    places, names = pd.factorize(values, use_na_sentinel=False)
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(names) > MOST_UPRIGHT_NAMES else {}
    panel.set_xticks(range(len(names)), [_short(spelt(name), TICK_WIDTH) for name in names], **slant)
    panel.set_xlim(-0.5, len(names) - 0.5)
    return places, False


def _curves(frame: pd.DataFrame, keys: list[str]) -> list[_Series]:
    """One for each combination of the values of `keys`."""
    settings = [tuple(_setting(key, frame[key][row]) for key in keys) for row in frame.index]
    curve_of_row, combinations = pd.factorize(pd.Series(settings))
    colours: Any = COLOURS
    if len(combinations) > len(COLOURS):
        colours = mpl.colormaps["viridis"](np.linspace(0, 0.9, len(combinations)))

    curves = []
    for at, combination in enumerate(combinations):
        name = "\n".join(_short(setting, LEGEND_WIDTH) for setting in combination)
        rows = frame[curve_of_row == at].sort_values("place")
        curves.append(_Series(name, colours[at], rows))
    return curves


def _setting(key: str, value: Any) -> str:
    """As the legend shows it: a variant by its name, and a key by the last two parts after its section."""
    if key == VARIANT:
        return spelt(value)
    _, *parts = key.split(".")
    short_key = ".".join(parts[-2:]) or key
    return f"{short_key} = {spelt(value)}"


def _draw_curves(panel: Axes, curves: list[_Series], column: str, joined: bool) -> None:
    """Only solved runs are on a curve. Earlier curves have larger dots, to show from under one that is the same."""
    style = "o-" if joined else "o"
    least_size = 4 if joined else 8
    most_extra = min(len(curves) - 1, 3)
    sizes = least_size + np.linspace(0, most_extra, len(curves))[::-1]
    for curve, size in zip(curves, sizes, strict=True):
        solved = curve.rows[column].where(curve.rows["status"] == "solved")
        panel.plot(curve.rows["place"], solved, style, color=curve.colour, markersize=size, label=curve.name)


def _mark_gaps(strip: Axes, curves: list[_Series]) -> None:
    """In a strip of their own, where no mark can be read as a value."""
    gapped = [curve for curve in curves if (curve.rows["status"] != "solved").any()]
    for level, curve in enumerate(gapped):
        for status, mark in MARKS.items():
            places = curve.rows.loc[curve.rows["status"] == status, "place"]
            strip.plot(places, [level] * len(places), mark, color=curve.colour, fillstyle="none")
    strip.set(title="Runs not solved", yticks=[], ylim=(len(gapped) - 0.3, -0.7))
    strip.spines["left"].set_visible(False)


def _finish_panel(panel: Axes, title: str, values: "pd.Series[float]", from_zero: bool) -> None:
    panel.set_title(_short(title, TITLE_WIDTH))
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: words.amount(round(value, 12), figures=8)))
    low = 0.0 if from_zero else values.min()
    high = values.max()
    numbers = np.asarray(values, dtype=np.float64)
    if np.isfinite(far_from(numbers)):
        _lay_out_far_values(panel, numbers)
    elif pd.notna(high):
        span = max(high - low, LEAST_SPAN * abs(high))
        margin = MARGIN * span or 1.0
        panel.set_ylim(low - margin, high + margin)


def _lay_out_far_values(panel: Axes, values: Floats) -> None:
    """The axis is linear over the ordinary values, which get at least half of it, and logarithmic beyond them."""
    linear = float(ordinary_sizes(values).max())
    decades = np.log10(np.nanmax(np.abs(values)) / linear)
    panel.set_yscale("symlog", linthresh=linear, linscale=decades)
    panel.set_ylabel(f"log scale beyond {words.amount(linear)}")
    ticks = np.asarray(MaxNLocator(ORDINARY_TICKS).tick_values(-linear, linear))
    ticks = ticks[(np.abs(ticks) <= linear) & (ticks >= min(np.nanmin(values), 0.0))]
    far_ends = [end for end in (np.nanmin(values), np.nanmax(values)) if abs(end) > linear]
    panel.set_yticks([*ticks, *far_ends], [words.amount(tick) for tick in [*ticks, *far_ends]])
    panel.minorticks_off()
    panel.autoscale(axis="y")


def _add_legend(figure: Figure, panel: Axes, table: pd.DataFrame, curves: int) -> None:
    handles = panel.get_legend_handles_labels()[0] if curves > 1 else []
    every = math.ceil(curves / MOST_CURVES_NAMED)
    handles = handles[::every]
    for status, mark in MARKS.items():
        if (table["status"] == status).any():
            colour = COLOURS[0] if curves == 1 else "#555555"
            handles += panel.plot([], [], mark, color=colour, fillstyle="none", label=status.replace("-", " "))
    if handles:
        figure.legend(handles=handles, loc="outside right center" if curves > 1 else "outside lower right")


def _short(text: str, width: int) -> str:
    shown = words.printable(text)
    return shown if len(shown) <= width else f"{shown[: width - 1]}\N{HORIZONTAL ELLIPSIS}"
