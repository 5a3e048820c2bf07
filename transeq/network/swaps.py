"""Swaps: the differences between a pair's routes, merged across all the pairs that share them.

A shift moves one pair's flow from its busiest route, the base, to another. Thousands of pairs choose between the same
two stretches of road, so their shifts are one swap. Equal shifts are found by their keys. Two that matched by chance
(one pair in 2^63) could only spoil a step, since link flows are always reloaded from the routes.
"""

from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.jit import inlined, kernel
from transeq.network.routes import Pairs, Routes

# In place of a route: the trips that elastic demand leaves at home.
HOME = -1
# The hash table of swaps has a power of two of slots: at least this many, and over this many for each shift.
FEWEST_SLOTS = 16
SLOTS_PER_SHIFT = 2
# A first guess at the entries of a row. The arrays double when it is too low.
ENTRIES_PER_ROW = 32
# A base route that is left with less than this share of its flow holds only rounding, and is emptied.
EMPTIED = 1e-15
# Equalising ends with a pass that moves less than this share of all the flow.
EQUAL_ENOUGH = 1e-10


class Shifts(NamedTuple):
    """A block's shifts. Each may move between `-give` and `take` from route `base` to route `other`."""

    origin: Ints  # (shifts,), as are all
    pair: Ints
    base: Ints
    other: Ints
    key: Ints  # the other route's key less the base's
    give: Floats
    take: Floats


class Rows(NamedTuple):
    """Sparse rows, of elements or of swaps: what each `adds` to a column's load, and what it `pays` of its cost.

    `pays` is empty where it equals `adds`. Each row also has a `fixed` cost.
    """

    first: Ints  # (rows + 1,)
    column: Ints  # (entries,)
    adds: Floats  # (entries,)
    pays: Floats  # (entries,) or (0,)
    fixed: Floats  # (rows,)


class Merged(NamedTuple):
    """The swaps that some shifts make up. A shift whose key is negative is its swap in reverse."""

    swap_of: Ints  # (shifts,)
    first_shift: Ints  # (swaps,) in rising order
    lower: Floats  # (swaps,)
    upper: Floats  # (swaps,)


@kernel
def list_shifts(pairs: Pairs, routes: Routes, home_key: Ints, at_home: Floats) -> Shifts:
    """A shift from each pair's base to each of its other routes, and to staying at home.

    home_key: (pairs,) the key of each pair's home element.
    at_home: (pairs,) how many more trips each pair may make in one step, and zero where demand is fixed.
    """
    most = len(routes.end)
    origin_of = np.empty(most, np.int32)
    pair_of = np.empty(most, np.int32)
    base_of = np.empty(most, np.int32)
    other_of = np.empty(most, np.int32)
    key = np.empty(most, np.int64)
    give = np.empty(most)
    take = np.empty(most)
    count = 0
    for origin in range(len(pairs.source)):
        for pair in range(pairs.first_pair[origin], pairs.first_pair[origin + 1]):
            begin = routes.first_route[pair]
            stop = routes.first_route[pair + 1]
            alternatives = stop - begin - (at_home[pair] == 0)
            if alternatives <= 0 or begin == stop:
                continue
            base = _busiest(routes.flow, begin, stop)
            for route in range(begin, stop):
                if route != base:
                    other_of[count] = route
                    key[count] = routes.key[route] - routes.key[base]
                    give[count] = routes.flow[route]
                elif at_home[pair] > 0:
                    other_of[count] = HOME
                    key[count] = home_key[pair] - routes.key[base]
                    give[count] = at_home[pair]
                else:
                    continue
                origin_of[count] = origin
                pair_of[count] = pair
                base_of[count] = base
                # Dividing the base's flow keeps every route non-negative, wherever in its box each swap goes.
                take[count] = routes.flow[base] / alternatives
                count += 1
    return Shifts(
        origin_of[:count], pair_of[:count], base_of[:count], other_of[:count], key[:count], give[:count], take[:count]
    )


@inlined
def _busiest(flow: Floats, begin: int, stop: int) -> int:
    """The route from `begin` to `stop` with the most flow; the last, among equals."""
    busiest = begin
    for route in range(begin + 1, stop):
        if flow[route] >= flow[busiest]:
            busiest = route
    return busiest


@kernel
def merge(key: Ints, give: Floats, take: Floats) -> Merged:
    """Gather the shifts whose keys are equal but for their sign, in a hash table with linear probing.

    key, give, take: (shifts,) of all the blocks.
    """
    shifts = len(key)
    slots = FEWEST_SLOTS
    while slots <= SLOTS_PER_SHIFT * shifts:
        slots *= 2
    mask = slots - 1
    table = np.full(slots, -1, np.int32)

    swap_of = np.empty(shifts, np.int32)
    first_shift = np.empty(shifts, np.int64)
    swap_key = np.empty(shifts, np.int64)
    lower = np.zeros(shifts)
    upper = np.zeros(shifts)
    count = 0
    for shift in range(shifts):
        wanted = abs(key[shift])
        slot = wanted & mask
        while table[slot] >= 0 and swap_key[table[slot]] != wanted:
            slot = (slot + 1) & mask
        if table[slot] < 0:
            table[slot] = count
            swap_key[count] = wanted
            first_shift[count] = shift
            count += 1
        swap = table[slot]
        swap_of[shift] = swap
        is_forward = key[shift] >= 0
        lower[swap] -= give[shift] if is_forward else take[shift]
        upper[swap] += take[shift] if is_forward else give[shift]
    return Merged(swap_of, first_shift[:count], lower[:count], upper[:count])


@kernel
def incidence_rows(
    pairs: Pairs, routes: Routes, shifts: Shifts, chosen: Ints, element: Ints, home: Ints, effects: Rows, width: int
) -> Rows:
    """For each `chosen` shift, the sum of the `effects` of the elements that it gains, less those that it loses.

    chosen: (rows,) shifts of this block.
    element: (groups, arcs), negative for an arc that travels nothing.
    home: (pairs,) each pair's own element.
    effects: a row for each element, over `width` columns.
    """
    has_pays = len(effects.pays) > 0
    first = np.zeros(len(chosen) + 1, np.uint32)
    fixed = np.zeros(len(chosen))
    column = np.empty(0, np.uint32)
    adds = np.empty(0)
    pays = np.empty(0)
    size = 0

    net = np.zeros(len(effects.fixed), np.int32)  # how often the shift in hand gains each element
    touched = np.empty(len(routes.arc) + 1, np.int32)
    place = np.full(width, -1)  # each column's latest entry
    for row, shift in enumerate(chosen):
        group = pairs.group[shifts.origin[shift]]
        steps = _difference(routes, shifts, shift, element[group], home, net, touched)
        if size + width > len(column):
            length = width + max(2 * size, ENTRIES_PER_ROW * len(chosen))
            column = _longer(column, size, length)
            adds = _longer(adds, size, length)
            if has_pays:
                pays = _longer(pays, size, length)

        sign = 1.0 if shifts.key[shift] >= 0 else -1.0
        row_begin = size
        lost = 0.0
        for step in range(steps):
            which = touched[step]
            times = sign * net[which]
            net[which] = 0
            if times == 0:
                continue
            # What rounding takes is kept, so that equal far tolls on both sides leave the rest whole.
            fixed[row], error = _two_sum(fixed[row], times * effects.fixed[which])
            lost += error
            for at in range(effects.first[which], effects.first[which + 1]):
                to = effects.column[at]
                if place[to] < row_begin:
                    place[to] = size
                    column[size] = to
                    adds[size] = 0.0
                    if has_pays:
                        pays[size] = 0.0
                    size += 1
                adds[place[to]] += times * effects.adds[at]
                if has_pays:
                    pays[place[to]] += times * effects.pays[at]
        fixed[row] += lost
        first[row + 1] = size
    return Rows(first, column[:size], adds[:size], pays[:size], fixed)


@inlined
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """Knuth's two-sum: a + b as rounded, and exactly what the rounding lost."""
    total = a + b
    b_kept = total - a
    a_kept = total - b_kept
    return total, (a - a_kept) + (b - b_kept)


@inlined
def _difference(routes: Routes, shifts: Shifts, shift: int, element: Ints, home: Ints, net: Ints, touched: Ints) -> int:
    """Count a shift's elements into `net`, and list them in `touched`. Returns how many are listed.

    element: (arcs,) of the shift's group.
    net: (elements,), all zero on entry.
    """
    begin = routes.first_entry[shifts.origin[shift]]
    parent = routes.parent
    arc = routes.arc
    losing = routes.end[shifts.base[shift]]
    if shifts.other[shift] == HOME:
        gaining = np.uint32(0)  # the empty route
        own_element = home[shifts.pair[shift]]
        net[own_element] = 1
        touched[0] = own_element
        steps = 1
    else:
        gaining = routes.end[shifts.other[shift]]
        steps = 0
        # The arcs that both routes end with cancel.
        while min(gaining, losing) > 0 and arc[begin + gaining] == arc[begin + losing]:
            gaining = parent[begin + gaining]
            losing = parent[begin + losing]
    while gaining != losing:
        # Children come after their parents, so stepping back from the later one finds where the routes part.
        if gaining > losing:
            entry = begin + gaining
            change = 1
            gaining = parent[entry]
        else:
            entry = begin + losing
            change = -1
            losing = parent[entry]
        which = element[arc[entry]]
        if which >= 0:
            net[which] += change
            touched[steps] = which
            steps += 1
    return steps


@kernel
def _longer(array: np.ndarray, used: int, length: int) -> np.ndarray:
    """An array of this `length`, which begins with the `used` values of the given one."""
    longer = np.empty(length, array.dtype)
    for at in range(used):
        longer[at] = array[at]
    return longer


@kernel
def share_out(flow: Floats, shifts: Shifts, swap_of: Ints, used: Floats) -> Floats:
    """A block's route flows after the swaps have moved.

    flow: (routes,).
    swap_of: (shifts,).
    used: (swaps,) the share of its range that each has moved, from -1 (to its lower bound) to 1 (to its upper).
    """
    new = flow.copy()
    for shift in range(len(swap_of)):
        share = used[swap_of[shift]]
        if shifts.key[shift] < 0:
            share = -share
        move = share * (shifts.take[shift] if share > 0 else shifts.give[shift])
        base = shifts.base[shift]
        new[base] -= move
        if new[base] < EMPTIED * flow[base]:
            new[base] = 0.0
        if shifts.other[shift] != HOME:
            new[shifts.other[shift]] += move
    return new


@kernel
def equalise(flow: Floats, one: Ints, other: Ints, swap: Ints, passes: int) -> Floats:
    """Route flows in which all the choices between `one` route and an `other` that make a swap split alike.

    flow: (routes,).
    one, other, swap: (choices,), sorted by swap.
    """
    flow = flow.copy()
    for _ in range(passes):
        moved = 0.0
        begin = 0
        while begin < len(swap):
            stop = begin
            on_one = 0.0
            on_both = 0.0
            while stop < len(swap) and swap[stop] == swap[begin]:
                on_one += flow[one[stop]]
                on_both += flow[one[stop]]
                on_both += flow[other[stop]]
                stop += 1
            if on_both > 0:
                proportion = on_one / on_both
                for choice in range(begin, stop):
                    both = flow[one[choice]] + flow[other[choice]]
                    share = min(both * proportion, both)
                    moved += abs(share - flow[one[choice]])
                    flow[one[choice]] = share
                    flow[other[choice]] = both - share
            begin = stop
        if moved <= EQUAL_ENOUGH * flow.sum():
            break
    return flow
