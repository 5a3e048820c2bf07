"""The units in which a solver takes a network, chosen afresh for each round.

A round resolves about ten digits below its units. So where a model holds far values, the first round works at their
size, and each later one at the size of the errors that are left, until every condition is met in its own terms.
"""

from dataclasses import dataclass

import numpy as np

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.network import HIGH, Network, Trade
from transeq.models.commodity.build.sizes import FAR, largest_in_parts, mean_in_parts
from transeq.models.commodity.solve.residuals import Floors, Terms, wrong_arcs
from transeq.vi.parts import quantiles
from transeq.vi.residuals import ROUNDING, SPREAD

# A solver copes with sizes that are off by this factor, and does best where neighbours share their units.
LEEWAY = 100.0
# Flows are settled to this share of their expected size, so that they seldom need a round of their own.
FINER = 0.1
# Flows that are met to this share can be put right without a large move in prices.
NEARLY_MET = 1e-4
# The unit of price is this share of the worst margin, which Newton's first multipliers then just exceed.
BELOW_WORST = 0.1


@dataclass(frozen=True)
class Focus:
    """A flow and a price for each node, arc and row, and the `floors` below which this round need not look.

    If `relative`, prices are so far above their units that only their changes are solved for. An arc that is
    `held` on its bound, or a row on its own, has a margin or a multiplier far beyond what this round could undo. A row
    that is `remote` has room far beyond any flow that it counts.
    """

    node_flow: Floats
    node_price: Floats
    arc_flow: Floats
    arc_price: Floats
    row_flow: Floats
    row_price: Floats
    floors: Floors | None
    relative: bool
    held: Flags
    held_rows: Flags
    remote_rows: Flags


def focus_on(network: Network, trade: Trade, tolerance: float, expected: Floats, boldly: bool) -> Focus:
    """Units for going on from `trade`, where the flows may grow to those `expected`.

    `boldly` allows that any flow or price may grow to the largest there is.
    """
    terms, margins, box = Terms(network, trade), network.margins(trade), network.box
    slack = network.bounds - network.rows @ trade.flows
    met = slack <= tolerance * terms.row_flow
    unsettled = (_unmet(network, terms, slack, max(NEARLY_MET, tolerance)) > 0) | boldly
    node_price = _node_prices(network, trade, terms, margins, unsettled, np.flatnonzero(~met))

    unmet = _unmet(network, terms, slack, tolerance)
    passing = np.maximum(terms.throughput, Terms(network, trade._replace(flows=expected)).throughput)
    own_flow, node_flow = _node_flows(network, passing, unmet, boldly)
    allowed = _allowed(network, trade, node_price)
    arc_flow, row_flow = _arc_and_row_flows(network, terms, node_flow, allowed, LEEWAY)
    node_price, arc_price, row_price = _tied_by_rows(network, node_price, node_flow, arc_flow, row_flow)

    # A size that is known is the one to judge by, unless the error beside it is too large for one round.
    known = np.where((terms.throughput == passing) & (passing > 0) & (not boldly), terms.node_flow, np.inf)
    least_flow = FINER * np.minimum(own_flow, np.maximum(known, SPREAD * unmet))
    least_flows = _arc_and_row_flows(network, terms, least_flow, allowed, FINER)

    highest = min(FINER * tolerance / ROUNDING, HIGH)
    high = (np.abs(trade.prices) > highest * node_price).any() or (trade.multipliers > highest * row_price).any()
    at_bound = trade.flows == np.where(margins > 0, box.lower, box.upper)
    return Focus(
        node_flow=node_flow,
        node_price=node_price,
        arc_flow=arc_flow,
        arc_price=arc_price,
        row_flow=row_flow,
        row_price=row_price,
        floors=Floors(least_flow, *least_flows, node_price[network.arcs.home] / SPREAD),
        relative=bool(high),
        held=at_bound & (np.abs(margins) > FAR * arc_price),
        held_rows=met & (trade.multipliers > FAR * row_price),
        remote_rows=(slack > FAR * row_flow) & (trade.multipliers == 0),
    )


def _unmet(network: Network, terms: Terms, slack: Floats, tolerance: float) -> Floats:
    """For each node, the most flow that a balance or a limit in its part still lacks."""
    imbalance = np.abs(terms.surplus)
    off = np.flatnonzero(imbalance > tolerance * terms.node_flow + ROUNDING * terms.throughput)
    broken = np.flatnonzero(-slack > max(tolerance, ROUNDING) * terms.row_flow)
    entries = network.rows[broken].tocoo()
    excess = (-slack / network.row_sizes)[broken][entries.row]
    nodes = np.append(off, network.arcs.home[entries.col])
    return largest_in_parts(network.sizes.part, nodes, np.append(imbalance[off], excess))


def _node_flows(network: Network, passing: Floats, unmet: Floats, boldly: bool) -> tuple[Floats, Floats]:
    """The flow to expect through each node, and the nearest to its part's typical flow that will serve for that."""
    sizes, busy = network.sizes, np.flatnonzero(passing)
    typical = mean_in_parts(sizes.part, busy, passing[busy], sizes.flow)
    own = np.maximum(np.where(passing > 0, passing, typical), unmet / LEEWAY)
    if boldly:
        own = typical = np.maximum(sizes.most_flow, largest_in_parts(sizes.part, np.arange(len(own)), own))
    own[-1] = typical[-1] = own[:-1].max()
    return own, np.clip(typical, np.maximum(own, unmet) / LEEWAY, own * LEEWAY)


def _allowed(network: Network, trade: Trade, node_price: Floats) -> Floats:
    """The most that each arc can carry: by its bound, by each limit, and before its curve outruns the prices."""
    arcs, shared = network.arcs, network.box.shared
    entries = network.rows[shared].tocoo()
    row, allowed = shared[entries.row], network.box.upper.copy()
    firm = ((np.bincount(row, entries.data < 0, len(network.bounds)) == 0) & (network.bounds > 0))[row]
    np.minimum.at(allowed, entries.col[firm], network.bounds[row[firm]] / entries.data[firm])
    if network.curves is not None and not network.has_constant_costs:
        curved = np.flatnonzero(arcs.weight)
        rise = SPREAD * node_price[arcs.home[curved]] / np.abs(arcs.share[curved])
        reach = network.curves.reach(arcs.curve[curved], rise) / arcs.weight[curved] / LEEWAY
        allowed[curved] = np.minimum(allowed[curved], np.maximum(reach, trade.flows[curved]))
    return allowed


def _arc_and_row_flows(
    network: Network, terms: Terms, node_flow: Floats, allowed: Floats, leeway: float
) -> tuple[Floats, Floats]:
    """No arc carries more than its ends do, or than it is `allowed`. A row is as large as its largest term."""
    arcs, shared = network.arcs, network.box.shared
    entries = network.row_magnitudes[shared].tocoo()
    row, arc, coefficient = shared[entries.row], entries.col, entries.data
    arc_flow = np.minimum(node_flow[arcs.tail], node_flow[arcs.head])
    arc_flow = np.where(allowed > 0, np.minimum(arc_flow, leeway * allowed), arc_flow)

    easing = (arcs.tail[arc] == network.outside) & (arcs.head[arc] == network.outside)
    row_flow = np.zeros(len(network.bounds))
    np.maximum.at(row_flow, row[~easing], (coefficient * arc_flow[arc])[~easing])
    row_flow = np.where(row_flow > 0, row_flow, np.where(terms.row_flow > 0, terms.row_flow, 1.0))
    row_flow = np.where(terms.row_flow > 0, np.minimum(row_flow, leeway * terms.row_flow), row_flow)
    arc_flow[arc[easing]] = (row_flow[row] / coefficient)[easing]
    return arc_flow, row_flow


def _node_prices(
    network: Network, trade: Trade, terms: Terms, margins: Floats, unsettled: Flags, slack_rows: Ints
) -> Floats:
    """How far prices may move: by the worst margin, or in an `unsettled` part by as much as any arc asks."""
    part, homes, every = network.sizes.part, network.arcs.home, np.arange(len(network.arcs))
    asking = unsettled[homes] & (network.box.lower < network.box.upper)
    asking[wrong_arcs(network, trade, margins)] = True
    errors = np.nan_to_num(np.abs(margins) - terms.noise(every), posinf=0.0) * asking
    # A limit with room to spare is about to lose its price.
    errors = np.maximum(errors, trade.multipliers[slack_rows] @ network.row_magnitudes[slack_rows])
    ordinary = mean_in_parts(part, homes, terms.price(every), terms.least_price)
    worst = np.maximum(largest_in_parts(part, homes, errors), unsettled * _congestion(network))
    return np.maximum(ordinary, BELOW_WORST * worst)


def _congestion(network: Network) -> Floats:
    """For each node, what a typical flow adds to the cost of a typical congested lane in its part."""
    arcs, sizes, lanes = network.arcs, network.sizes, slice(network.lanes)
    if network.curves is None or network.has_constant_costs:
        return np.zeros(len(sizes.part))
    homes = arcs.home[lanes]
    added = arcs.share[lanes] * network.curves.rising(arcs.curve[lanes], arcs.weight[lanes] * sizes.flow[homes])
    return quantiles(sizes.part[homes], added, 0.5, len(sizes.part))[sizes.part]


def _tied_by_rows(
    network: Network, node_price: Floats, node_flow: Floats, arc_flow: Floats, row_flow: Floats
) -> tuple[Floats, Floats, Floats]:
    """A row is priced as the arc to which it matters most. Its price moves those of every part that it covers."""
    homes, shared = network.arcs.home, network.box.shared
    entries = network.row_magnitudes[shared].tocoo()
    row, arc = shared[entries.row], entries.col
    row_price = np.zeros(len(row_flow))
    np.maximum.at(row_price, row, (node_price[homes] * arc_flow)[arc] / row_flow[row])
    row_price[row_price == 0] = 1.0
    added = entries.data * row_price[row]
    # An arc that the row keeps to a trickle passes on no more than that share of its price.
    passed_on = added * np.minimum(arc_flow / node_flow[homes], 1.0)[arc]
    node_price = np.maximum(node_price, largest_in_parts(network.sizes.part, homes[arc], passed_on))
    arc_price = node_price[homes]
    np.maximum.at(arc_price, arc, added / LEEWAY)
    return node_price, arc_price, row_price
