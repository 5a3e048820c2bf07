"""Which amounts are ordinary, and which are far from the rest.

A model may hold a prohibitive cost, a pair with vastly more trips than the others, or networks that never meet. One
mean would then describe none of it. So each connected part of the network has its own magnitudes, and they are those of
its lowest tier: the smallest amounts, up to the first that dwarfs them, in one step or in many.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.models.traffic.build.chunks import chunks
from transeq.models.traffic.build.demand import Demand
from transeq.models.traffic.build.pairs import PLACE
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

# The layout of a 64-bit float, whose fraction `np.frexp` takes to lie between a half and one.
FRACTION_BITS = 52
EXPONENT_BIAS = 1022
INFINITE_EXPONENT = 2047
# Below that of any float.
NO_EXPONENT = -2000


@dataclass(frozen=True)
class Magnitudes:
    """The connected part of each element and of each pair, and for each part two amounts of trips.

    `typical_trips` is the mean of the pairs in its lowest tier, and `fewest_trips` is those of its smallest pair.
    Where there is one part, `pair_part` is a read-only view of one zero.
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
    is_origin = np.zeros(len(component), bool)
    is_origin[demand.origin] = True
    travelled = np.unique(component[is_origin])
    parts = len(travelled)
    # Nothing is judged in a component without trips, so it may as well go with the first part.
    part_of_component = np.zeros(component.max() + 1, int)
    part_of_component[travelled] = np.arange(parts)

    if parts == 1:
        pair_part: Ints = np.broadcast_to(PLACE(0), len(trips))
    else:
        pair_part = part_of_component[component].astype(PLACE)[demand.origin]
    link_part = part_of_component[component[roads.topology.tails]]
    turn_part = link_part[roads.turns.from_link]
    home_part = pair_part[demand.elastic]
    element_part = np.concatenate([*[link_part, turn_part] * classes, home_part])

    octaves = Octaves(trips, pair_part, parts)
    sums = octaves.up_to(trips)
    counts = octaves.count_up_to(trips)
    tier = np.arange(parts), _octaves_in_lowest_tier(octaves, sums, counts) - 1
    return Magnitudes(element_part, pair_part, sums[tier] / counts[tier], _least(trips, pair_part, parts))


class Octaves:
    """Sorts amounts by their part and their power of two, which is as exact as is needed and takes no sort.

    `octave` numbers each amount's power of two from the lowest, and `starts` is the least amount of each octave.
    An amount that is not positive is in the lowest.
    """

    def __init__(self, sizes: Floats, part: Ints, parts: int) -> None:
        self.octave = np.empty(len(sizes), np.int16)
        for chunk in chunks(len(sizes)):
            self.octave[chunk] = _exponents(sizes[chunk])
        lowest = min((_least_exponent(self.octave[chunk]) for chunk in chunks(len(sizes))), default=0)
        np.maximum(self.octave, lowest, out=self.octave)
        self.octave -= lowest
        octaves = int(self.octave.max(initial=0)) + 1
        self.starts = np.ldexp(0.5, lowest + np.arange(octaves))
        self._shape = parts, octaves
        self._part = part

    def up_to(self, values: Floats) -> Floats:
        """(parts, octaves): the sum of the values in that octave and all lower ones."""
        return self._summed(lambda chunk: values[chunk])

    def count_up_to(self, sizes: Floats) -> Floats:
        """As `up_to`, the number of positive amounts."""
        return self._summed(lambda chunk: (sizes[chunk] > 0).astype(float))

    def _summed(self, values_of: Callable[[slice], Floats]) -> Floats:
        parts, octaves = self._shape
        sums = np.zeros(parts * octaves)
        for chunk in chunks(len(self.octave)):
            cell = self.octave[chunk].astype(np.intp)
            if parts > 1:
                cell += octaves * self._part[chunk].astype(np.intp)
            np.add.at(sums, cell, values_of(chunk))
        return sums.reshape(self._shape).cumsum(axis=1)


def in_lowest_tier(sizes: Floats, part: Ints, parts: int) -> Flags:
    """Whether each amount is in the lowest tier of its part."""
    octaves = Octaves(sizes, part, parts)
    in_tier = _octaves_in_lowest_tier(octaves, octaves.up_to(sizes), octaves.count_up_to(sizes)).astype(np.int16)
    return np.asarray(octaves.octave < (in_tier[0] if parts == 1 else in_tier[part]))


def _octaves_in_lowest_tier(octaves: Octaves, sums: Floats, counts: Floats) -> Ints:
    """For each part, from the sums and the counts of its amounts up to each octave."""
    # These are (parts, octaves after the first), and ask whether the tier ends before that octave.
    sum_below = sums[:, :-1]
    steps_up = octaves.starts[1:] > NEW_TIER * sum_below
    low_octave = np.array([np.searchsorted(count, LOW_QUANTILE * count[:-1]) for count in counts])
    has_climbed = sums[:, 1:] > NEW_TIER * counts[:, 1:] * octaves.starts[low_octave]
    ends = (sum_below > 0) & (steps_up | has_climbed)
    has_ended = ends.cumsum(axis=1) > 0
    return np.asarray(1 + np.count_nonzero(~has_ended, axis=1))


def _exponents(sizes: Floats) -> Ints:
    """The exponents that `np.frexp` gives, and NO_EXPONENT for an amount that is not positive."""
    # Reading a float's own bits is several times as fast. Zero, subnormal, negative and infinite ones are read apart.
    biased = (np.asarray(sizes, np.float64).view(np.int64) >> FRACTION_BITS).astype(np.int16)
    exponents = biased - EXPONENT_BIAS
    unusual = np.flatnonzero((biased <= 0) | (biased == INFINITE_EXPONENT))
    values = sizes[unusual]
    exponents[unusual] = np.where(values > 0, np.frexp(values)[1], NO_EXPONENT)
    return exponents


def _least_exponent(exponents: Ints) -> int:
    """Zero at most."""
    return int((exponents * (exponents != NO_EXPONENT)).min(initial=0))


def _least(values: Floats, part: Ints, parts: int) -> Floats:
    if parts == 1:
        return np.array([values.min()])
    least = np.full(parts, np.inf)
    for chunk in chunks(len(values)):
        np.minimum.at(least, part[chunk], values[chunk])
    return least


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
