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


class Shifts(NamedTuple):
    """A block's shifts. Each may move between `-give` and `take` from route `base` to route `other`."""

    origin: Ints
    pair: Ints
    base: Ints
    other: Ints
    key: Ints
    give: Floats
    take: Floats


class Rows(NamedTuple):
    """Sparse rows, of elements or of swaps: what each `adds` to a column's load, and what it `pays` of its cost.

    `pays` is empty where it equals `adds`. Each row also has a `fixed` cost.
    """

    first: Ints
    column: Ints
    adds: Floats
    pays: Floats
    fixed: Floats


@kernel
def list_shifts(pairs: Pairs, routes: Routes, home_key: Ints, at_home: Floats) -> Shifts:
    """`at_home` is how many more trips each pair may make in one step, and zero where demand is fixed."""
    most = len(routes.end)
    origin_of, pair_of = np.empty(most, np.int32), np.empty(most, np.int32)
    base_of, other_of = np.empty(most, np.int32), np.empty(most, np.int32)
    key, give, take = np.empty(most, np.int64), np.empty(most), np.empty(most)
    count = 0
    for origin in range(len(pairs.source)):
        for pair in range(pairs.first_pair[origin], pairs.first_pair[origin + 1]):
            begin, stop = routes.first_route[pair], routes.first_route[pair + 1]
            others = stop - begin - (at_home[pair] == 0)
            if others <= 0 or begin == stop:
                continue
            base = begin
            for route in range(begin + 1, stop):
                base = route if routes.flow[route] >= routes.flow[base] else base
            for route in range(begin, stop):
                if route != base:
                    other_of[count], key[count], give[count] = route, routes.key[route], routes.flow[route]
                elif at_home[pair] > 0:
                    other_of[count], key[count], give[count] = HOME, home_key[pair], at_home[pair]
                else:
                    continue
                origin_of[count], pair_of[count], base_of[count] = origin, pair, base
                key[count] -= routes.key[base]
                # Dividing the base's flow keeps every route non-negative, wherever in its box each swap goes.
                take[count] = routes.flow[base] / others
                count += 1
    return Shifts(
        origin_of[:count], pair_of[:count], base_of[:count], other_of[:count], key[:count], give[:count], take[:count]
    )


@kernel
def merge(key: Ints, give: Floats, take: Floats) -> tuple[Ints, Ints, Floats, Floats]:
    """Each shift's swap; then each swap's first shift, and its lower and upper bound.

    A shift whose key is negative is its swap in reverse.
    """
    mask = 15
    while mask < 2 * len(key):
        mask = 2 * mask + 1
    table = np.full(mask + 1, -1, np.int32)
    swap_of, first = np.empty(len(key), np.int32), np.empty(len(key), np.int64)
    swap_key, lower, upper = np.empty(len(key), np.int64), np.zeros(len(key)), np.zeros(len(key))
    count = 0
    for shift in range(len(key)):
        wanted = abs(key[shift])
        slot = wanted & mask
        while table[slot] >= 0 and swap_key[table[slot]] != wanted:
            slot = (slot + 1) & mask
        if table[slot] < 0:
            table[slot], swap_key[count], first[count] = count, wanted, shift
            count += 1
        swap = swap_of[shift] = table[slot]
        lower[swap] -= give[shift] if key[shift] >= 0 else take[shift]
        upper[swap] += take[shift] if key[shift] >= 0 else give[shift]
    return swap_of, first[:count], lower[:count], upper[:count]


@kernel
def incidence_rows(
    pairs: Pairs, routes: Routes, shifts: Shifts, chosen: Ints, element: Ints, home: Ints, effects: Rows, width: int
) -> Rows:
    """For each `chosen` shift, the sum of the `effects` of the elements that it gains, less those that it loses.

    `element` is (groups, arcs), negative for an arc that travels nothing. `home` is each pair's own element.
    """
    first, fixed = np.zeros(len(chosen) + 1, np.uint32), np.zeros(len(chosen))
    column, adds, pays = np.empty(0, np.uint32), np.empty(0), np.empty(0)
    net, touched = np.zeros(len(effects.fixed), np.int32), np.empty(len(routes.arc) + 1, np.int32)
    place, size = np.full(width, -1), 0
    for row, shift in enumerate(chosen):
        steps = _difference(routes, shifts, shift, element[pairs.group[shifts.origin[shift]]], home, net, touched)
        if size + width > len(column):
            room = width + max(2 * size, 32 * len(chosen))
            column, adds = _longer(column, size, room), _longer(adds, size, room)
            pays = _longer(pays, size, room) if len(effects.pays) else pays
        sign, begin = 1.0 if shifts.key[shift] >= 0 else -1.0, size
        lost = 0.0
        for step in range(steps):
            which = touched[step]
            times, net[which] = sign * net[which], 0
            if times == 0:
                continue
            # Knuth's two-sum keeps what rounding takes, so that equal far tolls on both sides leave the rest whole.
            term = times * effects.fixed[which]
            total = fixed[row] + term
            kept = total - fixed[row]
            lost += (fixed[row] - (total - kept)) + (term - kept)
            fixed[row] = total
            for at in range(effects.first[which], effects.first[which + 1]):
                to = effects.column[at]
                if place[to] < begin:
                    place[to], column[size], adds[size] = size, to, 0.0
                    if len(pays):
                        pays[size] = 0.0
                    size += 1
                adds[place[to]] += times * effects.adds[at]
                if len(pays):
                    pays[place[to]] += times * effects.pays[at]
        fixed[row] += lost
        first[row + 1] = size
    return Rows(first, column[:size], adds[:size], pays[:size], fixed)


@inlined
def _difference(routes: Routes, shifts: Shifts, shift: int, element: Ints, home: Ints, net: Ints, touched: Ints) -> int:
    """Count a shift's elements into `net`, and list them in `touched`. Returns how many are listed."""
    begin, parent, arc = routes.first_entry[shifts.origin[shift]], routes.parent, routes.arc
    losing, gaining, steps = routes.end[shifts.base[shift]], np.uint32(0), 0
    if shifts.other[shift] == HOME:
        touched[0], net[home[shifts.pair[shift]]], steps = home[shifts.pair[shift]], 1, 1
    else:
        gaining = routes.end[shifts.other[shift]]
        while min(gaining, losing) > 0 and arc[begin + gaining] == arc[begin + losing]:
            gaining, losing = parent[begin + gaining], parent[begin + losing]
    while gaining != losing:
        # Children come after their parents, so stepping back from the later one finds where the routes part.
        if gaining > losing:
            entry, change = begin + gaining, 1
            gaining = parent[entry]
        else:
            entry, change = begin + losing, -1
            losing = parent[entry]
        which = element[arc[entry]]
        if which >= 0:
            net[which] += change
            touched[steps] = which
            steps += 1
    return steps


@kernel
def _longer(array: np.ndarray, used: int, length: int) -> np.ndarray:
    longer = np.empty(length, array.dtype)
    for at in range(used):
        longer[at] = array[at]
    return longer


@kernel
def share_out(flow: Floats, shifts: Shifts, swap_of: Ints, used: Floats) -> Floats:
    """Route flows after each swap has `used` a share of its room, from -1 (to its lower bound) to 1."""
    new = flow.copy()
    for shift in range(len(swap_of)):
        share = used[swap_of[shift]] if shifts.key[shift] >= 0 else -used[swap_of[shift]]
        move = share * (shifts.take[shift] if share > 0 else shifts.give[shift])
        base = shifts.base[shift]
        new[base] -= move
        if new[base] < 1e-15 * flow[base]:
            new[base] = 0.0
        if shifts.other[shift] != HOME:
            new[shifts.other[shift]] += move
    return new


@kernel
def equalise(flow: Floats, one: Ints, other: Ints, swap: Ints, passes: int) -> Floats:
    """Route flows in which all the choices between `one` route and an `other` that make a swap split alike."""
    flow = flow.copy()
    for _ in range(passes):
        moved, begin = 0.0, 0
        while begin < len(swap):
            stop, on_one, on_both = begin, 0.0, 0.0
            while stop < len(swap) and swap[stop] == swap[begin]:
                on_one, on_both = on_one + flow[one[stop]], on_both + flow[one[stop]] + flow[other[stop]]
                stop += 1
            for choice in range(begin, stop if on_both > 0 else begin):
                both = flow[one[choice]] + flow[other[choice]]
                share = min(both * (on_one / on_both), both)
                moved += abs(share - flow[one[choice]])
                flow[one[choice]], flow[other[choice]] = share, both - share
            begin = stop
        if moved <= 1e-10 * flow.sum():
            break
    return flow
