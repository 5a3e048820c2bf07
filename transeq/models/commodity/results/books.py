"""A trade in the planner's amounts: what each market row pays, earns and is worth, and the totals."""

from functools import cached_property, partial

import numpy as np

from transeq.arrays import Flags, Floats
from transeq.models.commodity.build.cross_effects import is_symmetric
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.network import Trade, totals
from transeq.models.commodity.results.shipments import Shipments


class Books:
    """Arrays for each market row, but for `limit_price`, which is for each lane, and the `used` lanes' shipments."""

    def __init__(self, economy: Economy, trade: Trade) -> None:
        network, markets, rows = economy.network, economy.markets, economy.market_arcs
        assert network.curves is not None
        self.economy, self._trade = economy, trade
        self._curves = network.curves.take(network.arcs.curve[rows])
        loads = network.loads(trade.flows)
        values = network.curves(loads)
        self.shipments = partial(Shipments, economy, trade, loads, values)
        self.used = self.shipments(np.flatnonzero(trade.flows[: network.lanes] > 0))

        self.quantity, self.price = trade.flows[rows], economy.market_prices(trade)
        self.marginal = np.where(markets.is_fixed, np.nan, markets.intercept + values[network.arcs.curve[rows]])
        self.shortage = np.where(markets.is_demand & markets.is_fixed, markets.fixed - self.quantity, 0.0)
        added = trade.multipliers @ network.rows
        self.limit_price, self.rent = added[: network.lanes], added[rows]

    @cached_property
    def penalties(self) -> float:
        """What is paid for going beyond soft limits."""
        limits = self.economy.limits
        soft = np.flatnonzero(np.isfinite(limits.penalty))
        weights, flows = limits.weights[soft], self._trade.flows[: limits.weights.shape[1]]
        excess = np.maximum(weights @ flows - limits.upper[soft], limits.lower[soft] - weights @ flows)
        # A limit that is just met must not be fined for its rounding, since its penalty may be 1e30.
        goes_beyond = self._goes_beyond()[soft] & (excess > 0)
        return float(limits.penalty[soft] @ np.where(goes_beyond, excess, 0.0))

    def _goes_beyond(self) -> Flags:
        """The limits of which the solver used the arc that eases them."""
        network, limits = self.economy.network, self.economy.limits
        easing = network.rows[:, self.economy.market_arcs.stop :] @ self._trade.flows[self.economy.market_arcs.stop :]
        return totals(limits.sides()[0], easing != 0, len(limits)) > 0

    @cached_property
    def market_areas(self) -> Floats:
        """The area under each row's curve, from its `area_start`. Unknown where cross effects are asymmetric."""
        markets, cross, start = self.economy.markets, self.economy.cross_effects, self.economy.markets.area_start
        areas = markets.intercept * (self.quantity - start) + self._curves.areas(start, self.quantity)
        if cross is None:
            return areas
        # Two curves that move each other share the area that they make together.
        areas += self.quantity * (cross @ np.where(markets.is_fixed, self.quantity, self.quantity / 2))
        for side in (markets.is_demand, ~markets.is_demand):
            curves = side & ~markets.is_fixed
            if not is_symmetric(among := cross[curves][:, curves]):
                areas[np.flatnonzero(curves)[abs(among).sum(axis=0) + abs(among).sum(axis=1) > 0]] = np.nan
        return areas

    def mean_demand(self) -> float:
        """The mean quantity of a demand row: what it wants if that is fixed, and else what it buys."""
        markets = self.economy.markets
        return float(np.where(markets.is_fixed, markets.fixed, self.quantity)[markets.is_demand].mean())

    def mean_price(self) -> float:
        """The mean price that buyers pay, regardless of sign; zero if they buy nothing."""
        bought = self.quantity * self.economy.markets.is_demand
        return float(np.abs(self.price) @ bought / (bought.sum() or 1.0))

    def objective(self) -> float:
        """What the equilibrium minimises; NaN where it minimises nothing."""
        if self.economy.network.has_markups:
            return np.nan
        return float(self.used.flow @ (self.used.tariff + self.used.export_tax)) + self.penalties - self._net_area()

    def welfare(self) -> float:
        """NaN where an area is infinite or unknown."""
        return np.nan if self.economy.markets.area_start.any() else self._net_area()

    def _net_area(self) -> float:
        return float(-self.economy.markets.sign @ self.market_areas - self.used.flow @ self.used.mean_cost)
