"""Least-cost trees, and the routes that grow from them.

The routes of one origin share their beginnings, so they are stored as a prefix tree in flat arrays: each entry is an
arc and the entry before it, and a route is its last entry. Parents come before children. Pricing or loading all of an
origin's routes is then one pass over its entries, however many routes there are.
"""

from typing import NamedTuple

import numpy as np

from transeq.arrays import Flags, Floats, Ints
from transeq.jit import inlined, kernel, leaf
from transeq.network.graph import Arcs

ABSENT = np.uint32(2**32 - 1)


class Pairs(NamedTuple):
    """A block of origins, each of one class (`group`), with the pairs `first_pair[o]` to `first_pair[o + 1]`."""

    source: Ints  # (origins,) vertex
    group: Ints  # (origins,)
    first_pair: Ints  # (origins + 1,)
    sink: Ints  # (pairs,) vertex


class Routes(NamedTuple):
    """The routes of a block. Entries are numbered within their origin, where entry 0 is the empty route."""

    first_entry: Ints  # (origins + 1,)
    parent: Ints  # (entries,)
    arc: Ints  # (entries,)
    first_route: Ints  # (pairs + 1,)
    end: Ints  # (routes,) entry
    key: Ints  # (routes,) the sum of its arcs' random keys
    flow: Floats  # (routes,)


class Tree(NamedTuple):
    """One search's labels, and its working space."""

    distance: Floats
    via: Ints
    passed: Flags
    log: Ints
    heap: Ints
    heap_key: Floats
    heap_place: Ints


def no_routes(pairs: Pairs) -> Routes:
    origins = len(pairs.source)
    roots, none = np.zeros(origins, np.uint32), np.zeros(0, np.uint32)
    return Routes(
        np.arange(origins + 1), roots, roots, np.zeros(len(pairs.sink) + 1, int), none, np.zeros(0, int), np.zeros(0)
    )


def no_orders(pairs: Pairs, vertices: int) -> Ints:
    """Room for each origin's order of search: a count, and then that many vertices."""
    return np.zeros((len(pairs.source), vertices + 1), np.uint32)


def new_tree(vertices: int) -> Tree:
    via, log, heap = (np.empty(size, np.uint32) for size in (vertices, 4 * vertices + 2, vertices))
    place = np.full(vertices, -1, np.int32)
    return Tree(np.empty(vertices), via, np.empty(vertices, bool), log, heap, np.empty(vertices), place)


@inlined
def _pick(condition: bool, chosen: int, otherwise: int) -> np.uint32:
    """`chosen if condition else otherwise`, with no branch. Mispredicted branches were half of a search's time."""
    return np.uint32(otherwise ^ ((otherwise ^ np.uint32(chosen)) & np.uint32(-np.int64(condition))))


@inlined
def _push(heap: Ints, keys: Floats, place: Ints, size: int, vertex: int, key: float) -> int:
    """Add a vertex to the heap, or lower its key. Returns the heap's size."""
    at = np.int64(place[vertex])
    if at < 0:
        at, size = np.int64(size), size + 1
    while at > 0 and keys[(at - 1) >> 1] > key:
        above = (at - 1) >> 1
        heap[at], keys[at], place[heap[above]] = heap[above], keys[above], at
        at = above
    heap[at], keys[at], place[vertex] = vertex, key, at
    return size


@inlined
def _pop(heap: Ints, keys: Floats, place: Ints, size: int) -> int:
    """Remove the heap's top. Returns the heap's size."""
    size -= 1
    top, vertex, key = heap[0], heap[size], keys[size]
    at, below = 0, 1
    while below < size:
        below += keys[below + 1] < keys[below]
        if keys[below] >= key:
            break
        heap[at], keys[at], place[heap[below]] = heap[below], keys[below], at
        at, below = below, 2 * below + 1
    heap[at], keys[at], place[vertex] = vertex, key, at
    place[top] = -1
    return size


@inlined
def _scan(arcs: Arcs, cost: Floats, tree: Tree, vertex: int, size: int) -> int:
    """Offer a vertex's distance onwards. A vertex that improves after its turn joins the heap. Returns its size."""
    distance, via, here = tree.distance, tree.via, tree.distance[vertex]
    for arc in range(arcs.first[vertex], arcs.first[vertex + 1]):
        there = arcs.head[arc]
        offer, known = here + cost[arc], distance[there]
        distance[there], via[there] = min(offer, known), _pick(offer < known, arc, via[there])
        # One test that is rarely true, in place of two that the processor cannot predict.
        if offer + (np.inf, 0.0)[np.uint8(tree.passed[there])] < known:
            size = _push(tree.heap, tree.heap_key, tree.heap_place, size, there, offer)
    return size


@leaf
def _search(arcs: Arcs, cost: Floats, source: int, sinks: Ints, order: Ints, tree: Tree) -> None:
    """The least-cost tree from `source`, as far as the farthest of the `sinks`, for costs >= 0.

    Costs change little between rounds, so vertices are first scanned in the order that worked last time, and only the
    few that improve after their turn need the heap. Dijkstra's method does whatever that leaves: all, the first time.
    """
    distance, via, passed, log, heap, keys, place = tree
    for vertex in range(len(distance)):
        distance[vertex], via[vertex], passed[vertex] = np.inf, ABSENT, False
    distance[source] = 0.0
    size = turn = scans = 0
    while size > 0 or (turn < order[0] and scans - turn < len(distance) // 2):
        if size > 0:
            vertex = heap[0]
            size = _pop(heap, keys, place, size)
        else:
            turn += 1
            vertex = order[turn]
            passed[vertex] = True
        log[scans], scans = vertex, scans + 1
        size = _scan(arcs, cost, tree, vertex, size)

    reach = _farthest(distance, sinks)
    for vertex in range(len(distance)):
        if not passed[vertex] and (arcs.onward[vertex] or vertex == source):
            passed[vertex] = True
            if distance[vertex] < reach:
                size = _push(heap, keys, place, size, vertex, distance[vertex])
    while size > 0 and keys[0] < reach:
        vertex = heap[0]
        log[scans], scans = vertex, scans + 1
        size = _scan(arcs, cost, tree, vertex, _pop(heap, keys, place, size))
        if scans % len(sinks) == 0:
            reach = _farthest(distance, sinks)
    for at in range(size):
        place[heap[at]] = -1
    if scans > order[0]:
        _reorder(tree, scans, reach, order)


@inlined
def _farthest(distance: Floats, sinks: Ints) -> float:
    farthest = 0.0
    for sink in sinks:
        farthest = max(farthest, distance[sink])
    return farthest


@inlined
def _reorder(tree: Tree, scans: int, reach: float, order: Ints) -> None:
    """Each vertex's last scan came after its parent's, which makes the best order for next time."""
    kept = scans
    for scan in range(scans - 1, -1, -1):
        vertex = tree.log[scan]
        tree.log[kept - 1] = vertex
        kept -= tree.passed[vertex] & (tree.distance[vertex] <= reach)
        tree.passed[vertex] = False
    order[0] = scans - kept
    for scan in range(kept, scans):
        order[scan - kept + 1] = tree.log[scan]


@kernel
def grow(
    arcs: Arcs,
    costs: Floats,
    keys: Ints,
    pairs: Pairs,
    trips: Floats,
    old: Routes,
    orders: Ints,
    tree: Tree,
    worth: float,
    margin: float,
) -> tuple[Routes, Floats]:
    """The routes after one search from each origin, and each pair's least cost.

    A pair gains its least-cost route if that saves more than `worth`, and loses unused routes that cost more than
    `margin` above it. A pair's first route carries its `trips`. `costs` and `keys` are (groups, arcs).
    """
    origins, vertices = len(pairs.source), len(tree.distance)
    largest = 0
    for origin in range(origins):
        largest = max(largest, old.first_entry[origin + 1] - old.first_entry[origin])
    entries, routes = len(old.arc) + origins * vertices, len(old.end) + len(trips)
    new = Routes(
        np.zeros(origins + 1, np.int64),
        np.empty(entries, np.uint32),
        np.empty(entries, np.uint32),
        np.zeros(len(trips) + 1, np.int64),
        np.empty(routes, np.uint32),
        np.empty(routes, np.int64),
        np.empty(routes),
    )
    least = np.empty(len(trips))
    moved, entry_at, trail = np.empty(largest, np.uint32), np.empty(vertices, np.uint32), np.empty(vertices, np.uint32)
    entry_cost, entry_key = np.zeros(largest), np.zeros(largest + vertices, np.int64)
    routes = 0
    for origin in range(origins):
        cost, key, source = costs[pairs.group[origin]], keys[pairs.group[origin]], pairs.source[origin]
        sinks = pairs.sink[pairs.first_pair[origin] : pairs.first_pair[origin + 1]]
        _search(arcs, cost, source, sinks, orders[origin], tree)
        parent, arc = new.parent[new.first_entry[origin] :], new.arc[new.first_entry[origin] :]
        size = _carry_over(pairs, old, origin, moved, parent, arc)
        _price(arcs, cost, key, tree.via, source, parent[:size], arc, entry_cost, entry_key, entry_at)
        for pair in range(pairs.first_pair[origin], pairs.first_pair[origin + 1]):
            sink, best = pairs.sink[pair], np.inf
            least[pair] = tree.distance[sink]
            for route in range(old.first_route[pair], old.first_route[pair + 1]):
                end = moved[old.end[route]]
                if old.flow[route] > 0 or entry_cost[end] <= least[pair] + margin:
                    new.end[routes], new.key[routes], new.flow[routes] = end, old.key[route], old.flow[route]
                    routes += 1
                    best = min(best, entry_cost[end])
            if best > least[pair] + worth:
                vertex, steps = sink, 0
                while entry_at[vertex] == ABSENT:
                    trail[steps] = vertex
                    vertex, steps = arcs.tail[tree.via[vertex]], steps + 1
                end = entry_at[vertex]
                for step in range(steps - 1, -1, -1):
                    vertex = trail[step]
                    parent[size], arc[size] = end, tree.via[vertex]
                    entry_key[size] = entry_key[end] + key[arc[size]]
                    entry_at[vertex] = end = np.uint32(size)
                    size += 1
                is_first = old.first_route[pair] == old.first_route[pair + 1]
                new.end[routes], new.key[routes], new.flow[routes] = end, entry_key[end], trips[pair] * is_first
                routes += 1
            new.first_route[pair + 1] = routes
        new.first_entry[origin + 1] = new.first_entry[origin] + size
    entries = new.first_entry[origins]
    kept = new.parent[:entries].copy(), new.arc[:entries].copy()
    return Routes(
        new.first_entry, kept[0], kept[1], new.first_route, new.end[:routes], new.key[:routes], new.flow[:routes]
    ), least


@kernel
def _carry_over(pairs: Pairs, old: Routes, origin: int, moved: Ints, parent: Ints, arc: Ints) -> int:
    """Copy the origin's entries that some route still uses, noting where each `moved`. Returns how many."""
    begin, stop = old.first_entry[origin], old.first_entry[origin + 1]
    old_parent, old_arc = old.parent[begin:stop], old.arc[begin:stop]
    moved[: stop - begin] = 0
    for route in range(old.first_route[pairs.first_pair[origin]], old.first_route[pairs.first_pair[origin + 1]]):
        moved[old.end[route]] = 1
    for entry in range(stop - begin - 1, 0, -1):
        moved[old_parent[entry]] |= moved[entry]
    moved[0] = parent[0] = arc[0] = 0
    size = 1
    for entry in range(1, stop - begin):
        if moved[entry]:
            moved[entry], parent[size], arc[size] = size, moved[old_parent[entry]], old_arc[entry]
            size += 1
    return size


@kernel
def _price(
    arcs: Arcs,
    cost: Floats,
    key: Ints,
    via: Ints,
    source: int,
    parent: Ints,
    arc: Ints,
    entry_cost: Floats,
    entry_key: Ints,
    entry_at: Ints,
) -> None:
    """Each entry's cost and key, and for each vertex the entry, if any, that is its path in the tree."""
    entry_at[:] = ABSENT
    entry_at[source] = 0
    for entry in range(1, len(parent)):
        before, step = parent[entry], arc[entry]
        entry_cost[entry], entry_key[entry] = entry_cost[before] + cost[step], entry_key[before] + key[step]
        vertex = arcs.head[step]
        on_tree = (via[vertex] == step) & (entry_at[arcs.tail[step]] == before)
        entry_at[vertex] = _pick(on_tree, entry, entry_at[vertex])


@kernel
def load(pairs: Pairs, routes: Routes, flows: Floats) -> Floats:
    """Add the routes' flows to `flows`, which is (groups, arcs). Returns each pair's total."""
    totals = np.zeros(len(pairs.sink))
    for origin in range(len(pairs.source)):
        begin, stop = routes.first_entry[origin], routes.first_entry[origin + 1]
        parent, arc, onto = routes.parent[begin:stop], routes.arc[begin:stop], flows[pairs.group[origin]]
        carried = np.zeros(stop - begin)
        for pair in range(pairs.first_pair[origin], pairs.first_pair[origin + 1]):
            for route in range(routes.first_route[pair], routes.first_route[pair + 1]):
                carried[routes.end[route]] += routes.flow[route]
                totals[pair] += routes.flow[route]
        for entry in range(stop - begin - 1, 0, -1):
            carried[parent[entry]] += carried[entry]
            onto[arc[entry]] += carried[entry]
    return totals


@kernel
def sum_along(pairs: Pairs, routes: Routes, values: Floats) -> Floats:
    """For each route, the sum of `values` over its arcs. `values` is (groups, arcs)."""
    sums = np.empty(len(routes.end))
    for origin in range(len(pairs.source)):
        begin, stop = routes.first_entry[origin], routes.first_entry[origin + 1]
        parent, arc, value = routes.parent[begin:stop], routes.arc[begin:stop], values[pairs.group[origin]]
        so_far = np.zeros(stop - begin)
        for entry in range(1, stop - begin):
            so_far[entry] = so_far[parent[entry]] + value[arc[entry]]
        for route in range(
            routes.first_route[pairs.first_pair[origin]], routes.first_route[pairs.first_pair[origin + 1]]
        ):
            sums[route] = so_far[routes.end[route]]
    return sums
