"""Which pairs have any route at all. This needs no compiled kernel, so checking a scenario compiles nothing."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from transeq.arrays import Flags, Ints
from transeq.network.graph import Graph


def reachable(graph: Graph, allowed: Flags, origin: Ints, destination: Ints) -> Flags:
    """Whether each pair of nodes is joined by `allowed` links and turns. The pairs come sorted by origin."""
    usable = np.append(allowed, True)[graph.element]
    ends = graph.arcs.tail[usable].astype(np.int32), graph.arcs.head[usable].astype(np.int32)
    matrix = sparse.csr_array((np.ones(len(ends[0])), ends), (graph.size, graph.size))
    source, sink = graph.source[origin], graph.sink[destination]
    # Nearly every pair is joined through the largest connected part, which two searches show.
    _, part = connected_components(matrix, connection="strong")
    hub = int(np.argmax(part == np.argmax(np.bincount(part))))
    joined = _reached(matrix.T.tocsr(), hub)[source] & _reached(matrix, hub)[sink]
    for start in np.unique(origin[~joined]):
        pairs = slice(*np.searchsorted(origin, [start, start + 1]))
        joined[pairs] = _reached(matrix, int(graph.source[start]))[sink[pairs]]
    return joined


def _reached(matrix: sparse.csr_array, start: int) -> Flags:
    reached = np.zeros(matrix.shape[0], bool)
    reached[breadth_first_order(matrix, start, return_predecessors=False)] = True
    return reached
