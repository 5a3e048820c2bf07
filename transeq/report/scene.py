"""A map, decided down to its colours and words, so that the picture and the web page show the same thing."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.errors import Fault, InputError
from transeq.report.plan import Plan
from transeq.report.words import amount, listed

# All are told apart with any kind of colour blindness: the ramps by their lightness, the categories as Okabe and Ito's.
INK, QUIET, BLUE, ORANGE = "#1b1f24", "#aeb6bf", "#2b7bba", "#d55e00"
HEAT = ("#f6c141", "#f0892f", "#dc4226", "#a3143a", "#5a0f4c")
DEPTH = ("#f2f7c4", "#a1dab4", "#41b6c4", "#2c7fb8", "#253494")
CATEGORIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")


class Shading(NamedTuple):
    """A legend, as (label, colour), and the entry that each thing takes. Later entries are drawn on top."""

    title: str
    legend: list[tuple[str, str]]
    entries: Ints


class Bands(NamedTuple):
    """One way to show the links: bands along them, each with a size and a colour. A link's bands lie side by side."""

    shading: Shading
    links: Ints
    sizes: Floats
    size_title: str


class Dots(NamedTuple):
    """One way to show the nodes. Sizes run from 0 to 1, and a net supplier is `square`."""

    shading: Shading
    sizes: Floats
    square: Flags


class Label(NamedTuple):
    x: float
    y: float
    text: str


@dataclass(frozen=True)
class Scene:
    """`links` and `nodes` hold what a pointer reveals. The first of `bands` and of `dots` is shown unless one is chosen.

    `marked_links` and `marked_nodes` stand out, for the reason in `mark`, and `callouts` name the chief of them.
    """

    title: str
    subtitle: str
    plan: Plan
    links: pd.DataFrame
    nodes: pd.DataFrame
    bands: Mapping[str, Bands]
    dots: Sequence[Dots]
    marked_links: Flags
    marked_nodes: Flags
    mark: str
    callouts: Sequence[Label] = ()
    notes: Sequence[str] = field(default_factory=list)

    def chosen(self, colour: str | None) -> Bands:
        if colour is not None and colour not in self.bands:
            advice = f"They have {listed(list(self.bands))}."
            raise InputError(Fault("is not a measure of these results", value=colour, suggestion=advice))
        return self.bands[colour or next(iter(self.bands))]

    def widest(self) -> float:
        """The width of the busiest link as a share of the map, thinner where the links are short or many."""
        plan = self.plan
        lengths = np.hypot(*(plan.places[plan.heads] - plan.places[plan.tails]).T)
        typical = np.median(lengths[lengths > 0]) / np.ptp(plan.frame, axis=0).max() if (lengths > 0).any() else 1.0
        return float(np.clip(min(0.35 * typical, 0.25 / math.sqrt(len(lengths) or 1)), 0.004, 0.016))

    def strokes(self, bands: Bands) -> tuple[Floats, Floats]:
        """The width of each band, and how far to the right of its link its middle lies, as shares of the widest."""
        widths = np.nan_to_num(bands.sizes) / self.fullest(bands)
        totals = np.bincount(bands.links, widths, len(self.links))
        pairs = self.plan.tails * len(self.nodes) + self.plan.heads
        two_way = np.isin(self.plan.heads * len(self.nodes) + self.plan.tails, pairs[totals > 0])
        edges = pd.Series(widths).groupby(bands.links).cumsum().to_numpy()
        return widths, edges - widths / 2 + np.where(two_way & (totals > 0), 0.04, -totals / 2)[bands.links]

    def drawing_order(self, bands: Bands) -> Ints:
        """The bands that have a place, from the bottom up: marked links over the rest, then by legend and size."""
        order = np.lexsort((np.nan_to_num(bands.sizes), bands.shading.entries, self.marked_links[bands.links]))
        return order[self.plan.placed[bands.links[order]]]

    def fullest(self, bands: Bands) -> float:
        return float(np.bincount(bands.links, np.nan_to_num(bands.sizes)).max(initial=0.0)) or 1.0

    def width_key(self, bands: Bands) -> list[tuple[str, float]]:
        """Round amounts for the legend, with their widths as shares of the widest."""
        if not bands.size_title or not np.nansum(bands.sizes):
            return []
        fullest = self.fullest(bands)
        return [(amount(size), size / fullest) for size in (round_down(fullest / part) for part in (1, 2.5, 10))]


def round_down(value: float) -> float:
    """The greatest of 1, 2 or 5 times a power of ten that is not above `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return max(step * power for step in (1, 2, 5) if step == 1 or step * power <= value * (1 + 1e-9))


def graded(title: str, values: Floats, ramp: Sequence[str], blank: str) -> Shading:
    """Round steps that span the values, outliers aside. NaN takes the first entry, `blank`."""
    known = values[np.isfinite(values)]
    if not len(known):
        return Shading(title, [(blank, QUIET)], np.zeros(len(values), int))
    edges = _round_edges(known, len(ramp))
    labels = [f"{amount(low)} to {amount(high)}" for low, high in pairwise([known.min(), *edges, known.max()])]
    labels = ["".join(label.split(" to ")[:1]) if len(set(label.split(" to "))) == 1 else label for label in labels]
    colours = [ramp[round(step)] for step in np.linspace(0, len(ramp) - 1, len(labels))] if edges else [ramp[2]]
    entries = np.where(np.isfinite(values), 1 + np.searchsorted(edges, values, side="right"), 0)
    return Shading(title, [(blank, QUIET), *zip(labels, colours, strict=True)], entries)


def _round_edges(values: Floats, most: int) -> list[float]:
    low, high = np.quantile(values, [0.02, 0.98]) if len(values) > 50 else (values.min(), values.max())
    if high - low <= 1e-3 * max(abs(low), abs(high)):
        return []
    step = round_down((high - low) / most)
    while len(edges := step * np.arange(math.floor(low / step) + 1, math.ceil(high / step))) >= most:
        step = round_down(step * 2.5)
    return [float(edge) for edge in edges]


def legend_in_use(shading: Shading) -> list[tuple[str, str]]:
    """The legend, without entries at either end that nothing takes."""
    if not len(shading.entries):
        return []
    used = np.unique(shading.entries)
    first = 0 if used[0] == 0 else 1
    return [entry for number, entry in enumerate(shading.legend) if number in used or first < number < used[-1]]
