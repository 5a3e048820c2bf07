"""Which amounts are ordinary, and which are far from the rest.

A model may hold a prohibitive cost, a pair with vastly more trips than the others, or networks that never meet. One
mean would then describe none of it. So each connected part of the network has its own magnitudes, and they are those of
its lowest tier: the smallest amounts, up to the first that dwarfs them, in one step or in many.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from transeq.arrays import Flags, Floats, Ints
from transeq.models.traffic.build.demand import Demand
from transeq.models.traffic.build.roads import Roads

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
        return np.asarray(self.element_part[rows.indices[rows.indptr[:-1]]])

    def far_above_least(self, empty_costs: Floats) -> Floats:
        """The cost from which each link or turn is far from the least. `empty_costs` has a row for each kind."""
        part = self.element_part[: empty_costs.shape[1]]
        least = np.full(self.parts, np.inf)
        np.minimum.at(least, part, np.where(empty_costs != 0, np.abs(empty_costs), np.inf).min(axis=0))
        return np.asarray(WIDEST_SPREAD * least[part])

    def far_above_middle(self, empty_costs: Floats) -> Floats:
        """The cost from which each is far from the middle. Prohibitive values repeat, so each value counts once."""
        part = self.element_part[: len(empty_costs)]
        costs = pd.DataFrame({"part": part, "cost": np.abs(empty_costs)})
        distinct = costs[costs["cost"] > 0].drop_duplicates()
        middle = distinct.groupby("part")["cost"].quantile(0.5, interpolation="lower")
        return FAR_COST * middle.reindex(range(self.parts), fill_value=np.inf).to_numpy()[part]


def build_scales(roads: Roads, classes: int, demand: Demand, trips: Floats) -> Magnitudes:
    topology, is_open = roads.topology, ~roads.closed
    nodes = len(topology.node_ids)
    ends = topology.tails[is_open], topology.heads[is_open]
    _, node_part = connected_components(sparse.csr_array((np.ones(len(ends[0])), ends), (nodes, nodes)), directed=False)
    # Nothing is judged in a part without trips, so it may as well go with another.
    travelled, pair_part = np.unique(node_part[demand.origin], return_inverse=True)
    node_part = np.maximum(pd.Index(travelled).get_indexer(node_part), 0)
    link_part = node_part[topology.tails]
    class_part = np.append(link_part, link_part[roads.turns.from_link])
    element_part = np.append(np.tile(class_part, classes), pair_part[demand.elastic])

    lowest = in_lowest_tier(trips, pair_part, len(travelled))
    typical = np.bincount(pair_part, trips * lowest) / np.bincount(pair_part, lowest)
    fewest = np.full(len(travelled), np.inf)
    np.minimum.at(fewest, pair_part, trips)
    return Magnitudes(element_part, pair_part, typical, fewest)


class Octaves:
    """Sorts amounts by their part and their power of two, which is as exact as is needed and takes no sort."""

    def __init__(self, sizes: Floats, part: Ints, parts: int) -> None:
        exponents = np.frexp(sizes)[1]
        lowest = int(exponents[sizes > 0].min(initial=0))
        self.octave = np.where(sizes > 0, exponents - lowest, 0)
        self._shape = parts, int(self.octave.max(initial=0)) + 1
        self._cell = part * self._shape[1] + self.octave
        self.starts = np.ldexp(0.5, lowest + np.arange(self._shape[1]))

    def up_to(self, values: Floats) -> Floats:
        """(parts, octaves): the sum of the values in that octave and all lower ones."""
        sums = np.bincount(self._cell, values, self._shape[0] * self._shape[1])
        return sums.reshape(self._shape).cumsum(axis=1)


def in_lowest_tier(sizes: Floats, part: Ints, parts: int) -> Flags:
    octaves = Octaves(sizes, part, parts)
    sums, counts = octaves.up_to(sizes), octaves.up_to(np.where(sizes > 0, 1.0, 0.0))
    below = sums[:, :-1]
    steps_up = octaves.starts[1:] > NEW_TIER * below
    low = octaves.starts[np.array([np.searchsorted(row, LOW_QUANTILE * row[:-1]) for row in counts])]
    has_climbed = sums[:, 1:] > NEW_TIER * counts[:, 1:] * low
    ends = (below > 0) & (steps_up | has_climbed)
    octaves_in_tier = 1 + (ends.cumsum(axis=1) == 0).sum(axis=1)
    return np.asarray(octaves.octave < octaves_in_tier[part])
