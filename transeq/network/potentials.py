"""Vertex potentials, which change the arcs' costs and no choice of route.

Adding p[tail] - p[head] to every arc changes all the routes between two vertices by the same amount. With least costs
as the potentials no arc is then negative, so Dijkstra's search applies: Johnson, "Efficient algorithms for shortest
paths in sparse networks" (1977). The same change takes out far costs that a route cannot avoid.
"""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, dijkstra

from transeq.arrays import Flags, Floats, Ints
from transeq.network.graph import FREE, Arcs

# A potential falls only by more than this share of the most negative cost, so that a cycle whose cost is zero but for
# rounding is not negative.
LEAST_FALL = 1e-13
# Looking for a cycle costs several passes, so it is done once in this many.
PASSES_PER_CYCLE_CHECK = 8


class NegativeCycle(Exception):
    """A round trip that costs less than nothing, over these `elements`."""

    def __init__(self, elements: Ints) -> None:
        super().__init__(elements)
        self.elements = elements[elements != FREE]


def potentials(arcs: Arcs, cost: Floats, element: Ints) -> Floats:
    """(vertices,): p such that cost + p[tail] - p[head] >= 0 on every arc, by Bellman and Ford's passes.

    `cost` and `element` are (arcs,). Raises `NegativeCycle` if there is no such p.
    """
    size = len(arcs.first) - 1
    potential = np.zeros(size)
    via = np.full(size, -1)  # the arc that set each potential
    margin = LEAST_FALL * -cost.min(initial=0.0)
    for passes in itertools.count(1):
        offer = potential[arcs.tail] + cost
        better = np.flatnonzero(offer < potential[arcs.head] - margin)
        if not better.size:
            break
        # Of several offers to one vertex the last is kept, so the lowest go last.
        better = better[np.argsort(-offer[better])]
        potential[arcs.head[better]] = offer[better]
        via[arcs.head[better]] = better
        if passes % PASSES_PER_CYCLE_CHECK == 0:
            _refuse_cycle(arcs, via[via >= 0], element)
    return potential


def reduced_costs(arcs: Arcs, cost: Floats, barred: Flags, sources: Ints) -> Floats:
    """(sources, arcs): what each arc adds to the least cost of reaching its head, for costs >= 0."""
    size = len(arcs.first) - 1
    open_cost = np.where(barred, np.inf, cost)
    matrix = sparse.csr_array((open_cost, arcs.head.astype(np.int32), arcs.first.astype(np.int32)), (size, size))
    distance = dijkstra(matrix, indices=sources.astype(np.int32))
    distance[np.isinf(distance)] = 0.0
    at_tail = distance[:, arcs.tail]
    at_head = distance[:, arcs.head]
    # The distances are subtracted first, since beyond a far arc they are equal and would swallow a lesser cost.
    reduced = cost + (at_tail - at_head)
    is_on_tree = (at_tail < at_head) & (at_tail + cost == at_head)
    return np.where(is_on_tree, 0.0, np.maximum(reduced, 0.0))


def _refuse_cycle(arcs: Arcs, used: Ints, element: Ints) -> None:
    """The arcs that set the potentials close a cycle only if it is negative."""
    size = len(arcs.first) - 1
    tail = arcs.tail[used]
    head = arcs.head[used]
    matrix = sparse.csr_array((np.ones(len(used)), (tail, head)), (size, size))
    _, part = connected_components(matrix, connection="strong")
    is_on_cycle = part[tail] == part[head]
    if is_on_cycle.any():
        first_cycle = part[tail[is_on_cycle][0]]
        cycle = used[is_on_cycle & (part[tail] == first_cycle)]
        raise NegativeCycle(element[cycle])
