"""Of a million lanes a few thousand carry flow. These functions choose the lanes that the solver is shown."""

import numpy as np

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.network import Network, totals

# How many lanes into each node, and out of it, are taken at first and in each later round; and into a pinched node.
FIRST = 6
LATER = 3
PINCHED = 60
# How many unused lanes are kept for each one that is used.
RESERVE = 0.5
# Scores that differ by less than this share are tied.
TIE = 1e-12
# Below this many lanes, choosing costs more than it saves.
FEW_LANES = 2000


def every_arc(network: Network) -> Flags:
    return np.ones(len(network.arcs), bool)


def first_arcs(network: Network) -> Flags:
    """Every arc that is not a lane, and the cheapest lanes of each node, but none that is prohibitive."""
    working, lanes = every_arc(network), network.lanes
    if lanes > max(FEW_LANES, 2 * FIRST * network.outside):
        tails, heads, costs = network.arcs.tail[:lanes], network.arcs.head[:lanes], network.arcs.base[:lanes]
        if not network.box.upper[:lanes].all():
            costs = np.where(network.box.upper[:lanes] > 0, costs, np.finfo(float).max / 2)
        working[:lanes] = _best(tails, heads, costs, FIRST)
        more = np.flatnonzero(_pinched(network, working)[heads])
        working[more[_lowest(heads[more], _untied(costs[more]), PINCHED)]] = True
    return working & ~network.prohibitive


def _pinched(network: Network, working: Flags) -> Flags:
    """The nodes whose working lanes have too little room to be likely to meet their demand."""
    part, nodes = network.take(np.flatnonzero(working)), network.outside + 1
    arcs = part.arcs
    return totals(arcs.head, part.box.upper, nodes) < 2 * totals(arcs.tail, arcs.lower, nodes)


def entering(network: Network, attractive: Ints, margins: Floats) -> Ints:
    """Of the `attractive` arcs, the lanes of each node that gain most, and all that are not lanes."""
    lanes = attractive[attractive < network.lanes]
    best = lanes[_best(network.arcs.tail[lanes], network.arcs.head[lanes], margins[lanes], LATER)]
    return np.concatenate([best, attractive[attractive >= network.lanes]])


def leaving(network: Network, working: Flags, flows: Floats, margins: Floats) -> Ints:
    """The unused working lanes, but for those that are nearest to being used."""
    lanes = np.flatnonzero(working[: network.lanes])
    unused = lanes[(flows[lanes] == 0) & (margins[lanes] > 0)]
    nearest_first: Ints = unused[np.argsort(margins[unused], kind="stable")]
    return nearest_first[int(RESERVE * (len(lanes) - len(unused))) :]


def _best(tails: Ints, heads: Ints, scores: Floats, count: int) -> Flags:
    best, scores = np.zeros(len(scores), bool), _untied(scores)
    best[_lowest(tails, scores, count)] = best[_lowest(heads, scores, count)] = True
    return best


def _untied(scores: Floats) -> Floats:
    """Chance breaks ties, which would otherwise all go to the same few nodes."""
    blur = np.random.default_rng(0).uniform(0.0, TIE, len(scores))
    blur *= np.abs(scores) + np.finfo(float).tiny / TIE**2
    return scores + blur


def _lowest(nodes: Ints, scores: Floats, count: int) -> Ints:
    """The positions of the `count` lowest scores of each node."""
    # Deal each node's scores into piles. The worst of the piles' best bounds those wanted, so few need sorting.
    lots = np.random.default_rng(1).integers(0, count, len(scores), np.uint8)
    piles = np.full((nodes.max(initial=0) + 1) * count, np.inf)
    np.minimum.at(piles, nodes * count + lots, scores)
    close: Ints = np.flatnonzero(scores <= piles.reshape(-1, count).max(axis=1)[nodes])
    close = close[np.lexsort((scores[close], nodes[close]))]
    ordered = nodes[close]
    return close[np.arange(len(close)) - np.searchsorted(ordered, ordered) < count]
