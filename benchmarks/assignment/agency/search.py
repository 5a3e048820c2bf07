"""Least costs between all zones, by scipy."""

import time
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from ..graph import ORIGINS_AT_ONCE, arrival, build_graph, vertices
from .model import Model


def zone_costs(model: Model, cost: np.ndarray, zones: int) -> np.ndarray:
    """The matrix of least costs, with no banned turn."""
    return search(model, permitted_graph(model, cost), zones)


def seconds_for_a_pass(model: Model) -> float:
    """The unit of time: Dijkstra's method from every zone, for one class on the empty network, with every turn open."""
    cost = model.roads.links["free_flow_time"].to_numpy() + model.fixed_cost(model.classes[0])
    graph, zones = build_graph(model.roads, cost), model.zones
    began = time.perf_counter()
    search(model, graph, zones)
    return time.perf_counter() - began


def search(model: Model, graph: csr_array, zones: int) -> np.ndarray:
    nodes = np.arange(1, zones + 1)
    ends = arrival(model.roads, pd.Series(nodes))
    least = np.empty((zones, zones))
    for first in range(0, zones, ORIGINS_AT_ONCE):
        rows = slice(first, first + ORIGINS_AT_ONCE)
        least[rows] = dijkstra(graph, indices=nodes[rows])[:, ends]
    return least


def permitted_graph(model: Model, cost: np.ndarray) -> csr_array:
    """A link with a banned turn ends at its own copy of the junction, which lacks that way out.

    No such junction may be a zone, since a route would not end at the copy.
    """
    roads = model.roads
    links = pd.DataFrame(
        {"from": roads.links["from"], "to": arrival(roads, roads.links["to"]), "link": roads.links.index}
    )
    restricted = np.unique(model.bans[:, 0])
    copies = pd.DataFrame({"before": restricted, "from": links["to"].to_numpy()[restricted]})
    copies["copy"] = vertices(roads) + np.arange(len(restricted))
    links.loc[restricted, "to"] = copies["copy"].to_numpy()

    exits = copies.merge(links, on="from")
    banned = pd.MultiIndex.from_frame(exits[["before", "link"]]).isin(list(map(tuple, model.bans)))
    exits = exits[~banned].assign(**{"from": exits["copy"][~banned]})
    arcs = pd.concat([links, exits[links.columns]], ignore_index=True)
    graph = build_graph(replace(roads, links=arcs, first_through=1), cost[arcs["link"]])
    graph.resize((vertices(roads) + len(restricted) + 1,) * 2)
    return graph
