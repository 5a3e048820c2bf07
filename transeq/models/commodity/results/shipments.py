"""What is paid on a choice of lanes, and to whom."""

from functools import cached_property

import numpy as np

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.network import Trade, totals


class Shipments:
    """Arrays for each of `lanes`, given the `loads` and `values` of the curves. Money is for one unit shipped."""

    def __init__(self, economy: Economy, trade: Trade, loads: Floats, values: Floats, lanes: Ints | slice) -> None:
        assert economy.network.curves is not None
        self._economy, self._trade, self._curves = economy, trade, economy.network.curves
        self._loads, self._lanes, geography = loads, lanes, economy.geography
        self.flow, self.link, self.commodity = trade.flows[lanes], geography.link[lanes], geography.commodity[lanes]
        self._weight = geography.lane_weights[lanes]
        self._empty_cost = 0.0 if self._curves.own else geography.empty_costs(lanes)
        self.cost = self._weight * (self._empty_cost + values[self.link])

    def column(self, name: str) -> Floats:
        return self._economy.geography.lane_column(name, self._lanes)

    @cached_property
    def _price_from(self) -> Floats:
        return self._trade.prices[self._economy.network.arcs.tail[self._lanes]]

    @cached_property
    def export_tax(self) -> Floats:
        return self._price_from * self.column("export_tax_rate") + self.column("export_tax")

    @cached_property
    def tariff(self) -> Floats:
        return (self._price_from + self.export_tax + self.cost) * self.column("tariff_rate") + self.column("tariff")

    @cached_property
    def mean_cost(self) -> Floats:
        """The area under the cost of a used link, for each unit. Unknown for the user's own costs."""
        if self._curves.own:
            return np.full(len(self.flow), np.nan)
        load = self._loads[self.link]
        return self._weight * (self._empty_cost + self._curves.take(self.link).areas(0 * load, load) / load)

    def limit_price_parts(self) -> tuple[Floats, Floats, Floats]:
        """Rent at the lane's end, rent at its start, and duty.

        A limit on several ways out of one node is that node's, and what is paid above a soft limit is a duty.
        """
        network, geography, limits = self._economy.network, self._economy.geography, self._economy.limits
        priced = np.flatnonzero(self._trade.multipliers)
        rows, bounds = network.rows[priced][:, : network.lanes], network.bounds[priced]
        values = rows @ self._trade.flows[: network.lanes]
        above = np.isfinite(limits.penalty[limits.sides()[0][priced]]) & (values > bounds) & (bounds >= 0)
        duty = np.divide(values - bounds, values, out=np.zeros(len(priced)), where=above)

        def has_one(ends: Ints) -> Flags:
            row, nodes = rows.tocoo().row, ends[geography.link[rows.indices]]
            same: Flags = totals(row, nodes != nodes[rows.indptr[row]], len(priced)) == 0
            return same

        at_start = has_one(geography.topology.tails) & ~has_one(geography.topology.heads)
        shares = np.stack([(1 - duty) * ~at_start, (1 - duty) * at_start, duty])
        rent_at_end, rent_at_start, duties = shares * self._trade.multipliers[priced] @ rows[:, self._lanes]
        return rent_at_end, rent_at_start, duties
