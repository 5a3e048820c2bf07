"""The checks of what a commodity run derives from its prices: duties, departure prices and `cost_cut_needed`."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Floats
from transeq.verify.commodity.trade import ReportedTrade
from transeq.verify.shared.arithmetic import AGREEMENT, ordinary
from transeq.verify.shared.audit import Audit
from transeq.verify.shared.cells import numbers

# An amount within this many tolerances of an ordinary purchase may be the solver's noise, and its node idle.
IDLE_WITHIN = 100.0


def check_margins(trade: ReportedTrade, audit: Audit) -> None:
    lanes = trade.lanes
    if "duty" in trade.flows:
        tax, tariff = trade.duties()
        duty = np.where(lanes.forbidden, np.nan, tax + tariff)
        audit.agree("flows.csv", trade.flows, {"duty": (duty, trade.duty_terms)}, lanes.names)
    if "departure_price" in trade.places:
        # A node has two prices only if goods could have passed it, and may not.
        departure = np.where(lanes.stopping(), trade.departure_price, trade.price)
        audit.agree("prices.csv", trade.places, {"departure_price": (departure, 0.0)}, lanes.places)
    _check_cost_cuts(trade, audit)


def _check_cost_cuts(trade: ReportedTrade, audit: Audit) -> None:
    """A cut makes up the lane's loss on a unit and, if it ends at an idle node, at most the loss on selling that on."""
    lanes = trade.lanes
    reduced_costs, _ = lanes.split(trade.reduced_costs)
    limit_terms, _ = lanes.split(trade.limit_terms)
    loss = np.maximum(reduced_costs, 0.0)
    price_terms = np.abs(trade.start_prices) + np.abs(lanes.kept * trade.end_prices)
    rounding = AGREEMENT * (price_terms + np.abs(trade.costs) + trade.duty_terms + limit_terms)

    at_places = _resale_losses(trade, loss + rounding, audit.tolerance)
    resale = (1 + AGREEMENT) * lanes.kept * at_places[lanes.head]
    # The tariff on the landed value falls with the cost.
    saving = 1 + lanes.column("tariff_rate")
    least = np.maximum(np.nan_to_num((loss - rounding) / saving), 0.0)
    most = np.nan_to_num((loss + rounding + resale) / saving, nan=np.inf, posinf=np.inf)

    is_hopeless = np.isnan(trade.start_prices) | lanes.forbidden | (lanes.column("max_flow") == 0)
    for bound in (least, most):
        bound[is_hopeless] = np.inf
        bound[trade.flow > 0] = 0.0

    # A blank says that no cut would do.
    shown = numbers(trade.flows, "cost_cut_needed", "flows.csv")
    shown = np.nan_to_num(shown, nan=np.inf, posinf=np.nan)
    audit.agree_between("flows.csv", "cost_cut_needed", shown, least, most, lanes.names)


def _resale_losses(trade: ReportedTrade, lane_losses: Floats, tolerance: float) -> Floats:
    """The least that a unit at each place loses on its way to a buyer, or to a place where goods already move."""
    lanes = trade.lanes
    noise = IDLE_WITHIN * tolerance * ordinary(trade.traded[trade.markets.buys])
    is_used = trade.amounts > noise
    can_rise = lanes.bounds().most - trade.amounts > noise

    edges = lanes.edges(two_sided=lanes.stopping())
    vertices = edges.outside + 1
    is_busy = np.zeros(vertices, bool)
    is_busy[np.r_[edges.tails[is_used], edges.heads[is_used], edges.outside]] = True

    market_losses = trade.market_prices - trade.marginals + trade.rents
    losses = np.r_[lane_losses / lanes.markup, market_losses]
    ways = pd.DataFrame({"tail": edges.tails, "head": edges.heads, "loss": np.maximum(losses, 0.0)})
    ways = ways[can_rise & ~is_busy[edges.tails] & np.isfinite(losses)]
    ways = ways.sort_values("loss").drop_duplicates(["tail", "head"])
    backwards = sparse.csr_array((ways["loss"], (ways["head"], ways["tail"])), (vertices, vertices))
    least = csgraph.dijkstra(backwards, indices=np.flatnonzero(is_busy), min_only=True)

    # Each loss on the way is a difference of prices, and has their rounding.
    places = len(lanes.places)
    return np.where(is_busy[:places], 0.0, least[:places] + AGREEMENT * np.abs(trade.price))
