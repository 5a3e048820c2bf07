"""Negative costs: vertex potentials that make them all non-negative, or the cycle that forbids it."""

import itertools

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from transeq.arrays import Floats, Ints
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


def _refuse_cycle(arcs: Arcs, used: Ints, element: Ints) -> None:
    tail, head, size = arcs.tail[used], arcs.head[used], len(arcs.first) - 1
    _, part = connected_components(
        sparse.csr_array((np.ones(len(used)), (tail, head)), (size, size)), connection="strong"
    )
    if (closed := part[tail] == part[head]).any():
        raise NegativeCycle(element[used[closed & (part[tail] == part[tail[closed][0]])]])
