"""The saved state of format 1, which held routes for each pair, turned into flows by origin.

An origin's routes were a prefix tree: each entry was an arc and the entry before it, and a route was its last entry.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.jit import kernel
from transeq.network.warm_start import MISSING, Saved, are_amounts, find_labels


class _SavedRoutes(NamedTuple):
    arc_label: Ints  # (arcs,)
    origin_label: Ints  # (origins,)
    pair_label: Ints  # (pairs,) its origin's label, exclusive-or that of its sink
    entries: Ints  # (origins,) how many each has. The first is the empty route.
    parent: Ints  # (entries,) numbered within the origin
    arc: Ints  # (entries,)
    routes: Ints  # (pairs,) how many each has
    end: Ints  # (routes,) entry, numbered within the origin
    flow: Floats  # (routes,)


def from_routes(arrays: Mapping[str, np.ndarray], sink_label: Ints) -> Saved | None:
    """The flows of the pairs that end at one of these sinks. None unless the arrays are whole and agree."""
    old = _read(arrays)
    if old is None:
        return None
    # A pair does not name its origin, but its label is one of these.
    possible = np.bitwise_xor.outer(old.origin_label, sink_label).ravel()
    found = find_labels(old.pair_label, possible)
    pair = np.repeat(np.arange(len(found)), old.routes.astype(int))
    origin = found[pair] // len(sink_label)
    is_known = (found[pair] != MISSING) & (old.end < old.entries[origin])

    first_entry = np.append(0, np.cumsum(old.entries, dtype=int))
    last_entry = first_entry[origin[is_known]] + old.end[is_known].astype(int)
    flow = np.bincount(last_entry, old.flow[is_known], len(old.arc)).astype(float)
    _carry_back(first_entry, old.parent.astype(int), flow)

    is_used = flow > 0
    entry_origin = np.repeat(np.arange(len(old.entries)), np.diff(first_entry))
    return Saved(
        arc_label=old.arc_label,
        origin_label=old.origin_label,
        elastic_label=old.pair_label,
        mains=np.zeros(len(old.entries), np.uint32),
        main=np.zeros(0, np.uint32),
        sides=np.bincount(entry_origin[is_used], minlength=len(old.entries)),
        side_arc=old.arc[is_used],
        side_share=flow[is_used],
        elastic_trips=np.bincount(pair, old.flow, len(found)).astype(float),
        arc_flow=np.bincount(old.arc.astype(int), flow, len(old.arc_label)).astype(float),
    )


def _read(arrays: Mapping[str, np.ndarray]) -> _SavedRoutes | None:
    if not all(name in arrays and arrays[name].ndim == 1 for name in _SavedRoutes._fields):
        return None
    old = _SavedRoutes(*(arrays[name] for name in _SavedRoutes._fields))
    if any(part.dtype.kind != "u" for part in old[:-1]) or not are_amounts(old.flow):
        return None
    whole = (
        0 < len(old.entries) == len(old.origin_label)
        and old.origin_label.dtype == old.pair_label.dtype == np.uint64
        and len(old.routes) == len(old.pair_label)
        and old.entries.sum(dtype=float) == len(old.parent) == len(old.arc)
        and old.routes.sum(dtype=float) == len(old.end) == len(old.flow)
        and old.arc.max(initial=0) < len(old.arc_label)
    )
    return old if whole else None


@kernel
def _carry_back(first_entry: Ints, parent: Ints, flow: Floats) -> None:
    """Turn the flow that ends at each entry into the flow that passes it. The empty routes are left with none."""
    for origin in range(len(first_entry) - 1):
        begin = first_entry[origin]
        for entry in range(first_entry[origin + 1] - begin - 1, 0, -1):
            if parent[begin + entry] < entry:
                flow[begin + parent[begin + entry]] += flow[begin + entry]
        if begin < len(flow):
            flow[begin] = 0.0
