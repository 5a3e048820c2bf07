"""Flows by origin: each origin's trips use a network with no cycles, its bush.

Nothing is stored for a pair. At each vertex the bush says which arcs bring the origin's trips there, and in what
shares (Bar-Gera, "Origin-based algorithm for the traffic assignment problem", 2002). The flows then follow from the
trips in one pass, from the last vertex back to the origin, so they always conserve the trips.

Most vertices are entered by one arc alone. So a bush is stored as a tree of *main* arcs, each the busiest into its
vertex, and a short list of *side* arcs with their shares. That takes four bytes for each vertex.
"""

from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.jit import inlined, kernel, leaf
from transeq.network.graph import Arcs


class Pairs(NamedTuple):
    """Some origins of one class, each with the pairs `first_pair[o]` to `first_pair[o + 1]`."""

    source: Ints  # (origins,) vertex
    first_pair: Ints  # (origins + 1,)
    sink: Ints  # (pairs,) vertex


class Bush(NamedTuple):
    """One origin's bush. A vertex's *place* is that of its main arc, and every arc leads to a later place."""

    main: Ints  # (vertices in the bush, but the source,) arc
    side_place: Ints  # (side arcs,) the place of each one's head, in rising order
    side_arc: Ints  # (side arcs,)
    side_share: Floats  # (side arcs,) of the flow into its head. It is zero for an arc that is only remembered.


class Bushes(NamedTuple):
    """The bushes of a block of origins, end to end."""

    first_main: Ints  # (origins + 1,)
    first_side: Ints  # (origins + 1,)
    main: Ints
    side_place: Ints
    side_arc: Ints
    side_share: Floats


@inlined
def bush_of(bushes: Bushes, origin: int) -> Bush:
    begin = bushes.first_side[origin]
    stop = bushes.first_side[origin + 1]
    main = bushes.main[bushes.first_main[origin] : bushes.first_main[origin + 1]]
    return Bush(main, bushes.side_place[begin:stop], bushes.side_arc[begin:stop], bushes.side_share[begin:stop])


@inlined
def of_origin(values: np.ndarray, pairs: Pairs, origin: int) -> np.ndarray:
    """One origin's part of these values of pairs."""
    return values[pairs.first_pair[origin] : pairs.first_pair[origin + 1]]


@leaf
def load_bush(arcs: Arcs, bush: Bush, sinks: Ints, trips: Floats, through: Floats, flow: Floats) -> None:
    """Add one origin's trips to `flow`, which is (arcs,). `through` is set to what reaches each vertex."""
    through[:] = 0.0
    for pair in range(len(sinks)):
        through[sinks[pair]] += trips[pair]
    side = len(bush.side_arc) - 1
    for place in range(len(bush.main) - 1, -1, -1):
        main = bush.main[np.uint32(place)]
        arriving = through[arcs.head[main]]
        on_main = arriving
        while side >= 0 and bush.side_place[side] == place:
            arc = bush.side_arc[side]
            on_side = arriving * bush.side_share[side]
            flow[arc] += on_side
            through[arcs.tail[arc]] += on_side
            on_main -= on_side
            side -= 1
        flow[main] += on_main
        through[arcs.tail[main]] += on_main


@kernel
def load(arcs: Arcs, pairs: Pairs, trips: Floats, bushes: Bushes) -> Floats:
    """(arcs,): the flows of a block."""
    flow = np.zeros(len(arcs.head))
    through = np.empty(len(arcs.onward))
    for origin in range(len(pairs.source)):
        sinks = of_origin(pairs.sink, pairs, origin)
        load_bush(arcs, bush_of(bushes, origin), sinks, of_origin(trips, pairs, origin), through, flow)
    return flow


@kernel
def sum_along(arcs: Arcs, pairs: Pairs, bushes: Bushes, values: Floats, only_main: bool, sums: Floats) -> None:
    """Set each pair's sum of the arcs' `values`: the mean over its trips, or that along its main arcs.

    values: (arcs,).
    sums: (pairs,). A pair whose sink is not in the bush gets NaN.
    """
    so_far = np.empty(len(arcs.onward))
    for origin in range(len(pairs.source)):
        bush = bush_of(bushes, origin)
        sides = 0 if only_main else len(bush.side_arc)
        so_far[:] = np.nan
        so_far[pairs.source[origin]] = 0.0
        side = 0
        for place, main in enumerate(bush.main):
            by_main = so_far[arcs.tail[main]] + values[main]
            mean = by_main
            while side < sides and bush.side_place[side] == place:
                arc = bush.side_arc[side]
                by_side = so_far[arcs.tail[arc]] + values[arc]
                mean += bush.side_share[side] * (by_side - by_main)
                side += 1
            so_far[arcs.head[main]] = mean
        for pair in range(pairs.first_pair[origin], pairs.first_pair[origin + 1]):
            sums[pair] = so_far[pairs.sink[pair]]
