"""A bush while it is being changed, and how it is made a bush again.

A draft holds one origin's flow on every arc, to which flow can be added in any way. To settle it, the vertices are
sorted by a depth-first search back from the sinks. A search that meets itself has found flow that goes round in a
circle, which is cancelled. The busiest arc into each vertex becomes its main arc, and the flows become shares.

Each vertex of a draft also has a *fallback* arc, and these always form a tree. A vertex that trips must reach uses it
if no flow enters, so no rounding and no change to the network can cut a pair off.
"""

from typing import NamedTuple

import numpy as np

from transeq.arrays import Flags, Floats, Ints
from transeq.jit import inlined, kernel, leaf
from transeq.network.bushes import Bush, Bushes, load_bush
from transeq.network.graph import Arcs
from transeq.network.search import ABSENT

# An arc that a move leaves with less than this share of its flow holds only rounding, and is emptied.
EMPTIED = 1e-13
# Ends the list of a vertex's other arcs. An arc that is in no list has ABSENT.
END = np.uint32(ABSENT - 1)

# How far the sort has come with a vertex.
UNSEEN = 0
OPEN = 1
SORTED = 2


class Draft(NamedTuple):
    flow: Floats  # (arcs,)
    remembered: Flags  # (arcs,) whether the arc stays in the bush even with no flow
    next_other: Ints  # (arcs,) the next arc in its head's list
    fallback: Ints  # (vertices,) arc
    first_other: Ints  # (vertices,) the list of the other arcs into each
    through: Floats  # (vertices,) the flow that reached each before the changes
    state: Ints  # (vertices,) UNSEEN, OPEN or SORTED
    trail: Ints  # (vertices,) the arcs by which the sort has gone back from a sink
    order: Ints  # (vertices,) the sorted vertices


def new_draft(arcs: Arcs) -> Draft:
    count = len(arcs.head)
    vertices = len(arcs.onward)
    return Draft(
        flow=np.empty(count),
        remembered=np.empty(count, bool),
        next_other=np.empty(count, np.uint32),
        fallback=np.empty(vertices, np.uint32),
        first_other=np.empty(vertices, np.uint32),
        through=np.empty(vertices),
        state=np.empty(vertices, np.uint8),
        trail=np.empty(vertices, np.uint32),
        order=np.empty(vertices, np.uint32),
    )


@kernel
def room_for(origins: int, mains: int, sides: int) -> Bushes:
    """Bushes to be filled by `settle`, in the order of their origins, and then `trimmed`."""
    return Bushes(
        np.zeros(origins + 1, np.int64),
        np.zeros(origins + 1, np.int64),
        np.empty(mains, np.uint32),
        np.empty(sides, np.uint32),
        np.empty(sides, np.uint32),
        np.empty(sides),
    )


def trimmed(bushes: Bushes) -> Bushes:
    """Without the room that was not needed."""
    mains = bushes.first_main[-1]
    sides = bushes.first_side[-1]
    is_nearly_full = 8 * mains > 7 * len(bushes.main)
    return bushes._replace(
        main=bushes.main[:mains] if is_nearly_full else bushes.main[:mains].copy(),
        side_place=bushes.side_place[:sides].copy(),
        side_arc=bushes.side_arc[:sides].copy(),
        side_share=bushes.side_share[:sides].copy(),
    )


@leaf
def clear(draft: Draft) -> None:
    draft.flow[:] = 0.0
    draft.remembered[:] = False
    draft.next_other[:] = ABSENT
    draft.fallback[:] = ABSENT
    draft.first_other[:] = END


@leaf
def unfold(arcs: Arcs, bush: Bush, sinks: Ints, trips: Floats, draft: Draft) -> None:
    """Make the draft a copy of this bush, with its main arcs to fall back on."""
    clear(draft)
    load_bush(arcs, bush, sinks, trips, draft.through, draft.flow)
    for arc in bush.main:
        draft.fallback[arcs.head[arc]] = arc
    for arc in bush.side_arc:
        admit(arcs, draft, arc)


@inlined
def admit(arcs: Arcs, draft: Draft, arc: int) -> None:
    """Make an arc part of the draft, if it is not. Its tail must be in it already."""
    head = arcs.head[arc]
    if draft.fallback[head] == ABSENT:
        draft.fallback[head] = arc
    elif draft.fallback[head] != arc and draft.next_other[arc] == ABSENT:
        draft.next_other[arc] = draft.first_other[head]
        draft.first_other[head] = arc


@leaf
def add_along(arcs: Arcs, draft: Draft, stretch: Ints, amount: float, remember: bool) -> None:
    """Add an amount, which may be negative, to a stretch of arcs that is given from its last to its first."""
    for step in range(len(stretch) - 1, -1, -1):
        arc = stretch[step]
        admit(arcs, draft, arc)
        draft.remembered[arc] = remember
        _add(draft, arc, amount)


@inlined
def _add(draft: Draft, arc: int, amount: float) -> None:
    flow = draft.flow[arc] + amount
    draft.flow[arc] = flow if flow > EMPTIED * draft.flow[arc] else 0.0


@leaf
def settle(arcs: Arcs, draft: Draft, source: int, sinks: Ints, trips: Floats, bushes: Bushes, origin: int) -> None:
    """Write the draft as this origin's bush, which reaches every sink that has trips and is in the draft."""
    resettle(arcs, draft, draft.order[:0], source, sinks, trips, bushes, origin)


@leaf
def resettle(
    arcs: Arcs, draft: Draft, old_main: Ints, source: int, sinks: Ints, trips: Floats, bushes: Bushes, origin: int
) -> None:
    """`settle` a draft that was unfolded from a bush with these main arcs, whose order mostly still holds."""
    draft.state[:] = UNSEEN
    draft.state[source] = SORTED
    size = 0
    for arc in old_main:
        vertex = arcs.head[arc]
        if draft.state[vertex] == SORTED or draft.flow[arc] == 0:
            continue
        if draft.first_other[vertex] == END and draft.state[arcs.tail[arc]] == SORTED:
            draft.state[vertex] = SORTED
            draft.order[size] = vertex
            size += 1
        else:
            size = _sort_back_from(arcs, draft, vertex, size)
    for pair, sink in enumerate(sinks):
        if draft.state[sink] == UNSEEN and trips[pair] > 0 and draft.fallback[sink] != ABSENT:
            size = _sort_back_from(arcs, draft, sink, size)

    main = bushes.main[bushes.first_main[origin] :]
    side = bushes.first_side[origin]
    for place, vertex in enumerate(draft.order[:size]):
        main[place] = draft.fallback[vertex]
        if draft.first_other[vertex] != END:
            main[place] = _busiest_into(draft, vertex)
            side = _write_sides(draft, vertex, main[place], place, bushes, side)
    bushes.first_main[origin + 1] = bushes.first_main[origin] + size
    bushes.first_side[origin + 1] = side


@inlined
def _sort_back_from(arcs: Arcs, draft: Draft, sink: int, size: int) -> int:
    """Append the sink to the order, after all the vertices that lead to it. Returns the order's size."""
    vertex = sink
    depth = 0
    while True:
        arc = draft.fallback[vertex]
        if draft.first_other[vertex] != END:
            arc = _arc_from_unsorted(arcs, draft, vertex)
        if arc == END or draft.state[arcs.tail[arc]] == SORTED:
            draft.state[vertex] = SORTED
            draft.order[size] = vertex
            size += 1
            if depth == 0:
                return size
            depth -= 1
            vertex = arcs.head[draft.trail[depth]]
        else:
            draft.state[vertex] = OPEN
            draft.trail[depth] = arc
            depth += 1
            vertex = arcs.tail[arc]
            if draft.state[vertex] == OPEN:
                depth = _cancel_cycle(arcs, draft, vertex, depth)


@leaf
def _arc_from_unsorted(arcs: Arcs, draft: Draft, vertex: int) -> int:
    """An arc that stays in the bush and comes into this vertex from one that is not yet sorted, or END."""
    arc = draft.first_other[vertex]
    while arc != END:
        if _is_wanted(draft, arc) and draft.state[arcs.tail[arc]] != SORTED:
            return int(arc)
        arc = draft.next_other[arc]
    fallback = draft.fallback[vertex]
    return int(fallback if _is_wanted(draft, fallback) or _must_fall_back(draft, vertex) else END)


@inlined
def _is_wanted(draft: Draft, arc: int) -> bool:
    return bool((draft.flow[arc] > 0) | draft.remembered[arc])


@leaf
def _must_fall_back(draft: Draft, vertex: int) -> bool:
    """Whether no other arc brings flow to the vertex."""
    arc = draft.first_other[vertex]
    while arc != END and draft.flow[arc] == 0:
        arc = draft.next_other[arc]
    return bool(arc == END)


@leaf
def _cancel_cycle(arcs: Arcs, draft: Draft, vertex: int, depth: int) -> int:
    """The trail has come back to this vertex. Empty an arc of that cycle, and return the depth at which it began."""
    begin = depth - 1
    while arcs.head[draft.trail[begin]] != vertex:
        begin -= 1
    cycle = draft.trail[begin:depth]

    # The fallbacks form a tree, so some arc of the cycle can be spared.
    circling = np.inf
    for arc in cycle:
        head = arcs.head[arc]
        if arc != draft.fallback[head] or not _must_fall_back(draft, head):
            circling = min(circling, draft.flow[arc])
    for arc in cycle:
        _add(draft, arc, -circling)
        draft.remembered[arc] = False
        draft.state[arcs.head[arc]] = UNSEEN
    return begin


@leaf
def _busiest_into(draft: Draft, vertex: int) -> int:
    busiest = draft.fallback[vertex]
    arc = draft.first_other[vertex]
    while arc != END:
        if draft.flow[arc] > draft.flow[busiest]:
            busiest = arc
        arc = draft.next_other[arc]
    return int(busiest)


@leaf
def _write_sides(draft: Draft, vertex: int, main: int, place: int, bushes: Bushes, side: int) -> int:
    """Append the vertex's side arcs from the entry `side` on. Returns the next entry."""
    begin = side
    arriving = 0.0
    arc = draft.fallback[vertex]
    following = draft.first_other[vertex]
    while True:
        arriving += draft.flow[arc]
        if arc != main and _is_wanted(draft, arc):
            bushes.side_place[side] = place
            bushes.side_arc[side] = arc
            side += 1
        if following == END:
            break
        arc = following
        following = draft.next_other[arc]
    for entry in range(begin, side):
        flow = draft.flow[bushes.side_arc[entry]]
        bushes.side_share[entry] = flow / arriving if flow > 0 else 0.0
    return side
