"""The flows often leave some prices a range: at idle nodes, or where supply equals demand. This picks one.

A node's price is the cost of one more unit there, the top of its range. Where no more can be had, it is the bottom,
which makes the smallest supplier's rent zero. Both are shortest paths over the arcs whose flow could change.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.box import Box
from transeq.models.commodity.network import Network, Trade, connected
from transeq.models.commodity.residuals import measure, typical_of
from transeq.vi import Residuals

# Along idle arcs with tariffs or losses a rise compounds, and each pass carries that at least one arc further.
MOST_PASSES = 50


class Settled(NamedTuple):
    """A trade with its margins. A node is `priced` if goods can reach it; a unit there is worth `resale` less."""

    trade: Trade
    residuals: Residuals
    margins: Floats
    priced: Flags
    resale: Floats


def as_found(network: Network, trade: Trade) -> Settled:
    margins, nodes = network.margins(trade), network.outside + 1
    return Settled(trade, measure(network, trade, margins), margins, np.ones(nodes, bool), np.zeros(nodes))


def settle(network: Network, trade: Trade, tolerance: float) -> Settled:
    """Move the prices of a solved trade to the ones to report."""
    box = Box(network)
    ranges = _Ranges(network, box, box.without_bounds(trade), tolerance)
    priced, resale = ranges.settle()
    settled, margins = box.with_bounds(trade._replace(prices=ranges.prices))
    return Settled(settled, measure(network, settled, margins), margins, priced, resale)


class _Ranges:
    """Nodes joined by an arc whose flow could both rise and fall form a group, whose prices move as one."""

    def __init__(self, network: Network, box: Box, trade: Trade, tolerance: float) -> None:
        arcs, flows, outside = network.arcs, trade.flows, network.outside
        flow, price = typical_of(network, trade)
        self._least_rise = tolerance * price / 10
        can_rise, can_fall = flows < box.upper - tolerance * flow, flows > box.lower + tolerance * flow
        joins = np.flatnonzero(can_rise & can_fall)
        # Prices that are tied by a ratio cannot move by a constant.
        tied = arcs.tail[joins[arcs.markup[joins] != arcs.kept[joins]]]
        tails, heads = np.append(arcs.tail[joins], tied), np.append(arcs.head[joins], np.full_like(tied, outside))
        self._group = connected(tails, heads, outside + 1)
        self._count = int(self._group.max()) + 1

        used = np.flatnonzero(flows > tolerance * flow)
        self._outside, self._busy = self._groups_of([outside]), self._groups_of(arcs.tail[used], arcs.head[used])
        between = np.flatnonzero(self._group[arcs.tail] != self._group[arcs.head])
        self._arcs, self._margins = arcs.take(between), network.margins(trade)[between]
        self._can_rise, self._can_fall = can_rise[between], can_fall[between]
        self._fixed_supply = (self._arcs.tail == outside) & (flows[between] > 0) & ~self._can_rise & ~self._can_fall
        self.prices = trade.prices.copy()

    def settle(self) -> tuple[Flags, Floats]:
        """Move the prices. Returns the nodes that have one, and how far above its least value each price is."""
        priced = self._raise(self._outside)
        if not priced.all():
            # Fixed supplies have no cost, so the cheapest of them is brought to a price of zero.
            self._shift(np.where(priced, 0.0, self._margins[self._fixed_supply].max(initial=0.0)))
            self._shift(-self._distances(priced, self._can_fall | self._fixed_supply, backwards=True))
            priced = self._raise(priced | self._busy)
        resale = self._distances(self._outside | self._busy, self._can_fall, backwards=True)
        return priced[self._group], resale[self._group]

    def _raise(self, anchors: Flags) -> Flags:
        """Raise every price as far as the `anchors` allow. Returns the groups that they reach."""
        compounds = (self._arcs.markup != self._arcs.kept).any()
        for _ in range(MOST_PASSES if compounds else 1):
            rises = self._distances(anchors, self._can_fall)
            self._shift(rises)
            if rises[np.isfinite(rises)].max() <= self._least_rise:
                break
        return np.isfinite(rises)

    def _distances(self, anchors: Flags, can_fall: Flags, backwards: bool = False) -> Floats:
        """How far each group's price can rise (or fall, `backwards`) while those of the `anchors` stay."""
        arcs, can_rise = self._arcs, self._can_rise
        tails, heads = self._group[arcs.tail], self._group[arcs.head]
        starts = np.concatenate([tails[can_rise], heads[can_fall]])
        ends = np.concatenate([heads[can_rise], tails[can_fall]])
        at_end, at_start = (arcs.markup, arcs.kept) if backwards else (arcs.kept, arcs.markup)
        room = np.concatenate([(self._margins / at_end)[can_rise], (-self._margins / at_start)[can_fall]])
        graph = _graph(*((ends, starts) if backwards else (starts, ends)), np.maximum(room, 0.0), self._count)
        return np.asarray(csgraph.dijkstra(graph, indices=np.flatnonzero(anchors), min_only=True))

    def _shift(self, by_group: Floats) -> None:
        change, arcs = np.where(np.isfinite(by_group), by_group, 0.0)[self._group], self._arcs
        self.prices += change
        self._margins += arcs.markup * change[arcs.tail] - arcs.kept * change[arcs.head]

    def _groups_of(self, *nodes: Ints | list[int]) -> Flags:
        return np.bincount(self._group[np.concatenate(nodes)], minlength=self._count) > 0


def _graph(starts: Ints, ends: Ints, lengths: Floats, count: int) -> sparse.csr_array:
    """A graph that keeps the shortest of parallel edges, where scipy would add them up."""
    pairs, edge = np.unique(starts.astype(np.int64) * count + ends, return_inverse=True)
    shortest = np.full(len(pairs), np.inf)
    np.minimum.at(shortest, edge, lengths)
    return sparse.csr_array((shortest, np.divmod(pairs, count)), shape=(count, count))
