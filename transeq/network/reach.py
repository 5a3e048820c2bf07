"""Which pairs have any route at all. This needs no compiled kernel, so checking a scenario compiles nothing."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from transeq.arrays import Flags, Ints
from transeq.network.graph import Graph


def reachable(graph: Graph, allowed: Flags, origin: Ints, destination: Ints) -> Flags:
    """Whether each pair of nodes is joined by `allowed` links and turns. The pairs come sorted by origin."""
    usable = np.append(allowed, True)[graph.element]  # a free arc finds the last value
    tail = graph.arcs.tail[usable].astype(np.int32)
    head = graph.arcs.head[usable].astype(np.int32)
    matrix = sparse.csr_array((np.ones(len(tail)), (tail, head)), (graph.size, graph.size))
    source = graph.source[origin]
    sink = graph.sink[destination]

    # Nearly every pair is joined through the largest connected part, which two searches show.
    _, part = connected_components(matrix, connection="strong")
    largest_part = np.argmax(np.bincount(part))
    hub = int(np.argmax(part == largest_part))
    leads_to_hub = _reached(matrix.T.tocsr(), hub)
    reached_from_hub = _reached(matrix, hub)
    joined = leads_to_hub[source] & reached_from_hub[sink]

    for start in np.unique(origin[~joined]):
        begin, stop = np.searchsorted(origin, [start, start + 1])
        reached = _reached(matrix, int(graph.source[start]))
        joined[begin:stop] = reached[sink[begin:stop]]
    return joined


def _reached(matrix: sparse.csr_array, start: int) -> Flags:
    reached = np.zeros(matrix.shape[0], bool)
    reached[breadth_first_order(matrix, start, return_predecessors=False)] = True
    return reached
