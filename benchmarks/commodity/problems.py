"""The generated problems, and checks of their answers that use none of transeq's code."""

from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Example:
    """Example 4.2 of Sun's paper, with its lanes as matrices of suppliers by markets. `slope` is zero if linear."""

    cost: np.ndarray
    slope: np.ndarray
    supply: np.ndarray
    demand: np.ndarray

    @classmethod
    def draw(cls, size, seed, linear):
        rng = np.random.default_rng(seed)
        supply, demand = rng.uniform(0, 100, (2, size))
        demand[0] = min(demand[0], supply.sum() / 20)  # the first market can have a tenth of all supply at most
        cost = rng.uniform(1, 100, (size, size))
        slope = np.broadcast_to(0.0, cost.shape) if linear else rng.uniform(0.005, 0.01, cost.shape)
        return cls(cost, slope, supply, demand * supply.sum() / demand.sum())

    def most(self):
        most = np.full(self.cost.shape, np.inf)
        most[:, 0] = self.supply / 10
        return most

    def tables(self):
        size = len(self.supply)
        sellers, buyers = (pd.Index([f"{side}{number}" for number in range(size)]) for side in "SD")
        tails, heads = np.divmod(np.arange(size * size), size)
        links = {"from": sellers.take(tails), "to": buyers.take(heads), "cost": self.cost.ravel()}
        links["max_flow"] = np.where(heads == 0, self.supply[tails] / 10, np.nan)
        if self.slope.any():
            links["cost_slope"] = self.slope.ravel()
        return {
            "links": pd.DataFrame(links, copy=False),
            "supply": pd.DataFrame({"node": sellers, "quantity": self.supply}),
            "demand": pd.DataFrame({"node": buyers, "quantity": self.demand}),
        }

    def objective(self, flows):
        return float(np.sum(flows * (self.cost + self.slope * flows / 2)))

    def violation(self, flows):
        """The worst breach of a supply, a demand or a bound, over the mean demand."""
        breaches = flows.sum(axis=1) - self.supply, np.abs(flows.sum(axis=0) - self.demand), flows - self.most(), -flows
        return float(max(breach.max() for breach in breaches) / self.demand.mean())

    def lower_bound(self, rents, prices):
        """No feasible flows cost less than this, whatever the suppliers' `rents` and the markets' `prices`."""
        margin = self.cost + rents[:, None] - prices
        most = np.minimum(self.most(), np.minimum.outer(self.supply, self.demand))
        with np.errstate(divide="ignore", invalid="ignore"):
            best = np.where(margin < 0, np.minimum(-margin / self.slope, most), 0.0)
        return float(prices @ self.demand - rents @ self.supply + np.sum(best * (margin + self.slope * best / 2)))


@dataclass(frozen=True)
class World:
    """Markets that all trade with one another in every commodity, under ad valorem tariffs and shared lane limits.

    Arrays are by market and commodity, or by origin and destination. `cross` has a second commodity.
    """

    freight: np.ndarray
    tariff_rate: np.ndarray
    most: np.ndarray
    supply: tuple[np.ndarray, np.ndarray]
    demand: tuple[np.ndarray, np.ndarray]
    cross: np.ndarray

    @classmethod
    def draw(cls, markets, commodities, seed):
        rng = np.random.default_rng(seed)
        places, shape = rng.uniform(0, 30, (markets, 2)), (markets, commodities)
        freight = 1 + np.linalg.norm(places[:, None] - places, axis=2)
        bloc = rng.integers(0, 8, markets)
        tariff_rate = np.where(bloc[:, None] == bloc, 0.0, rng.uniform(0, 0.25, markets))
        supply = rng.uniform(10, 80, shape), rng.uniform(0.2, 1, shape)
        demand = rng.uniform(100, 200, shape), -rng.uniform(0.5, 1.5, shape)
        cross = -rng.uniform(0, 0.8 / commodities, (*shape, commodities)) * (1 - np.eye(commodities))
        return cls(freight, tariff_rate, rng.uniform(10, 60, freight.shape), supply, demand, cross)

    def tables(self):
        markets, commodities = self.cross.shape[:2]
        tails, heads = np.nonzero(1 - np.eye(markets))
        lanes = {"cost": self.freight, "tariff_rate": self.tariff_rate, "max_flow": self.most}
        links = {"from": tails, "to": heads} | {name: values[tails, heads] for name, values in lanes.items()}
        node, commodity = np.divmod(np.arange(markets * commodities), commodities)
        curves = {
            side: pd.DataFrame({"node": node, "commodity": commodity, "intercept": a.ravel(), "slope": b.ravel()})
            for side, (a, b) in (("supply", self.supply), ("demand", self.demand))
        }
        at, one, other = np.nonzero(self.cross)
        cross = {"side": "demand", "node": at, "commodity": one, "other_node": at, "other_commodity": other}
        cross["slope"] = self.cross[at, one, other]
        return {"links": pd.DataFrame(links), **curves, "cross_effects": pd.DataFrame(cross)}

    def error(self, flows, prices):
        """The worst breach of an equilibrium condition in the two result tables, over the mean price or demand."""
        markets, commodities = self.cross.shape[:2]
        by_place = prices.astype({"node": int, "commodity": int}).sort_values(["node", "commodity"])
        price, sold, bought = (by_place[name].to_numpy().reshape(markets, -1) for name in ("price", "supply", "demand"))
        flow, rent = np.zeros((2, markets, markets, commodities))
        lanes = tuple(flows[name].astype(int) for name in ("from", "to", "commodity"))
        flow[lanes], rent[lanes] = flows["flow"], flows["limit_price"]
        landed = (price[:, None] + self.freight[..., None]) * (1 + self.tariff_rate[..., None]) + rent
        willing = self.demand[0] + self.demand[1] * bought + np.einsum("mij,mj->mi", self.cross, bought)
        pairs = [
            (flow, landed - price),
            (sold, self.supply[0] + self.supply[1] * sold - price),
            (bought, price - willing),
            ((self.most - flow.sum(axis=2))[..., None], rent),
        ]
        errors = [np.minimum(amount / bought.mean(), margin / price.mean()) for amount, margin in pairs]
        errors.append((sold + flow.sum(axis=0) - flow.sum(axis=1) - bought) / bought.mean())
        return float(max(np.abs(error).max() for error in errors))
