"""The checks of who pays and who gains in a commodity model: welfare.csv, and the totals of the summary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.result import Result
from transeq.verify.audit import (
    ROUNDING,
    THE_RUN,
    Audit,
    Recomputed,
    figure,
    in_order,
    labels,
    numbers,
    ordinary,
    product,
    sums,
)
from transeq.verify.limits import excess_over
from transeq.verify.trade import Trade

FILE = "welfare.csv"
TOTALS = ("consumer_spending", "producer_revenue", "freight", "tariff_revenue", "export_tax_revenue", "quota_rent")
# A stand-in for a mean is at most this share of the largest number of its kind in the inputs.
STAND_IN = 1e-5


def check_accounts(trade: Trade, result: Result, audit: Audit) -> None:
    lanes, books = trade.lanes, _Books(trade)
    table = result.tables["welfare"]
    table = in_order(table, labels(table, "node", "commodity"), lanes.places, FILE)
    copied = trade.places.columns.intersection(["price", "supply", "demand", "shortage"])
    copies = {name: (numbers(trade.places, name, "prices.csv"), 0.0) for name in copied}
    audit.agree(FILE, table, {**copies, **books.of_markets(), **books.of_lanes()}, lanes.places)
    audit.spelt(FILE, table, {"note": books.notes()}, lanes.places)

    totals = books.totals(result.summary)
    for name in TOTALS:
        column = numbers(table, name, FILE)
        totals[f"accounts.{name}"] = (column.sum(), np.abs(column).sum())
    audit.figures(result.summary, totals)
    _check_means(trade, result.summary, audit)
    if np.isfinite(lanes.limits.penalty).any():
        _check_penalties(trade, figure(result.summary, "penalties"), audit)


def check_mean(summary: Mapping[str, Any], key: str, mean: float, stated: Floats, audit: Audit) -> None:
    """`typical_flow` or `typical_price`. Where it is all but nil, results may have a small stand-in for it."""
    sizes = np.abs(stated[np.isfinite(stated)])
    if mean < figure(summary, key) <= STAND_IN * sizes.max(initial=1.0) and mean <= STAND_IN * (ordinary(sizes) or 1.0):
        mean = figure(summary, key)
    audit.figures(summary, {key: (mean, 0.0)})


def _check_means(trade: Trade, summary: Mapping[str, Any], audit: Audit) -> None:
    markets = trade.lanes.markets
    asked = np.where(np.isnan(markets.wanted), trade.traded, markets.wanted)
    check_mean(summary, "typical_flow", float(asked[markets.buys].mean()), markets.stated_quantities, audit)
    bought = trade.traded * markets.buys
    spent = product(bought, np.abs(trade.market_prices)).sum()
    # With the solver's noise bought at a blank price, the mean cannot be known.
    if not np.isnan(spent):
        stated = np.r_[trade.costs, markets.rows["intercept"], markets.rows["price"]]
        check_mean(summary, "typical_price", float(spent / (bought.sum() or 1.0)), stated, audit)


def _check_penalties(trade: Trade, shown: float, audit: Audit) -> None:
    """The solver's own excess meets the flows' only to the tolerance, and at a multiplier that is as near."""
    limits, multipliers = trade.lanes.limits, trade.reported.multipliers
    soft = np.isfinite(limits.penalty)
    excess = excess_over(limits, trade.values)[soft]
    at_stake = multipliers[soft] @ (abs(limits.weights) @ trade.amounts)[soft]
    spent = np.nansum(np.abs(trade.market_prices) * trade.traded)
    leeway = max(audit.tolerance, ROUNDING) * (at_stake + spent)
    least = multipliers[soft] @ excess - leeway
    most = limits.penalty[soft] @ excess + leeway
    audit.between("summary.json agrees on penalties", shown, least, most, THE_RUN)


class _Books:
    """The money of each lane and market row. Beside each sum goes the size of the terms that it is made of."""

    def __init__(self, trade: Trade) -> None:
        self._trade, self._lanes, self._markets = trade, trade.lanes, trade.lanes.markets
        lanes, flow = trade.lanes, trade.flow
        empty = lanes.share * lanes.column("cost")
        self._freight = product(flow, trade.costs)
        self._freight_terms = product(flow, np.abs(empty) + np.abs(trade.costs))
        self._cost_area = product(flow, empty + (trade.costs - empty) / (1 + lanes.column("cost_power")))

        # Where a price is blank, the specific part of a duty is all that is known.
        tax, tariff = trade.duties()
        self._taxes = product(flow, np.where(np.isnan(tax), lanes.column("export_tax"), tax))
        self._tariffs = product(flow, np.where(np.isnan(tariff), lanes.column("tariff"), tariff))
        self._duty_terms = product(flow, np.nan_to_num(duty_terms(trade), nan=np.inf))

        self._areas = self._markets.areas(trade.traded)
        self._area_terms = self._markets.area_terms(trade.traded)
        self._infinite = (self._markets.wanted > 0) | self._markets.inelastic

    def of_markets(self) -> Recomputed:
        trade, buys = self._trade, self._markets.buys
        paid = np.nan_to_num(trade.market_prices) * trade.traded
        # What is traded at a blank price is the solver's noise, which the gap bounds. Its worth cannot be known.
        paid_terms = product(trade.traded, np.nan_to_num(np.abs(trade.market_prices), nan=np.inf))
        surplus = np.where(buys, self._areas - paid, paid - self._areas)
        surplus[self._infinite | self._markets.asymmetric] = np.nan

        def on_side(side: Flags, amounts: Floats, terms: Floats) -> tuple[Floats, Floats]:
            return self._at(self._markets.place[side], amounts[side], terms[side])

        return {
            "consumer_spending": on_side(buys, paid, paid_terms),
            "producer_revenue": on_side(~buys, paid, paid_terms),
            "consumer_surplus": on_side(buys, surplus, paid_terms + self._area_terms),
            "producer_surplus": on_side(~buys, surplus, paid_terms + self._area_terms),
        }

    def of_lanes(self) -> Recomputed:
        """A lane's money is booked where it ends, but export taxes and the rents of export quotas where it starts."""
        lanes, flow = self._lanes, self._trade.flow
        prices = self._trade.reported.prices
        priced = np.flatnonzero(prices)
        weights = lanes.limits.weights[priced][:, : len(flow)]
        fines = prices[priced] * self._shares_in_excess()[priced]
        rents = prices[priced] - fines
        nodes = len(lanes.topology.node_ids)
        on_exports = _all_at_one(weights, lanes.tail % nodes) & ~_all_at_one(weights, lanes.head % nodes)

        limit_terms = flow * (np.abs(prices[priced]) @ abs(weights))
        import_rents = flow * ((rents * ~on_exports) @ weights)
        export_rents = flow * ((rents * on_exports) @ weights)
        tariffs = self._tariffs + flow * (fines @ weights)
        both_ends = np.r_[lanes.head, lanes.tail]
        return {
            "freight": self._at(lanes.head, self._freight, self._freight_terms),
            "carrier_surplus": self._at(lanes.head, self._freight - self._cost_area, self._freight_terms),
            "tariff_revenue": self._at(lanes.head, tariffs, self._duty_terms + limit_terms),
            "export_tax_revenue": self._at(lanes.tail, self._taxes, self._duty_terms),
            "quota_rent": self._at(both_ends, np.r_[import_rents, export_rents], np.tile(limit_terms, 2)),
        }

    def notes(self) -> NDArray[np.str_]:
        """Why a place's surplus is blank."""
        markets = self._markets
        reasons = {
            "surplus undefined: asymmetric cross effects": markets.asymmetric,
            "consumer surplus infinite: fixed demand": markets.wanted > 0,
            "consumer surplus infinite: inelastic demand": markets.inelastic,
        }
        applies = [sums(markets.place, rows, len(self._lanes.places)) > 0 for rows in reasons.values()]
        return np.select(applies, list(reasons), "")

    def totals(self, summary: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
        trade, lanes, markets = self._trade, self._lanes, self._markets
        net_area = self._areas @ np.where(markets.buys, 1.0, -1.0) - self._cost_area.sum()
        if markets.asymmetric.any():
            net_area = np.nan
        terms = self._area_terms.sum() + self._freight_terms.sum()

        penalties = figure(summary, "penalties") if np.isfinite(lanes.limits.penalty).any() else 0.0
        duties = self._taxes + self._tariffs
        objective = duties.sum() + penalties - net_area
        ad_valorem = (lanes.column("tariff_rate") != 0) | (lanes.column("export_tax_rate") != 0)
        # A rate on a forbidden lane changes nothing, so a run may give its objective or not.
        if (ad_valorem & ~lanes.forbidden).any() or (ad_valorem.any() and summary.get("objective") is None):
            objective = np.nan

        totals = {
            "total_cost": (self._freight.sum(), self._freight_terms.sum()),
            "objective": (objective, terms + np.abs(duties).sum() + penalties),
            "quantity": (trade.traded[markets.buys].sum(), 0.0),
        }
        if summary["model"] == "spatial-price":
            totals["welfare"] = (np.nan if self._infinite.any() else net_area, terms)
        if not np.isnan(markets.shortage_cost).all():
            short = markets.wanted - trade.traded
            totals["shortage"] = (np.nansum(short), np.nansum(np.abs(short)))
        return totals

    def _shares_in_excess(self) -> Floats:
        """The share of each soft limit's value that lies beyond its bound. What that share pays is a duty."""
        limits, values = self._lanes.limits, self._trade.values
        upward = self._trade.reported.prices > 0
        reached = np.where(upward, values, -values)
        allowed = np.where(upward, limits.upper, -limits.lower)
        fined = np.isfinite(limits.penalty) & (reached > allowed) & (allowed >= 0)
        return np.where(fined, 1 - allowed / reached, 0.0)

    def _at(self, places: Ints, amounts: Floats, terms: Floats) -> tuple[Floats, Floats]:
        count = len(self._lanes.places)
        return sums(places, amounts, count), sums(places, terms, count)


def duty_terms(trade: Trade) -> Floats:
    """The size of the terms in the duties on a unit of each lane."""
    column = trade.lanes.column
    price = np.abs(trade.departure_price[trade.lanes.tail])
    tax = product(np.abs(column("export_tax_rate")), price) + np.abs(column("export_tax"))
    landed = price + tax + np.abs(trade.costs)
    return tax + product(np.abs(column("tariff_rate")), landed) + np.abs(column("tariff"))


def _all_at_one(weights: sparse.csr_array, nodes: Ints) -> Flags:
    """Whether the lanes of each limit all have the same one of their `nodes`."""
    entries = weights.tocoo()
    visits = sparse.csr_array(
        (np.ones(entries.nnz), (entries.row, nodes[entries.col])), (weights.shape[0], nodes.max() + 1)
    )
    return np.asarray(np.diff(visits.indptr) == 1)
