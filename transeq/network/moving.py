"""Moves each origin's flow along its shifts, which gives it a new bush."""

import numpy as np

from transeq.arrays import Floats
from transeq.jit import kernel, leaf
from transeq.network.bushes import Bushes, Pairs, bush_of, load_bush, of_origin
from transeq.network.draft import EMPTIED, Draft, add_along, resettle, room_for, unfold
from transeq.network.graph import Arcs
from transeq.network.shifts import NO_PAIR, Shifts, gained, lost


@kernel
def shifted(
    arcs: Arcs,
    pairs: Pairs,
    old_trips: Floats,
    old: Bushes,
    shifts: Shifts,
    used: Floats,
    remember: bool,
    draft: Draft,
    trips: Floats,
) -> tuple[Bushes, Floats]:
    """A block's bushes after its shifts have moved, and their flows on the arcs.

    used: (detours,) the share of its range that each shift along it moves, from -1 (to `lower`) to 1 (to `upper`).
    remember: Whether the arcs of the shifts stay in the bush even with no flow.
    trips: (pairs,) a copy of `old_trips` for the shifts to home to change. Where there are none it need be no copy.
    """
    origins = len(pairs.source)
    detours = shifts.detours
    steps = 0
    for detour in shifts.detour:
        steps += detours.first[detour + 1] - detours.first[detour]
    mains = min(len(old.main) + steps, origins * len(arcs.onward))
    sides = len(old.side_arc) + min(steps, origins * len(arcs.head))
    new = room_for(origins, mains, sides)
    flow = np.zeros(len(arcs.head))
    for origin in range(origins):
        sinks = of_origin(pairs.sink, pairs, origin)
        bush = bush_of(old, origin)
        unfold(arcs, bush, sinks, of_origin(old_trips, pairs, origin), draft)
        _move(arcs, shifts, origin, used, remember, draft, trips)
        own_trips = of_origin(trips, pairs, origin)
        resettle(arcs, draft, bush.main, pairs.source[origin], sinks, own_trips, new, origin)
        load_bush(arcs, bush_of(new, origin), sinks, own_trips, draft.through, flow)
    return new, flow


@leaf
def _move(arcs: Arcs, shifts: Shifts, origin: int, used: Floats, remember: bool, draft: Draft, trips: Floats) -> None:
    detours = shifts.detours
    for shift in range(shifts.first[origin], shifts.first[origin + 1]):
        detour = shifts.detour[shift]
        amount = used[detour] * (shifts.upper[shift] if used[detour] > 0 else -shifts.lower[shift])
        if amount != 0 or remember:
            add_along(arcs, draft, gained(detours, detour), amount, remember)
            add_along(arcs, draft, lost(detours, detour), -amount, remember)
        pair = detours.pair[detour]
        if pair != NO_PAIR:
            left = trips[pair] - amount
            trips[pair] = left if left > EMPTIED * trips[pair] else 0.0
