"""Least costs and reachability, by scipy."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, dijkstra

from .network import Network

ORIGINS_AT_ONCE = 100


def arrival(network: Network, nodes: pd.Series) -> np.ndarray:
    """The vertex at which one arrives at each node. Where routes may not pass, that is a copy with no way out."""
    return np.where(nodes < network.first_through, nodes + network.nodes, nodes)


def vertices(network: Network) -> int:
    return network.nodes + network.first_through


def build_graph(network: Network, cost: np.ndarray) -> csr_array:
    """The cheapest open link between each two vertices."""
    links = pd.DataFrame({"tail": network.links["from"], "head": arrival(network, network.links["to"]), "cost": cost})
    links = links[np.isfinite(cost)].sort_values("cost").drop_duplicates(["tail", "head"])
    return csr_array((links["cost"], (links["tail"], links["head"])), shape=(vertices(network),) * 2)


def least_costs(network: Network, cost: np.ndarray) -> np.ndarray:
    """The cost of each pair's cheapest route."""
    graph = build_graph(network, cost)
    origins, row = np.unique(network.demand["origin"], return_inverse=True)
    ends = arrival(network, network.demand["destination"])
    least = np.empty(len(ends))
    for first in range(0, len(origins), ORIGINS_AT_ONCE):
        pairs = (first <= row) & (row < first + ORIGINS_AT_ONCE)
        least[pairs] = dijkstra(graph, indices=origins[first : first + ORIGINS_AT_ONCE])[
            row[pairs] - first, ends[pairs]
        ]
    return least


def stranded_trips(network: Network, closed: list[int]) -> float:
    """No fewer than the trips that need one of these links: those with no route by way of the network's main part."""
    cost = np.ones(len(network.links))
    cost[closed] = np.inf
    graph = build_graph(network, cost)
    _, part = connected_components(graph, connection="strong")
    hub = np.argmax(part == np.bincount(part).argmax())
    leaves = np.isin(network.demand["origin"], breadth_first_order(graph.T, hub, return_predecessors=False))
    ends = arrival(network, network.demand["destination"])
    arrives = np.isin(ends, breadth_first_order(graph, hub, return_predecessors=False))
    return float(network.demand["trips"].to_numpy()[~(leaves & arrives)].sum())


def hold_busiest(network: Network, flow: np.ndarray, count: int, share: float) -> np.ndarray:
    """Bounds that hold the busiest links to a share of their flow, wherever that is sure to be feasible.

    Links are taken from the busiest down. One stays free if the trips that cannot avoid it and those already held
    exceed its bound. So those trips fit within every bound, and all others have a route with no bound on it.
    """
    held: list[int] = []
    for link in np.argsort(-flow, kind="stable")[:count]:
        if stranded_trips(network, [*held, link]) <= share * flow[link]:
            held.append(link)
    bounds = np.full(len(flow), np.inf)
    bounds[held] = share * flow[held]
    return bounds


def busiest_avoidable(network: Network, flow: np.ndarray) -> int:
    """The busiest link whose closure leaves every trip a route."""
    return next(int(link) for link in np.argsort(-flow, kind="stable") if stranded_trips(network, [link]) == 0)
