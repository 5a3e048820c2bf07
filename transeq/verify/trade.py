"""The flows and prices that a commodity run reports, and whether they are an equilibrium."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats
from transeq.result import Result
from transeq.verify.audit import Audit, Unusable, in_order, labels, numbers
from transeq.verify.lanes import Lanes
from transeq.verify.limits import Reported
from transeq.verify.markets import row_names

# Where nothing is traded, or all is free, the run's own typical figure stands in, if it is as small as this share.
FLOOR = 1e-5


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
        self.typical_flow, self.typical_price = self._typical(result.summary)

    def _typical(self, summary: Mapping[str, float]) -> tuple[float, float]:
        """The mean quantity of a demand row, and the mean price that buyers pay."""
        markets = self.lanes.markets
        bought = self.traded * markets.buys
        flow = np.where(np.isnan(markets.wanted), bought, markets.wanted)[markets.buys].mean()
        price = np.nansum(np.abs(self.price[markets.place]) * bought) / (bought.sum() or 1.0)
        quantities = markets.rows[["quantity", "capacity"]].assign(
            span=markets.rows["intercept"] / markets.rows["slope"]
        )
        prices = np.r_[self.costs, markets.rows[["intercept", "price"]].to_numpy().ravel()]
        return (
            max(float(flow), min(summary.get("typical_flow", 0.0), FLOOR * _largest(quantities.to_numpy()))),
            max(float(price), min(summary.get("typical_price", 0.0), FLOOR * _largest(prices))),
        )

    def check_balances(self, audit: Audit) -> None:
        lanes, markets = self.lanes, self.lanes.markets
        coming, staying = (rows @ self.amounts / self.typical_flow for rows in lanes.balances())
        # A node that may not be passed is two nodes to the solver, and each has the whole tolerance.
        audit.within("imbalance at the nodes", np.abs(coming + staying) / (1 + lanes.closed), lanes.places)
        if lanes.closed.any():
            audit.within("goods that pass through a closed node", -staying * lanes.closed, lanes.places)
        off = np.maximum(markets.least - self.traded, self.traded - markets.most)
        audit.within("fixed demand that is not met", off / self.typical_flow, markets.names)

    def check_tables(self, audit: Audit) -> None:
        lanes, markets, price = self.lanes, self.lanes.markets, self.typical_price
        costs = {"cost": (self.costs, price), "limit_price": (self.limit_prices, price)}
        audit.agree("flows.csv", self.flows, costs, lanes.names)
        amounts = {"supply": self.traded * ~markets.buys, "demand": self.traded * markets.buys}
        if "shortage" in self.places:
            amounts["shortage"] = np.nan_to_num(markets.wanted - self.traded)
        totals = {
            name: np.bincount(markets.place, own, len(lanes.places)).astype(float) for name, own in amounts.items()
        }
        audit.agree("prices.csv", self.places, {k: (v, self.typical_flow) for k, v in totals.items()}, lanes.places)
        curves = {"marginal": (np.where(markets.is_fixed, np.nan, self.marginals), price), "rent": (self.rents, price)}
        audit.agree("markets.csv", self.rows, curves, markets.names)
        total = price * self.typical_flow * markets.buys.sum()
        self.reported.check(self.values, lanes.limits.scales(self.typical_flow), audit)
        self.reported.check_complementarity(self.values, total, audit)

    def check_prices(self, audit: Audit) -> None:
        """Nothing could gain by one more unit, and whatever is used breaks even."""
        lanes, markets = self.lanes, self.lanes.markets
        margins = np.where(markets.buys, -1.0, 1.0) * (self.marginals - self.market_prices)
        losses = np.r_[self._lane_losses(), margins + self.rents]
        least, most = (
            np.r_[np.zeros(len(self.flow)), markets.least],
            np.r_[np.full(len(self.flow), np.inf), markets.most],
        )
        room = (self.amounts - most) / self.typical_flow, (self.amounts - least) / self.typical_flow
        breaches = np.abs(np.clip(losses / self.typical_price, *room))
        # A blank price says that no unit can be brought: nothing may move there, or be free to.
        from_blank = np.r_[np.isnan(self.departure_price[lanes.tail]), markets.buys]
        idle = np.isnan(losses) & (from_blank | self._held_at_zero())
        audit.within("gap", np.where(idle, self.amounts / self.typical_flow, breaches), self.names)
        if lanes.closed.any():
            kept = lanes.balances()[1] @ self.amounts / self.typical_flow
            markup = np.nan_to_num(self.departure_price - self.price) / self.typical_price
            audit.within("gap at closed nodes", np.abs(np.minimum(markup, np.maximum(kept, 0.0))), lanes.places)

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


def _largest(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values)]).max(initial=0.0)) or 1.0
