"""The parts of a problem that no row joins, each of which may be of a size of its own."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Floats, Ints


def parts_of(rows: sparse.csr_array) -> tuple[Ints, Ints]:
    """The number of each variable's part, and of each row's."""
    count, size = rows.shape
    entries = rows.tocoo()
    filled = entries.data != 0
    places = entries.col[filled], size + entries.row[filled]
    graph = sparse.csr_array((np.ones(filled.sum(), bool), places), shape=(size + count, size + count))
    part = csgraph.connected_components(graph, directed=False)[1]
    return part[:size], part[size:]


def quantiles(owners: Ints, values: Floats, share: float, count: int) -> Floats:
    """For each of `count` parts, the size this `share` of the way up its own, or else the one below.

    Only sizes that are finite and above zero count, and a part with none gets zero.
    """
    stated = np.isfinite(values) & (values > 0)
    owners, values = owners[stated], values[stated]
    if not len(values):
        return np.zeros(count)
    counts = np.bincount(owners, minlength=count)
    places = np.cumsum(counts) - counts + (share * (counts - 1)).astype(int)
    return np.where(counts > 0, values[np.lexsort((values, owners))].take(places, mode="clip"), 0.0)
