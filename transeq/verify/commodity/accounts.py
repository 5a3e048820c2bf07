"""The checks of who pays and who gains in a commodity model: welfare.csv, and the totals of the summary."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.report.folder import SUMMARY
from transeq.result import Result
from transeq.verify.commodity.trade import ReportedTrade
from transeq.verify.limits.stated import excess_over
from transeq.verify.shared.arithmetic import AGREEMENT, ordinary, product, sums
from transeq.verify.shared.audit import THE_RUN, Audit, WithTerms
from transeq.verify.shared.cells import figure, in_order, labels, numbers

FILE = "welfare.csv"
TOTALS = ("consumer_spending", "producer_revenue", "freight", "tariff_revenue", "export_tax_revenue", "quota_rent")
# A stand-in for a mean is at most this share of the largest number of its kind in the inputs.
STAND_IN = 1e-5


def check_accounts(trade: ReportedTrade, result: Result, audit: Audit) -> None:
    places = trade.lanes.places
    accounts = _RecomputedAccounts(trade, audit)
    totals = accounts.totals(result.summary)
    if "welfare" in result.tables:
        table = result.tables["welfare"]
        table = in_order(table, labels(table, "node", "commodity"), places, FILE)
        copied = trade.places.columns.intersection(["price", "supply", "demand", "shortage"])
        copies = {name: (numbers(trade.places, name, "prices.csv"), 0.0) for name in copied}
        audit.agree(FILE, table, {**copies, **accounts.of_markets(), **accounts.of_lanes()}, places)
        audit.spelt(FILE, table, {"note": accounts.notes()}, places)
        for name in TOTALS:
            column = numbers(table, name, FILE)
            totals[f"accounts.{name}"] = (column.sum(), np.abs(column).sum())
    else:
        audit.remark(f"the summary's accounts are not checked, since they are the sums of {FILE}")
    audit.figures(result.summary, totals)
    _check_means(trade, result.summary, audit)
    if trade.lanes.has_soft_limits:
        _check_penalties(trade, figure(result.summary, "penalties"), audit)


def check_mean(summary: Mapping[str, Any], key: str, mean: float, stated: Floats, audit: Audit) -> None:
    """`typical_flow` or `typical_price`. Where it is all but nil, results may have a small stand-in for it."""
    shown = figure(summary, key)
    sizes = np.abs(stated[np.isfinite(stated)])
    is_all_but_nil = mean <= STAND_IN * (ordinary(sizes) or 1.0)
    is_a_stand_in = mean < shown <= STAND_IN * sizes.max(initial=1.0)
    wanted = shown if is_all_but_nil and is_a_stand_in else mean
    audit.figures(summary, {key: (wanted, 0.0)})


def _check_means(trade: ReportedTrade, summary: Mapping[str, Any], audit: Audit) -> None:
    markets = trade.markets
    asked = np.where(np.isnan(markets.wanted), trade.traded, markets.wanted)
    check_mean(summary, "typical_flow", float(asked[markets.buys].mean()), markets.stated_quantities, audit)

    bought = trade.traded * markets.buys
    spent = product(bought, np.abs(trade.market_prices)).sum()
    # With the solver's noise bought at a blank price, the mean cannot be known.
    if not np.isnan(spent):
        mean_price = float(spent / (bought.sum() or 1.0))
        stated = np.r_[trade.costs, markets.column("intercept"), markets.column("price")]
        check_mean(summary, "typical_price", mean_price, stated, audit)


def _check_penalties(trade: ReportedTrade, shown: float, audit: Audit) -> None:
    """The solver's own excess meets the flows' only to the tolerance, and at a multiplier that is as near."""
    limits = trade.lanes.limits
    is_soft = np.isfinite(limits.penalty)
    multipliers = trade.constraints.multipliers[is_soft]
    excess = excess_over(limits, trade.values)[is_soft]

    at_stake = multipliers @ trade.counted[is_soft]
    leeway = audit.precision * (at_stake + trade.spending)
    least = multipliers @ excess - leeway
    most = limits.penalty[is_soft] @ excess + leeway
    audit.agree_between(SUMMARY, "penalties", shown, least, most, THE_RUN)


class _RecomputedAccounts:
    """The money of each lane and market row. Beside each sum goes the size of the terms that it is made of."""

    def __init__(self, trade: ReportedTrade, audit: Audit) -> None:
        self._trade = trade
        self._lanes = trade.lanes
        self._markets = trade.markets
        column = trade.lanes.column
        # What moves at a blank price is the solver's noise, which the gap bounds. Its worth cannot be recomputed, but
        # must be a trifle beside all that is spent: the root of the tolerance, as for any product of two errors.
        trifle = np.sqrt(audit.precision) * (trade.spending or 1.0)
        self._noise_terms = float(trifle / AGREEMENT)

        when_empty = trade.lanes.share * column("cost")
        mean_costs = when_empty + (trade.costs - when_empty) / (1 + column("cost_power"))
        self._freight = product(trade.flow, trade.costs)
        self._freight_terms = product(trade.flow, np.abs(when_empty) + np.abs(trade.costs))
        self._cost_area = product(trade.flow, mean_costs)

        # Where a price is blank, the specific part of a duty is all that is known.
        tax, tariff = trade.duties()
        self._taxes = product(trade.flow, np.where(np.isnan(tax), column("export_tax"), tax))
        self._tariffs = product(trade.flow, np.where(np.isnan(tariff), column("tariff"), tariff))
        self._duty_terms = self._terms(trade.flow, trade.duty_terms)

        self._areas = self._markets.areas(trade.traded)
        self._area_terms = self._markets.area_terms(trade.traded)
        self._is_infinite = (self._markets.wanted > 0) | self._markets.inelastic
        # In equilibrium a flat row with no rent gains exactly nothing. Version 0.1.0 gave it its price's error.
        is_exact = trade.is_solved and audit.leeway == 1
        self._breaks_even = is_exact & self._markets.flat & (trade.rents == 0)

    def of_markets(self) -> dict[str, WithTerms]:
        trade = self._trade
        buys = self._markets.buys
        paid = np.nan_to_num(trade.market_prices) * trade.traded
        paid_terms = self._terms(trade.traded, np.abs(trade.market_prices))

        surplus = np.where(buys, self._areas - paid, paid - self._areas)
        surplus[self._is_infinite | self._markets.asymmetric] = np.nan
        surplus_terms = paid_terms + self._area_terms
        surplus[self._breaks_even] = 0.0
        surplus_terms[self._breaks_even] = 0.0

        def on_side(side: Flags, amounts: Floats, terms: Floats) -> WithTerms:
            return self._at(self._markets.place[side], amounts[side], terms[side])

        return {
            "consumer_spending": on_side(buys, paid, paid_terms),
            "producer_revenue": on_side(~buys, paid, paid_terms),
            "consumer_surplus": on_side(buys, surplus, surplus_terms),
            "producer_surplus": on_side(~buys, surplus, surplus_terms),
        }

    def of_lanes(self) -> dict[str, WithTerms]:
        """A lane's money is booked where it ends, but export taxes and the rents of export quotas where it starts."""
        lanes = self._lanes
        flow = self._trade.flow
        priced = np.flatnonzero(self._trade.constraints.prices)
        prices = self._trade.constraints.prices[priced]
        weights = lanes.limits.weights[priced][:, : len(flow)]
        fines = prices * self._shares_in_excess()[priced]
        rents = prices - fines

        nodes = len(lanes.topology.node_ids)
        has_one_source = _all_at_one(weights, lanes.tail % nodes)
        has_one_destination = _all_at_one(weights, lanes.head % nodes)
        is_export_quota = has_one_source & ~has_one_destination

        limit_terms = flow * (np.abs(prices) @ abs(weights))
        import_rents = flow * ((rents * ~is_export_quota) @ weights)
        export_rents = flow * ((rents * is_export_quota) @ weights)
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
        applies = [self._lanes.at_places(rows) > 0 for rows in reasons.values()]
        return np.select(applies, list(reasons), "")

    def totals(self, summary: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
        markets = self._markets
        traded = self._trade.traded
        net_area = -markets.sign @ self._areas - self._cost_area.sum()
        if markets.asymmetric.any():
            net_area = np.nan
        area_terms = self._area_terms.sum() + self._freight_terms.sum()

        penalties = figure(summary, "penalties") if self._lanes.has_soft_limits else 0.0
        duties = self._taxes + self._tariffs
        objective = duties.sum() + penalties - net_area if self._has_objective(summary) else np.nan
        objective_terms = area_terms + np.abs(duties).sum() + penalties

        totals = {
            "total_cost": (self._freight.sum(), self._freight_terms.sum()),
            "objective": (objective, objective_terms),
            "quantity": (traded[markets.buys].sum(), 0.0),
        }
        if summary["model"] == "spatial-price":
            totals["welfare"] = (np.nan if self._is_infinite.any() else net_area, area_terms)
        if markets.may_go_short:
            short = markets.wanted - traded
            totals["shortage"] = (np.nansum(short), np.nansum(np.abs(short)))
        return totals

    def _has_objective(self, summary: Mapping[str, Any]) -> bool:
        """An equilibrium with ad valorem rates minimises nothing."""
        column = self._lanes.column
        has_rate = (column("tariff_rate") != 0) | (column("export_tax_rate") != 0)
        if (has_rate & ~self._lanes.forbidden).any():
            return False
        # A rate on a forbidden lane changes nothing, so a run may give its objective or not.
        return not has_rate.any() or summary.get("objective") is not None

    def _shares_in_excess(self) -> Floats:
        """The share of each soft limit's value that lies beyond its bound. What that share pays is a duty."""
        limits = self._lanes.limits
        values = self._trade.values
        at_upper = self._trade.constraints.prices > 0
        reached = np.where(at_upper, values, -values)
        allowed = np.where(at_upper, limits.upper, -limits.lower)
        is_fined = np.isfinite(limits.penalty) & (reached > allowed) & (allowed >= 0)
        return np.where(is_fined, 1 - allowed / reached, 0.0)

    def _terms(self, amounts: Floats, rates: Floats) -> Floats:
        """The size of amounts times rates, where a rate may be blank."""
        terms = product(amounts, rates)
        return np.where(np.isnan(terms), self._noise_terms, terms)

    def _at(self, places: Ints, amounts: Floats, terms: Floats) -> WithTerms:
        count = len(self._lanes.places)
        return sums(places, amounts, count), sums(places, terms, count)


def _all_at_one(weights: sparse.csr_array, nodes: Ints) -> Flags:
    """Whether the lanes of each limit all have the same one of their `nodes`."""
    entries = weights.tocoo()
    shape = (weights.shape[0], nodes.max() + 1)
    visits = sparse.csr_array((np.ones(entries.nnz), (entries.row, nodes[entries.col])), shape)
    return np.asarray(np.diff(visits.indptr) == 1)
