"""Whether a trade is an equilibrium: goods balance, limits hold, and no lane or market could gain by a change."""

import numpy as np

from transeq.arrays import Flags, Floats
from transeq.verify.commodity.cycles import check_hidden_costs
from transeq.verify.commodity.terms import NOISE
from transeq.verify.commodity.trade import ReportedTrade
from transeq.verify.limits.stated import excess_over
from transeq.verify.shared.arithmetic import share
from transeq.verify.shared.audit import Audit, WithTerms


def check_balances(trade: ReportedTrade, audit: Audit) -> None:
    lanes = trade.lanes
    coming_rows, staying_rows = lanes.balances()
    coming = coming_rows @ trade.amounts
    staying = staying_rows @ trade.amounts
    noise = NOISE * trade.sizes.throughput
    # A node that may not be passed is two nodes to the solver, and each has the whole tolerance.
    sizes = trade.sizes.place_flow * (1 + lanes.closed)
    imbalance = _beyond(coming + staying, noise)
    audit.within("imbalance at the nodes", share(imbalance, sizes), lanes.places)
    if lanes.closed.any():
        passing = _beyond(np.minimum(staying, 0.0), noise) * lanes.closed
        audit.within("goods that pass through a closed node", share(passing, sizes), lanes.places)

    markets = trade.markets
    outside = np.maximum(markets.least - trade.traded, trade.traded - markets.most)
    unmet = share(np.maximum(outside, 0.0), np.maximum(markets.least, trade.traded))
    audit.within("fixed demand that is not met", unmet, markets.names)


def check_tables(trade: ReportedTrade, audit: Audit) -> None:
    """The columns of flows.csv, prices.csv and markets.csv that follow from the amounts and the multipliers."""
    lanes = trade.lanes
    markets = trade.markets
    lane_terms, market_terms = lanes.split(np.abs(trade.sizes.constant) + np.abs(trade.sizes.varying))
    limit_terms, rent_terms = lanes.split(trade.limit_terms)
    cost_terms = np.minimum(lane_terms, lanes.share * np.abs(lanes.column("cost")))
    of_lanes = {"cost": (trade.costs, cost_terms), "limit_price": (trade.limit_prices, limit_terms)}
    audit.agree("flows.csv", trade.flows, of_lanes, lanes.names)

    of_places: dict[str, WithTerms] = {
        "supply": (lanes.at_places(trade.traded * ~markets.buys), 0.0),
        "demand": (lanes.at_places(trade.traded * markets.buys), 0.0),
    }
    if "shortage" in trade.places:
        short = np.nan_to_num(markets.wanted - trade.traded)
        served = trade.traded * (markets.is_fixed & markets.buys)
        of_places["shortage"] = (lanes.at_places(short), lanes.at_places(served))
    audit.agree("prices.csv", trade.places, of_places, lanes.places)

    marginals = np.where(markets.is_fixed, np.nan, trade.marginals)
    of_markets = {"marginal": (marginals, market_terms), "rent": (trade.rents, rent_terms)}
    audit.agree("markets.csv", trade.rows, of_markets, markets.names)


def check_limits(trade: ReportedTrade, audit: Audit) -> None:
    limits = trade.lanes.limits
    trade.constraints.check(trade.values, trade.counted, audit)
    if len(limits):
        audit.within("complementarity", _complementarity(trade), limits.names)


def _complementarity(trade: ReportedTrade) -> Floats:
    """For each limit, what its multiplier adds to a cost, or if less, its slack. Past a soft one, what it lacks."""
    limits = trade.lanes.limits
    multipliers = trade.constraints.multipliers
    bounds = trade.constraints.bounds

    # The most that a unit of each multiplier adds to any cost, as a share of that cost's terms.
    entries = abs(limits.weights).tocoo()
    reach = np.zeros(len(limits))
    np.maximum.at(reach, entries.row, entries.data / trade.price_terms[entries.col])
    paid = np.abs(multipliers) * reach
    unpaid = np.abs(limits.penalty - multipliers) * np.minimum(reach, 1 / limits.penalty)
    is_exceeded = np.isfinite(limits.penalty) & (excess_over(limits, trade.values) > 0)

    distance = share(np.abs(bounds - trade.values), np.maximum(np.abs(bounds), trade.counted))
    return np.asarray(np.minimum(np.where(is_exceeded, unpaid, paid), distance))


def check_prices(trade: ReportedTrade, audit: Audit) -> None:
    """Nothing could gain by one more unit, and whatever is used breaks even."""
    audit.within("gap", _gaps(trade), trade.names)
    if trade.lanes.closed.any():
        _check_closed_nodes(trade, audit)
    check_hidden_costs(trade, audit)


def _gaps(trade: ReportedTrade) -> Floats:
    """For each amount, its reduced cost, or if less, how far it could move in the direction that pays."""
    sizes = trade.sizes
    reduced_costs = trade.reduced_costs
    error = _beyond(reduced_costs, sizes.noise + trade.price_noise) / trade.price_terms

    least, most = trade.lanes.ranges()
    slack = np.where(reduced_costs > 0, trade.amounts - least, most - trade.amounts)
    slack = share(np.maximum(slack, 0.0), sizes.flow)
    # A trickle on a prohibitive lane is no small matter, so it counts by its cost.
    gaps = np.minimum(error, slack * np.maximum(error, 1.0))
    gaps[(slack == 0) & ~np.isnan(reduced_costs)] = 0.0

    # A blank price says that no unit can be brought: nothing may move there, or be free to.
    has_no_source = np.r_[np.isnan(trade.start_prices) | trade.lanes.forbidden, trade.markets.buys]
    must_be_idle = ~np.isfinite(reduced_costs) & (has_no_source | _held_at_zero(trade))
    return np.where(must_be_idle, share(trade.amounts, sizes.flow), gaps)


def _held_at_zero(trade: ReportedTrade) -> Flags:
    """The lanes and market rows under a hard limit of zero."""
    limits = trade.lanes.limits
    allows_nothing = (limits.upper == 0) & np.isinf(limits.penalty)
    return np.asarray(allows_nothing @ limits.weights > 0)


def _check_closed_nodes(trade: ReportedTrade, audit: Audit) -> None:
    """A node's own supply is sold there at its departure price, and only if that is its price."""
    sizes = trade.sizes
    _, staying_rows = trade.lanes.balances()
    staying = np.maximum(staying_rows @ trade.amounts - NOISE * sizes.throughput, 0.0)
    sold_at_home = share(staying, sizes.place_flow)

    markup = np.nan_to_num(trade.departure_price - trade.price)
    error = _beyond(markup, NOISE * np.abs(np.nan_to_num(trade.price))) / sizes.least_price
    gaps = np.where(markup > 0, np.minimum(error, sold_at_home), error)
    audit.within("gap at closed nodes", gaps, trade.lanes.places)


def _beyond(errors: Floats, noise: Floats) -> Floats:
    return np.maximum(np.abs(errors) - noise, 0.0)
