"""The gap of a traffic run, taken so that a far value cannot hide an error in the rest.

Link flows are known by class, so each class has its own gap in each connected part of the network. Far costs are summed
apart from the others, where they cancel exactly. A pair that dwarfs the rest widens what is allowed only if it has a
choice of routes, since otherwise it can hold no error.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from transeq.arrays import Flags, Floats, Ints
from transeq.verify.audit import Unusable
from transeq.verify.roads import Roads, Split
from transeq.verify.travellers import Travellers

# An amount starts a new tier at this many times the sum of all smaller ones, and a cost is far at this many times the
# middle one, or the least. All are ten times what a run goes by, as are the leeways, so that no run is held to more
# than it aimed at.
NEW_TIER = 1e4
FAR_COST = 1e5
WIDEST_SPREAD = 1e6
LEEWAY = 100.0
WIDEST_LEEWAY = 1e4
# Small steps add up, so a tier also ends before its mean is NEW_TIER times this quantile of the smaller amounts.
LOW_QUANTILE = 0.1
# The rounding of a sum of flows times costs.
ROUNDING = 1e-13


class Loaded(NamedTuple):
    """One class as a run left it, in equivalents. `costs` has a row for each kind of cost, the fixed ones first."""

    group: Travellers
    flows: Floats
    turn_flows: Floats
    trips: Floats
    prices: Floats
    costs: Floats


def connected_parts(roads: Roads) -> Ints:
    """For each node, a number that it shares with those that open links join it to."""
    topology, nodes = roads.topology, len(roads.topology.node_ids)
    ends = topology.tails[~roads.closed], topology.heads[~roads.closed]
    joined = sparse.csr_array((np.ones(len(ends[0])), ends), (nodes, nodes))
    return np.asarray(connected_components(joined, directed=False)[1])


def lowest_tier(sizes: Floats) -> Flags:
    """The smallest amounts, up to the first that dwarfs them, in one step or in many."""
    rising = np.sort(sizes[sizes > 0])
    sums, smaller = np.cumsum(rising), np.arange(1, len(rising))
    steps_up = rising[1:] > NEW_TIER * sums[:-1]
    low = rising[(LOW_QUANTILE * smaller).astype(int)]
    has_climbed = sums[1:] / (smaller + 1) > NEW_TIER * low
    dwarfing = rising[1:][steps_up | has_climbed]
    return np.asarray(sizes < dwarfing.min(initial=np.inf))


def middle_cost(costs: Floats) -> float:
    """The median of the distinct sizes, since a prohibitive value is often repeated. Infinite if there is none."""
    distinct = np.unique(np.abs(costs[np.isfinite(costs) & (costs != 0)]))
    return float(distinct[(len(distinct) - 1) // 2]) if len(distinct) else np.inf


def least_cost(costs: Floats) -> float:
    """The least size but zero, which no number of prohibitive values can raise. Infinite if there is none."""
    return float(np.abs(costs[np.isfinite(costs) & (costs != 0)]).min(initial=np.inf))


class OwnGaps:
    """`gaps` has one for each of `names`, and `floor` is the least total cost that any is measured against.

    `smallest` is the total of the smallest pair that its own tier dwarfs, and infinite if there is none.
    """

    def __init__(self, roads: Roads, classes: list[Loaded], tolerance: float) -> None:
        self._roads, self._tolerance = roads, tolerance
        node_part = connected_parts(roads)
        link_part = node_part[roads.topology.tails]
        turn_part = np.zeros(0, int) if roads.turns is None else node_part[roads.turns["node"].to_numpy()]
        pair_parts = [node_part[own.group.pairs["origin"].to_numpy()] for own in classes]
        times = roads.empty_times()
        empty = np.array([times + own.group.fixed_costs for own in classes])
        self.gaps: list[float] = []
        self.names: list[str] = []
        self.floor = np.inf
        self.smallest = np.inf
        for part in np.unique(np.concatenate(pair_parts)):
            costs = empty[:, link_part == part]
            least = least_cost(np.append(costs, times[link_part == part]))
            far_above = min(FAR_COST * middle_cost(costs), WIDEST_SPREAD * least)
            here = [
                _within(own, link_part == part, turn_part == part, pairs == part)
                for own, pairs in zip(classes, pair_parts, strict=True)
            ]
            self._add_part(here, far_above, roads.topology.node_ids[int(np.argmax(node_part == part))])

    def _add_part(self, classes: list[Loaded], far_above: float, node: str) -> None:
        classes = [own for own in classes if len(own.trips)]
        sums = [self._sums(own, far_above) for own in classes]
        sizes = np.concatenate([own.sizes for own in sums])
        if not sizes.any():
            return
        in_tier = lowest_tier(sizes)
        floor = float(sizes[in_tier].sum())
        self.floor = min(self.floor, floor)
        top = sizes[in_tier].max()
        # Pairs of a higher tier are judged together, whatever their class.
        may_err = 0.0
        for own, summed in zip(classes, sums, strict=True):
            is_vast = summed.sizes > top
            if is_vast.any():
                may_err += summed.sizes[is_vast & self._has_choice(own, self._whole(own))].sum()
        # Where a tier is this wide, its own large pairs may hide its small ones.
        is_wide = sizes[in_tier & (sizes > 0)].mean() > NEW_TIER * least_cost(sizes)
        most = WIDEST_LEEWAY / LEEWAY * self._up_to_last_choice(classes, sums) if is_wide else np.inf
        self.smallest = min(self.smallest, least_cost(sizes) if is_wide else np.inf)
        for own, summed in zip(classes, sums, strict=True):
            has_vast = (summed.sizes > top).any()
            allowed = min(floor + may_err * has_vast, most) + summed.contested
            self.gaps.append(max(summed.excess - ROUNDING * summed.paid, 0.0) / (LEEWAY * allowed))
            self.names.append(f"{own.group.name or 'the'} trips in the network of node {node}")

    def _up_to_last_choice(self, classes: list[Loaded], sums: list["_Sums"]) -> float:
        """The total of the pairs up to twice the largest that has a choice, since a run ranks by powers of two."""
        sizes = np.concatenate([own.sizes for own in sums])
        has_choice = np.concatenate([self._has_choice(own, self._whole(own)) for own in classes])
        largest = sizes[has_choice].max(initial=least_cost(sizes))
        return float(sizes[sizes <= 2 * largest].sum())

    def _sums(self, own: Loaded, far_above: float) -> "_Sums":
        roads, group = self._roads, own.group
        is_far = (own.costs > far_above) & np.isfinite(own.costs)
        penalties = roads.turn_penalties
        far = Split(np.where(is_far, own.costs, 0.0).sum(axis=0), np.where(penalties > far_above, penalties, 0.0))
        near_links = np.where(group.allowed, np.where(is_far, 0.0, own.costs).sum(axis=0), np.inf)
        near = Split(near_links, penalties - far.turns)
        used = own.flows > 0

        def paid(costs: Split) -> float:
            return float(own.flows[used] @ costs.links[used] + own.turn_flows @ costs.turns)

        stated = group.pce * group.pairs["trips"].to_numpy()
        in_size = paid(Split(np.abs(near.links), near.turns))
        if not paid(far):
            return _Sums(paid(near) - float(own.trips @ own.prices), in_size, stated * np.abs(own.prices), 0.0)

        ends = group.pairs["origin"].to_numpy(), group.pairs["destination"].to_numpy()
        far_least, near_least = roads.least_costs_apart(far, near, *ends)
        far_excess = paid(far) - float(own.trips @ far_least)
        is_rounding = abs(far_excess) <= ROUNDING * paid(far)
        excess = paid(near) - float(own.trips @ near_least) + (0.0 if is_rounding else far_excess)
        far = Split(np.where(group.allowed, far.links, np.inf), far.turns)
        # Far costs are in play where a pair chooses between them, unless they are fixed and equal.
        is_fixed = np.append(~is_far[1:].any(axis=0), np.ones(len(penalties), bool))
        in_play = self._has_choice(own, far, is_fixed)
        contested = float((own.trips * np.abs(own.prices))[in_play].sum())
        return _Sums(excess, in_size, stated * np.abs(near_least), contested)

    def _whole(self, own: Loaded) -> Split:
        return Split(np.where(own.group.allowed, own.costs.sum(axis=0), np.inf), self._roads.turn_penalties)

    def _has_choice(self, own: Loaded, costs: Split, alike: Flags | bool = False) -> Flags:
        """The pairs whose best route changes as costs are nudged up and down. Equal costs marked `alike` move alike."""
        values = np.append(costs.links, costs.turns)
        random = np.random.default_rng(0)
        codes = np.where(alike, len(values) + pd.factorize(values)[0], np.arange(len(values)))
        nudges = min(np.sqrt(self._tolerance), 0.5) * random.uniform(-1, 1, 2 * len(values))[codes]
        ends = own.group.pairs["origin"].to_numpy(), own.group.pairs["destination"].to_numpy()
        nudged = (Split(*np.split(values * (1 + way * nudges), [len(costs.links)])) for way in (-1, 0, 1))
        try:
            down, level, up = (self._roads.least_costs_of(each, *ends) for each in nudged)
        except Unusable:  # A cycle of no cost was nudged below zero, so nothing is known.
            return np.ones(len(own.trips), bool)
        return np.asarray(2 * level - down - up > ROUNDING * np.abs(level))


class _Sums(NamedTuple):
    """One class in one part: what it pays beyond its least costs, and in all; and each pair's size, far costs aside.

    `contested` is the whole cost of the pairs that choose among far costs.
    """

    excess: float
    paid: float
    sizes: Floats
    contested: float


def _within(own: Loaded, links: Flags, turns: Flags, pairs: Flags) -> Loaded:
    group = replace(own.group, pairs=own.group.pairs[pairs])
    return Loaded(group, own.flows * links, own.turn_flows * turns, own.trips[pairs], own.prices[pairs], own.costs)
