"""The units in which a solver takes a network, chosen afresh for each round.

A round resolves about ten digits below its units. So where a model holds far values, the first round works at their
size, and each later one at the size of the errors that are left, until every condition is met in its own terms.
"""

from dataclasses import dataclass

import numpy as np

from transeq.arrays import Flags, Floats
from transeq.models.commodity.network import Network, Trade
from transeq.models.commodity.residuals import Floors, Terms, wrong_arcs
from transeq.models.commodity.sizes import FAR, largest_in_parts, mean_in_parts
from transeq.vi.residuals import ROUNDING, SPREAD

# A solver copes with sizes that are off by this factor, and does best where neighbours share their units.
LEEWAY = 100.0
# Flows are settled to this share of their expected size, so that they seldom need a round of their own.
FINER = 0.1


@dataclass(frozen=True)
class Focus:
    """A flow and a price for each node, arc and row, and the `floors` below which this round need not look.

    If `relative`, prices are so far above their units that only their changes are solved for. An arc that is
    `held` on its bound, or a row on its own, has a margin or a multiplier far beyond what this round could undo.
    """

    node_flow: Floats
    node_price: Floats
    arc_flow: Floats
    arc_price: Floats
    row_flow: Floats
    row_price: Floats
    floors: Floors
    relative: bool
    held: Flags
    held_rows: Flags


def focus_on(network: Network, trade: Trade, tolerance: float, boldly: bool) -> Focus:
    """Units for going on from `trade`. `boldly` allows that any flow or price may grow to the largest there is."""
    terms, margins, every = Terms(network, trade), network.margins(trade), np.arange(len(network.arcs))
    unmet = _unmet(network, trade, terms, tolerance)
    own_flow, node_flow = _node_flows(network, terms, unmet, boldly)
    node_price = _node_prices(network, trade, terms, margins, (unmet > 0) | boldly, tolerance)

    arc_flow, row_flow = _arc_and_row_flows(network, trade, node_flow)
    arc_price = node_price[network.homes(every)]
    # A row is priced as the arc to which it matters most, and no arc below what its rows may add to it.
    entries = network.row_magnitudes[network.box.shared].tocoo()
    row, arc = network.box.shared[entries.row], entries.col
    row_price = np.zeros(len(row_flow))
    np.maximum.at(row_price, row, node_price[network.homes(arc)] * arc_flow[arc] / row_flow[row])
    row_price[row_price == 0] = 1.0
    np.maximum.at(arc_price, arc, entries.data * row_price[row] / LEEWAY)

    least_flows = _arc_and_row_flows(network, trade, FINER * own_flow)
    floors = Floors(FINER * own_flow, *least_flows, node_price[network.homes(every)] / SPREAD)
    high = (np.abs(trade.prices) > SPREAD * node_price).any() or (trade.multipliers > SPREAD * row_price).any()
    box = network.box
    held = (np.abs(margins) > FAR * arc_price) & (trade.flows == np.where(margins > 0, box.lower, box.upper))
    met = network.bounds - network.rows @ trade.flows <= tolerance * terms.row_flow
    held_rows = (trade.multipliers > FAR * row_price) & met
    return Focus(node_flow, node_price, arc_flow, arc_price, row_flow, row_price, floors, bool(high), held, held_rows)


def _unmet(network: Network, trade: Trade, terms: Terms, tolerance: float) -> Floats:
    """For each node, the most flow that a balance or a limit in its part still lacks."""
    part, imbalance = network.sizes.part, np.abs(terms.surplus)
    off = np.flatnonzero(imbalance > tolerance * terms.node_flow + ROUNDING * terms.throughput)
    excess = network.rows @ trade.flows - network.bounds
    broken = np.flatnonzero(excess > max(tolerance, ROUNDING) * terms.row_flow)
    entries = network.rows[broken].tocoo()
    in_flow = (excess / network.row_sizes)[broken][entries.row]
    return largest_in_parts(part, np.append(off, network.homes(entries.col)), np.append(imbalance[off], in_flow))


def _node_flows(network: Network, terms: Terms, unmet: Floats, boldly: bool) -> tuple[Floats, Floats]:
    """The flow to expect through each node, and the nearest to its part's typical flow that will serve for that."""
    sizes, busy = network.sizes, np.flatnonzero(terms.throughput)
    typical = mean_in_parts(sizes.part, busy, terms.throughput[busy], sizes.flow)
    own = np.maximum(np.where(terms.throughput > 0, terms.throughput, typical), unmet / LEEWAY)
    if boldly:
        own = typical = np.maximum(sizes.most_flow, largest_in_parts(sizes.part, np.arange(len(own)), own))
    own[-1] = typical[-1] = own[:-1].max()
    return own, np.clip(typical, np.maximum(own, unmet) / LEEWAY, own * LEEWAY)


def _node_prices(
    network: Network, trade: Trade, terms: Terms, margins: Floats, unsettled: Flags, tolerance: float
) -> Floats:
    """How far prices may move: by the worst margin, or in an `unsettled` part by as much as any arc asks."""
    part, every = network.sizes.part, np.arange(len(network.arcs))
    homes = network.homes(every)
    ordinary = mean_in_parts(part, homes, terms.price(every), terms.least_price)
    asking = unsettled[homes] & (network.box.lower < network.box.upper)
    asking[wrong_arcs(network, trade, margins)] = True
    errors = np.nan_to_num(np.abs(margins) - terms.noise(every), posinf=0.0)
    worst = largest_in_parts(part, homes[asking], errors[asking])
    # A limit with room to spare is about to lose its price.
    slack = np.flatnonzero(network.bounds - network.rows @ trade.flows > tolerance * terms.row_flow)
    lost = trade.multipliers[slack] @ network.row_magnitudes[slack]
    worst = np.maximum(worst, largest_in_parts(part, homes, lost))
    # An arc beyond a soft limit is in no part, and may ask its penalty of any.
    return np.asarray(np.maximum(ordinary, np.maximum(worst, worst[-1]) / 10))


def _arc_and_row_flows(network: Network, trade: Trade, node_flow: Floats) -> tuple[Floats, Floats]:
    """No arc carries more than its ends do, or than its limits allow. A row is as large as its largest term."""
    arcs, box = network.arcs, network.box
    arc_flow = np.minimum(node_flow[arcs.tail], node_flow[arcs.head])
    entries = network.rows[box.shared].tocoo()
    row, arc, coefficient = box.shared[entries.row], entries.col, np.abs(entries.data)
    allowed = box.upper.copy()
    firm = (np.bincount(row, entries.data < 0, len(network.bounds)) == 0) & (network.bounds > 0)
    np.minimum.at(allowed, arc[firm[row]], (network.bounds[row] / coefficient)[firm[row]])
    arc_flow = np.where(allowed > 0, np.minimum(arc_flow, LEEWAY * allowed), arc_flow)

    excess = (arcs.tail[arc] == network.outside) & (arcs.head[arc] == network.outside)
    row_flow = np.zeros(len(network.bounds))
    np.maximum.at(row_flow, row[~excess], (coefficient * arc_flow[arc])[~excess])
    counted = np.maximum(np.abs(network.bounds), network.row_magnitudes @ trade.flows)
    row_flow = np.where(row_flow > 0, row_flow, np.where(counted > 0, counted, 1.0))
    row_flow = np.where(counted > 0, np.minimum(row_flow, LEEWAY * counted), row_flow)
    arc_flow[arc[excess]] = (row_flow[row] / coefficient)[excess]
    return arc_flow, row_flow
