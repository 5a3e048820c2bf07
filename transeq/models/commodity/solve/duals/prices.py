"""The flows often leave some node prices a range: at idle nodes, or where supply equals demand. This picks one.

A node's price is the cost of one more unit there, the top of its range. Where no more can be had, it is the bottom,
which makes the smallest supplier's rent zero. Both are shortest paths in the residual network, which has an edge for
each way that an arc's flow could change, whose length is the reduced cost of that change (Ahuja, Magnanti and Orlin,
"Network Flows", 1993).

An unused arc of prohibitive cost is no way to have more: it sets only the prices of nodes that nothing else reaches.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.network import Network, Trade, used_arcs
from transeq.models.commodity.build.sizes import connected, largest_in_parts
from transeq.models.commodity.solve.residuals import Terms, measure
from transeq.vi import Residuals
from transeq.vi.residuals import SPREAD, share

# Along idle arcs with tariffs or losses a rise compounds, and each pass carries that at least one arc further.
MOST_PASSES = 50
# The passes end when no price moves by more than the tolerance over this, so that what is left cannot add up to it.
WELL_WITHIN = 10


@dataclass(frozen=True)
class PricedTrade:
    """A trade as it is reported, in which bounds have multipliers too.

    Attributes:
        has_price: The nodes that goods can reach.
        resale_loss: How much less than its price a unit that is brought to each node would be worth.
    """

    trade: Trade
    residuals: Residuals
    reduced_costs: Floats
    has_price: Flags
    resale_loss: Floats


def as_found(network: Network, trade: Trade) -> PricedTrade:
    """With the solver's own prices."""
    terms = Terms(network, trade)
    trade, reduced_costs = with_bound_multipliers(terms)
    nodes = network.node_count
    return PricedTrade(trade, measure(terms), reduced_costs, np.ones(nodes, bool), np.zeros(nodes))


def without_prices(network: Network, flows: Floats) -> PricedTrade:
    """Flows that are no equilibrium."""
    terms = Terms(network, network.unpriced(flows))
    nodes = network.node_count
    return PricedTrade(terms.trade, measure(terms), terms.reduced_costs, np.zeros(nodes, bool), np.zeros(nodes))


def settle(network: Network, trade: Trade, tolerance: float) -> PricedTrade:
    """Move the prices of a solved trade to the ones to report, which are single floats."""
    ranges = _Ranges(network, trade, tolerance)
    has_price, resale_loss = ranges.settle()
    terms = Terms(network, ranges.trade)
    trade, reduced_costs = with_bound_multipliers(terms)
    return PricedTrade(trade, measure(terms, rounded=True), reduced_costs, has_price, resale_loss)


def with_bound_multipliers(terms: Terms) -> tuple[Trade, Floats]:
    """The trade with a multiplier for each bound that holds its arc back, and the reduced costs with those."""
    row, arc, coefficient, level = terms.network.box.singletons
    gain_beyond = -terms.reduced_costs[arc] * np.sign(coefficient)
    distance = np.abs(level - terms.trade.flows[arc])
    holds = gain_beyond / terms.price(arc) > share(distance, terms.flow(arc))

    multipliers = terms.trade.multipliers.copy()
    multipliers[row[holds]] = gain_beyond[holds] / np.abs(coefficient[holds])
    reduced_costs = terms.reduced_costs.copy()
    reduced_costs[arc[holds]] = 0.0
    return terms.trade._replace(multipliers=multipliers), reduced_costs


def room_to_move(terms: Terms, tolerance: float) -> tuple[Flags, Flags]:
    """The arcs whose flow could rise, and those whose flow could fall, by more than the tolerance."""
    box = terms.network.box
    flows = terms.trade.flows
    can_rise = flows < box.upper
    can_fall = flows > box.lower
    used = used_arcs(flows)
    negligible = tolerance * terms.flow(used)
    can_rise[used] = flows[used] < box.upper[used] - negligible
    can_fall[used] = flows[used] > box.lower[used] + negligible
    return can_rise, can_fall


class _Ranges:
    """Moves the prices of `trade` within their ranges.

    Nodes joined by an arc whose flow could both rise and fall form a group, whose prices move as one. Only the arcs
    between groups limit that, and the arrays of arcs here are theirs. An *anchor* is a group whose price stays.
    """

    def __init__(self, network: Network, trade: Trade, tolerance: float) -> None:
        self.trade = trade
        self._network = network
        self._least_move = tolerance * network.sizes.least_price / WELL_WITHIN
        terms = Terms(network, trade)
        can_rise, can_fall = room_to_move(terms, tolerance)
        self._group = _groups(network, np.flatnonzero(can_rise & can_fall))
        self._group_count = int(self._group.max()) + 1

        used = used_arcs(trade.flows)
        carrying = network.arcs.take(used[trade.flows[used] > tolerance * terms.flow(used)])
        self._outside = self._groups_of(np.array([network.outside]))
        self._busy = self._groups_of(np.append(carrying.tail, carrying.head))

        between = np.flatnonzero(self._group[network.arcs.tail] != self._group[network.arcs.head])
        self._between = between
        self._arcs = network.arcs.take(between)
        self._tail_group = self._group[self._arcs.tail]
        self._head_group = self._group[self._arcs.head]
        self._reduced_costs = terms.reduced_costs[between]
        self._can_rise = can_rise[between]
        self._can_fall = can_fall[between]

        is_selling = (self._arcs.tail == network.outside) & (trade.flows[between] > 0)
        self._fixed_supply = is_selling & ~self._can_rise & ~self._can_fall
        dearest_used = largest_in_parts(network.sizes.part, carrying.home, np.abs(carrying.base))
        self._prohibitive = network.prohibitive[between] & (self._arcs.base > SPREAD * dearest_used[self._arcs.home])

    def settle(self) -> tuple[Flags, Floats]:
        """Move the prices. Returns the nodes that have one, and how far above its least value each price is."""
        priced = self._raise(self._outside, self._ordinarily_reached(self._outside))
        if not priced.all():
            self._lower(priced)
            anchors = priced | self._busy
            priced = self._raise(anchors, self._ordinarily_reached(anchors))
            if self._prohibitive.any():
                priced = self._raise(priced, wanted=True)
        self._undercut()
        resale_loss = self._room_to_fall(self._outside | self._busy, self._can_fall)
        return priced[self._group], resale_loss[self._group]

    def _ordinarily_reached(self, anchors: Flags) -> Flags | bool:
        """The groups that more goods can reach by arcs that are not prohibitive; all, if none is."""
        if not self._prohibitive.any():
            return True
        return np.isfinite(self._room_to_rise(anchors, self._can_rise & ~self._prohibitive))

    def _raise(self, anchors: Flags, wanted: Flags | bool) -> Flags:
        """Raise the `wanted` prices as far as the `anchors` allow. Returns the groups among them that are reached."""
        compounds = (self._arcs.markup != self._arcs.kept).any()
        for _ in range(MOST_PASSES if compounds else 1):
            rises = np.where(wanted, self._room_to_rise(anchors, self._can_rise), np.inf)
            change = self._shift(rises)
            if (change <= self._least_move).all():
                break
        return np.isfinite(rises)

    def _lower(self, priced: Flags) -> None:
        """Bring the other groups to their least prices: first up, clear of all that they could sell to, then down."""
        arcs = self._arcs
        # Fixed supplies have no cost, so the cheapest of them is brought to a price of zero.
        can_fall = self._can_fall | self._fixed_supply
        sells_to_priced = self._can_rise & ~priced[self._tail_group] & priced[self._head_group]
        buys_from_priced = can_fall & priced[self._tail_group] & ~priced[self._head_group]
        too_low_by = np.select(
            [sells_to_priced, buys_from_priced],
            [-self._reduced_costs / arcs.markup, self._reduced_costs / arcs.kept],
            0.0,
        )
        lift = np.zeros(self._group_count)
        np.maximum.at(lift, self._group, largest_in_parts(self._network.sizes.part, arcs.home, too_low_by))
        self._shift(np.where(priced, 0.0, lift))
        self._shift(-self._room_to_fall(priced, can_fall))

    def _undercut(self) -> None:
        """Bring each idle node down to its cheapest way in, which rounding or a very steep curve may leave it above."""
        anchors = self._outside | self._busy
        into_idle = np.flatnonzero(self._can_rise & ~anchors[self._head_group])
        if not len(into_idle):
            return
        self._reduced_costs = Terms(self._network, self.trade).reduced_costs[self._between]
        groups = self._head_group[into_idle]
        least_move = self._least_move[self._arcs.head[into_idle]]
        room = None
        for _ in range(MOST_PASSES):
            too_high_by = -self._reduced_costs[into_idle] / self._arcs.kept[into_idle]
            if (too_high_by <= least_move).all():
                break
            if room is None:
                room = self._room_to_fall(anchors, self._can_fall)
            falls = np.zeros(self._group_count)
            np.maximum.at(falls, groups, np.minimum(too_high_by, room[groups]))
            room -= falls
            if not self._shift(-falls).any():
                break

    def _room_to_rise(self, anchors: Flags, can_rise: Flags) -> Floats:
        """How far each group's price can rise: its distance from the `anchors` in the residual network."""
        graph = self._residual_network(can_rise, self._can_fall, self._arcs.kept, self._arcs.markup)
        return _distances(graph, anchors)

    def _room_to_fall(self, anchors: Flags, can_fall: Flags) -> Floats:
        """How far each group's price can fall: its distance to the `anchors`."""
        graph = self._residual_network(self._can_rise, can_fall, self._arcs.markup, self._arcs.kept)
        return _distances(graph.T, anchors)

    def _residual_network(
        self, can_rise: Flags, can_fall: Flags, forward_rate: Floats, backward_rate: Floats
    ) -> sparse.csr_array:
        """The rates are what a unit of the price that is to move changes each arc's reduced cost by."""
        starts = np.concatenate([self._tail_group[can_rise], self._head_group[can_fall]])
        ends = np.concatenate([self._head_group[can_rise], self._tail_group[can_fall]])
        forward = self._reduced_costs[can_rise] / forward_rate[can_rise]
        backward = -self._reduced_costs[can_fall] / backward_rate[can_fall]
        lengths = np.maximum(np.concatenate([forward, backward]), 0.0)
        return _graph(starts, ends, lengths, self._group_count)

    def _shift(self, by_group: Floats) -> Floats:
        """Move each group's prices by a finite amount, if it is given one. Returns the change at each node."""
        change = np.where(np.isfinite(by_group), by_group, 0.0)[self._group]
        if self.trade.remainders is None:
            self.trade = self.trade._replace(prices=self.trade.prices + change)
        else:
            self.trade = self.trade.raised(change, np.zeros_like(self.trade.multipliers))
        arcs = self._arcs
        self._reduced_costs += arcs.markup * change[arcs.tail] - arcs.kept * change[arcs.head]
        return change

    def _groups_of(self, nodes: Ints) -> Flags:
        return np.bincount(self._group[nodes], minlength=self._group_count) > 0


def _groups(network: Network, joining: Ints) -> Ints:
    """For each node, the number of the group that the `joining` arcs put it in."""
    arcs = network.arcs.take(joining)
    # Prices that are tied by a ratio cannot move by a constant, so they stay with the outside.
    tied = arcs.tail[arcs.markup != arcs.kept]
    tails = np.append(arcs.tail, tied)
    heads = np.append(arcs.head, np.full_like(tied, network.outside))
    return connected(tails, heads, network.node_count)


def _graph(starts: Ints, ends: Ints, lengths: Floats, count: int) -> sparse.csr_array:
    """A graph that keeps the shortest of parallel edges, where scipy would add them up."""
    pairs, edge = np.unique(starts.astype(np.int64) * count + ends, return_inverse=True)
    shortest = np.full(len(pairs), np.inf)
    np.minimum.at(shortest, edge, lengths)
    return sparse.csr_array((shortest, np.divmod(pairs, count)), shape=(count, count))


def _distances(graph: sparse.csr_array, sources: Flags) -> Floats:
    return np.asarray(csgraph.dijkstra(graph, indices=np.flatnonzero(sources), min_only=True))
