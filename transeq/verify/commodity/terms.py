"""What each condition of a commodity model is judged against: its own terms, as the manual defines them."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.verify.commodity.lanes import StatedLanes
from transeq.verify.shared.arithmetic import connected_parts, product

# No term counts for more than this many times the least of its kind in its part of the network.
SPREAD = 1e3
# What rounding may leave of a sum, as a share of its terms. The files' numbers have been rounded once more.
NOISE = 2.0**-43
# An idle curve is right if a flow of this share of the least quantity would make it so.
TRACE = 1e-11
# Prices that differ by less than this share are one price, reached by two sums.
LAST_BITS = 2.0**-51
# A price below the first stands for zero, where the highest price is more than the second times as large.
NOMINAL_PRICE = 1e-12
ABOVE_NOMINAL = 1e6
# The solver reads the steps between prices from a sample of a large model's lanes, so they are given this much room.
SAMPLING_ALLOWANCE = 2
# Quantiles.
LEAST = 0.0
LOWER_QUARTILE = 0.25
MEDIAN = 0.5
GREATEST = 1.0


class ConditionSizes:
    """The sizes at some `amounts`. Arrays are for each place, or for each lane and then each market row.

    A unit's cost is `constant` + `varying`, apart from duties on prices. That of a demand row is minus its bid.
    The rows of `constants` add up to the first: the freight or the market's price, the export tax, and the tariff.
    An amount's `home` is the place where its lane starts, or that of its market.
    """

    def __init__(self, lanes: StatedLanes, amounts: Floats) -> None:
        self._lanes = lanes
        self._markets = lanes.markets
        self._amounts = amounts
        self._flow, self._traded = lanes.split(amounts)
        self.home: Ints = np.r_[lanes.tail, lanes.markets.place]
        self.constants = np.hstack([self._lane_constants(), self._market_constants()])
        self.constant = self.constants.sum(axis=0)

        on_lanes = self._congestion(lanes.loads(self._flow))
        on_markets = self._market_curves(self._traded) + self._markets.crossed(self._traded)
        self.varying = np.append(on_lanes, self._markets.sign * on_markets)

    @cached_property
    def part(self) -> Ints:
        """For each place, the number of the part of the network that open lanes join it to."""
        lanes = self._lanes
        is_open = ~lanes.forbidden
        return connected_parts(lanes.tail[is_open], lanes.head[is_open], len(lanes.places))

    @cached_property
    def throughput(self) -> Floats:
        """What arrives at each place or is supplied there, or if that is more, what leaves or is bought."""
        signed = sparse.vstack(self._lanes.balances(), format="csr")
        arriving, supplied = np.split(signed.maximum(0) @ self._amounts, 2)
        bought, leaving = np.split(-(signed.minimum(0) @ self._amounts), 2)
        return np.asarray(np.maximum(arriving + supplied, bought + leaving))

    @cached_property
    def place_flow(self) -> Floats:
        """What passes through each place. An idle one may hold dust that is small beside the least purchase."""
        bought = self._traded[self._markets.buys & (self._traded > 0)]
        least_bought = bought.min() if len(bought) else 0.0
        capped = np.minimum(self.throughput, SPREAD * self._stated_flow(LEAST))
        return np.maximum(capped, least_bought)

    @cached_property
    def flow(self) -> Floats:
        """What passes through the quieter end of each amount."""
        other_end = np.r_[self._lanes.head, self._markets.place]
        return np.minimum(self.place_flow[self.home], self.place_flow[other_end])

    def price(self, on_prices: Floats) -> Floats:
        """The cost of a unit of each amount, given what its duties and losses take `on_prices`."""
        own = np.abs(self.constant) + np.abs(self.varying) + on_prices
        own = np.nan_to_num(own, posinf=0.0)
        least = self.least_price[self.home]
        return np.asarray(np.clip(own, least, SPREAD * least))

    @cached_property
    def noise(self) -> Floats:
        """How far each cost is unsure: by rounding, and on an idle curve by what a trace of flow adds."""
        trace = TRACE * self._stated_flow(LEAST)[self.home]
        is_idle = np.r_[self._lanes.loads(self._flow), self._traded] < trace
        on_lanes, on_markets = self._lanes.split(trace)
        rises = np.r_[self._congestion(on_lanes), self._market_curves(on_markets) * ~self._markets.buys]
        return np.asarray(NOISE * np.abs(self.varying) + np.where(is_idle, np.abs(rises), 0.0))

    @cached_property
    def least_price(self) -> Floats:
        """For each place, the least price that matters in its part of the network."""
        markets = self._markets
        rises = self._typical_rises()
        # A curve that starts from zero counts by its stated price, or else by its rise.
        stated = np.r_[np.zeros(len(self._flow)), np.where(markets.shaped, markets.column("price"), 0.0)]
        prices = np.select([self.constant != 0, stated > 0], [self.constant, stated], rises)

        at_place = np.full(len(self._lanes.places), np.inf)
        for sizes in (np.abs(prices), np.abs(self.constants[0])):
            np.minimum.at(at_place, self.home[sizes > 0], sizes[sizes > 0])
        in_part = self._in_parts(np.arange(len(at_place)), at_place, LEAST)
        return self._lowered(in_part, rises)

    def _typical_rises(self) -> Floats:
        """What each curve adds at the median quantity of its part. Shaped demand, which has no top, adds nothing."""
        lanes = self._lanes
        markets = self._markets
        typical = self._stated_flow(MEDIAN)
        on_lanes = self._congestion(lanes.share * typical[lanes.tail])
        on_markets = self._market_curves(typical[markets.place]) * ~(markets.shaped & markets.buys)
        return np.abs(np.append(on_lanes, on_markets))

    def _lowered(self, least: Floats, rises: Floats) -> Floats:
        """Where all prices are far, the steps between them and the curves' rises decide."""
        is_open = np.isfinite(self.constant)
        stated = pd.DataFrame({"part": self.part[self.home], "price": np.abs(self.constant)})
        distinct = stated[is_open].drop_duplicates()
        places = self.home[distinct.index]
        prices = distinct["price"].to_numpy()

        steps = prices - self._in_parts(places, prices, LEAST)[places]
        steps = np.where(steps > LAST_BITS * prices, steps, 0.0)
        step = self._in_parts(places, steps, LOWER_QUARTILE, otherwise=np.inf)
        rise = self._in_parts(self.home[is_open], rises[is_open], MEDIAN, otherwise=np.inf)
        for decisive in (SAMPLING_ALLOWANCE * step, SAMPLING_ALLOWANCE * rise):
            least = np.where(least > SPREAD * decisive, decisive, least)

        highest = self._in_parts(places, prices, GREATEST, otherwise=0.0)
        return np.maximum(least, np.minimum(NOMINAL_PRICE, highest / ABOVE_NOMINAL))

    def _lane_constants(self) -> Floats:
        column = self._lanes.column
        flat_slope = np.where(column("cost_power") == 0, column("cost_slope"), 0.0)
        freight = self._lanes.share * (column("cost") + flat_slope)
        with_tariff = 1 + column("tariff_rate")
        return np.array([freight * with_tariff, column("export_tax") * with_tariff, column("tariff")])

    def _market_constants(self) -> Floats:
        markets = self._markets
        nothing = np.zeros(len(self._traded))
        intercepts = np.where(markets.shaped, 0.0, markets.marginals(nothing))
        return np.array([markets.sign * intercepts, nothing, nothing])

    def _congestion(self, loads: Floats) -> Floats:
        """What each lane's load adds to its cost."""
        column = self._lanes.column
        slope = column("cost_slope") * (column("cost_power") > 0)
        curve = product(slope, loads ** column("cost_power"))
        return self._lanes.share * (1 + column("tariff_rate")) * curve

    def _market_curves(self, traded: Floats) -> Floats:
        """What each row's own quantity adds to its price."""
        markets = self._markets
        price = markets.column("price")
        quantity = markets.column("quantity")
        elasticity = markets.column("elasticity")
        slope = np.where(np.isnan(price), np.nan_to_num(markets.column("slope")), price / quantity / elasticity)
        shaped = price * (traded / quantity) ** (1 / elasticity)
        return np.select([markets.is_fixed, markets.shaped], [0.0, shaped], slope * traded)

    def _stated_flow(self, quantile: float) -> Floats:
        """For each place, this quantile of the quantities that the markets of its part state or imply."""
        column = self._markets.column
        implied = np.fmin(np.abs(column("intercept") / column("slope")), column("capacity"))
        sizes = np.where(np.isnan(column("quantity")), implied, column("quantity"))
        return self._in_parts(self._markets.place, sizes, quantile)

    def _in_parts(self, places: Ints, values: Floats, quantile: float, otherwise: float | None = None) -> Floats:
        """For each place, this quantile of the positive values in its part; by default the model's, if none."""
        stated = pd.Series(values, self.part[places])[np.isfinite(values) & (values > 0)]
        by_part = stated.groupby(level=0).quantile(quantile, interpolation="lower")
        if otherwise is None:
            otherwise = float(stated.quantile(quantile, interpolation="lower")) if len(stated) else 1.0
        return np.asarray(by_part.reindex(self.part).fillna(otherwise), np.float64)
