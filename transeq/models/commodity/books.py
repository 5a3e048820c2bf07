"""A trade in the planner's amounts: what each lane and each market row pays, earns and is worth."""

from functools import cached_property

import numpy as np

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.cross_effects import is_symmetric
from transeq.models.commodity.economy import Economy
from transeq.models.commodity.network import Trade, totals


class Books:
    """Arrays for each lane or each market row. Costs and duties are for one unit shipped."""

    def __init__(self, economy: Economy, trade: Trade) -> None:
        network, geography, markets = economy.network, economy.geography, economy.markets
        assert network.curves is not None
        self.economy, self._trade, self._curves = economy, trade, network.curves
        lanes, rows, links = slice(network.lanes), economy.market_arcs, len(geography.topology.links)
        self.flow, self.quantity = trade.flows[lanes], trade.flows[rows]
        self._loads = network.loads(trade.flows)
        values = self._curves(self._loads)

        self._empty_cost = np.zeros(1) if self._curves.own else geography.empty_costs
        self.cost = geography.lane_weights * (self._empty_cost + values[geography.link])
        self.marginal = np.where(markets.is_fixed, np.nan, markets.intercept + values[links:])
        self.price = economy.market_prices(trade)
        self.shortage = np.where(markets.is_demand & markets.is_fixed, markets.fixed - self.quantity, 0.0)
        added = trade.multipliers @ network.rows if len(network.bounds) else np.zeros(len(trade.flows))
        self.limit_price, self.rent = added[lanes], added[rows]

    @cached_property
    def _price_from(self) -> Floats:
        return self._trade.prices[self.economy.network.arcs.tail[: len(self.flow)]]

    @cached_property
    def export_tax(self) -> Floats:
        column = self.economy.geography.lane_column
        return self._price_from * column("export_tax_rate") + column("export_tax")

    @cached_property
    def tariff(self) -> Floats:
        column = self.economy.geography.lane_column
        return (self._price_from + self.export_tax + self.cost) * column("tariff_rate") + column("tariff")

    @cached_property
    def penalties(self) -> float:
        """What is paid for going beyond soft limits."""
        beyond = slice(self.economy.market_arcs.stop, None)
        return float(self.economy.network.arcs.base[beyond] @ self._trade.flows[beyond])

    def limit_payments(self, lanes: Ints) -> tuple[Floats, Floats, Floats]:
        """The limit price of these lanes in three parts: rent at the end, rent at the start, and duty.

        A limit on several ways out of one node is that node's, and what is paid above a soft limit is a duty.
        """
        network, geography = self.economy.network, self.economy.geography
        priced = np.flatnonzero(self._trade.multipliers)
        rows, bounds = network.rows[priced][:, : network.lanes], network.bounds[priced]
        values = rows @ self.flow
        limit = self.economy.limits.sides()[0][priced]
        above = np.isfinite(self.economy.limits.penalty[limit]) & (values > bounds) & (bounds >= 0)
        duty = np.divide(values - bounds, values, out=np.zeros(len(priced)), where=above)

        def has_one(ends: Ints) -> Flags:
            row, nodes = rows.tocoo().row, ends[geography.link[rows.indices]]
            return totals(row, nodes != nodes[rows.indptr[row]], len(priced)) == 0

        at_start = has_one(geography.topology.tails) & ~has_one(geography.topology.heads)
        shares = np.stack([(1 - duty) * ~at_start, (1 - duty) * at_start, duty])
        rent_at_end, rent_at_start, duties = shares * self._trade.multipliers[priced] @ rows[:, lanes]
        return rent_at_end, rent_at_start, duties

    @cached_property
    def _areas(self) -> list[Floats]:
        links = len(self.economy.geography.topology.links)
        starts = np.concatenate([np.zeros(links), self.economy.markets.area_start])
        return np.split(self._curves.areas(starts, self._loads), [links])

    @cached_property
    def lane_areas(self) -> Floats:
        """The area under each link's cost, shared among its lanes by load. Unknown for the user's own costs."""
        geography = self.economy.geography
        if self._curves.own:
            return np.full(len(self.flow), np.nan)
        load = self._loads[: len(self._areas[0])]
        mean = np.divide(self._areas[0], load, out=np.zeros_like(load), where=load > 0)
        return geography.lane_weights * self.flow * (self._empty_cost + mean[geography.link])

    @cached_property
    def market_areas(self) -> Floats:
        """The area under each row's curve, from its `area_start`. Unknown where cross effects are asymmetric."""
        markets, cross = self.economy.markets, self.economy.cross_effects
        span = self.quantity - markets.area_start
        areas = markets.intercept * span + self._areas[1]
        if cross is None:
            return areas
        # Two curves that move each other share the area that they make together.
        areas += self.quantity * (cross @ np.where(markets.is_fixed, self.quantity, self.quantity / 2))
        for side in (markets.is_demand, ~markets.is_demand):
            curves = side & ~markets.is_fixed
            if not is_symmetric(among := cross[curves][:, curves]):
                areas[np.flatnonzero(curves)[abs(among).sum(axis=0) + abs(among).sum(axis=1) > 0]] = np.nan
        return areas

    def objective(self) -> float:
        """What the equilibrium minimises; NaN where it minimises nothing."""
        if any(self.economy.geography.lane_column(name).any() for name in ("tariff_rate", "export_tax_rate")):
            return np.nan
        costs = self.lane_areas.sum() + self.economy.markets.sign @ self.market_areas
        return float(costs + self.flow @ (self.tariff + self.export_tax) + self.penalties)

    def welfare(self) -> float:
        """NaN where an area is infinite or unknown."""
        markets = self.economy.markets
        return np.nan if markets.area_start.any() else float(-markets.sign @ self.market_areas - self.lane_areas.sum())
