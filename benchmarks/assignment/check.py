"""Judge any solver's link flows and limit prices, from the input alone."""

from dataclasses import dataclass

import numpy as np

from .graph import arrival, least_costs, vertices
from .network import Network


@dataclass(frozen=True)
class Residuals:
    """How far an answer is from equilibrium. All but the objective are relative.

    `gap` is (cost of the flows - cost on least-cost routes) / cost on least-cost routes, with limit prices.
    `imbalance` is the worst breach of conservation at a node, over the mean flow of a used link. `violation` is the
    worst excess over a bound, over that bound or that mean flow, whichever is larger. `complementarity` is the sum
    of limit price x slack, over the cost on least-cost routes.
    """

    gap: float
    imbalance: float
    violation: float
    complementarity: float
    objective: float

    @property
    def worst(self) -> float:
        return float(np.max(np.abs([self.gap, self.imbalance, self.violation, self.complementarity])))


def check(network: Network, flow: np.ndarray, price: np.ndarray | float) -> Residuals:
    links = network.links
    is_open = np.isfinite(links["free_flow_time"].to_numpy())
    free_time = np.where(is_open, links["free_flow_time"], 0.0)
    bound = np.where(is_open, links["max_flow"], 0.0)
    alpha, beta, capacity = links[["alpha", "beta", "capacity"]].to_numpy().T
    delay = free_time * alpha * np.where(np.isfinite(capacity), (np.maximum(flow, 0.0) / capacity) ** beta, 0.0)

    # A price counts only where it is valid, so that a negative one, or one with no limit, shows in the gap.
    limited = np.isfinite(bound)
    price = np.where(limited, np.maximum(price, 0.0), 0.0)
    cost = free_time + delay + network.fixed_cost + price
    least = network.demand["trips"].to_numpy() @ least_costs(network, np.where(is_open, cost, np.inf))

    typical = flow[flow > 0].mean()
    slack = bound[limited] - flow[limited]
    excess = np.concatenate([-slack / np.maximum(bound[limited], typical), -flow / typical])
    return Residuals(
        gap=(flow @ cost - least) / least,
        imbalance=np.abs(imbalance(network, flow)).max() / typical,
        violation=max(0.0, excess.max()),
        complementarity=price[limited] @ np.abs(slack) / least,
        objective=flow @ (free_time + delay / (beta + 1) + network.fixed_cost),
    )


def imbalance(network: Network, flow: np.ndarray) -> np.ndarray:
    """Flow out less flow in, less trips that start, plus trips that end. Passing through a zone shows here too."""
    links, demand, size = network.links, network.demand, vertices(network)
    return (
        np.bincount(links["from"], flow, size)
        - np.bincount(arrival(network, links["to"]), flow, size)
        - np.bincount(demand["origin"], demand["trips"], size)
        + np.bincount(arrival(network, demand["destination"]), demand["trips"], size)
    )
