"""Vertex potentials, which change the arcs' costs and no choice of route.

They make negative costs non-negative, unless a cycle forbids it, and take out far costs that a route cannot avoid.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from transeq.arrays import Flags, Floats, Ints
from transeq.network.graph import FREE, Arcs

# A cycle whose cost is zero but for rounding is not negative.
ROUNDING = 1e-13


class NegativeCycle(Exception):
    """A round trip that costs less than nothing, over these `elements`."""

    def __init__(self, elements: Ints) -> None:
        super().__init__(elements)
        self.elements = elements[elements != FREE]


def potentials(arcs: Arcs, cost: Floats, element: Ints) -> Floats:
    """p such that cost + p[tail] - p[head] >= 0 on every arc, by Bellman and Ford's passes."""
    size = len(arcs.first) - 1
    potential, via = np.zeros(size), np.full(size, -1)
    margin = ROUNDING * -cost.min(initial=0.0)
    for passes in itertools.count(1):
        offer = potential[arcs.tail] + cost
        better = np.flatnonzero(offer < potential[arcs.head] - margin)
        if not better.size:
            break
        better = better[np.argsort(-offer[better])]
        potential[arcs.head[better]], via[arcs.head[better]] = offer[better], better
        if passes % 8 == 0:
            _refuse_cycle(arcs, via[via >= 0], element)
    return potential


def reduced_costs(arcs: Arcs, cost: Floats, barred: Flags, sources: Ints) -> Floats:
    """(sources, arcs): what each arc adds to the least cost of reaching its head, for costs >= 0."""
    size = len(arcs.first) - 1
    rows = np.where(barred, np.inf, cost), arcs.head.astype(np.int32), arcs.first.astype(np.int32)
    distance = dijkstra(sparse.csr_array(rows, (size, size)), indices=sources.astype(np.int32))
    distance[np.isinf(distance)] = 0.0
    # The distances are subtracted first, since beyond a far arc they are equal and would swallow a lesser cost.
    at_tail, at_head = distance[:, arcs.tail], distance[:, arcs.head]
    reduced = cost + (at_tail - at_head)
    is_on_tree = (at_tail < at_head) & (at_tail + cost == at_head)
    return np.where(is_on_tree, 0.0, np.maximum(reduced, 0.0))


def _refuse_cycle(arcs: Arcs, used: Ints, element: Ints) -> None:
    tail, head, size = arcs.tail[used], arcs.head[used], len(arcs.first) - 1
    _, part = connected_components(
        sparse.csr_array((np.ones(len(used)), (tail, head)), (size, size)), connection="strong"
    )
    if (closed := part[tail] == part[head]).any():
        raise NegativeCycle(element[used[closed & (part[tail] == part[tail[closed][0]])]])
