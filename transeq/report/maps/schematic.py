"""Places for the nodes of a network that has no coordinates."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Flags, Floats, Ints

# Kamada and Kawai's springs join every pair of nodes, which is too slow for more than this.
MOST_NODES_REFINED = 150
PIVOTS = 30
# The distance between the two columns, each of which is 1 high.
COLUMNS_APART = 1.2
# Nodes with the same neighbours start at one spot, and would never part without a nudge of about this size.
NUDGE = 0.05


def schematic_places(size: int, tails: Ints, heads: Ints) -> Floats:
    """Suppliers facing their customers if nothing passes through; otherwise apart by the number of links between."""
    if not np.isin(tails, heads).any():
        return _two_columns(np.isin(np.arange(size), tails))
    graph = sparse.csr_matrix((np.ones(len(tails)), (tails, heads)), (size, size))
    places = _by_distance_to_pivots(graph)
    if size <= MOST_NODES_REFINED:
        places = _refined(graph, places)
    return _upright(places, tails[0])


def _upright(places: Floats, first_node: int) -> Floats:
    """The places turned to lie along their longest axis, and mirrored to put the first node at the lower left."""
    centred = places - places.mean(axis=0)
    principal_axes = np.linalg.eigh(centred.T @ centred).eigenvectors[:, ::-1]
    turned: Floats = centred @ principal_axes
    return turned * np.where(turned[first_node] > 0, -1, 1)


def _two_columns(sends: Flags) -> Floats:
    places = np.zeros((len(sends), 2))
    places[~sends, 0] = COLUMNS_APART
    for column in sends, ~sends:
        count = column.sum()
        places[column, 1] = -(np.arange(count) + 0.5) / max(count, 1)
    return places


def _by_distance_to_pivots(graph: sparse.csr_matrix) -> Floats:
    """Brandes and Pich's pivot scaling, which takes a moment on networks that spring layouts take minutes over."""
    size = graph.shape[0]
    hops = [_hops(graph, 0)]
    for _ in range(min(PIVOTS, size) - 1):
        farthest_from_all_pivots = int(np.min(hops, axis=0).argmax())
        hops.append(_hops(graph, farthest_from_all_pivots))
    squares = np.transpose(hops) ** 2
    double_centred = squares - squares.mean(axis=0) - squares.mean(axis=1, keepdims=True) + squares.mean()
    decomposed = np.linalg.svd(double_centred, full_matrices=False)
    dimensions = min(2, len(decomposed.S))
    places = np.zeros((size, 2))
    places[:, :dimensions] = decomposed.U[:, :dimensions] * np.sqrt(decomposed.S[:dimensions])
    return places


def _hops(graph: sparse.csr_matrix, start: int | None) -> Floats:
    """Links from `start` to each node. A part that cannot be reached is put just beyond the farthest."""
    hops: Floats = csgraph.dijkstra(graph, directed=False, indices=start, unweighted=True)
    is_reached = np.isfinite(hops)
    return np.where(is_reached, hops, hops[is_reached].max() + 1)


def _refined(graph: sparse.csr_matrix, places: Floats) -> Floats:
    import networkx

    nudged = places + np.random.default_rng(0).normal(0, NUDGE, places.shape)
    hops = {node: dict(enumerate(row)) for node, row in enumerate(_hops(graph, None))}
    laid = networkx.kamada_kawai_layout(networkx.empty_graph(len(places)), dist=hops, pos=dict(enumerate(nudged)))
    return np.array(list(laid.values()))
