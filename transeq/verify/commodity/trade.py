"""The flows and prices that a commodity run reports, and what follows from them."""

from functools import cached_property

import numpy as np

from transeq.arrays import Floats
from transeq.result import Result
from transeq.verify.commodity.lanes import StatedLanes
from transeq.verify.commodity.markets import row_names
from transeq.verify.commodity.terms import NOISE, ConditionSizes
from transeq.verify.limits.reported import ReportedLimits
from transeq.verify.shared.arithmetic import product
from transeq.verify.shared.cells import Unusable, in_order, labels, numbers


class ReportedTrade:
    """`flows`, `places` and `rows` are flows.csv, prices.csv and markets.csv, in the order of the inputs.

    The `amounts` are the `flow` on each lane, and then what each market row has `traded`. A price is NaN where it is
    blank, which says that no unit can be brought there.
    """

    def __init__(self, lanes: StatedLanes, result: Result) -> None:
        self.is_solved = result.status == "solved"
        self.lanes = lanes
        self.markets = lanes.markets
        flows = result.flows
        rows = result.tables["markets"]
        self.flows = in_order(flows, labels(flows, "link_id", "direction", "commodity"), lanes.names, "flows.csv")
        self.places = in_order(result.prices, labels(result.prices, "node", "commodity"), lanes.places, "prices.csv")
        self.rows = in_order(rows, row_names(rows), self.markets.names, "markets.csv")

        self.flow = numbers(self.flows, "flow", "flows.csv")
        self.traded = numbers(self.rows, "quantity", "markets.csv")
        self.amounts = np.r_[self.flow, self.traded]
        self.names = lanes.names.append(self.markets.names)
        wrong = self.names[~(np.isfinite(self.amounts) & (self.amounts >= 0))]
        if len(wrong):
            raise Unusable(f"the quantity of {wrong[0]} is negative or not a number")

        self.price = numbers(self.places, "price", "prices.csv")
        self.departure_price = self.price
        if "departure_price" in self.places:
            shown = numbers(self.places, "departure_price", "prices.csv")
            self.departure_price = np.where(lanes.closed, shown, self.price)
        self.start_prices = self.departure_price[lanes.tail]
        self.end_prices = self.price[lanes.head]
        place = self.markets.place
        self.market_prices = np.where(self.markets.buys, self.price[place], self.departure_price[place])

        self.costs = lanes.costs(lanes.loads(self.flow))
        self.marginals = self.markets.marginals(self.traded)
        self.constraints = ReportedLimits(lanes.limits, result.constraints)
        self.values = lanes.limits.weights @ self.amounts
        self.limit_prices, self.rents = lanes.split(self.constraints.prices @ lanes.limits.weights)
        self.sizes = ConditionSizes(lanes, self.amounts)

    def duties(self) -> tuple[Floats, Floats]:
        """The export tax and the tariff on a unit shipped on each lane."""
        column = self.lanes.column
        tax = self.start_prices * column("export_tax_rate") + column("export_tax")
        landed = self.start_prices + tax + self.costs
        tariff = landed * column("tariff_rate") + column("tariff")
        return tax, tariff

    @cached_property
    def duty_terms(self) -> Floats:
        """The size of the terms in the duties on a unit of each lane."""
        column = self.lanes.column
        price = np.abs(self.start_prices)
        tax = product(np.abs(column("export_tax_rate")), price) + np.abs(column("export_tax"))
        landed = price + tax + np.abs(self.costs)
        return tax + product(np.abs(column("tariff_rate")), landed) + np.abs(column("tariff"))

    @cached_property
    def reduced_costs(self) -> Floats:
        """What one more unit of each amount would lose at these prices. In equilibrium, zero wherever it is free."""
        tax, tariff = self.duties()
        delivered = self.start_prices + tax + self.costs + tariff + self.limit_prices
        on_lanes = delivered - self.end_prices * self.lanes.kept
        on_markets = self.markets.sign * (self.marginals - self.market_prices) + self.rents
        return np.append(on_lanes, on_markets)

    @property
    def spending(self) -> float:
        """What changes hands in the markets that have a price, regardless of sign."""
        return float(np.nansum(np.abs(self.market_prices) * self.traded))

    @cached_property
    def counted(self) -> Floats:
        """The sum of what each limit counts, regardless of sign."""
        return np.asarray(abs(self.lanes.limits.weights) @ self.amounts)

    @cached_property
    def limit_terms(self) -> Floats:
        """The size of the terms in what the limits add to the cost of each amount."""
        return np.asarray(np.abs(self.constraints.multipliers) @ abs(self.lanes.limits.weights))

    @cached_property
    def on_prices(self) -> Floats:
        """What ad valorem rates and losses take of the prices at the ends of each amount: nothing, in a market."""
        by_rates = (self.lanes.markup - 1) * np.nan_to_num(self.start_prices)
        by_loss = self.lanes.column("loss") * np.nan_to_num(self.end_prices)
        return np.append(np.abs(by_rates) + np.abs(by_loss), np.zeros(len(self.traded)))

    @cached_property
    def price_terms(self) -> Floats:
        """What each reduced cost is judged against."""
        return self.sizes.price(self.on_prices)

    @cached_property
    def price_noise(self) -> Floats:
        """The rounding of the prices and multipliers in each reduced cost."""
        on_lanes = np.abs(self.start_prices) + np.abs(self.end_prices)
        prices: Floats = np.nan_to_num(np.append(on_lanes, np.abs(self.market_prices)))
        return NOISE * (prices + self.limit_terms)
