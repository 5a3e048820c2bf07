"""Routes saved by one run, set into the graph of another, which may have changed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.jit import inlined, kernel
from transeq.network.assignment import Assignment, Router
from transeq.network.graph import Arcs, label
from transeq.network.routes import Pairs, Routes

# In place of a number: what a label stood for is not there.
MISSING = -1


class Saved(NamedTuple):
    """All blocks of `Routes` as one, with labels to find their arcs, origins and pairs by."""

    arc_label: Ints  # (arcs,)
    origin_label: Ints  # (origins,)
    pair_label: Ints  # (pairs,)
    entries: Ints  # (origins,) how many each has
    parent: Ints  # (entries,)
    arc: Ints  # (entries,)
    routes: Ints  # (pairs,) how many each has
    end: Ints  # (routes,)
    flow: Floats  # (routes,)


def save(assignment: Assignment, group_label: Ints) -> Saved:
    blocks = assignment.blocks

    def joined(parts: list[Ints]) -> Ints:
        smallest = np.min_scalar_type(max(int(part.max(initial=0)) for part in parts))
        return np.concatenate(parts, dtype=smallest, casting="unsafe")

    origin_label, pair_label = _labels(assignment.router, group_label)
    return Saved(
        arc_label=assignment.router.graph.arc_label,
        origin_label=origin_label,
        pair_label=pair_label,
        entries=joined([np.diff(routes.first_entry) for routes in blocks]),
        parent=joined([routes.parent for routes in blocks]),
        arc=joined([routes.arc for routes in blocks]),
        routes=joined([np.diff(routes.first_route) for routes in blocks]),
        end=joined([routes.end for routes in blocks]),
        flow=assignment.flow,
    )


def read_saved(arrays: Mapping[str, np.ndarray]) -> Saved | None:
    """None unless the arrays are whole and agree, since the kernel trusts their lengths."""
    if not all(name in arrays and arrays[name].ndim == 1 for name in Saved._fields):
        return None
    saved = Saved(*(arrays[name] for name in Saved._fields))
    if any(part.dtype.kind != "u" for part in saved[:-1]) or saved.flow.dtype != float:
        return None
    whole = (
        len(saved.entries) == len(saved.origin_label)
        and len(saved.routes) == len(saved.pair_label)
        and saved.entries.sum(dtype=float) == len(saved.parent) == len(saved.arc)
        and saved.routes.sum(dtype=float) == len(saved.end) == len(saved.flow)
    )
    return saved if whole and np.isfinite(saved.flow).all() and (saved.flow >= 0).all() else None


def restore(saved: Saved, router: Router, group_label: Ints) -> Assignment:
    """The saved routes that can still be travelled, with their saved flows."""
    origin_label, pair_label = _labels(router, group_label)
    new_arc = find_labels(saved.arc_label, router.graph.arc_label)
    old_origin = find_labels(origin_label, saved.origin_label)
    old_pair = find_labels(pair_label, saved.pair_label)
    old = Routes(
        first_entry=np.append(0, np.cumsum(saved.entries, dtype=int)),
        parent=saved.parent.astype(np.uint32),
        arc=saved.arc.astype(np.uint32),
        first_route=np.append(0, np.cumsum(saved.routes, dtype=int)),
        end=saved.end.astype(np.uint32),
        key=np.zeros(0, int),
        flow=saved.flow.copy(),
    )
    block_ends = np.cumsum([len(pairs.source) for pairs in router.blocks])
    old_origins = np.split(old_origin, block_ends[:-1])

    def block(pairs: Pairs, span: slice, origins: Ints) -> Routes:
        return _retrace(router.graph.arcs, router.barred, router.keys, pairs, old, new_arc, origins, old_pair[span])

    return Assignment(router, router.workers.map(block, router.blocks, router.spans, old_origins))


def find_labels(wanted: Ints, known: Ints) -> Ints:
    """The place of each label among the known ones, or `MISSING`."""
    if np.array_equal(wanted, known):
        return np.arange(len(known))
    distinct = np.flatnonzero(~pd.Index(known).duplicated())
    place = pd.Index(known[distinct]).get_indexer(pd.Index(wanted))
    return np.append(distinct, MISSING)[place]


def _labels(router: Router, group_label: Ints) -> tuple[Ints, Ints]:
    """The labels of the origins, and of the pairs."""
    vertex_label = router.graph.vertex_label
    group = router.group[router.starts]
    source = router.source[router.starts]
    origin_label = label(group_label[group], vertex_label[source])
    pairs_each = np.diff(router.starts, append=len(router.sink))
    pair_label = np.repeat(origin_label, pairs_each) ^ vertex_label[router.sink]
    return origin_label, pair_label


@kernel
def _retrace(
    arcs: Arcs, barred: Flags, keys: Ints, pairs: Pairs, old: Routes, new_arc: Ints, old_origin: Ints, old_pair: Ints
) -> Routes:
    """A block's saved routes. Every step is checked against the new graph, so a route is kept only if it is a real one.

    barred, keys: (groups, arcs) of the new graph.
    new_arc: (old arcs,) the new number of each, or `MISSING`.
    old_origin: (origins,) and old_pair: (pairs,) the old number of each of the block's, or `MISSING`.
    """
    most_entries = len(old_origin)
    for was in old_origin:
        most_entries += _count(old.first_entry, was)
    most_routes = 0
    for was in old_pair:
        most_routes += _count(old.first_route, was)
    first_entry = np.zeros(len(old_origin) + 1, np.int64)
    parent = np.zeros(most_entries, np.uint32)
    arc = np.zeros(most_entries, np.uint32)
    first_route = np.zeros(len(old_pair) + 1, np.int64)
    end = np.empty(most_routes, np.uint32)
    key = np.empty(most_routes, np.int64)
    flow = np.empty(most_routes)

    routes = 0
    for origin, was in enumerate(old_origin):
        begin = first_entry[origin]
        group = pairs.group[origin]
        size = max(1, _count(old.first_entry, was))  # a new origin still has its empty route
        first_entry[origin + 1] = begin + size

        # Follow the saved prefix tree, and note where each entry arrives.
        vertex = np.full(size, MISSING)
        vertex[0] = pairs.source[origin]
        key_so_far = np.zeros(size, np.int64)
        for entry in range(1, size):
            before = old.parent[old.first_entry[was] + entry]
            old_arc = old.arc[old.first_entry[was] + entry]
            new = new_arc[old_arc] if old_arc < len(new_arc) else MISSING
            if new == MISSING or barred[group, new]:
                continue
            if before < entry and arcs.tail[new] == vertex[before]:
                parent[begin + entry] = before
                arc[begin + entry] = new
                vertex[entry] = arcs.head[new]
                key_so_far[entry] = key_so_far[before] + keys[group, new]

        # Keep the routes that have flow, and still arrive at their pair's sink.
        for pair in range(pairs.first_pair[origin], pairs.first_pair[origin + 1]):
            for nth in range(_count(old.first_route, old_pair[pair])):
                route = old.first_route[old_pair[pair]] + nth
                last = old.end[route]
                if last < size and vertex[last] == pairs.sink[pair] and old.flow[route] > 0:
                    end[routes] = last
                    key[routes] = key_so_far[last]
                    flow[routes] = old.flow[route]
                    routes += 1
            first_route[pair + 1] = routes
    entries = first_entry[-1]
    return Routes(first_entry, parent[:entries], arc[:entries], first_route, end[:routes], key[:routes], flow[:routes])


@inlined
def _count(first: Ints, owner: int) -> int:
    """How many items lie from `first[owner]` to `first[owner + 1]`; none if the owner is `MISSING`."""
    return 0 if owner == MISSING else first[owner + 1] - first[owner]
