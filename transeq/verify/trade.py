"""The flows and prices that a commodity run reports, and whether they are an equilibrium."""

from functools import cached_property

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats
from transeq.result import Result
from transeq.verify.audit import Audit, Unusable, in_order, labels, numbers, share, sums
from transeq.verify.cycles import MOST_CHANGES, Changes, has_saving_cycle
from transeq.verify.lanes import Lanes
from transeq.verify.limits import Reported, excess_over
from transeq.verify.markets import row_names
from transeq.verify.terms import NOISE, Terms

# Prices hide a cost if their rounding is this many times what the tolerance allows it.
HIDDEN = 10.0


class Trade:
    """What a run reports, beside what follows from it."""

    def __init__(self, lanes: Lanes, result: Result) -> None:
        self.lanes, markets = lanes, lanes.markets
        flows, prices, rows = result.flows, result.prices, result.tables.get("markets", pd.DataFrame())
        self.flows = in_order(flows, labels(flows, "link_id", "direction", "commodity"), lanes.names, "flows.csv")
        self.places = in_order(prices, labels(prices, "node", "commodity"), lanes.places, "prices.csv")
        self.rows = in_order(rows, row_names(rows), markets.names, "markets.csv")
        self.flow, self.traded = numbers(self.flows, "flow", "flows.csv"), numbers(self.rows, "quantity", "markets.csv")
        self.amounts, self.names = np.r_[self.flow, self.traded], lanes.names.append(markets.names)
        if len(wrong := self.names[~(np.isfinite(self.amounts) & (self.amounts >= 0))]):
            raise Unusable(f"the quantity of {wrong[0]} is negative or not a number")

        self.price = numbers(self.places, "price", "prices.csv")
        leaving = numbers(self.places, "departure_price" if "departure_price" in prices else "price", "prices.csv")
        self.departure_price = np.where(lanes.closed, leaving, self.price)
        self.costs, self.marginals = lanes.costs(lanes.loads(self.flow)), markets.marginals(self.traded)
        self.reported, self.values = Reported(lanes.limits, result.constraints), lanes.limits.weights @ self.amounts
        self.limit_prices, self.rents = np.split(self.reported.prices @ lanes.limits.weights, [len(self.flow)])
        self._terms = Terms(lanes, self.amounts)

    def check_balances(self, audit: Audit) -> None:
        lanes, markets, terms = self.lanes, self.lanes.markets, self._terms
        coming, staying = (rows @ self.amounts for rows in lanes.balances())
        # A node that may not be passed is two nodes to the solver, and each has the whole tolerance.
        sizes, noise = terms.place_flow * (1 + lanes.closed), NOISE * terms.throughput
        audit.within("imbalance at the nodes", share(_beyond(coming + staying, noise), sizes), lanes.places)
        if lanes.closed.any():
            passing = _beyond(np.minimum(staying, 0.0), noise) * lanes.closed
            audit.within("goods that pass through a closed node", share(passing, sizes), lanes.places)
        off = np.maximum(np.maximum(markets.least - self.traded, self.traded - markets.most), 0.0)
        audit.within("fixed demand that is not met", share(off, np.maximum(markets.least, self.traded)), markets.names)

    def check_tables(self, audit: Audit) -> None:
        lanes, markets, terms = self.lanes, self.lanes.markets, self._terms
        on_lanes, on_markets = np.split(np.abs(terms.constant) + np.abs(terms.varying), [len(self.flow)])
        limit_terms, rent_terms = np.split(self._limit_terms, [len(self.flow)])
        cost_terms = np.minimum(on_lanes, lanes.share * np.abs(lanes.column("cost")))
        costs = {"cost": (self.costs, cost_terms), "limit_price": (self.limit_prices, limit_terms)}
        audit.agree("flows.csv", self.flows, costs, lanes.names)

        def at_places(amounts: Floats) -> Floats:
            return sums(markets.place, np.nan_to_num(amounts), len(lanes.places))

        totals = {
            "supply": (at_places(self.traded * ~markets.buys), 0.0),
            "demand": (at_places(self.traded * markets.buys), 0.0),
        }
        audit.agree("prices.csv", self.places, totals, lanes.places)
        if "shortage" in self.places:
            short = at_places(markets.wanted - self.traded), at_places(self.traded * markets.is_fixed * markets.buys)
            audit.agree("prices.csv", self.places, {"shortage": short}, lanes.places)
        marginals = np.where(markets.is_fixed, np.nan, self.marginals)
        curves = {"marginal": (marginals, on_markets), "rent": (self.rents, rent_terms)}
        audit.agree("markets.csv", self.rows, curves, markets.names)
        self.reported.check(self.values, self._counted, audit)
        if len(lanes.limits):
            audit.within("complementarity", self._complementarity(), lanes.limits.names)

    def check_prices(self, audit: Audit) -> None:
        """Nothing could gain by one more unit, and whatever is used breaks even."""
        lanes, markets, terms = self.lanes, self.lanes.markets, self._terms
        margins = np.where(markets.buys, -1.0, 1.0) * (self.marginals - self.market_prices)
        losses = np.r_[self._lane_losses(), margins + self.rents]
        error = _beyond(losses, terms.noise + self._price_noise) / self._price_terms
        least, most = self._bounds
        room = share(np.maximum(np.where(losses > 0, self.amounts - least, most - self.amounts), 0.0), terms.flow)
        # A trickle on a prohibitive lane is no small matter, so it counts by its cost.
        breaches = np.where(room == 0, 0.0 * np.sign(losses), np.minimum(error, room * np.maximum(error, 1.0)))
        # A blank price says that no unit can be brought: nothing may move there, or be free to.
        from_blank = np.r_[np.isnan(self.departure_price[lanes.tail]) | lanes.forbidden, markets.buys]
        idle = ~np.isfinite(losses) & (from_blank | self._held_at_zero())
        audit.within("gap", np.where(idle, share(self.amounts, terms.flow), breaches), self.names)
        if lanes.closed.any():
            self._check_closed_nodes(audit)
        self._check_hidden_costs(audit)

    def _check_closed_nodes(self, audit: Audit) -> None:
        """A node's own supply is sold there at its departure price, and only if that is its price."""
        lanes, terms = self.lanes, self._terms
        kept = share(np.maximum(lanes.balances()[1] @ self.amounts - NOISE * terms.throughput, 0.0), terms.place_flow)
        markup = np.nan_to_num(self.departure_price - self.price)
        error = _beyond(markup, NOISE * np.abs(np.nan_to_num(self.price))) / terms.least_price
        audit.within("gap at closed nodes", np.where(markup > 0, np.minimum(error, kept), error), lanes.places)

    def _check_hidden_costs(self, audit: Audit) -> None:
        lanes, markets, terms = self.lanes, self.lanes.markets, self._terms
        allowed = max(audit.tolerance, NOISE) * self._price_terms
        least, most, shared = self._own_bounds()
        by_others = (self.reported.prices * shared) @ lanes.limits.weights
        others_noise = NOISE * ((self.reported.multipliers * shared) @ abs(lanes.limits.weights))
        near = 2 * audit.tolerance * terms.flow + NOISE * self.amounts
        more, less = most - self.amounts > near, self.amounts - least > near
        hidden = less & (self._price_noise > HIDDEN * allowed)
        if not hidden.any():
            return
        # Leaving a change out can only miss a saving. Those that turn on the level of prices must be.
        plain = (np.pad(self._on_prices, (0, len(self.traded))) == 0) & (others_noise <= allowed)
        plain &= np.isin(terms.part[terms.home], terms.part[terms.home[hidden]]) & np.isfinite(terms.constant)
        count = len(lanes.places)
        leaving, outside = np.arange(count) + count * lanes.closed, 2 * count
        changes = Changes.both_ways(
            tail=np.r_[leaving[lanes.tail], np.where(markets.buys, markets.place, outside)],
            head=np.r_[lanes.head, np.where(markets.buys, outside, leaving[markets.place])],
            costs=np.vstack([terms.constants, terms.varying, by_others]),
            slip=2 * allowed + terms.noise,
            more=more & plain,
            less=less & plain,
        )
        if len(changes.tail) <= MOST_CHANGES:
            audit.record(
                "where prices are too high to show costs, no other flow is cheaper", not has_saving_cycle(changes)
            )
        if left := int((hidden & (~plain | (len(changes.tail) > MOST_CHANGES))).sum()):
            audit.lines.append(f"      the costs of {left:,} lanes and markets are checked only as far as prices show")

    def _complementarity(self) -> Floats:
        """For each limit, what its multiplier adds to a cost, or if less, its slack. Past a soft one, what it lacks."""
        limits, multipliers = self.lanes.limits, self.reported.multipliers
        entries, reach = abs(limits.weights).tocoo(), np.zeros(len(limits))
        np.maximum.at(reach, entries.row, entries.data / self._price_terms[entries.col])
        bounds = np.where(self.reported.at_upper, limits.upper, limits.lower)
        distance = share(np.abs(bounds - self.values), np.maximum(np.abs(bounds), self._counted))
        beyond = np.isfinite(limits.penalty) & (excess_over(limits, self.values) > 0)
        unpaid = np.abs(limits.penalty - multipliers) * np.minimum(reach, 1 / limits.penalty)
        return np.asarray(np.minimum(np.where(beyond, unpaid, np.abs(multipliers) * reach), distance))

    @cached_property
    def _counted(self) -> Floats:
        """The sum of what each limit counts, regardless of sign."""
        return np.asarray(abs(self.lanes.limits.weights) @ self.amounts)

    @cached_property
    def _limit_terms(self) -> Floats:
        return np.asarray(np.abs(self.reported.multipliers) @ abs(self.lanes.limits.weights))

    @cached_property
    def _on_prices(self) -> Floats:
        """What ad valorem rates and losses take of each lane's prices."""
        lanes, column = self.lanes, self.lanes.column
        rate = (1 + column("export_tax_rate")) * (1 + column("tariff_rate")) - 1
        start, end = np.nan_to_num(self.departure_price[lanes.tail]), np.nan_to_num(self.price[lanes.head])
        return np.asarray(np.abs(rate * start) + np.abs(column("loss") * end))

    @cached_property
    def _price_terms(self) -> Floats:
        return self._terms.price(self._on_prices)

    @cached_property
    def _price_noise(self) -> Floats:
        """The rounding of the prices and multipliers in each margin."""
        ends = np.abs(self.departure_price[self.lanes.tail]) + np.abs(self.price[self.lanes.head])
        prices: Floats = np.nan_to_num(np.append(ends, np.abs(self.market_prices)))
        return NOISE * (prices + self._limit_terms)

    @property
    def _bounds(self) -> tuple[Floats, Floats]:
        markets, none = self.lanes.markets, np.zeros(len(self.flow))
        return np.r_[none, markets.least], np.r_[none + np.inf, markets.most]

    def _own_bounds(self) -> tuple[Floats, Floats, Flags]:
        """The least and the most of each amount, by the hard limits on it alone too, and which the other limits are."""
        limits, (least, most) = self.lanes.limits, self._bounds
        alone = (np.diff(limits.weights.indptr) == 1) & np.isinf(limits.penalty)
        entries = limits.weights[alone].tocoo()
        ends = np.array([limits.lower, limits.upper])[:, alone][:, entries.row] / entries.data
        np.maximum.at(least, entries.col, ends.min(axis=0))
        np.minimum.at(most, entries.col, ends.max(axis=0))
        return least, most, ~alone

    def duties(self) -> tuple[Floats, Floats]:
        """The export tax and the tariff on a unit shipped on each lane."""
        column, price = self.lanes.column, self.departure_price[self.lanes.tail]
        tax = price * column("export_tax_rate") + column("export_tax")
        return tax, (price + tax + self.costs) * column("tariff_rate") + column("tariff")

    def _lane_losses(self) -> Floats:
        lanes, (tax, tariff) = self.lanes, self.duties()
        landed = self.departure_price[lanes.tail] + tax + self.costs + tariff + self.limit_prices
        return np.asarray(landed - self.price[lanes.head] * (1 - lanes.column("loss")))

    @property
    def market_prices(self) -> Floats:
        markets = self.lanes.markets
        return np.where(markets.buys, self.price[markets.place], self.departure_price[markets.place])

    def _held_at_zero(self) -> Flags:
        """The lanes and market rows under a hard limit of zero."""
        limits = self.lanes.limits
        return np.asarray(((limits.upper == 0) & np.isinf(limits.penalty)) @ limits.weights > 0)


def _beyond(errors: Floats, noise: Floats) -> Floats:
    return np.maximum(np.abs(errors) - noise, 0.0)
