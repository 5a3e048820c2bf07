"""The shifts of each origin: ways to move its flow from one stretch of road to another between the same two vertices.

These are Bar-Gera's paired alternative segments (TAPAS, 2010). Each one takes flow off a stretch of main arcs, and
there are three kinds:

- **To a side arc,** by the main arcs that lead to it. These span every way to rearrange the flow within the bush.
- **To a new arc** of the least-cost tree, by the arcs of that tree. This is the pricing step of column generation.
- **To staying at home,** for an elastic pair, from its whole route.

Many origins choose between the same two stretches. Those are spelled out once for a block of origins, as a *detour*,
and found again by a key: the sum of random numbers for the arcs gained, less those for the arcs lost. Two that matched
by chance (one pair in 2^63) could only spoil a step, since flows are always loaded afresh from the trips.

`listing.py` finds the shifts, `ranges.py` says how far each may move, and `moving.py` moves them.
"""

from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.jit import inlined, kernel

# In place of a pair, for a detour that keeps every pair's trips.
NO_PAIR = -1
# In place of a detour, in the table of keys.
VACANT = -1


class Detours(NamedTuple):
    """Each gains the arcs from `first` to `middle`, and loses those from `middle` to the next `first`.

    Both stretches run from their last arc to their first. A detour to home gains no arc, and its `pair` loses trips.
    """

    first: Ints  # (detours + 1,)
    middle: Ints  # (detours,)
    pair: Ints  # (detours,) of the block
    key: Ints  # (detours,)
    arc: Ints  # (entries,)


class Shifts(NamedTuple):
    """A block's shifts. Each may move from `lower` <= 0 to `upper` >= 0 of its origin's flow along its detour."""

    first: Ints  # (origins + 1,)
    detour: Ints  # (shifts,)
    lower: Floats  # (shifts,)
    upper: Floats  # (shifts,)
    detours: Detours


class Thresholds(NamedTuple):
    """Which shifts are listed. The first three are differences in cost between a shift's two stretches.

    Attributes:
        worth: A new arc must save more than this.
        margin: An arc with no flow is forgotten if it costs this much more.
        urgent: A shift that saves more than this has the first claim on its arcs' flow.
        spared: The share of their own claims that an urgent shift leaves to the other shifts.
        slight: A share of all that the origin could save. A new arc that saves less must wait.
        wanted: False if no shift is wanted, but only the least costs.
    """

    worth: float = 0.0
    margin: float = 0.0
    urgent: float = np.inf
    spared: float = 0.0
    slight: float = 0.0
    wanted: bool = True


@inlined
def gained(detours: Detours, detour: int) -> Ints:
    return detours.arc[detours.first[detour] : detours.middle[detour]]


@inlined
def lost(detours: Detours, detour: int) -> Ints:
    return detours.arc[detours.middle[detour] : detours.first[detour + 1]]


@inlined
def slot_of(key: int, table: Ints, keys: Ints) -> int:
    """The slot of the detour with this key or its negative, or else the vacant one where it belongs."""
    mask = len(table) - 1
    slot = abs(key) & mask
    while table[slot] != VACANT and abs(keys[table[slot]]) != abs(key):
        slot = (slot + 1) & mask
    return slot


@kernel
def enter_keys(keys: Ints, table: Ints) -> None:
    """Fill a vacant table with the detours that have a key."""
    for detour, key in enumerate(keys):
        if key != 0:
            table[slot_of(key, table, keys)] = detour
