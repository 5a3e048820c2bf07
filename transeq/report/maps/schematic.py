"""Places for the nodes of a network that has no coordinates."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Flags, Floats, Ints

MOST_NODES_REFINED = 150
PIVOTS = 30


def schematic_places(size: int, tails: Ints, heads: Ints) -> Floats:
    """Suppliers facing their customers if nothing passes through; otherwise apart by the number of links between."""
    if not np.isin(tails, heads).any():
        return _two_columns(np.isin(np.arange(size), tails))
    graph = sparse.csr_matrix((np.ones(len(tails)), (tails, heads)), (size, size))
    places = _by_distance_to_pivots(graph)
    if size <= MOST_NODES_REFINED:
        places = _refined(graph, places)
    places = places - places.mean(axis=0)
    upright: Floats = places @ np.linalg.eigh(places.T @ places)[1][:, ::-1]
    return upright * np.where(upright[tails[0]] > 0, -1, 1)


def _two_columns(sends: Flags) -> Floats:
    places = np.zeros((len(sends), 2))
    for x, side in ((0.0, sends), (1.2, ~sends)):
        places[side] = np.column_stack([np.full(side.sum(), x), -(np.arange(side.sum()) + 0.5) / max(side.sum(), 1)])
    return places


def _by_distance_to_pivots(graph: sparse.csr_matrix) -> Floats:
    """Brandes and Pich's pivot scaling, which takes a moment on networks that spring layouts take minutes over."""
    hops = [_hops(graph, 0)]
    for _ in range(min(PIVOTS, graph.shape[0]) - 1):
        hops.append(_hops(graph, int(np.min(hops, axis=0).argmax())))
    squares = np.transpose(hops) ** 2
    centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    axes, sizes, _ = np.linalg.svd(centred, full_matrices=False)
    places = np.zeros((graph.shape[0], 2))
    places[:, : len(sizes[:2])] = axes[:, :2] * np.sqrt(sizes[:2])
    return places


def _hops(graph: sparse.csr_matrix, start: int | None) -> Floats:
    """Links from `start` to each node. A part that cannot be reached is put just beyond the farthest."""
    hops: Floats = csgraph.dijkstra(graph, directed=False, indices=start, unweighted=True)
    return np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1)


def _refined(graph: sparse.csr_matrix, places: Floats) -> Floats:
    import networkx

    # Nodes with the same neighbours start at one spot, and would never part without a nudge.
    nudged = places + np.random.default_rng(0).normal(0, 0.05, places.shape)
    hops = {node: dict(enumerate(row)) for node, row in enumerate(_hops(graph, None))}
    laid = networkx.kamada_kawai_layout(networkx.empty_graph(len(places)), dist=hops, pos=dict(enumerate(nudged)))
    return np.array(list(laid.values()))
