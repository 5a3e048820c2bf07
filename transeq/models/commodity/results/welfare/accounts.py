"""A trade in the planner's amounts: what each market row and lane pays, earns and is worth, and the totals."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.cross_effects import is_symmetric
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.network import Trade, totals


class TradeAccounts:
    """Arrays for each market row, but for `limit_price`, which is for each lane, and the `used` lanes' shipments.

    `marginal` is the price on a row's own curve, and `rent` what its capacity adds to that.
    """

    def __init__(self, economy: Economy, trade: Trade, *, is_equilibrium: bool) -> None:
        network = economy.network
        markets = economy.markets
        assert network.curves is not None
        self.economy = economy
        self.trade = trade
        self._is_equilibrium = is_equilibrium
        self.curves = network.curves
        self.loads = network.loads(trade.flows)
        self.curve_values = network.curves(self.loads)
        self.used = Shipments(self, np.flatnonzero(trade.flows[: network.lanes] > 0))

        self._market_curves = network.arcs.curve[economy.market_arcs]
        self.quantity = trade.flows[economy.market_arcs]
        self.price = economy.market_prices(trade)
        on_curve = markets.intercept + self.curve_values[self._market_curves]
        self.marginal = np.where(markets.is_fixed, np.nan, on_curve)
        self.shortage = np.where(markets.is_demand & markets.is_fixed, markets.fixed - self.quantity, 0.0)

        added_by_limits = trade.multipliers @ network.rows
        self.limit_price = added_by_limits[: network.lanes]
        self.rent = added_by_limits[economy.market_arcs]

    @cached_property
    def penalties(self) -> float:
        """What is paid for going beyond soft limits."""
        limits = self.economy.limits
        soft = np.flatnonzero(np.isfinite(limits.penalty))
        values = limits.weights[soft] @ self.economy.counted_flows(self.trade)
        excess = np.maximum(values - limits.upper[soft], limits.lower[soft] - values)
        # A limit that is just met must not be fined for its rounding, since its penalty may be 1e30.
        is_fined = self._exceeded()[soft] & (excess > 0)
        return float(limits.penalty[soft] @ np.where(is_fined, excess, 0.0))

    def _exceeded(self) -> Flags:
        """The limits whose arc of excess the solver used."""
        network = self.economy.network
        excess = network.rows[:, network.excess_arcs] @ self.trade.flows[network.excess_arcs]
        return totals(self.economy.sides.limit, excess != 0, len(self.economy.limits)) > 0

    @cached_property
    def market_areas(self) -> Floats:
        """The area under each row's curve, from its `area_start`. Unknown where cross effects are asymmetric."""
        markets = self.economy.markets
        start = markets.area_start
        under_power_terms = self.curves.take(self._market_curves).areas(start, self.quantity)
        areas = markets.intercept * (self.quantity - start) + under_power_terms
        cross = self.economy.cross_effects
        if cross is None:
            return areas

        # Two curves that move each other share the area that they make together.
        mean_quantity = np.where(markets.is_fixed, self.quantity, self.quantity / 2)
        areas += self.quantity * (cross @ mean_quantity)
        for side in (markets.is_demand, ~markets.is_demand):
            curved = np.flatnonzero(side & ~markets.is_fixed)
            effects = cross[curved][:, curved]
            if not is_symmetric(effects):
                takes_part = abs(effects).sum(axis=0) + abs(effects).sum(axis=1) > 0
                areas[curved[takes_part]] = np.nan
        return areas

    @property
    def surplus(self) -> Floats:
        """The area between each row's curve and its price; NaN where that is infinite or unknown."""
        markets = self.economy.markets
        surplus = markets.sign * (self.price * self.quantity - self.market_areas)
        if self._is_equilibrium:
            # A flat row with no rent gains nothing. The price's error, times a quantity of 1e12, would say otherwise.
            surplus[self.curves.flat[self._market_curves] & ~markets.is_fixed & (self.rent == 0)] = 0.0
        return np.where(markets.area_start > 0, np.nan, surplus)

    def total_cost(self) -> float:
        return float(self.used.flow @ self.used.cost)

    def mean_demand(self) -> float:
        """The mean quantity of a demand row: what it wants if that is fixed, and else what it buys."""
        markets = self.economy.markets
        wanted = np.where(markets.is_fixed, markets.fixed, self.quantity)
        return float(wanted[markets.is_demand].mean())

    def mean_price(self) -> float:
        """The mean price that buyers pay, regardless of sign; zero if they buy nothing."""
        bought = self.quantity * self.economy.markets.is_demand
        return float(np.abs(self.price) @ bought / (bought.sum() or 1.0))

    def objective(self) -> float:
        """What the equilibrium minimises; NaN where it minimises nothing."""
        if self.economy.network.has_markups:
            return np.nan
        duties = float(self.used.flow @ (self.used.tariff + self.used.export_tax))
        return duties + self.penalties - self._net_area()

    def welfare(self) -> float:
        """NaN where an area is infinite or unknown."""
        return np.nan if self.economy.markets.area_start.any() else self._net_area()

    def _net_area(self) -> float:
        """The area under the demand curves, less those under the supply curves and the links' costs."""
        of_markets = -self.economy.markets.sign @ self.market_areas
        return float(of_markets - self.used.flow @ self.used.mean_cost)


class LimitPriceParts(NamedTuple):
    """What limits add to a unit on each lane: rent that is booked at its end or at its start, and duty."""

    rent_at_end: Floats
    rent_at_start: Floats
    duty: Floats


class Shipments:
    """Arrays for each of a choice of lanes. Money is for one unit shipped."""

    def __init__(self, accounts: TradeAccounts, lanes: Ints | slice) -> None:
        geography = accounts.economy.geography
        self._economy = accounts.economy
        self._trade = accounts.trade
        self._curves = accounts.curves
        self._loads = accounts.loads
        self._lanes = lanes
        self._weight = geography.lane_weights[lanes]
        self._empty_cost = 0.0 if accounts.curves.own else geography.empty_costs(lanes)
        self.flow = accounts.trade.flows[lanes]
        self.link = geography.link[lanes]
        self.commodity = geography.commodity[lanes]
        self.cost = self._weight * (self._empty_cost + accounts.curve_values[self.link])

    def column(self, name: str) -> Floats:
        return self._economy.geography.lane_column(name, self._lanes)

    @cached_property
    def _price_at_start(self) -> Floats:
        return self._trade.prices[self._economy.network.arcs.tail[self._lanes]]

    @cached_property
    def export_tax(self) -> Floats:
        return self._price_at_start * self.column("export_tax_rate") + self.column("export_tax")

    @cached_property
    def tariff(self) -> Floats:
        landed_value = self._price_at_start + self.export_tax + self.cost
        return landed_value * self.column("tariff_rate") + self.column("tariff")

    @cached_property
    def mean_cost(self) -> Floats:
        """The area under the cost of a used link, for each unit. Unknown for the user's own costs."""
        if self._curves.own:
            return np.full(len(self.flow), np.nan)
        load = self._loads[self.link]
        area = self._curves.take(self.link).areas(np.zeros_like(load), load)
        return self._weight * (self._empty_cost + area / load)

    def limit_price_parts(self) -> LimitPriceParts:
        """A limit on several ways out of one node is that node's, and what is paid above a soft limit is a duty."""
        economy = self._economy
        network = economy.network
        priced = np.flatnonzero(self._trade.multipliers)
        rows = network.rows[priced][:, : network.lanes]
        bounds = network.bounds[priced]
        values = rows @ self._trade.flows[: network.lanes]
        is_soft = np.isfinite(economy.limits.penalty[economy.sides.limit[priced]])
        is_exceeded = is_soft & (values > bounds) & (bounds >= 0)
        duty_share = np.divide(values - bounds, values, out=np.zeros(len(priced)), where=is_exceeded)

        def at_one_node(link_ends: Ints) -> Flags:
            row = rows.tocoo().row
            nodes = link_ends[economy.geography.link[rows.indices]]
            differs_from_first = nodes != nodes[rows.indptr[row]]
            same: Flags = totals(row, differs_from_first, len(priced)) == 0
            return same

        topology = economy.geography.topology
        at_start = at_one_node(topology.tails) & ~at_one_node(topology.heads)
        rent_share = 1 - duty_share
        shares = np.stack([rent_share * ~at_start, rent_share * at_start, duty_share])
        return LimitPriceParts(*(shares * self._trade.multipliers[priced] @ rows[:, self._lanes]))
