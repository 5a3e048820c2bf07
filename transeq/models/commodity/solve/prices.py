"""The flows often leave some prices a range: at idle nodes, or where supply equals demand. This picks one.

A node's price is the cost of one more unit there, the top of its range. Where no more can be had, it is the bottom,
which makes the smallest supplier's rent zero. Both are shortest paths over the arcs whose flow could change. An unused
arc of prohibitive cost is no way to have more: it sets only the prices of nodes that nothing else reaches.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.network import Network, Trade
from transeq.models.commodity.build.sizes import connected, largest_in_parts
from transeq.models.commodity.solve.residuals import Terms, measure
from transeq.vi import Residuals
from transeq.vi.residuals import SPREAD, share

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
    residuals = measure(network, trade, margins)
    trade, margins = with_bounds(network, trade, margins)
    return Settled(trade, residuals, margins, np.ones(nodes, bool), np.zeros(nodes))


def unpriced(network: Network, flows: Floats) -> Settled:
    """Flows that are no equilibrium, and so have no prices."""
    trade, nodes = network.idle()._replace(flows=flows), network.outside + 1
    return Settled(trade, measure(network, trade), network.margins(trade), np.zeros(nodes, bool), np.zeros(nodes))


def settle(network: Network, trade: Trade, tolerance: float) -> Settled:
    """Move the prices of a solved trade to the ones to report, which are single floats."""
    ranges = _Ranges(network, trade, tolerance)
    priced, resale = ranges.settle()
    margins = network.margins(ranges.trade)
    residuals = measure(network, ranges.trade, margins, rounded=True)
    trade, margins = with_bounds(network, ranges.trade, margins)
    return Settled(trade, residuals, margins, priced, resale)


def with_bounds(network: Network, trade: Trade, margins: Floats) -> tuple[Trade, Floats]:
    """Give each bound that holds its arc back the multiplier that does so. The `margins` are changed to match."""
    row, arc, coefficient, level = network.box.bounds
    terms, multipliers = Terms(network, trade), trade.multipliers.copy()
    push = -margins[arc] * np.sign(coefficient)
    holds = push / terms.price(arc) > share(np.abs(level - trade.flows[arc]), terms.flow(arc))
    multipliers[row[holds]] = push[holds] / np.abs(coefficient[holds])
    margins[arc[holds]] = 0.0
    return trade._replace(multipliers=multipliers), margins


class _Ranges:
    """Nodes joined by an arc whose flow could both rise and fall form a group, whose prices move as one."""

    def __init__(self, network: Network, trade: Trade, tolerance: float) -> None:
        arcs, box, flows, outside = network.arcs, network.box, trade.flows, network.outside
        self.trade, self._network = trade, network
        self._least_rise = tolerance * network.sizes.least_price / 10
        used, near = np.flatnonzero(flows), np.zeros(len(arcs))
        near[used] = tolerance * Terms(network, trade).flow(used)
        can_rise, can_fall = flows < box.upper - near, flows > box.lower + near
        joins = np.flatnonzero(can_rise & can_fall)
        # Prices that are tied by a ratio cannot move by a constant.
        tied = arcs.tail[joins[arcs.markup[joins] != arcs.kept[joins]]]
        tails, heads = np.append(arcs.tail[joins], tied), np.append(arcs.head[joins], np.full_like(tied, outside))
        self._group = connected(tails, heads, outside + 1)
        self._count = int(self._group.max()) + 1

        used = used[flows[used] > near[used]]
        self._outside, self._busy = self._groups_of([outside]), self._groups_of(arcs.tail[used], arcs.head[used])
        self._between = between = np.flatnonzero(self._group[arcs.tail] != self._group[arcs.head])
        self._arcs, self._margins = arcs.take(between), network.margins(trade)[between]
        self._can_rise, self._can_fall = can_rise[between], can_fall[between]
        self._fixed_supply = (self._arcs.tail == outside) & (flows[between] > 0) & ~self._can_rise & ~self._can_fall
        dearest = largest_in_parts(network.sizes.part, arcs.home[used], np.abs(arcs.base[used]))[self._arcs.home]
        self._prohibitive = network.prohibitive[between] & (self._arcs.base > SPREAD * dearest)

    def settle(self) -> tuple[Flags, Floats]:
        """Move the prices. Returns the nodes that have one, and how far above its least value each price is."""
        priced = self._raise(self._outside, self._reached(self._outside))
        if not priced.all():
            self._lower(priced)
            anchors = priced | self._busy
            priced = self._raise(anchors, self._reached(anchors))
            if self._prohibitive.any():
                priced = self._raise(priced, True)
        self._undercut()
        resale = self._distances(self._outside | self._busy, self._can_fall, backwards=True)
        return priced[self._group], resale[self._group]

    def _reached(self, anchors: Flags) -> Flags | bool:
        """The groups that more goods can reach by arcs that are not prohibitive; all, if none is."""
        if not self._prohibitive.any():
            return True
        return np.isfinite(self._distances(anchors, self._can_fall, can_rise=self._can_rise & ~self._prohibitive))

    def _raise(self, anchors: Flags, wanted: Flags | bool) -> Flags:
        """Raise the `wanted` prices as far as the `anchors` allow. Returns the groups among them that are reached."""
        compounds = (self._arcs.markup != self._arcs.kept).any()
        for _ in range(MOST_PASSES if compounds else 1):
            rises = np.where(wanted, self._distances(anchors, self._can_fall), np.inf)
            if (self._shift(rises) <= self._least_rise).all():
                break
        return np.isfinite(rises)

    def _lower(self, priced: Flags) -> None:
        """Bring the other groups to their least prices: first up, clear of all that they could sell to, then down."""
        arcs, part = self._arcs, self._network.sizes.part
        from_other, to_other = ~priced[self._group[arcs.tail]], ~priced[self._group[arcs.head]]
        # Fixed supplies have no cost, so the cheapest of them is brought to a price of zero.
        selling = self._can_rise & from_other & ~to_other
        returning = (self._can_fall | self._fixed_supply) & to_other & ~from_other
        lacking = np.select([selling, returning], [-self._margins / arcs.markup, self._margins / arcs.kept], 0.0)
        lift = np.zeros(self._count)
        np.maximum.at(lift, self._group, largest_in_parts(part, arcs.home, lacking))
        self._shift(np.where(priced, 0.0, lift))
        self._shift(-self._distances(priced, self._can_fall | self._fixed_supply, backwards=True))

    def _undercut(self) -> None:
        """Bring each idle node down to its cheapest way in, which rounding or a very steep curve may leave it above."""
        arcs, anchors, heads = self._arcs, self._outside | self._busy, self._group[self._arcs.head]
        into_idle = np.flatnonzero(self._can_rise & ~anchors[heads])
        if not len(into_idle):
            return
        self._margins = self._network.margins(self.trade)[self._between]
        room = None
        for _ in range(MOST_PASSES):
            above = -self._margins[into_idle] / arcs.kept[into_idle]
            if (above <= self._least_rise[arcs.head[into_idle]]).all():
                break
            room = self._distances(anchors, self._can_fall, backwards=True) if room is None else room
            falls = np.zeros(self._count)
            np.maximum.at(falls, heads[into_idle], np.minimum(above, room[heads[into_idle]]))
            room -= falls
            if not self._shift(-falls).any():
                break

    def _distances(
        self, anchors: Flags, can_fall: Flags, backwards: bool = False, can_rise: Flags | None = None
    ) -> Floats:
        """How far each group's price can rise (or fall, `backwards`) while those of the `anchors` stay."""
        arcs, can_rise = self._arcs, self._can_rise if can_rise is None else can_rise
        tails, heads = self._group[arcs.tail], self._group[arcs.head]
        starts = np.concatenate([tails[can_rise], heads[can_fall]])
        ends = np.concatenate([heads[can_rise], tails[can_fall]])
        at_end, at_start = (arcs.markup, arcs.kept) if backwards else (arcs.kept, arcs.markup)
        room = np.concatenate([(self._margins / at_end)[can_rise], (-self._margins / at_start)[can_fall]])
        graph = _graph(*((ends, starts) if backwards else (starts, ends)), np.maximum(room, 0.0), self._count)
        return np.asarray(csgraph.dijkstra(graph, indices=np.flatnonzero(anchors), min_only=True))

    def _shift(self, by_group: Floats) -> Floats:
        """Move each group's prices by a finite amount, if it is given one. Returns the change at each node."""
        change, arcs = np.where(np.isfinite(by_group), by_group, 0.0)[self._group], self._arcs
        if self.trade.remainders is None:
            self.trade = self.trade._replace(prices=self.trade.prices + change)
        else:
            self.trade = self.trade.raised(change, np.zeros_like(self.trade.multipliers))
        self._margins += arcs.markup * change[arcs.tail] - arcs.kept * change[arcs.head]
        return change

    def _groups_of(self, *nodes: Ints | list[int]) -> Flags:
        return np.bincount(self._group[np.concatenate(nodes)], minlength=self._count) > 0


def _graph(starts: Ints, ends: Ints, lengths: Floats, count: int) -> sparse.csr_array:
    """A graph that keeps the shortest of parallel edges, where scipy would add them up."""
    pairs, edge = np.unique(starts.astype(np.int64) * count + ends, return_inverse=True)
    shortest = np.full(len(pairs), np.inf)
    np.minimum.at(shortest, edge, lengths)
    return sparse.csr_array((shortest, np.divmod(pairs, count)), shape=(count, count))
