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
from transeq.report.magnitudes import far_from
from transeq.report.maps.plan import Plan
from transeq.report.words import amount, listed

# All are told apart with any kind of colour blindness: the ramps by their lightness, the categories as Okabe and Ito's.
INK, GREY, QUIET, BLUE, ORANGE = "#1b1f24", "#555d66", "#aeb6bf", "#2b7bba", "#d55e00"
HEAT = ("#fbdc8a", "#f6c141", "#f0892f", "#d8402a", "#8f1452")
DEPTH = ("#f2f7c4", "#a1dab4", "#41b6c4", "#2c7fb8", "#253494")
CATEGORIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
MOST_NODES_NAMED = 80
# As shares of the widest band: the space beside a two-way link's middle, and the outline of a marked link.
GAP, CASING = 0.04, 0.17
# A far amount is off the scale. It is drawn this many times the largest ordinary one, to stand out and cover little.
FAR_SIZE = 1.6
# For values far below zero: darker than either ramp's low end, and of a hue that neither has.
BROWN = "#5c3d1e"


class Shading(NamedTuple):
    """A legend, as (label, colour), and the entry that each thing takes. Later entries are drawn on top."""

    title: str
    legend: list[tuple[str, str]]
    entries: Ints

    def in_use(self) -> list[tuple[str, str]]:
        """The entries that something takes. One with no label needs no explaining."""
        return [self.legend[entry] for entry in np.unique(self.entries) if self.legend[entry][0]]


class Bands(NamedTuple):
    """One way to show the links: bands along them, each with a size and a colour. A link's bands lie side by side.

    Sizes from `far` upwards are off the scale, and all have one width.
    """

    shading: Shading
    links: Ints
    sizes: Floats
    size_title: str
    far: float = math.inf

    def fullest(self) -> float:
        """The size that has the full width. Sizes with no title measure nothing, and are shares of it already."""
        ordinary = np.where(self.sizes < self.far, self.sizes, 0.0)
        return float(np.bincount(self.links, ordinary).max(initial=0.0) * bool(self.size_title)) or 1.0

    def widths(self) -> Floats:
        """As shares of the full width."""
        return np.where(self.sizes >= self.far, FAR_SIZE, np.nan_to_num(self.sizes) / self.fullest())

    def width_key(self) -> list[tuple[str, float]]:
        """Round amounts for the legend, with their widths as shares of the full width."""
        if not self.size_title or not np.nansum(self.sizes):
            return []
        fullest = self.fullest()
        key = [(amount(size), size / fullest) for size in (round_down(fullest / part) for part in (1, 2.5, 10))]
        far = self.sizes[self.sizes >= self.far]
        return [(f"{_span(far.min(), far.max())} (off the scale)", FAR_SIZE), *key] if len(far) else key


class Dots(NamedTuple):
    """One way to show the nodes. Ordinary sizes run from 0 to 1, and a net supplier is `square`."""

    shading: Shading
    sizes: Floats
    square: Flags


class Label(NamedTuple):
    x: float
    y: float
    text: str


@dataclass(frozen=True)
class Scene:
    """`links` and `nodes` hold what a pointer reveals. The first of `bands` and of `dots` is shown by default.

    `marked_links` and `marked_nodes` stand out, for the reason in `mark`, and `callouts` name the chief of them.
    On `roads` every link is drawn to its right; otherwise only those that are used both ways.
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
    roads: bool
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
        return float(np.clip(min(0.6 * typical, 0.5 / math.sqrt(len(lengths) or 1)), 0.005, 0.014))

    def strokes(self, bands: Bands) -> tuple[Floats, Floats]:
        """The width of each band, and how far to the right of its link its middle lies, as shares of the widest."""
        widths = bands.widths()
        totals = np.bincount(bands.links, widths, len(self.links))
        pairs = self.plan.tails * len(self.nodes) + self.plan.heads
        aside = self.roads | np.isin(self.plan.heads * len(self.nodes) + self.plan.tails, pairs[totals > 0])
        edges = pd.Series(widths).groupby(bands.links).cumsum().to_numpy()
        return widths, edges - widths / 2 + np.where(
            aside & (totals > 0), GAP + CASING * self.marked_links, -totals / 2
        )[bands.links]

    def drawing_order(self, bands: Bands) -> Ints:
        """The bands that have a place, from the bottom up: marked links over the rest, then by legend and size."""
        order = np.lexsort((np.nan_to_num(bands.sizes), bands.shading.entries, self.marked_links[bands.links]))
        return order[self.plan.placed[bands.links[order]]]


def round_down(value: float) -> float:
    """The greatest of 1, 2 or 5 times a power of ten that is not above `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return max(step * power for step in (1, 2, 5) if step == 1 or step * power <= value * (1 + 1e-9))


def graded(title: str, values: Floats, ramp: Sequence[str], blank: tuple[str, str], above: str = ORANGE) -> Shading:
    """Round steps that span the values, outliers aside. NaN takes the first entry, `blank`.

    Far values have an entry of their own on each side of zero, and the higher has the colour `above`.
    """
    is_known = np.isfinite(values)
    is_far = is_known & (np.abs(values) >= far_from(values))
    is_ordinary = is_known & ~is_far
    legend = [blank]
    entries = np.zeros(len(values), int)

    def add_far(members: Flags, colour: str) -> None:
        if members.any():
            entries[members] = len(legend)
            legend.append((_span(values[members].min(), values[members].max()), colour))

    add_far(is_far & (values < 0), BROWN)
    if len(ordinary := values[is_ordinary]):
        edges = _round_edges(ordinary, len(ramp))
        labels = [_span(low, high) for low, high in pairwise([ordinary.min(), *edges, ordinary.max()])]
        colours = [ramp[round(step)] for step in np.linspace(0, len(ramp) - 1, len(labels))] if edges else [ramp[2]]
        entries[is_ordinary] = len(legend) + np.searchsorted(edges, ordinary, side="right")
        legend.extend(zip(labels, colours, strict=True))
    add_far(is_far & (values > 0), above)
    return Shading(title, legend, entries)


def _span(low: float, high: float) -> str:
    return amount(low) if amount(low) == amount(high) else f"{amount(low)} to {amount(high)}"


def _round_edges(values: Floats, most: int) -> list[float]:
    low, high = np.quantile(values, [0.02, 0.98]) if len(values) > 50 else (values.min(), values.max())
    if high - low <= 1e-3 * max(abs(low), abs(high)):
        return []
    step = round_down((high - low) / most)
    while len(edges := step * np.arange(math.ceil(low / step + 0.3), math.floor(high / step - 0.3) + 1)) >= most:
        step = round_down(step * 2.5)
    return [float(edge) for edge in edges]
