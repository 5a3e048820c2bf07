"""How far flows and prices are from an equilibrium. Each condition is judged against its own terms.

Own terms alone would not do: two markets that go short at a cost of 1e9 share out the goods by lane costs of 1. So no
term counts for more than `SPREAD` times the least of its kind in its part of the network.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.models.commodity.build.network import Network, Trade
from transeq.models.commodity.build.sizes import AtNodes, stated_prices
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
    """The errors of one trade, and what each is measured against. A round that is yet to find the sizes has `floors`.

    The errors are each node's `surplus`, each row's `slack` and each arc's `reduced_costs`. Whatever takes a pass over
    all arcs is worked out once, so those who ask about one trade share one of these.
    """

    def __init__(self, network: Network, trade: Trade, floors: Floors | None = None) -> None:
        self.network = network
        self.trade = trade
        self._floors = floors
        arriving, leaving = network.node_flows(trade.flows)
        self.surplus = arriving - leaving
        self.throughput = np.maximum(arriving, leaving)

    @cached_property
    def slack(self) -> Floats:
        return self.network.slacks(self.trade.flows)

    @cached_property
    def reduced_costs(self) -> Floats:
        return self.network.reduced_costs(self.trade, self._varying_costs)

    @cached_property
    def node_flow(self) -> Floats:
        """What passes through each node."""
        own = np.minimum(self.throughput, SPREAD * self.network.sizes.flow.least)
        return own if self._floors is None else np.maximum(own, self._floors.node_flow)

    @cached_property
    def row_flow(self) -> Floats:
        """Each limit's bound, or the sum of what it counts, regardless of sign."""
        counted = self.network.row_magnitudes @ self.trade.flows
        own: Floats = np.maximum(np.abs(self.network.bounds), counted)
        return own if self._floors is None else np.maximum(own, self._floors.row_flow)

    def flow(self, chosen: Ints) -> Floats:
        """For these arcs: what passes through the quieter end, or the arc's own bound if that is less."""
        network = self.network
        tails = network.arcs.tail[chosen]
        heads = network.arcs.head[chosen]
        # The outside has the highest number, and no flow of its own.
        one_end = np.minimum(tails, heads)
        other_end = np.maximum(tails, heads)
        other_end = np.where(other_end == network.outside, one_end, other_end)
        quieter = np.minimum(self.node_flow[one_end], self.node_flow[other_end])

        lower = network.box.lower[chosen]
        bound = np.where(lower > 0, lower, network.box.upper[chosen])
        own = np.minimum(quieter, bound)
        return own if self._floors is None else np.maximum(own, self._floors.arc_flow[chosen])

    def price(self, chosen: Ints) -> Floats:
        """For these arcs: the cost of a unit, with its duties and what is lost of it."""
        arcs = self.network.arcs
        own = np.abs(arcs.base[chosen]) + self.varying(chosen)
        if self.network.has_markups or self.network.has_losses:
            prices = np.abs(self.trade.prices)
            own += np.abs(arcs.markup[chosen] - 1) * prices[arcs.tail[chosen]]
            own += np.abs(arcs.kept[chosen] - 1) * prices[arcs.head[chosen]]
        least = self.least_price[arcs.home[chosen]]
        own = np.clip(own, least, SPREAD * least)
        return own if self._floors is None else np.maximum(own, self._floors.arc_price[chosen])

    def varying(self, chosen: Ints) -> Floats:
        """The size of the part of each arc's cost that moves with flow."""
        return np.abs(self._varying_costs[chosen])

    def noise(self, chosen: Ints) -> Floats:
        """How far the cost of each arc is unsure: by rounding, and on an idle arc by what a trace of flow adds."""
        network = self.network
        if network.curves is None or network.has_constant_costs:
            return np.zeros(len(chosen))
        curve = network.arcs.curve[chosen]
        trace = trace_flows(network, chosen)
        by_trace = np.abs(network.arcs.share[chosen]) * network.curves.rising(curve, trace)
        is_idle = self._loads[curve] < trace
        return ROUNDING * self.varying(chosen) + np.where(is_idle, by_trace, 0.0)

    @cached_property
    def least_price(self) -> Floats:
        """For each node, the least price of its part. Costs of the user's own are known only as they are met."""
        network = self.network
        stated = network.sizes.least_price
        if network.curves is None or network.curves.own is None:
            return stated
        lanes = np.arange(network.lanes)
        costs = self.varying(lanes)
        if not costs.any():
            return stated
        met, _ = stated_prices(network.sizes.part, AtNodes(network.arcs.home[lanes], costs))
        return np.minimum(met, stated)

    @cached_property
    def _loads(self) -> Floats:
        return self.network.loads(self.trade.flows)

    @cached_property
    def _varying_costs(self) -> Floats:
        if self.network.has_constant_costs:
            return np.broadcast_to(0.0, len(self.network.arcs))
        return self.network.varying_costs_at(self._loads)


def measure(terms: Terms, *, rounded: bool = False) -> Residuals:
    """The residuals of a trade whose bounds have no multipliers.

    If its prices were `rounded`, a reduced cost is excused as far as that explains it.
    """
    imbalance = _beyond(terms.surplus, ROUNDING * terms.throughput)
    relative_imbalance = share(imbalance, terms.node_flow)
    distance_to_bound = _beyond(terms.slack, ROUNDING * terms.row_flow)
    relative_distance = share(distance_to_bound, terms.row_flow)
    relative_excess = relative_distance[terms.slack < 0]

    violation = max(relative_imbalance.max(), relative_excess.max(initial=0.0))
    complementarity = np.minimum(relative_multipliers(terms), relative_distance).max(initial=0.0)
    return Residuals(_gap(terms, rounded), float(violation), float(complementarity))


def wrong_arcs(terms: Terms) -> Ints:
    """The arcs that would gain by more flow or by less, and have the room."""
    box = terms.network.box
    flows = terms.trade.flows
    reduced_costs = terms.reduced_costs
    # Written so that a reduced cost that is not a number is wrong too.
    rightly_empty = (reduced_costs >= 0) & (flows == box.lower)
    others = np.flatnonzero(~rightly_empty)
    rightly_full = (reduced_costs[others] <= 0) & (flows[others] >= box.upper[others])
    return others[~rightly_full]


def relative_multipliers(terms: Terms) -> Floats:
    """The most that each row's multiplier adds to an arc's cost, as a share of that cost."""
    multipliers = terms.trade.multipliers
    shares = np.zeros(len(multipliers))
    priced = np.flatnonzero(multipliers)
    if len(priced):
        entries = terms.network.row_entries(priced)
        added = np.abs(entries.coefficient) * multipliers[entries.row]
        np.maximum.at(shares, entries.row, added / terms.price(entries.arc))
    return shares


def trace_flows(network: Network, chosen: Ints) -> Floats:
    """For these arcs, a flow too small to matter to any market of their part."""
    return DUST * network.sizes.flow.least[network.arcs.home[chosen]]


def _gap(terms: Terms, rounded: bool) -> float:
    """The worst reduced cost, or if less, the flow that would have to move to make it harmless."""
    box = terms.network.box
    wrong = wrong_arcs(terms)
    reduced_costs = terms.reduced_costs[wrong]
    noise = terms.noise(wrong)
    if rounded:
        noise += ROUNDING * terms.network.price_magnitudes(terms.trade, wrong)
    error = _beyond(reduced_costs, noise) / terms.price(wrong)

    flows = terms.trade.flows[wrong]
    to_move = np.where(reduced_costs > 0, flows - box.lower[wrong], box.upper[wrong] - flows)
    # A trickle on a prohibitive lane is no small matter, so it counts by its cost.
    harm = share(to_move, terms.flow(wrong)) * np.maximum(error, 1.0)
    return float(np.minimum(error, harm).max(initial=0.0))


def _beyond(errors: Floats, noise: Floats) -> Floats:
    with np.errstate(invalid="ignore"):
        return np.maximum(np.abs(errors) - noise, 0.0)
