"""Which pairs have any route at all. This needs no compiled kernel, so checking a scenario compiles nothing."""

from collections.abc import Iterator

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
    reverse = matrix.T.tocsr()

    # Nearly every pair is joined through the largest connected part, which two searches show.
    _, part = connected_components(matrix, connection="strong")
    largest_part = np.argmax(np.bincount(part))
    hub = int(np.argmax(part == largest_part))
    leads_to_hub = _reached(reverse, hub)[graph.source]
    reached_from_hub = _reached(matrix, hub)[graph.sink]
    origin_leads_to_hub = leads_to_hub[origin]
    joined = origin_leads_to_hub & reached_from_hub[destination]
    if joined.all():
        return joined

    # A zone that cannot be entered is in doubt from every origin, and one search back from it settles all its pairs.
    searched = np.unique(origin[~origin_leads_to_hub])
    doubtful = np.flatnonzero(origin_leads_to_hub & ~joined)
    starts = np.unique(origin[doubtful])
    ends = np.unique(destination[doubtful])
    if len(ends) < len(starts):
        by_end = doubtful[np.argsort(destination[doubtful], kind="stable")]
        for end, span in _spans(destination[by_end], ends):
            pairs = by_end[span]
            joined[pairs] = _reached(reverse, int(graph.sink[end]))[graph.source[origin[pairs]]]
    else:
        searched = np.union1d(searched, starts)
    for start, span in _spans(origin, searched):
        joined[span] = _reached(matrix, int(graph.source[start]))[graph.sink[destination[span]]]
    return joined


def _spans(nodes: Ints, wanted: Ints) -> Iterator[tuple[int, slice]]:
    """Each wanted node, and where it lies among the sorted `nodes`."""
    begins = np.searchsorted(nodes, wanted, "left")
    stops = np.searchsorted(nodes, wanted, "right")
    return zip(wanted, map(slice, begins, stops), strict=True)


def _reached(matrix: sparse.csr_array, start: int) -> Flags:
    reached = np.zeros(matrix.shape[0], bool)
    reached[breadth_first_order(matrix, start, return_predecessors=False)] = True
    return reached
