"""Of a million lanes a few thousand carry flow. These functions choose the lanes that the solver is shown."""

import numpy as np

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.network import Network

# How many lanes into each node, and out of it, are taken at first and in each later round.
FIRST = 6
LATER = 3
# Below this many lanes, choosing costs more than it saves.
FEW_LANES = 2000


def every_arc(network: Network) -> Flags:
    return np.ones(len(network.arcs), bool)


def first_arcs(network: Network) -> Flags:
    """Every arc that is not a lane, and the cheapest lanes of each node."""
    working, lanes = every_arc(network), network.lanes
    if lanes > max(FEW_LANES, 2 * FIRST * network.outside):
        arcs = network.arcs
        working[:lanes] = _best(arcs.tail[:lanes], arcs.head[:lanes], arcs.base[:lanes], FIRST)
    return working


def entering(network: Network, attractive: Flags, scores: Floats) -> Ints:
    """Of the `attractive` arcs, the lanes of each node with the lowest scores, and all that are not lanes."""
    lanes = np.flatnonzero(attractive[: network.lanes])
    best = lanes[_best(network.arcs.tail[lanes], network.arcs.head[lanes], scores[lanes], LATER)]
    return np.concatenate([best, network.lanes + np.flatnonzero(attractive[network.lanes :])])


def _best(tails: Ints, heads: Ints, scores: Floats, count: int) -> Flags:
    # A fixed scramble breaks ties, which would otherwise all go to the same few nodes.
    lots = np.random.default_rng(0).integers(0, 2**15, len(scores), np.int16)
    best = np.zeros(len(scores), bool)
    for nodes in (tails, heads) if len(scores) else ():
        best[_lowest(nodes, scores, lots, count)] = True
    return best


def _lowest(nodes: Ints, scores: Floats, lots: Ints, count: int) -> Ints:
    """The positions of the `count` lowest scores of each node."""
    # Deal each node's scores into `count` piles. The worst of the piles' best bounds those wanted, so few need sorting.
    piles = np.full((nodes.max() + 1) * count, np.inf)
    np.minimum.at(piles, nodes * count + lots % count, scores)
    close = np.flatnonzero(scores <= piles.reshape(-1, count).max(axis=1)[nodes])
    close = close[np.lexsort((lots[close], scores[close], nodes[close]))]
    ordered = nodes[close]
    return close[np.arange(len(close)) - np.searchsorted(ordered, ordered) < count]
