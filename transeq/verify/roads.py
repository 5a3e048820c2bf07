"""A road network as the documentation states it: delay curves, turns and least-cost routes."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Floats, Ints
from transeq.errors import Findings
from transeq.models.traffic.spec import TrafficSpec
from transeq.tables.table import Table
from transeq.tables.topology import build_topology, link_names
from transeq.verify.audit import Unusable

MOST_DISTANCES_AT_ONCE = 4_000_000


class Split(NamedTuple):
    """Costs on the links, and on the rows of `Roads.turns`."""

    links: Floats
    turns: Floats


class Roads:
    """`turns` has a row for each pair of links that a route may take in turn, where there is a table of turns."""

    def __init__(self, spec: TrafficSpec, tables: Mapping[str, Table], findings: Findings) -> None:
        self.settings, self.links = spec.assignment, tables["links"]
        self.topology = build_topology(self.links, tables.get("nodes"), spec.data.crs, findings)
        self.period = spec.period
        self.names = link_names(self.links)
        self.closed = np.isinf(self.links.numbers("free_flow_time"))
        self.curves = self.links.frame.reindex(columns=["delay"])["delay"].astype(object).fillna(self.settings.delay)
        self.loading = sparse.eye_array(len(self.links), format="csr")
        if (table := tables.get("interactions")) is not None:
            slowed, other = (self.topology.find_links(table, end, findings) for end in ("link_id", "other_link"))
            findings.raise_faults()
            self.loading += sparse.csr_array((table.numbers("weight"), (slowed, other)), self.loading.shape)
        self.turns = self._turns(tables["turns"], findings) if "turns" in tables else None

    def _turns(self, table: Table, findings: Findings) -> pd.DataFrame:
        topology, every = self.topology, np.arange(len(self.links))
        arriving = pd.DataFrame({"before": every, "node": topology.heads})[topology.through[topology.heads]]
        turns = arriving.merge(pd.DataFrame({"after": every, "node": topology.tails}), on="node")
        before, after = (topology.find_links(table, end, findings) for end in ("from_link", "to_link"))
        listed = pd.DataFrame({"before": before, "after": after, "penalty": table.numbers("penalty")})
        turns = turns.merge(listed.assign(banned=table.numbers("banned")), how="left").fillna(0.0)
        return turns[turns["banned"] == 0].reset_index(drop=True)

    def times(self, flow: NDArray[Any]) -> NDArray[Any]:
        """Each link's time: infinite if it is closed or full. Complex flows are allowed, for `added_delays`."""
        links = self.links
        empty, capacity = links.numbers("free_flow_time"), links.numbers("capacity", np.inf)
        load = self.loading @ flow + links.numbers("preload")
        x = load / capacity
        a, bpr = links.numbers("alpha", 4.0), links.numbers("alpha", 0.15) * empty
        b, spread = (2 * a - 1) / (2 * a - 2), 8 * links.numbers("alpha", 0.1) * x / capacity
        by_curve = {
            "bpr": empty + np.where(bpr == 0, 0.0, bpr * x ** links.numbers("beta")),
            "conical": np.where(empty == 0, 0.0, empty * (2 + np.sqrt((a * (1 - x)) ** 2 + b**2) - a * (1 - x) - b)),
            "akcelik": empty + self.period / 4 * (x - 1 + np.sqrt((x - 1) ** 2 + spread)),
            "kleinrock": np.where(load.real < capacity, empty + 1 / (capacity - load), np.inf),
        }
        times = np.select([self.curves.to_numpy() == curve for curve in by_curve], list(by_curve.values()))
        return np.where(self.closed | np.isinf(capacity), empty, times)

    def empty_times(self) -> Floats:
        """Each link's time with only its preload: infinite where its curve is undefined."""
        times = self.times(np.zeros(len(self.links)))
        bends = (times > 0) & np.isfinite(self.links.numbers("capacity"))
        no_cone = (self.curves.to_numpy() == "conical") & (self.links.numbers("alpha") <= 1) & bends
        return np.where(np.isnan(times) | no_cone, np.inf, times)

    def added_delays(self, flow: Floats) -> Floats:
        """Flow times the slope of time. A tiny imaginary step gives a derivative to full precision."""
        return np.asarray(self.times(flow * (1 + 1e-30j)).imag * 1e30)

    @property
    def turn_penalties(self) -> Floats:
        return np.zeros(0) if self.turns is None else self.turns["penalty"].to_numpy()

    def least_costs(self, costs: Floats, origins: Ints, destinations: Ints, *, penalties: bool = True) -> Floats:
        """The cost of each pair's cheapest route; infinite where it has none. An infinite cost closes a link."""
        return self.least_costs_of(Split(costs, self.turn_penalties * penalties), origins, destinations)

    def least_costs_of(self, costs: Split, origins: Ints, destinations: Ints) -> Floats:
        if np.isnan(costs.links).any():
            raise Unusable(f"the cost of link {self.names[np.isnan(costs.links)][0]} is not a number")
        # Routes leave from a second copy of each node, so one that may not be passed needs no way out of the first.
        nodes = len(self.topology.node_ids)
        graph = self._graph(self._edges(costs))
        starts, start_of = np.unique(origins, return_inverse=True)
        least, batch = np.empty(len(origins)), max(MOST_DISTANCES_AT_ONCE // max(graph.nnz, *graph.shape), 1)
        order = np.argsort(start_of, kind="stable")
        for first in range(0, len(starts), batch):
            pairs = order[slice(*np.searchsorted(start_of[order], [first, first + batch]))]
            distances = self._distances(graph, nodes + starts[first : first + batch])
            least[pairs] = distances[start_of[pairs] - first, destinations[pairs]]
        return least

    def least_costs_apart(self, far: Split, near: Split, origins: Ints, destinations: Ints) -> tuple[Floats, Floats]:
        """Each pair's least cost in two parts: the far costs that it cannot avoid, and the rest, unrounded by them."""
        nodes = len(self.topology.node_ids)
        far = Split(np.where(np.isinf(near.links), np.inf, far.links), far.turns)
        far_least = self.least_costs_of(far, origins, destinations)
        rest = self.least_costs_of(Split(near.links + far.links, near.turns + far.turns), origins, destinations)
        far_edges, near_edges = self._edges(far), self._edges(near)
        far_graph = self._graph(far_edges)
        for origin in np.unique(origins[far_least > 0]):
            start, pairs = np.array([nodes + origin]), origins == origin
            potential = np.nan_to_num(self._distances(far_graph, start)[0], posinf=0.0)
            before, after = potential[far_edges["start"]], potential[far_edges["end"]]
            is_tight = (before < after) & (before + far_edges["cost"] == after)
            reduced = np.where(is_tight, 0.0, far_edges["cost"] + (before - after))
            # With a limit on hops, a vertex at the limit may lead to one that is only reached more dearly.
            reduced = reduced if self.settings.max_hops else np.maximum(reduced, 0.0)
            graph = self._graph(near_edges.assign(cost=near_edges["cost"] + reduced))
            rest[pairs] = self._distances(graph, start)[0, destinations[pairs]]
        return far_least, rest

    def _edges(self, costs: Split) -> pd.DataFrame:
        """Start, end and cost. Vertices are nodes, their copies and, with turns, the end of each link."""
        nodes, tails, heads = len(self.topology.node_ids), self.topology.tails, self.topology.heads
        if self.turns is None:
            passable = np.where(self.topology.through[tails], costs.links, np.inf)
            parts = [(nodes + tails, heads, costs.links), (tails, heads, passable)]
        else:
            ends = 2 * nodes + np.arange(len(tails))
            before, after = (self.turns[name].to_numpy() for name in ("before", "after"))
            turning = (ends[before], ends[after], costs.links[after] + costs.turns)
            parts = [(nodes + tails, ends, costs.links), turning, (ends, heads, np.zeros(len(tails)))]
        frames = [pd.DataFrame(dict(zip(("start", "end", "cost"), part, strict=True))) for part in parts]
        return pd.concat(frames, ignore_index=True)

    def _graph(self, edges: pd.DataFrame) -> sparse.csr_array:
        """Of parallel edges the least stays."""
        size = 2 * len(self.topology.node_ids) + (0 if self.turns is None else len(self.links))
        edges = edges[np.isfinite(edges["cost"])].sort_values("cost").drop_duplicates(["start", "end"])
        return sparse.csr_array((edges["cost"], (edges["start"], edges["end"])), (size, size))

    def _distances(self, graph: sparse.csr_array, starts: Ints) -> Floats:
        if self.settings.max_hops:
            return _within_hops(graph, starts, self.settings.max_hops + (self.turns is not None))
        try:
            search = csgraph.johnson if (graph.data < 0).any() else csgraph.dijkstra
            return np.asarray(search(graph, indices=starts))
        except csgraph.NegativeCycleError:
            raise Unusable("at these prices some cycle of links has a negative cost") from None


def _within_hops(graph: sparse.csr_array, starts: Ints, hops: int) -> Floats:
    """Bellman and Ford's method, stopped after so many edges."""
    entering = graph.tocsc()
    reached = np.flatnonzero(np.diff(entering.indptr))
    distances = np.full((len(starts), graph.shape[0]), np.inf)
    distances[np.arange(len(starts)), starts] = 0.0
    for _ in range(hops):
        best = np.minimum.reduceat(distances[:, entering.indices] + entering.data, entering.indptr[reached], axis=1)
        if not (best < distances[:, reached]).any():
            break
        distances[:, reached] = np.minimum(distances[:, reached], best)
    return distances
