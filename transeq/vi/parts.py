"""The parts of a problem that no row joins, each of which may be of a size of its own."""

from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Floats, Ints

MEDIAN = 0.5


def connected(tails: Ints, heads: Ints, count: int, connection: Literal["weak", "strong"] = "weak") -> Ints:
    """The connected component of each of `count` nodes, numbered from zero. Only `strong` heeds the arcs' direction."""
    graph = sparse.csr_array((np.ones(len(tails), bool), (tails, heads)), shape=(count, count))
    _, labels = csgraph.connected_components(graph, connection=connection)
    return np.asarray(labels, dtype=int)


def parts_of(rows: sparse.csr_array) -> tuple[Ints, Ints]:
    """The number of each variable's part, and of each row's."""
    count, size = rows.shape
    entries = rows.tocoo()
    filled = entries.data != 0
    part = connected(entries.col[filled], size + entries.row[filled], size + count)
    return part[:size], part[size:]


def quantiles(owners: Ints, values: Floats, share: float, count: int) -> Floats:
    """For each of `count` parts, the size this `share` of the way up its own, or else the one below.

    Only sizes that are finite and above zero count, and a part with none gets zero.
    """
    stated = np.isfinite(values) & (values > 0)
    owners = owners[stated]
    values = values[stated]
    if not len(values):
        return np.zeros(count)
    in_order = values[np.lexsort((values, owners))]
    counts = np.bincount(owners, minlength=count)
    starts = np.cumsum(counts) - counts
    places = starts + (share * (counts - 1)).astype(int)
    return np.where(counts > 0, in_order.take(places, mode="clip"), 0.0)


def largest(owners: Ints, values: Floats, count: int) -> Floats:
    """For each of `count` owners, the largest size among its values; zero if it has none."""
    sizes = np.zeros(count)
    np.maximum.at(sizes, owners, np.abs(values))
    return sizes
