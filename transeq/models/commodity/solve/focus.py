"""The units in which a solver takes a network, chosen afresh for each round.

A round resolves about ten digits below its units. So where a model holds far values, the first round works at their
size, and each later one at the size of the errors that are left, until every condition is met in its own terms. This
is the idea of iterative refinement for linear programs (Gleixner, Steffy and Wolter, 2016), with a unit for each part
of the network in place of one for the whole problem.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.network import HIGH_PRICE, Network, Trade
from transeq.models.commodity.build.sizes import FAR, largest_in_parts, mean_in_parts, median_in_parts
from transeq.models.commodity.solve.residuals import Floors, Terms, wrong_arcs
from transeq.vi.residuals import ROUNDING, SPREAD

# A solver copes with sizes that are off by this factor, and does best where neighbours share their units.
MISFIT = 100.0
# Flows are settled to this share of their expected size, so that they seldom need a round of their own.
FINER = 0.1
# Flows that are met to this share can be put right without a large move in prices.
NEARLY_MET = 1e-4
# The unit of price is this share of the worst reduced cost, which Newton's first multipliers then just exceed.
BELOW_WORST = 0.1


class NetworkUnits(NamedTuple):
    """A unit of flow, or one of price, for each node, arc and row."""

    node: Floats
    arc: Floats
    row: Floats


@dataclass(frozen=True)
class Focus:
    """The units of `flow` and of `price`, and the `floors` below which this round need not look.

    If `relative`, prices are so far above their units that only their changes are solved for. An arc that is
    `held` on its bound, or a row on its own, has a reduced cost or a multiplier far beyond what this round could undo.
    A row that is `remote` has slack far beyond any flow that it counts.
    """

    flow: NetworkUnits
    price: NetworkUnits
    floors: Floors | None
    relative: bool
    held: Flags
    held_rows: Flags
    remote_rows: Flags


def focus_on(
    network: Network, trade: Trade, tolerance: float, expected: Floats, boldly: bool, finely: bool = False
) -> Focus:
    """Units for going on from `trade`, where the flows may grow to those `expected`.

    `boldly` allows that any flow or price may grow to the largest there is. `finely` expects that vast flows are
    nearly right, and takes the size of the changes that they need as their unit.
    """
    terms = Terms(network, trade)
    binds = terms.slack <= tolerance * terms.row_flow
    unsettled = (_unmet(terms, max(NEARLY_MET, tolerance)) > 0) | boldly
    node_price = _node_prices(terms, unsettled, np.flatnonzero(~binds))

    unmet = _unmet(terms, tolerance)
    passing = _passing(terms, expected)
    own_flow, node_flow = _node_flows(network, passing, unmet, boldly)
    if finely:
        node_flow = np.minimum(node_flow, np.maximum(SPREAD * network.sizes.flow.least, unmet))
        node_flow[network.outside] = node_flow[: network.outside].max()
    allowed = _allowed(terms, node_price)
    flow = _flow_units(terms, node_flow, allowed, MISFIT)
    price = _price_units(network, node_price, flow)

    # A size that is known is the one to judge by, unless the error beside it is too large for one round.
    is_known = (terms.throughput == passing) & (passing > 0) & (not boldly)
    known_flow = np.where(is_known, terms.node_flow, np.inf)
    resolvable = np.maximum(known_flow, SPREAD * unmet)
    least = _flow_units(terms, FINER * np.minimum(own_flow, resolvable), allowed, FINER)
    floors = Floors(least.node, least.arc, least.row, price.node[network.arcs.home] / SPREAD)

    reduced_costs = terms.reduced_costs
    favoured_bound = np.where(reduced_costs > 0, network.box.lower, network.box.upper)
    return Focus(
        flow=flow,
        price=price,
        floors=floors,
        relative=_far_above_units(trade, price, tolerance),
        held=(trade.flows == favoured_bound) & (np.abs(reduced_costs) > FAR * price.arc),
        held_rows=binds & (trade.multipliers > FAR * price.row),
        remote_rows=(terms.slack > FAR * flow.row) & (trade.multipliers == 0),
    )


def _far_above_units(trade: Trade, price: NetworkUnits, tolerance: float) -> bool:
    """Whether the rounding of some price or multiplier would hide the errors that this round is to remove."""
    highest = min(FINER * tolerance / ROUNDING, HIGH_PRICE)
    of_prices = (np.abs(trade.prices) > highest * price.node).any()
    of_multipliers = (trade.multipliers > highest * price.row).any()
    return bool(of_prices or of_multipliers)


def _unmet(terms: Terms, tolerance: float) -> Floats:
    """For each node, the most flow that a balance or a limit in its part still lacks."""
    network = terms.network
    imbalance = np.abs(terms.surplus)
    unbalanced = np.flatnonzero(imbalance > tolerance * terms.node_flow + ROUNDING * terms.throughput)
    broken = np.flatnonzero(-terms.slack > max(tolerance, ROUNDING) * terms.row_flow)
    entries = network.row_entries(broken)
    excess = -terms.slack / network.row_sizes

    nodes = np.append(unbalanced, network.arcs.home[entries.arc])
    lacking = np.append(imbalance[unbalanced], excess[entries.row])
    return largest_in_parts(network.sizes.part, nodes, lacking)


def _passing(terms: Terms, expected: Floats) -> Floats:
    """What passes through each node, or is expected to if that is more."""
    if not expected.any():
        return terms.throughput
    arriving, leaving = terms.network.node_flows(expected)
    return np.maximum(terms.throughput, np.maximum(arriving, leaving))


def _node_flows(network: Network, passing: Floats, unmet: Floats, boldly: bool) -> tuple[Floats, Floats]:
    """The flow to expect through each node, and the nearest to its part's typical flow that will serve for that."""
    sizes = network.sizes
    busy = np.flatnonzero(passing)
    typical = mean_in_parts(sizes.part, busy, passing[busy], sizes.flow.median)
    own = np.where(passing > 0, passing, typical)
    own = np.maximum(own, unmet / MISFIT)
    if boldly:
        largest_seen = largest_in_parts(sizes.part, np.arange(network.node_count), own)
        own = typical = np.maximum(sizes.flow.largest, largest_seen)
    # An arc is no larger than its ends, and the outside must not be the smaller one.
    own[network.outside] = typical[network.outside] = own[: network.outside].max()
    least_serviceable = np.maximum(own, unmet) / MISFIT
    return own, np.clip(typical, least_serviceable, own * MISFIT)


def _allowed(terms: Terms, node_price: Floats) -> Floats:
    """The most that each arc can carry: by its bound, by each limit, and before its curve outruns the prices."""
    network = terms.network
    arcs = network.arcs
    allowed = network.box.upper.copy()

    row, arc, coefficient = network.shared_entries
    has_offsets = np.bincount(row, coefficient < 0, len(network.bounds)) > 0
    caps = (~has_offsets & (network.bounds > 0))[row]
    np.minimum.at(allowed, arc[caps], network.bounds[row[caps]] / coefficient[caps])

    if network.curves is not None and not network.has_constant_costs:
        curved = np.flatnonzero(arcs.weight)
        too_dear = SPREAD * node_price[arcs.home[curved]] / np.abs(arcs.share[curved])
        most_load = network.curves.reach(arcs.curve[curved], too_dear)
        reach = np.maximum(most_load / arcs.weight[curved] / MISFIT, terms.trade.flows[curved])
        allowed[curved] = np.minimum(allowed[curved], reach)
    return allowed


def _flow_units(terms: Terms, node_flow: Floats, allowed: Floats, margin: float) -> NetworkUnits:
    """No arc is larger than its ends, or than `margin` times what it is `allowed`. A row is its largest term."""
    network = terms.network
    arcs = network.arcs
    arc_flow = np.minimum(node_flow[arcs.tail], node_flow[arcs.head])
    arc_flow = np.where(allowed > 0, np.minimum(arc_flow, margin * allowed), arc_flow)

    row, arc, coefficient = network.shared_entries
    weight = np.abs(coefficient)
    is_excess = np.isin(arc, network.excess_arcs)
    largest_term = np.zeros(len(network.bounds))
    np.maximum.at(largest_term, row[~is_excess], (weight * arc_flow[arc])[~is_excess])
    has_size = terms.row_flow > 0
    row_flow = np.select([largest_term > 0, has_size], [largest_term, terms.row_flow], 1.0)
    row_flow = np.where(has_size, np.minimum(row_flow, margin * terms.row_flow), row_flow)

    arc_flow[arc[is_excess]] = (row_flow[row] / weight)[is_excess]
    return NetworkUnits(node_flow, arc_flow, row_flow)


def _node_prices(terms: Terms, unsettled: Flags, slack_rows: Ints) -> Floats:
    """How far prices may move: by the worst reduced cost, or in an `unsettled` part by as much as any arc asks."""
    network = terms.network
    part = network.sizes.part
    homes = network.arcs.home
    every_arc = np.arange(len(network.arcs))

    may_matter = unsettled[homes] & (network.box.lower < network.box.upper)
    may_matter[wrong_arcs(terms)] = True
    beyond_noise = np.abs(terms.reduced_costs) - terms.noise(every_arc)
    errors = np.nan_to_num(beyond_noise, posinf=0.0) * may_matter
    # A limit with slack is about to lose its price.
    to_be_lost = terms.trade.multipliers[slack_rows] @ network.row_magnitudes[slack_rows]
    worst = largest_in_parts(part, homes, np.maximum(errors, to_be_lost))
    if unsettled.any():
        worst = np.maximum(worst, unsettled * _congestion(network))

    ordinary = mean_in_parts(part, homes, terms.price(every_arc), terms.least_price)
    return np.maximum(ordinary, BELOW_WORST * worst)


def _congestion(network: Network) -> Floats:
    """For each node, what a typical flow adds to the cost of a typical congested lane in its part."""
    if network.curves is None or network.has_constant_costs:
        return np.zeros(network.node_count)
    lanes = network.arcs.take(slice(network.lanes))
    rises = lanes.typical_rises(network.curves, network.sizes.flow.median)
    return median_in_parts(network.sizes.part, lanes.home, rises)


def _price_units(network: Network, node_price: Floats, flow: NetworkUnits) -> NetworkUnits:
    """A row is priced as the arc to which it matters most. Its price moves those of every part that it covers."""
    homes = network.arcs.home
    row, arc, coefficient = network.shared_entries
    arc_worth = node_price[homes] * flow.arc
    row_price = np.zeros(len(network.bounds))
    np.maximum.at(row_price, row, arc_worth[arc] / flow.row[row])
    row_price[row_price == 0] = 1.0

    added = np.abs(coefficient) * row_price[row]
    # An arc that the row keeps to a trickle passes on no more than that share of its price.
    share_of_node = np.minimum(flow.arc / flow.node[homes], 1.0)
    passed_on = largest_in_parts(network.sizes.part, homes[arc], added * share_of_node[arc])
    node_price = np.maximum(node_price, passed_on)
    arc_price = node_price[homes]
    np.maximum.at(arc_price, arc, added / MISFIT)
    return NetworkUnits(node_price, arc_price, row_price)
