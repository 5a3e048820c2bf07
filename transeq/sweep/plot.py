"""sweep.png: multipliers and total cost against the bound."""

import re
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
from transeq.sweep.plan import VARIANT, main_axis
from transeq.sweep.table import limits_in, multiplier_column
from transeq.sweep.values import spelt

MOST_LIMITS, MOST_CURVES_NAMED = 3, 16
# Okabe and Ito's colours, which stay apart under colour blindness.
# The most steps between minus and plus the largest ordinary value, on an axis that also shows a far one.
ORDINARY_TICKS = 6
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


class Curve(NamedTuple):
    """The runs that differ only along the axis, in order of their `place` on it."""

    name: str
    colour: Any
    rows: pd.DataFrame


def draw(table: pd.DataFrame, axes: dict[str, list[Any]], scenario: Scenario, path: Path) -> None:
    """A panel for each measure, and in each a curve for every combination of the other varied keys."""
    along, measures = main_axis(axes), _measures(table, list(axes), scenario)
    others = [key for key in axes if key != along and len(axes[key]) > 1]
    has_gaps = (table["status"] != "solved").any()
    heights = [2.4] * len(measures) + ([0.7 if others else 0.35] if has_gaps else [])
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure = Figure((9 if others else 7.5, 1.2 + sum(heights)))
        figure.set_layout_engine("constrained", w_pad=0.15, h_pad=0.1)
        panels = list(figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0])
        places, is_scale = _lay_out_axis(panels[-1], table[along])
        panels[-1].set_xlabel(_short(_axis_title(along), 80))
        curves = _curves(table.assign(place=places), others)
        for panel, (column, title) in zip(panels, measures.items(), strict=False):
            _draw_curves(panel, curves, column, is_scale)
            _finish_panel(panel, title, table[column], from_zero=column.startswith("multiplier"))
        if has_gaps:
            _mark_gaps(panels[-1], curves)
        _add_legend(figure, panels[0], table, len(curves))
        figure.suptitle(_short(scenario.title or words.MODELS[scenario.model], 80), x=0.02, ha="left", weight="bold")
        figure.savefig(path, dpi=160)


def _measures(table: pd.DataFrame, keys: list[str], scenario: Scenario) -> dict[str, str]:
    """Columns and their titles: the limits that are varied, or else those whose multipliers move most; then totals."""
    limits, units = limits_in(table), scenario.output.units
    varied = [name for name in limits if any(key.startswith(f"constraints.{name.partition('[')[0]}.") for key in keys)]
    spans = {name: np.ptp(table[multiplier_column(name)].dropna()) for name in limits}
    moving = sorted(varied or [name for name in limits if spans[name]], key=lambda name: -spans[name])
    roads = scenario.model == "traffic"
    charged = [limit.name for limit in scenario.constraints if roads and limit.enforced_by == "charge"]
    measures = {
        multiplier_column(name): words.labelled(
            f"Multiplier of {name}", units.money if name.partition("[")[0] in charged else units.cost
        )
        for name in moving[:MOST_LIMITS]
    }
    total = (not roads and units.money) or ("" if "/" in units.cost else units.cost)
    measures["total_cost"] = words.labelled("Total cost" if roads else "Total transport cost", total)
    if table["welfare"].notna().any():
        measures["welfare"] = words.labelled("Welfare", total)
    return measures


def _axis_title(key: str) -> str:
    bound = re.fullmatch(r"constraints\.(.+)\.(max|min|factor)", key)
    return f"{BOUNDS[bound[2]]} {bound[1]}" if bound else key


def _lay_out_axis(panel: Axes, values: "pd.Series[Any]") -> tuple[Any, bool]:
    """Each run's place along the axis, and whether that is a scale of numbers and not a row of names."""
    if values.dtype.kind in "fi" and np.isfinite(values).all():
        if values.min() > 0 and values.max() >= 1000 * values.min():
            panel.set_xscale("log")
        panel.xaxis.set_major_formatter(FuncFormatter(lambda value, _: words.amount(value, figures=8)))
        return values, True
    places, names = pd.factorize(values, use_na_sentinel=False)
    slant: dict[str, Any] = {"rotation": 30, "ha": "right"} if len(names) > 5 else {}
    panel.set_xticks(range(len(names)), [_short(spelt(name), 22) for name in names], **slant)
    panel.set_xlim(-0.5, len(names) - 0.5)
    return places, False


def _curves(table: pd.DataFrame, keys: list[str]) -> list[Curve]:
    def setting(key: str, value: Any) -> str:
        return spelt(value) if key == VARIANT else f"{'.'.join(key.split('.')[1:][-2:]) or key} = {spelt(value)}"

    settings = pd.Series([tuple(setting(key, table[key][row]) for key in keys) for row in table.index])
    numbers, names = pd.factorize(settings)
    colours = COLOURS if len(names) <= len(COLOURS) else mpl.colormaps["viridis"](np.linspace(0, 0.9, len(names)))
    return [
        Curve("\n".join(_short(part, 36) for part in name), colours[at], table[numbers == at].sort_values("place"))
        for at, name in enumerate(names)
    ]


def _draw_curves(panel: Axes, curves: list[Curve], column: str, joined: bool) -> None:
    """Only solved runs are on a curve. Earlier curves have larger dots, to show from under one that is the same."""
    for (name, colour, rows), extra in zip(
        curves, np.linspace(0, min(len(curves) - 1, 3), len(curves))[::-1], strict=True
    ):
        solved, size = rows[column].where(rows["status"] == "solved"), extra + (4 if joined else 8)
        panel.plot(rows["place"], solved, "o-" if joined else "o", color=colour, markersize=size, label=name)


def _mark_gaps(strip: Axes, curves: list[Curve]) -> None:
    """In a strip of their own, where no mark can be read as a value."""
    gapped = [curve for curve in curves if (curve.rows["status"] != "solved").any()]
    for level, (_, colour, rows) in enumerate(gapped):
        for status, mark in MARKS.items():
            places = rows.loc[rows["status"] == status, "place"]
            strip.plot(places, [level] * len(places), mark, color=colour, fillstyle="none")
    strip.set(title="Runs not solved", yticks=[], ylim=(len(gapped) - 0.3, -0.7))
    strip.spines["left"].set_visible(False)


def _finish_panel(panel: Axes, title: str, values: "pd.Series[float]", from_zero: bool) -> None:
    panel.set_title(_short(title, 80))
    panel.yaxis.set_major_formatter(FuncFormatter(lambda value, _: words.amount(round(value, 12), figures=8)))
    low, high = 0.0 if from_zero else values.min(), values.max()
    numbers = np.asarray(values, dtype=np.float64)
    if np.isfinite(far_from(numbers)):
        _lay_out_far_values(panel, numbers)
    elif pd.notna(high):  # A level curve stays level, and is not stretched until the solver's last digits show.
        margin = 0.06 * max(high - low, 1e-3 * abs(high)) or 1.0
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
    handles = handles[:: -(-curves // MOST_CURVES_NAMED)]
    for status, mark in MARKS.items():
        if (table["status"] == status).any():
            colour = COLOURS[0] if curves == 1 else "#555555"
            handles += panel.plot([], [], mark, color=colour, fillstyle="none", label=status.replace("-", " "))
    if handles:
        figure.legend(handles=handles, loc="outside right center" if curves > 1 else "outside lower right")


def _short(text: str, width: int) -> str:
    shown = words.printable(text)
    return shown if len(shown) <= width else f"{shown[: width - 1]}\N{HORIZONTAL ELLIPSIS}"
