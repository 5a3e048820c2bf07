"""What each condition of a commodity model is judged against: its own terms, as the manual defines them."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Floats, Ints
from transeq.verify.audit import product
from transeq.verify.lanes import Lanes

# No term counts for more than this many times the least of its kind in its part of the network.
SPREAD = 1e3
# What rounding may leave of a sum, as a share of its terms. The files' numbers have been rounded once more.
NOISE = 2.0**-43
# An idle curve is right if a flow of this share of the least quantity would make it so.
TRACE = 1e-11
# Prices that differ by less than this share are one price, reached by two sums.
LAST_BITS = 2.0**-51
# Beside ordinary prices, one below this stands for zero.
EPSILON = 1e-12


class Terms:
    """The sizes at some `amounts`. Arrays are for each place, or for each lane and then each market row.

    A unit's cost is `constant` + `varying`, apart from duties on prices. That of a demand row is minus its bid.
    The rows of `constants` add up to the first: the freight or the market's price, the export tax, and the tariff.
    """

    def __init__(self, lanes: Lanes, amounts: Floats) -> None:
        self._lanes, self._amounts = lanes, amounts
        self._flow, self._traded = np.split(amounts, [len(lanes.link)])
        self.home: Ints = np.r_[lanes.tail, lanes.markets.place]
        self.constants = np.pad(self._lane_constants(), ((0, 0), (0, len(self._traded))))
        self.constants[0, len(self._flow) :] = self._sign * self._intercepts
        self.constant = self.constants.sum(axis=0)
        self.varying = self._varying(self._flow, self._traded)

    @cached_property
    def part(self) -> Ints:
        """For each place, the number of the part of the network that open lanes join it to."""
        lanes, count = self._lanes, len(self._lanes.places)
        ends = lanes.tail[~lanes.forbidden], lanes.head[~lanes.forbidden]
        graph = sparse.csr_array((np.ones(len(ends[0]), bool), ends), (count, count))
        return np.asarray(csgraph.connected_components(graph, directed=False)[1])

    @cached_property
    def throughput(self) -> Floats:
        signed = sparse.vstack(self._lanes.balances(), format="csr")
        entering, leaving = signed.maximum(0) @ self._amounts, -(signed.minimum(0) @ self._amounts)
        return np.asarray(np.maximum(entering.reshape(2, -1).sum(axis=0), leaving.reshape(2, -1).sum(axis=0)))

    @cached_property
    def place_flow(self) -> Floats:
        """What passes through each place. An idle one may hold dust that is small beside the least purchase."""
        bought = self._traded[self._lanes.markets.buys & (self._traded > 0)]
        least_bought = bought.min() if len(bought) else 0.0
        return np.maximum(np.minimum(self.throughput, SPREAD * self._stated_flow(0.0)), least_bought)

    @cached_property
    def flow(self) -> Floats:
        """What passes through the quieter end."""
        lanes = self._lanes
        return np.minimum(self.place_flow[self.home], self.place_flow[np.r_[lanes.head, lanes.markets.place]])

    def price(self, on_prices: Floats) -> Floats:
        """The cost of a unit, given what each lane's duties and losses take `on_prices`."""
        own = np.abs(self.constant) + np.abs(self.varying) + np.pad(on_prices, (0, len(self._traded)))
        least = self.least_price[self.home]
        return np.asarray(np.clip(np.nan_to_num(own, posinf=0.0), least, SPREAD * least))

    @cached_property
    def noise(self) -> Floats:
        """How far each cost is unsure: by rounding, and on an idle curve by what a trace of flow adds."""
        trace = TRACE * self._stated_flow(0.0)[self.home]
        on_lanes, on_markets = np.split(trace, [len(self._flow)])
        idle = np.r_[self._lanes.loads(self._flow), self._traded] < trace
        rises = np.r_[self._congestion(on_lanes), self._market_curves(on_markets) * ~self._lanes.markets.buys]
        return np.asarray(NOISE * np.abs(self.varying) + np.where(idle, np.abs(rises), 0.0))

    @property
    def _sign(self) -> Floats:
        return np.where(self._lanes.markets.buys, -1.0, 1.0)

    @cached_property
    def _intercepts(self) -> Floats:
        markets = self._lanes.markets
        return np.where(markets.shaped, 0.0, markets.marginals(np.zeros(len(self._traded))))

    def _lane_constants(self) -> Floats:
        column = self._lanes.column
        empty = self._lanes.share * (column("cost") + np.where(column("cost_power") == 0, column("cost_slope"), 0.0))
        rate = 1 + column("tariff_rate")
        return np.array([empty * rate, column("export_tax") * rate, column("tariff")])

    def _congestion(self, loads: Floats) -> Floats:
        column = self._lanes.column
        curve = product(column("cost_slope") * (column("cost_power") > 0), loads ** column("cost_power"))
        return self._lanes.share * (1 + column("tariff_rate")) * curve

    def _market_curves(self, traded: Floats) -> Floats:
        """What each row's own quantity adds to its price."""
        markets = self._lanes.markets
        slope, price, quantity, elasticity = markets.rows[["slope", "price", "quantity", "elasticity"]].to_numpy().T
        straight = np.where(np.isnan(price), np.nan_to_num(slope), price / quantity / elasticity) * traded
        shaped = price * (traded / quantity) ** (1 / elasticity)
        return np.select([markets.is_fixed, markets.shaped], [0.0, shaped], straight)

    def _varying(self, flow: Floats, traded: Floats) -> Floats:
        markets = self._lanes.markets
        crossed = 0.0 if markets.effects is None else markets.effects @ traded
        on_markets = self._sign * (self._market_curves(traded) + crossed)
        return np.append(self._congestion(self._lanes.loads(flow)), on_markets)

    def _stated_flow(self, quantile: float) -> Floats:
        rows = self._lanes.markets.rows
        sizes = np.where(
            rows["quantity"].isna(), np.fmin(abs(rows["intercept"] / rows["slope"]), rows["capacity"]), rows["quantity"]
        )
        return self._in_parts(self._lanes.markets.place, sizes, quantile)

    @cached_property
    def least_price(self) -> Floats:
        """A curve that starts from zero counts by its value at the median quantity of its part."""
        lanes, markets = self._lanes, self._lanes.markets
        typical = self._stated_flow(0.5)
        on_markets = self._market_curves(typical[markets.place]) * ~(markets.shaped & markets.buys)
        rises = np.abs(np.r_[self._congestion(lanes.share * typical[lanes.tail]), on_markets])
        shaped = np.r_[np.zeros(len(self._flow)), np.where(markets.shaped, markets.rows["price"], 0.0)]
        prices = np.abs(np.select([self.constant != 0, shaped > 0], [self.constant, shaped], rises))
        least = np.full(len(lanes.places), np.inf)
        for stated in (prices, np.abs(self.constants[0])):
            np.minimum.at(least, self.home[stated > 0], stated[stated > 0])
        return self._lowered(self._in_parts(np.arange(len(least)), least, 0.0), rises)

    def _lowered(self, least: Floats, rises: Floats) -> Floats:
        """Where all prices are far, the steps between them and the curves' rises decide."""
        is_open = np.isfinite(self.constant)
        distinct = pd.DataFrame({"place": self.part[self.home], "price": np.abs(self.constant)})[
            is_open
        ].drop_duplicates()
        places, prices = self.home[distinct.index], distinct["price"].to_numpy()
        steps = prices - self._in_parts(places, prices, 0.0)[places]
        step = self._in_parts(places, np.where(steps > LAST_BITS * prices, steps, 0.0), 0.25, np.inf)
        rise = self._in_parts(self.home[is_open], rises[is_open], 0.5, np.inf)
        # The solver reads these from a sample of a large model's lanes, so they are given twice the room.
        for decisive in (2 * step, 2 * rise):
            least = np.where(least > SPREAD * decisive, decisive, least)
        return np.maximum(least, np.minimum(EPSILON, self._in_parts(places, prices, 1.0, 0.0) / 1e6))

    def _in_parts(self, places: Ints, values: Floats, quantile: float, otherwise: float | None = None) -> Floats:
        """For each place, this quantile of the positive values in its part; by default the model's, if none."""
        stated = pd.Series(values, self.part[places])[np.isfinite(values) & (values > 0)]
        own = stated.groupby(level=0).quantile(quantile, interpolation="lower")
        overall = stated.quantile(quantile, interpolation="lower") if len(stated) else 1.0
        return np.asarray(own.reindex(self.part).fillna(overall if otherwise is None else otherwise), np.float64)
