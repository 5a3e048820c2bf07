"""Routes saved by one run, set into the graph of another, which may have changed."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.jit import kernel
from transeq.network.assignment import Assignment, Router
from transeq.network.graph import Arcs, label
from transeq.network.routes import Pairs, Routes


class Saved(NamedTuple):
    """All blocks of `Routes` as one, with labels to find their arcs, origins and pairs by."""

    arc_label: Ints
    origin_label: Ints
    pair_label: Ints
    entries: Ints
    parent: Ints
    arc: Ints
    routes: Ints
    end: Ints
    flow: Floats


def save(assignment: Assignment, group_label: Ints) -> Saved:
    blocks = assignment.blocks

    def joined(parts: list[Ints]) -> Ints:
        smallest = np.min_scalar_type(max(int(part.max(initial=0)) for part in parts))
        return np.concatenate(parts, dtype=smallest, casting="unsafe")

    return Saved(
        assignment.router.graph.arc_label,
        *_labels(assignment.router, group_label),
        joined([np.diff(routes.first_entry) for routes in blocks]),
        joined([routes.parent for routes in blocks]),
        joined([routes.arc for routes in blocks]),
        joined([np.diff(routes.first_route) for routes in blocks]),
        joined([routes.end for routes in blocks]),
        assignment.flow,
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
    old_origin, old_pair = find_labels(origin_label, saved.origin_label), find_labels(pair_label, saved.pair_label)
    first_entry, first_route = (np.append(0, np.cumsum(n, dtype=int)) for n in (saved.entries, saved.routes))
    parent, arc, end = (part.astype(np.uint32) for part in (saved.parent, saved.arc, saved.end))
    old = Routes(first_entry, parent, arc, first_route, end, np.zeros(0, int), saved.flow.copy())
    old_origins = np.split(old_origin, np.cumsum([len(pairs.source) for pairs in router.blocks])[:-1])

    def block(pairs: Pairs, span: slice, origins: Ints) -> Routes:
        return _transplant(router.graph.arcs, router.barred, router.keys, pairs, old, new_arc, origins, old_pair[span])

    return Assignment(router, router.workers.map(block, router.blocks, router.spans, old_origins))


def find_labels(wanted: Ints, known: Ints) -> Ints:
    """The place of each label among the known ones, or -1."""
    if np.array_equal(wanted, known):
        return np.arange(len(known))
    distinct = np.flatnonzero(~pd.Index(known).duplicated())
    return np.append(distinct, -1)[pd.Index(known[distinct]).get_indexer(pd.Index(wanted))]


def _labels(router: Router, group_label: Ints) -> tuple[Ints, Ints]:
    vertex_label = router.graph.vertex_label
    origin = label(group_label[router.group[router.starts]], vertex_label[router.source[router.starts]])
    return origin, np.repeat(origin, np.diff(router.starts, append=len(router.sink))) ^ vertex_label[router.sink]


@kernel
def _transplant(
    arcs: Arcs, barred: Flags, keys: Ints, pairs: Pairs, old: Routes, new_arc: Ints, old_origin: Ints, old_pair: Ints
) -> Routes:
    """Every step is checked against the new graph, so a saved route is kept only if it is a real one."""
    entries, routes = len(old_origin), 0
    for was in old_origin:
        entries += old.first_entry[was + 1] - old.first_entry[was] if was >= 0 else 0
    for was in old_pair:
        routes += old.first_route[was + 1] - old.first_route[was] if was >= 0 else 0
    first_entry, first_route = np.zeros(len(old_origin) + 1, np.int64), np.zeros(len(old_pair) + 1, np.int64)
    parent, arc = np.zeros(entries, np.uint32), np.zeros(entries, np.uint32)
    end, key, flow = np.empty(routes, np.uint32), np.empty(routes, np.int64), np.empty(routes)
    routes = 0
    for origin, was in enumerate(old_origin):
        begin, group = first_entry[origin], pairs.group[origin]
        size = max(1, old.first_entry[was + 1] - old.first_entry[was] if was >= 0 else 0)
        vertex, key_so_far = np.full(size, -1), np.zeros(size, np.int64)
        vertex[0] = pairs.source[origin]
        for entry in range(1, size):
            before, step = old.parent[old.first_entry[was] + entry], old.arc[old.first_entry[was] + entry]
            new = new_arc[step] if step < len(new_arc) else -1
            if before < entry and new >= 0 and not barred[group, new] and arcs.tail[new] == vertex[before]:
                parent[begin + entry], arc[begin + entry] = before, new
                vertex[entry], key_so_far[entry] = arcs.head[new], key_so_far[before] + keys[group, new]
        first_entry[origin + 1] = begin + size
        for pair in range(pairs.first_pair[origin], pairs.first_pair[origin + 1]):
            if old_pair[pair] >= 0:
                for route in range(old.first_route[old_pair[pair]], old.first_route[old_pair[pair] + 1]):
                    if old.end[route] < size and vertex[old.end[route]] == pairs.sink[pair] and old.flow[route] > 0:
                        end[routes], key[routes], flow[routes] = (
                            old.end[route],
                            key_so_far[old.end[route]],
                            old.flow[route],
                        )
                        routes += 1
            first_route[pair + 1] = routes
    entries = first_entry[-1]
    return Routes(first_entry, parent[:entries], arc[:entries], first_route, end[:routes], key[:routes], flow[:routes])
