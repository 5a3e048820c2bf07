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
from transeq.report.maps.plan import MapPlan
from transeq.tables.phrases import amount, listed

# All are told apart with any kind of colour blindness: the ramps by their lightness, the categories as Okabe and Ito's.
INK = "#1b1f24"
GREY = "#555d66"
QUIET = "#aeb6bf"
BLUE = "#2b7bba"
ORANGE = "#d55e00"
HEAT = ("#fbdc8a", "#f6c141", "#f0892f", "#d8402a", "#8f1452")
DEPTH = ("#f2f7c4", "#a1dab4", "#41b6c4", "#2c7fb8", "#253494")
CATEGORIES = ("#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#f0e442")
# As shares of the widest band: the space beside a two-way link's middle, and the outline of a marked link.
GAP = 0.04
CASING = 0.17
# A far amount is off the scale. It is drawn this many times the largest ordinary one, to stand out and cover little.
FAR_SIZE = 1.6
# For values far below zero: darker than either ramp's low end, and of a hue that neither has.
BROWN = "#5c3d1e"
# The legend's samples of width are round amounts near the fullest size over each of these.
KEY_DIVISORS = (1, 2.5, 10)
# The widest band, as a share of the map, lies within these bounds. It is no more than a share of the median link's
# length, nor of the distance that the links would be apart if they were spread evenly.
WIDEST_BOUNDS = (0.005, 0.014)
SHARE_OF_LENGTH = 0.6
SHARE_OF_SPACING = 0.5
# A value this little below a round number counts as reaching it.
ALL_BUT_ROUND = 1 + 1e-9
# Among more values than this, the grades span those between these quantiles, and the end grades take the rest.
FEW_VALUES = 50
GRADED_QUANTILES = (0.02, 0.98)
# Values that differ by less than this share of their size have one grade.
LEAST_GRADED_SPREAD = 1e-3
# The first and the last grade are at least this share of a step wide.
LEAST_END_GRADE = 0.3


class Shading(NamedTuple):
    """A legend, as (label, colour), and the entry that each thing takes. Later entries are drawn on top."""

    title: str
    legend: list[tuple[str, str]]
    entries: Ints

    def colours(self) -> list[str]:
        """The colour of each entry of the legend."""
        return [colour for _, colour in self.legend]

    def in_use(self) -> list[tuple[str, str]]:
        """The entries that something takes. One with no label needs no explaining."""
        taken = [self.legend[entry] for entry in np.unique(self.entries)]
        return [(label, colour) for label, colour in taken if label]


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
        if not self.size_title:
            return 1.0
        ordinary = np.where(self.sizes < self.far, self.sizes, 0.0)
        by_link = np.bincount(self.links, ordinary)
        return float(by_link.max(initial=0.0)) or 1.0

    def widths(self) -> Floats:
        """As shares of the full width."""
        return np.where(self.sizes >= self.far, FAR_SIZE, np.nan_to_num(self.sizes) / self.fullest())

    def width_key(self) -> list[tuple[str, float]]:
        """Round amounts for the legend, with their widths as shares of the full width."""
        if not self.size_title or not np.nansum(self.sizes):
            return []
        fullest = self.fullest()
        samples = [round_down(fullest / divisor) for divisor in KEY_DIVISORS]
        key = [(amount(size), size / fullest) for size in samples]
        far = self.sizes[self.sizes >= self.far]
        if len(far):
            key.insert(0, (f"{_span(far.min(), far.max())} (off the scale)", FAR_SIZE))
        return key


class Dots(NamedTuple):
    """One way to show the nodes. Ordinary sizes run from 0 to 1, and a net supplier is `square`."""

    shading: Shading
    sizes: Floats
    square: Flags


class Callout(NamedTuple):
    """A limit that is named at a spot on the map, with any remark such as "queue of 2.5 min"."""

    spot: Floats
    name: str
    remark: str

    @property
    def text(self) -> str:
        return caption(self.name, self.remark)


def caption(name: str, remark: str) -> str:
    return f"{name}: {remark}" if remark else name


@dataclass(frozen=True)
class Scene:
    """`links` and `nodes` hold what a pointer reveals, under labels for people.

    The first of `bands` and of `dots` is shown by default.
    `marked_links` and `marked_nodes` stand out, for the reason in `mark`, and `callouts` name the chief of them.
    On `roads` every link is drawn to its right; otherwise only those that are used both ways.
    """

    title: str
    subtitle: str
    plan: MapPlan
    links: pd.DataFrame
    nodes: pd.DataFrame
    bands: Mapping[str, Bands]
    dots: Sequence[Dots]
    marked_links: Flags
    marked_nodes: Flags
    mark: str
    roads: bool
    callouts: Sequence[Callout] = ()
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
        lengths = lengths[lengths > 0]
        median_length = np.median(lengths) / plan.extent.max() if len(lengths) else 1.0
        spacing = 1 / math.sqrt(len(plan.tails) or 1)
        widest = min(SHARE_OF_LENGTH * median_length, SHARE_OF_SPACING * spacing)
        return float(np.clip(widest, *WIDEST_BOUNDS))

    def strokes(self, bands: Bands) -> tuple[Floats, Floats]:
        """The width of each band, and how far to the right of its link its middle lies, as shares of the widest."""
        widths = bands.widths()
        link_widths = np.bincount(bands.links, widths, len(self.links))
        is_used = link_widths > 0
        pairs = self.plan.tails * len(self.nodes) + self.plan.heads
        reversed_pairs = self.plan.heads * len(self.nodes) + self.plan.tails
        is_used_the_other_way = np.isin(reversed_pairs, pairs[is_used])
        keeps_right = is_used & (self.roads | is_used_the_other_way)
        link_left_edges = np.where(keeps_right, GAP + CASING * self.marked_links, -link_widths / 2)
        right_edges_in_link = pd.Series(widths).groupby(bands.links).cumsum().to_numpy()
        return widths, right_edges_in_link - widths / 2 + link_left_edges[bands.links]

    def drawing_order(self, bands: Bands) -> Ints:
        """The bands that have a place, from the bottom up: marked links over the rest, then by legend and size."""
        order = np.lexsort((np.nan_to_num(bands.sizes), bands.shading.entries, self.marked_links[bands.links]))
        is_placed = self.plan.placed[bands.links[order]]
        return order[is_placed]


def round_down(value: float) -> float:
    """The greatest of 1, 2 or 5 times a power of ten that is not above `value`."""
    power = 10.0 ** math.floor(math.log10(value))
    return max(step * power for step in (1, 2, 5) if step == 1 or step * power <= value * ALL_BUT_ROUND)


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
    ordinary = values[is_ordinary]
    if len(ordinary):
        edges = _round_edges(ordinary, len(ramp))
        labels = [_span(low, high) for low, high in pairwise([ordinary.min(), *edges, ordinary.max()])]
        entries[is_ordinary] = len(legend) + np.searchsorted(edges, ordinary, side="right")
        legend.extend(zip(labels, _spread_over(ramp, len(labels)), strict=True))
    add_far(is_far & (values > 0), above)
    return Shading(title, legend, entries)


def _span(low: float, high: float) -> str:
    return amount(low) if amount(low) == amount(high) else f"{amount(low)} to {amount(high)}"


def _spread_over(ramp: Sequence[str], count: int) -> list[str]:
    """So many colours from one end of the ramp to the other. A single one is from its middle."""
    if count == 1:
        return [ramp[len(ramp) // 2]]
    return [ramp[round(step)] for step in np.linspace(0, len(ramp) - 1, count)]


def _round_edges(values: Floats, most_grades: int) -> list[float]:
    """Where one grade gives way to the next: the multiples of the least round step that makes few enough."""
    low, high = np.quantile(values, GRADED_QUANTILES) if len(values) > FEW_VALUES else (values.min(), values.max())
    if high - low <= LEAST_GRADED_SPREAD * max(abs(low), abs(high)):
        return []
    step = round_down((high - low) / most_grades)
    while True:
        first = math.ceil(low / step + LEAST_END_GRADE)
        last = math.floor(high / step - LEAST_END_GRADE)
        edges = [float(step * multiple) for multiple in range(first, last + 1)]
        if len(edges) < most_grades:
            return edges
        step = round_down(step * 2.5)  # From 1 to 2, from 2 to 5, or from 5 to 10.
