"""The checks of what a commodity run derives from its prices: duties, departure prices and `cost_cut_needed`."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Flags, Floats
from transeq.verify.accounts import duty_terms
from transeq.verify.audit import ROUNDING, Audit, numbers, ordinary, sums
from transeq.verify.trade import Trade

# An amount within this many tolerances of an ordinary purchase may be the solver's noise, and its node idle.
NOISE = 100.0


def check_margins(trade: Trade, audit: Audit) -> None:
    lanes = trade.lanes
    if "duty" in trade.flows:
        tax, tariff = trade.duties()
        duty = np.where(lanes.forbidden, np.nan, tax + tariff)
        audit.agree("flows.csv", trade.flows, {"duty": (duty, duty_terms(trade))}, lanes.names)
    if "departure_price" in trade.places:
        # A node has two prices only if goods could have passed it, and may not.
        shown = numbers(trade.places, "departure_price", "prices.csv")
        departure = np.where(lanes.stopping(), shown, trade.price)
        audit.agree("prices.csv", trade.places, {"departure_price": (departure, 0.0)}, lanes.places)
    _check_cost_cuts(trade, audit)


def _check_cost_cuts(trade: Trade, audit: Audit) -> None:
    """A cut makes up the lane's loss on a unit and, if it ends at an idle node, at most the loss on selling that on."""
    lanes = trade.lanes
    tax, tariff = trade.duties()
    kept = 1 - lanes.column("loss")
    start = trade.departure_price[lanes.tail]
    arrival = kept * trade.price[lanes.head]
    loss = np.maximum(start + tax + trade.costs + tariff + trade.limit_prices - arrival, 0.0)
    limit_terms = (trade.reported.multipliers @ abs(lanes.limits.weights))[: len(loss)]
    rounding = ROUNDING * (np.abs(start) + np.abs(trade.costs) + duty_terms(trade) + limit_terms + np.abs(arrival))

    # The tariff on the landed value falls with the cost.
    saving = 1 + lanes.column("tariff_rate")
    resale = (1 + ROUNDING) * kept * _resale_losses(trade, loss + rounding, audit.tolerance)[lanes.head]
    least = np.nan_to_num((loss - rounding) / saving)
    most = np.nan_to_num((loss + rounding + resale) / saving, nan=np.inf, posinf=np.inf)
    hopeless = np.isnan(start) | lanes.forbidden | (lanes.column("max_flow") == 0)
    least[hopeless] = most[hopeless] = np.inf
    least[trade.flow > 0] = most[trade.flow > 0] = 0.0

    # A blank says that no cut would do.
    shown = np.nan_to_num(numbers(trade.flows, "cost_cut_needed", "flows.csv"), nan=np.inf, posinf=np.nan)
    audit.between("flows.csv agrees on cost_cut_needed", shown, np.maximum(least, 0.0), most, lanes.names)


def _resale_losses(trade: Trade, lane_losses: Floats, tolerance: float) -> Floats:
    """The least that a unit at each place loses on its way to a buyer, or to a place where goods already move."""
    lanes, markets = trade.lanes, trade.lanes.markets
    count = len(lanes.places)
    noise = NOISE * tolerance * ordinary(trade.traded[markets.buys])
    has_room = _most_amounts(trade) - trade.amounts > noise
    stopping = lanes.stopping()

    # Vertices are the places, the side of each from which goods leave if they may not pass it, and the buyers.
    leaving = np.arange(count) + count * stopping
    buyers = 2 * count
    tails = np.r_[leaving[lanes.tail], np.where(markets.buys, markets.place, buyers)]
    heads = np.r_[lanes.head, np.where(markets.buys, buyers, leaving[markets.place])]
    used = trade.amounts > noise
    busy = sums(np.r_[tails[used], heads[used], buyers], np.ones(2 * used.sum() + 1), buyers + 1) > 0

    markup = (1 + lanes.column("export_tax_rate")) * (1 + lanes.column("tariff_rate"))
    losses = np.r_[lane_losses / markup, trade.market_prices - trade.marginals + trade.rents]
    open_ways: Flags = has_room & ~busy[tails] & np.isfinite(losses)
    ways = pd.DataFrame({"tail": tails[open_ways], "head": heads[open_ways], "loss": np.maximum(losses[open_ways], 0)})
    ways = ways.sort_values("loss").drop_duplicates(["tail", "head"])
    backwards = sparse.csr_array((ways["loss"], (ways["head"], ways["tail"])), (buyers + 1, buyers + 1))
    least = csgraph.dijkstra(backwards, indices=np.flatnonzero(busy), min_only=True)[:count]
    # Each loss on the way is a difference of prices, and has their rounding.
    return np.where(busy[:count], 0.0, least + ROUNDING * np.abs(trade.price))


def _most_amounts(trade: Trade) -> Floats:
    """The most on each lane and market row, by its own quantity and by the hard limits that cover it alone."""
    limits = trade.lanes.limits
    most: Floats = np.r_[np.full(len(trade.flow), np.inf), trade.lanes.markets.most]
    alone = np.flatnonzero((np.diff(limits.weights.indptr) == 1) & np.isinf(limits.penalty))
    entry = limits.weights.indptr[alone]
    weight = limits.weights.data[entry]
    bound = np.where(weight > 0, limits.upper[alone], limits.lower[alone])
    np.minimum.at(most, limits.weights.indices[entry], bound / weight)
    return most
