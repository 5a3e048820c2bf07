"""The graph that routes are found on.

Closed zones, turn rules and hop limits are all built into its shape, so that one plain search serves them all. It has
vertices and arcs, where the user's network has nodes and links.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from transeq.arrays import Flags, Ints

FREE = -1


class Arcs(NamedTuple):
    """Arcs sorted by tail: those out of vertex v are `first[v]` to `first[v + 1]`. Unsigned, to index fast.

    `onward` marks the vertices that lead anywhere but back. A search need not look past the others.
    """

    first: Ints
    tail: Ints
    head: Ints
    onward: Flags


class Turns(NamedTuple):
    """Moves from one link to the next that are banned or have a cost."""

    from_link: Ints
    to_link: Ints
    banned: Flags


@dataclass(frozen=True)
class Graph:
    """Routes from node n leave vertex `source[n]`, and routes to it arrive at `sink[n]`.

    `element` says what each arc travels: a link, a turn (numbered after the links), or nothing (`FREE`).
    `vertex_label` and `arc_label` come from the user's ids, so they find the same place in a changed network.
    """

    arcs: Arcs
    element: Ints
    source: Ints
    sink: Ints
    vertex_label: Ints
    arc_label: Ints

    @property
    def size(self) -> int:
        return len(self.arcs.first) - 1


def label(*parts: ArrayLike) -> Ints:
    """A number that stands for these ids or labels together, the same in every run."""
    combined = np.zeros(1, np.uint64)
    for part in map(np.atleast_1d, parts):
        combined = pd.util.hash_array(combined ^ pd.util.hash_array(part, categorize=False))
    return combined


def build_graph(
    tails: Ints, heads: Ints, through: Flags, turns: Turns, max_hops: int | None, node_label: Ints, link_label: Ints
) -> Graph:
    nodes, links = len(through), len(tails)
    # A junction with turn rules is opened up: each link gets its own end there, joined by an arc for each turn.
    opened = np.zeros(nodes, bool)
    opened[heads[turns.from_link]] = True
    opened &= through
    sink = np.arange(nodes)
    source = np.where(through & ~opened, sink, nodes + sink)
    leaves, enters = opened[tails], opened[heads]
    start = np.where(leaves, 2 * nodes + np.arange(links), source[tails])
    end = np.where(enters, 2 * nodes + links + np.arange(links), sink[heads])
    from_link, to_link, turn = _allowed_turns(tails, heads, opened, turns)
    tail = np.concatenate([start, end[from_link], source[tails[leaves]], end[enters]])
    head = np.concatenate([end, start[to_link], start[leaves], sink[heads[enters]]])
    element = np.concatenate([np.arange(links), np.where(turn < 0, FREE, links + turn)])
    element = np.pad(element, (0, len(tail) - len(element)), constant_values=FREE)
    vertex_label = np.concatenate([label(ids, kind) for kind, ids in enumerate([node_label] * 2 + [link_label] * 2)])
    own_label = np.pad(link_label, (0, len(tail) - links))
    graph = _numbered(tail, head, element, source, sink, vertex_label, own_label)
    # No least-cost route needs a link twice, so a limit of that many hops is no limit.
    return graph if max_hops is None or max_hops >= links else _layered(graph, links, max_hops)


def _allowed_turns(tails: Ints, heads: Ints, opened: Flags, turns: Turns) -> tuple[Ints, Ints, Ints]:
    """Every turn at the opened nodes that is not banned: its two links, and its row in `turns` or -1."""
    if not opened.any():
        return np.zeros(0, int), np.zeros(0, int), np.zeros(0, int)
    inward, outward = np.flatnonzero(opened[heads]), np.flatnonzero(opened[tails])
    pairs = pd.DataFrame({"node": heads[inward], "a": inward}).merge(
        pd.DataFrame({"node": tails[outward], "b": outward})
    )
    from_link, to_link = pairs["a"].to_numpy(), pairs["b"].to_numpy()
    turn = pd.Index(turns.from_link * len(tails) + turns.to_link).get_indexer(
        pd.Index(from_link * len(tails) + to_link)
    )
    allowed = (turn < 0) | ~turns.banned[turn]
    return from_link[allowed], to_link[allowed], turn[allowed]


def _layered(graph: Graph, links: int, max_hops: int) -> Graph:
    """A copy of the graph for each number of hops made. A link climbs one copy, and every copy leads to the sinks."""
    climbs = (graph.element != FREE) & (graph.element < links)
    layer, arc = np.nonzero(np.arange(max_hops + 1)[:, None] + climbs <= max_hops)
    sink = (max_hops + 1) * graph.size + np.arange(len(graph.sink))
    arrivals = (np.arange(1, max_hops + 1)[:, None] * graph.size + graph.sink).ravel()
    tail = np.concatenate([layer * graph.size + graph.arcs.tail[arc], arrivals])
    head = np.concatenate([(layer + climbs[arc]) * graph.size + graph.arcs.head[arc], np.tile(sink, max_hops)])
    element = np.concatenate([graph.element[arc], np.full(len(arrivals), FREE)])
    layers = [label(graph.vertex_label, layer) for layer in range(max_hops + 1)]
    vertex_label = np.concatenate([*layers, label(graph.vertex_label[graph.sink], -1)])
    own_label = np.pad(graph.arc_label[arc], (0, len(arrivals)))
    return _numbered(tail, head, element, graph.source, sink, vertex_label, own_label)


def _numbered(
    tail: Ints, head: Ints, element: Ints, source: Ints, sink: Ints, vertex_label: Ints, own_label: Ints
) -> Graph:
    """The graph of these arcs, with its vertices numbered from zero without gaps."""
    arc_label = label(vertex_label[tail], vertex_label[head], own_label)
    vertices, numbers = np.unique(np.concatenate([tail, head, source, sink]), return_inverse=True)
    tail, head, source, sink = np.split(numbers.astype(np.uint32), np.cumsum([len(tail), len(head), len(source)]))
    order = np.argsort(tail, kind="stable")
    first = np.searchsorted(tail[order], np.arange(len(vertices) + 1)).astype(np.uint32)
    arcs = Arcs(first, tail[order], head[order], _onward(tail, head, len(vertices)))
    return Graph(arcs, element[order], source, sink, vertex_label[vertices], arc_label[order])


def _onward(tail: Ints, head: Ints, vertices: int) -> Flags:
    """The vertices with an arc out, and more than one neighbour."""
    ends, others, neighbour = np.append(tail, head), np.append(head, tail), np.zeros(vertices, np.uint32)
    neighbour[ends] = others
    several = np.bincount(ends[others != neighbour[ends]], minlength=vertices) > 0
    return several & (np.bincount(tail, minlength=vertices) > 0)
