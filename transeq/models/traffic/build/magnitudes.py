"""Which amounts are ordinary, and which are far from the rest.

A model may hold a prohibitive cost, a pair with vastly more trips than the others, or networks that never meet. One
mean would then describe none of it. So each connected part of the network has its own magnitudes, and they are those of
its lowest tier: the smallest amounts, up to the first that dwarfs them, in one step or in many.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.models.traffic.build.demand import Demand
from transeq.models.traffic.build.roads import Roads
from transeq.vi.parts import connected

# An amount starts a new tier if it is this many times the sum of all smaller ones. Real trip tables have no such step.
NEW_TIER = 1e3
# A cost is far at this many times the middle cost of an empty link, which congestion at equilibrium does not reach.
FAR_COST = 1e4
# Small steps add up, so a tier also ends before its mean is NEW_TIER times this quantile of the smaller amounts.
LOW_QUANTILE = 0.1
# Prohibitive costs may be most costs, and so the middle one. They cannot be the least, and a cost is far at this many
# times that too. The links of a real network are not so unlike.
WIDEST_SPREAD = 1e5


@dataclass(frozen=True)
class Magnitudes:
    """The connected part of each element and of each pair, and for each part two amounts of trips.

    `typical_trips` is the mean of the pairs in its lowest tier, and `fewest_trips` is those of its smallest pair.
    """

    element_part: Ints
    pair_part: Ints
    typical_trips: Floats
    fewest_trips: Floats

    @property
    def parts(self) -> int:
        return len(self.typical_trips)

    def part_of_rows(self, rows: sparse.csr_array) -> Ints:
        """The part of the first element in each row of a matrix, none of which is empty."""
        first_element = rows.indices[rows.indptr[:-1]]
        return np.asarray(self.element_part[first_element])

    def far_above_least(self, empty_costs: Floats) -> Floats:
        """The cost from which each link or turn is far from the least. `empty_costs` has a row for each kind."""
        part = self.element_part[: empty_costs.shape[1]]
        sizes = np.where(empty_costs != 0, np.abs(empty_costs), np.inf)
        least = np.full(self.parts, np.inf)
        np.minimum.at(least, part, sizes.min(axis=0))
        return np.asarray(WIDEST_SPREAD * least[part])

    def far_above_middle(self, empty_costs: Floats) -> Floats:
        """The cost from which each is far from the middle. Prohibitive values repeat, so each value counts once."""
        part = self.element_part[: len(empty_costs)]
        sizes = np.abs(empty_costs)
        positive = sizes > 0
        middle = _median_of_distinct(sizes[positive], part[positive], self.parts)
        return np.asarray(FAR_COST * middle[part])


def build_magnitudes(roads: Roads, classes: int, demand: Demand, trips: Floats) -> Magnitudes:
    component = _components(roads)
    travelled, pair_part = np.unique(component[demand.origin], return_inverse=True)
    parts = len(travelled)
    # Nothing is judged in a component without trips, so it may as well go with the first part.
    part_of_component = np.zeros(component.max() + 1, int)
    part_of_component[travelled] = np.arange(parts)

    link_part = part_of_component[component[roads.topology.tails]]
    turn_part = link_part[roads.turns.from_link]
    home_part = pair_part[demand.elastic]
    element_part = np.concatenate([*[link_part, turn_part] * classes, home_part])

    is_lowest = in_lowest_tier(trips, pair_part, parts)
    typical_trips = np.bincount(pair_part, trips * is_lowest) / np.bincount(pair_part, is_lowest)
    fewest_trips = np.full(parts, np.inf)
    np.minimum.at(fewest_trips, pair_part, trips)
    return Magnitudes(element_part, pair_part, typical_trips, fewest_trips)


class Octaves:
    """Sorts amounts by their part and their power of two, which is as exact as is needed and takes no sort.

    `octave` numbers each amount's power of two from the lowest, and `starts` is the least amount of each octave.
    """

    def __init__(self, sizes: Floats, part: Ints, parts: int) -> None:
        _, exponents = np.frexp(sizes)
        lowest = int(exponents[sizes > 0].min(initial=0))
        self.octave = np.where(sizes > 0, exponents - lowest, 0)
        octaves = int(self.octave.max(initial=0)) + 1
        self.starts = np.ldexp(0.5, lowest + np.arange(octaves))
        self._shape = parts, octaves
        self._cell = part * octaves + self.octave

    def up_to(self, values: Floats) -> Floats:
        """(parts, octaves): the sum of the values in that octave and all lower ones."""
        parts, octaves = self._shape
        sums = np.bincount(self._cell, values, parts * octaves)
        return sums.reshape(self._shape).cumsum(axis=1)


def in_lowest_tier(sizes: Floats, part: Ints, parts: int) -> Flags:
    """Whether each amount is in the lowest tier of its part."""
    octaves = Octaves(sizes, part, parts)
    sums = octaves.up_to(sizes)
    counts = octaves.up_to(np.where(sizes > 0, 1.0, 0.0))

    # These are (parts, octaves after the first), and ask whether the tier ends before that octave.
    sum_below = sums[:, :-1]
    steps_up = octaves.starts[1:] > NEW_TIER * sum_below
    low_octave = np.array([np.searchsorted(count, LOW_QUANTILE * count[:-1]) for count in counts])
    has_climbed = sums[:, 1:] > NEW_TIER * counts[:, 1:] * octaves.starts[low_octave]
    ends = (sum_below > 0) & (steps_up | has_climbed)
    has_ended = ends.cumsum(axis=1) > 0

    octaves_in_tier = 1 + np.count_nonzero(~has_ended, axis=1)
    return np.asarray(octaves.octave < octaves_in_tier[part])


def _components(roads: Roads) -> Ints:
    """The connected component of each node, over the open links in either direction."""
    topology = roads.topology
    tails = topology.tails[~roads.closed]
    heads = topology.heads[~roads.closed]
    return connected(tails, heads, len(topology.node_ids))


def _median_of_distinct(values: Floats, part: Ints, parts: int) -> Floats:
    """The lower median of each part's distinct values, or infinity where it has none."""
    distinct, rank = np.unique(values, return_inverse=True)
    # One key for each part and value, which sorts by the part and then by the value.
    keys = np.unique(part * len(distinct) + rank)
    bounds = np.searchsorted(keys, len(distinct) * np.arange(parts + 1))
    first = bounds[:-1]
    last = bounds[1:] - 1
    has_values = first <= last
    middle_keys = keys[(first + last)[has_values] // 2]
    medians = np.full(parts, np.inf)
    medians[has_values] = distinct[middle_keys % len(distinct)]
    return medians
