"""How far flows and prices are from an equilibrium. Each condition is judged against its own terms.

Own terms alone would not do: two markets that go short at a cost of 1e9 share out the goods by lane costs of 1. So no
term counts for more than `SPREAD` times the least of its kind in its part of the network.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.models.commodity.build.network import Network, Trade, totals
from transeq.models.commodity.build.sizes import stated_prices
from transeq.vi import Residuals
from transeq.vi.residuals import ROUNDING, SPREAD, share

# A flow below this share of what it is measured against cannot be told from none.
DUST = 1e-11


class Floors(NamedTuple):
    """The least sizes to judge by: the flow of each node, arc and row, and each arc's price."""

    node_flow: Floats
    arc_flow: Floats
    row_flow: Floats
    arc_price: Floats


class Terms:
    """What the errors of one trade are measured against. A solver that is yet to find the sizes gives `floors`."""

    def __init__(self, network: Network, trade: Trade, floors: Floors | None = None) -> None:
        self._network, self._trade, self._floors = network, trade, floors
        arcs, count = network.arcs, network.outside + 1
        used = np.flatnonzero(trade.flows != 0)
        arriving = totals(arcs.head[used], arcs.kept[used] * trade.flows[used], count)
        leaving = totals(arcs.tail[used], trade.flows[used], count)
        arriving[-1] = leaving[-1] = 0.0
        self.surplus = arriving - leaving
        self.throughput = np.maximum(arriving, leaving)

    @cached_property
    def node_flow(self) -> Floats:
        """What passes through each node."""
        own = np.minimum(self.throughput, SPREAD * self._network.sizes.least_flow)
        return own if self._floors is None else np.maximum(own, self._floors.node_flow)

    @cached_property
    def row_flow(self) -> Floats:
        """Each limit's bound, or the sum of what it counts, regardless of sign."""
        network = self._network
        own: Floats = np.maximum(np.abs(network.bounds), network.row_magnitudes @ self._trade.flows)
        return own if self._floors is None else np.maximum(own, self._floors.row_flow)

    def flow(self, chosen: Ints) -> Floats:
        """For these arcs: what passes through the quieter end, or the arc's own bound if that is less."""
        arcs, box = self._network.arcs, self._network.box
        near_end = np.minimum(arcs.tail[chosen], arcs.head[chosen])
        far_end = np.maximum(arcs.tail[chosen], arcs.head[chosen])
        far_end = np.where(far_end == self._network.outside, near_end, far_end)
        bound = np.where(box.lower[chosen] > 0, box.lower[chosen], box.upper[chosen])
        own = np.minimum(np.minimum(self.node_flow[near_end], self.node_flow[far_end]), bound)
        return own if self._floors is None else np.maximum(own, self._floors.arc_flow[chosen])

    def price(self, chosen: Ints) -> Floats:
        """For these arcs: the cost of a unit, with its duties and what is lost of it."""
        arcs, prices = self._network.arcs, np.abs(self._trade.prices)
        own = np.abs(arcs.base[chosen]) + self.varying(chosen)
        if self._network.has_markups or self._network.has_losses:
            own += np.abs(arcs.markup[chosen] - 1) * prices[arcs.tail[chosen]]
            own += np.abs(arcs.kept[chosen] - 1) * prices[arcs.head[chosen]]
        least = self.least_price[self._network.arcs.home[chosen]]
        own = np.clip(own, least, SPREAD * least)
        return own if self._floors is None else np.maximum(own, self._floors.arc_price[chosen])

    def varying(self, chosen: Ints) -> Floats:
        """The size of the part of each arc's cost that moves with flow."""
        arcs = self._network.arcs
        if self._network.has_constant_costs:
            return np.zeros(len(chosen))
        return np.abs(arcs.share[chosen] * self._values[arcs.curve[chosen]])

    def noise(self, chosen: Ints) -> Floats:
        """How far the cost of each arc is unsure: by rounding, and on an idle arc by what a trace of flow adds."""
        network = self._network
        if network.curves is None or network.has_constant_costs:
            return np.zeros(len(chosen))
        curve, trace = network.arcs.curve[chosen], DUST * network.sizes.least_flow[network.arcs.home[chosen]]
        by_trace = np.abs(network.arcs.share[chosen]) * network.curves.rising(curve, trace)
        return ROUNDING * self.varying(chosen) + np.where(self._loads[curve] < trace, by_trace, 0.0)

    @cached_property
    def least_price(self) -> Floats:
        """For each node, the least price of its part. Costs of the user's own are known only as they are met."""
        network, stated = self._network, self._network.sizes.least_price
        if network.curves is None or network.curves.own is None:
            return stated
        lanes = np.arange(network.lanes)
        costs = self.varying(lanes)
        met, _ = stated_prices(network.sizes.part, (network.arcs.home[lanes], costs))
        return np.minimum(met, stated) if costs.any() else stated

    @cached_property
    def _loads(self) -> Floats:
        return self._network.loads(self._trade.flows)

    @cached_property
    def _values(self) -> Floats:
        assert self._network.curves is not None
        return self._network.curves(self._loads)


def measure(
    network: Network,
    trade: Trade,
    margins: Floats | None = None,
    floors: Floors | None = None,
    *,
    rounded: bool = False,
) -> Residuals:
    """The residuals of a trade whose bounds have no multipliers, from its `margins` if they are already known.

    If its prices were `rounded`, a margin is excused as far as that explains it.
    """
    terms = Terms(network, trade, floors)
    margins = network.margins(trade) if margins is None else margins
    slack = network.bounds - network.rows @ trade.flows
    slack = np.sign(slack) * share(_beyond(slack, ROUNDING * terms.row_flow), terms.row_flow)
    imbalance = share(_beyond(terms.surplus, ROUNDING * terms.throughput), terms.node_flow)
    return Residuals(
        gap=_gap(network, trade, margins, terms, rounded),
        violation=float(max(imbalance.max(), -slack.min(initial=0.0))) + 0.0,
        complementarity=float(np.minimum(worth(network, trade, terms), np.abs(slack)).max(initial=0.0)),
    )


def wrong_arcs(network: Network, trade: Trade, margins: Floats) -> Ints:
    """The arcs that would gain by more flow or by less, and have the room."""
    box, flows = network.box, trade.flows
    doubtful = np.flatnonzero(~(margins >= 0) | (flows != box.lower))
    return doubtful[~((margins[doubtful] <= 0) & (flows[doubtful] >= box.upper[doubtful]))]


def worth(network: Network, trade: Trade, terms: Terms) -> Floats:
    """The most that each limit's multiplier adds to an arc's cost, as a share of that cost."""
    shares, priced = np.zeros(len(network.bounds)), np.flatnonzero(trade.multipliers)
    if len(priced):
        entries = network.rows[priced].tocoo()
        added = np.abs(entries.data) * trade.multipliers[priced][entries.row]
        np.maximum.at(shares, priced[entries.row], added / terms.price(entries.col))
    return shares


def _gap(network: Network, trade: Trade, margins: Floats, terms: Terms, rounded: bool) -> float:
    """The worst margin, or if less, the flow that would have to move to make it harmless."""
    box, wrong = network.box, wrong_arcs(network, trade, margins)
    margins, flows, noise = margins[wrong], trade.flows[wrong], terms.noise(wrong)
    if rounded:
        noise += ROUNDING * network.price_magnitudes(trade, wrong)
    error = _beyond(margins, noise) / terms.price(wrong)
    room = share(np.where(margins > 0, flows - box.lower[wrong], box.upper[wrong] - flows), terms.flow(wrong))
    # A trickle on a prohibitive lane is no small matter, so it counts by its cost.
    return float(np.minimum(error, room * np.maximum(error, 1.0)).max(initial=0.0))


def _beyond(errors: Floats, noise: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.maximum(np.abs(errors) - noise, 0.0)
