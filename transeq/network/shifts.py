"""The shifts of each origin: ways to move its flow from one stretch of road to another between the same two vertices.

These are Bar-Gera's paired alternative segments (TAPAS, 2010). Each one takes flow off a stretch of main arcs, and
there are three kinds:

- **To a side arc,** by the main arcs that lead to it. These span every way to rearrange the flow within the bush.
- **To a new arc** of the least-cost tree, by the arcs of that tree. This is the pricing step of column generation.
- **To staying at home,** for an elastic pair, from its whole route.

Many origins choose between the same two stretches. Those are spelled out once for a block of origins, as a *detour*,
and found again by a key: the sum of random numbers for the arcs gained, less those for the arcs lost. Two that matched
by chance (one pair in 2^63) could only spoil a step, since flows are always loaded afresh from the trips.

The shifts of an origin overlap. Each arc's flow is divided among those that draw on it, so that no arc's flow can go
negative, wherever in its range each shift ends. That leaves the master problem a plain box.
"""

from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.jit import inlined, kernel, leaf
from transeq.network.bushes import Bush, Bushes, Pairs, bush_of, load_bush, of_origin
from transeq.network.draft import EMPTIED, Draft, add_along, resettle, room_for, unfold
from transeq.network.graph import Arcs
from transeq.network.search import ABSENT, Tree, search

# In place of a pair, for a detour that keeps every pair's trips.
NO_PAIR = -1
# In place of a detour, in the table of keys.
VACANT = -1
# The source comes before the first place, and a vertex that is not in the bush after the last.
SOURCE_PLACE = -1
NO_PLACE = 2**31 - 1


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
    """Differences in cost between the two stretches of a shift.

    Attributes:
        worth: A new arc must save more than this.
        margin: An arc with no flow is forgotten if it costs this much more.
        urgent: A shift that saves more than this has the first claim on its arcs' flow.
        spared: No cost, but the share of their own claims that it leaves to the other shifts.
        slight: No cost, but a share of all that the origin could save. A new arc that saves less must wait.
    """

    worth: float = 0.0
    margin: float = 0.0
    urgent: float = np.inf
    spared: float = 0.0
    slight: float = 0.0


class Homes(NamedTuple):
    """For each pair of a block, or empty if none is elastic."""

    room: Floats  # how many more trips it may make, and zero if its demand is fixed
    cost: Floats  # of staying at home


class Filling(NamedTuple):
    """Shifts that are being listed, with room for more."""

    shifts: Shifts
    extra_cost: Floats  # (shifts,) of a unit along the detour
    table: Ints  # (slots,) the detours by their keys, with linear probing
    counts: Ints  # (3,) how many origins are done, and how many detours and shifts are listed


ORIGINS = 0
DETOURS = 1
SHIFTS = 2


class _Survey(NamedTuple):
    """What is known of the origin in hand."""

    flow: Floats  # (arcs,) and then what is left of it to claim
    claimed: Floats  # (arcs,)
    through: Floats  # (vertices,)
    main: Ints  # (vertices,) arc
    place: Ints  # (vertices,)
    main_cost: Floats  # (vertices,) along the main arcs
    lost: Ints  # (vertices,) the arcs that the shift in hand loses


@kernel
def list_shifts(
    arcs: Arcs,
    costs: Floats,
    keys: Ints,
    pairs: Pairs,
    trips: Floats,
    homes: Homes,
    bushes: Bushes,
    thresholds: Thresholds,
    orders: Ints,
    tree: Tree,
    filling: Filling,
    least: Floats,
) -> None:
    """Search from each origin that is not yet done, set its pairs' `least` costs, and list its shifts.

    It returns early if `filling` runs out of room. `costs` is (1, arcs) or (origins, arcs), and `keys` is (arcs,).
    """
    vertices = len(arcs.onward)
    survey = _Survey(
        np.empty(len(arcs.head)),
        np.zeros(len(arcs.head)),
        np.empty(vertices),
        np.empty(vertices, np.uint32),
        np.empty(vertices, np.int32),
        np.empty(vertices),
        np.empty(vertices, np.uint32),
    )
    shifts = filling.shifts
    for origin in range(filling.counts[ORIGINS], len(pairs.source)):
        cost = costs[min(origin, len(costs) - 1)]
        source = pairs.source[origin]
        sinks = of_origin(pairs.sink, pairs, origin)
        search(arcs, cost, source, sinks, orders[origin], tree)
        for pair in range(pairs.first_pair[origin], pairs.first_pair[origin + 1]):
            least[pair] = tree.distance[pairs.sink[pair]]

        bush = bush_of(bushes, origin)
        own_trips = of_origin(trips, pairs, origin)
        _survey(arcs, cost, bush, source, sinks, own_trips, survey)
        slight = thresholds.slight * _regret(sinks, own_trips, tree, survey) if thresholds.slight else 0.0
        filling.counts[SHIFTS] = shifts.first[origin]
        has_room = _list_on_roads(arcs, cost, keys, bush, thresholds, slight, tree, survey, filling)
        if len(homes.room):
            has_room &= _list_to_homes(arcs, cost, keys, pairs, origin, trips, homes, tree, survey, filling)
        if not has_room:
            return
        shifts.first[origin + 1] = filling.counts[SHIFTS]
        _share_flow(filling, origin, _most_urgent_first(filling, origin, thresholds.urgent), thresholds, survey)
        filling.counts[ORIGINS] = origin + 1


@leaf
def _survey(arcs: Arcs, cost: Floats, bush: Bush, source: int, sinks: Ints, trips: Floats, survey: _Survey) -> None:
    survey.flow[:] = 0.0
    load_bush(arcs, bush, sinks, trips, survey.through, survey.flow)
    survey.place[:] = NO_PLACE
    survey.place[source] = SOURCE_PLACE
    survey.main_cost[source] = 0.0
    for place, arc in enumerate(bush.main):
        vertex = arcs.head[arc]
        survey.main[vertex] = arc
        survey.place[vertex] = place
        survey.main_cost[vertex] = survey.main_cost[arcs.tail[arc]] + cost[arc]


@leaf
def _regret(sinks: Ints, trips: Floats, tree: Tree, survey: _Survey) -> float:
    """What the origin's trips would save by leaving their main routes for the least-cost ones."""
    regret = 0.0
    for pair, sink in enumerate(sinks):
        if survey.place[sink] != NO_PLACE:
            regret += trips[pair] * (survey.main_cost[sink] - tree.distance[sink])
    return regret


@leaf
def _list_on_roads(
    arcs: Arcs,
    cost: Floats,
    keys: Ints,
    bush: Bush,
    thresholds: Thresholds,
    slight: float,
    tree: Tree,
    survey: _Survey,
    to: Filling,
) -> bool:
    """The shifts to side arcs, and to new arcs that save more than `slight` in all. Returns whether there was room."""
    for arc in bush.side_arc:
        if not _has_room(to, survey):
            return False
        _trace(arcs, arc, survey.main, survey, to)
        _record(cost, keys, np.inf if survey.flow[arc] > 0 else thresholds.margin, to)
    for main in bush.main:
        vertex = arcs.head[main]
        arc = tree.via[vertex]
        if arc == main:
            continue
        saving = survey.main_cost[vertex] - tree.distance[vertex]
        is_new = arc != ABSENT and survey.flow[arc] == 0
        if is_new and saving > thresholds.worth and saving * survey.flow[main] > slight:
            if not _has_room(to, survey):
                return False
            _trace(arcs, arc, tree.via, survey, to)
            _record(cost, keys, -thresholds.worth, to)
    return True


@leaf
def _list_to_homes(
    arcs: Arcs,
    cost: Floats,
    keys: Ints,
    pairs: Pairs,
    origin: int,
    trips: Floats,
    homes: Homes,
    tree: Tree,
    survey: _Survey,
    to: Filling,
) -> bool:
    """Each is from the pair's main arcs, or its least-cost route if it has no trips. Returns whether all fitted."""
    shifts = to.shifts
    detours = shifts.detours
    for pair in range(pairs.first_pair[origin], pairs.first_pair[origin + 1]):
        if homes.room[pair] == 0:
            continue
        if not _has_room(to, survey):
            return False
        detour = to.counts[DETOURS]
        entry = detours.first[detour]
        detours.middle[detour] = entry
        way_in = survey.main if trips[pair] > 0 else tree.via
        route_cost = 0.0
        vertex = pairs.sink[pair]
        while vertex != pairs.source[origin]:
            arc = way_in[vertex]
            detours.arc[entry] = arc
            entry += 1
            route_cost += cost[arc]
            vertex = arcs.tail[arc]
        detours.first[detour + 1] = entry
        detours.pair[detour] = pair
        detours.key[detour] = 0
        to.counts[DETOURS] += 1
        _append_shift(to, detour, homes.cost[pair] - route_cost, -homes.room[pair], trips[pair])
    return True


@inlined
def _has_room(filling: Filling, survey: _Survey) -> bool:
    """For one more shift and its detour, however long."""
    detours = filling.shifts.detours
    count = filling.counts[DETOURS]
    free_entries = len(detours.arc) - detours.first[count]
    has_shift = filling.counts[SHIFTS] < len(filling.extra_cost)
    return bool(has_shift & (count < len(detours.key)) & (free_entries >= 2 * len(survey.main)))


@inlined
def _trace(arcs: Arcs, last: int, way_in: Ints, survey: _Survey, to: Filling) -> None:
    """Spell out the next detour: back from the arc `last` along `way_in`, until it meets the main arcs to its head."""
    detours = to.shifts.detours
    detour = to.counts[DETOURS]
    entry = detours.first[detour]
    on_main = arcs.head[last]
    losses = 0
    arc = last
    while True:
        detours.arc[entry] = arc
        entry += 1
        vertex = arcs.tail[arc]
        place = survey.place[vertex]
        # Places fall along the main arcs, so this finds the first of their vertices that is not after this one.
        while losses > 0 and survey.place[arcs.head[survey.lost[losses - 1]]] <= place < NO_PLACE:
            losses -= 1
            on_main = arcs.head[survey.lost[losses]]
        while survey.place[on_main] > place:
            survey.lost[losses] = survey.main[on_main]
            on_main = arcs.tail[survey.lost[losses]]
            losses += 1
        if on_main == vertex:
            break
        arc = way_in[vertex]
    detours.middle[detour] = entry
    for loss in range(losses):
        detours.arc[entry + loss] = survey.lost[loss]
    detours.first[detour + 1] = entry + losses


@inlined
def _record(cost: Floats, keys: Ints, most_extra_cost: float, to: Filling) -> None:
    """List a shift along the detour just traced, unless it costs too much. A known detour is not kept twice."""
    detours = to.shifts.detours
    traced = to.counts[DETOURS]
    key = 0
    extra_cost = 0.0
    for arc in gained(detours, traced):
        key += keys[arc]
        extra_cost += cost[arc]
    for arc in lost(detours, traced):
        key -= keys[arc]
        extra_cost -= cost[arc]
    if extra_cost >= most_extra_cost:
        return

    slot = slot_of(key, to.table, detours.key)
    if to.table[slot] == VACANT:
        to.table[slot] = traced
        detours.key[traced] = key
        detours.pair[traced] = NO_PAIR
        to.counts[DETOURS] += 1
    detour = to.table[slot]
    is_reversed = detours.key[detour] != key
    _append_shift(to, detour, -extra_cost if is_reversed else extra_cost, -np.inf, np.inf)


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


@inlined
def _append_shift(to: Filling, detour: int, extra_cost: float, lower: float, upper: float) -> None:
    shift = to.counts[SHIFTS]
    to.shifts.detour[shift] = detour
    to.shifts.lower[shift] = lower
    to.shifts.upper[shift] = upper
    to.extra_cost[shift] = extra_cost
    to.counts[SHIFTS] += 1


@inlined
def gained(detours: Detours, detour: int) -> Ints:
    return detours.arc[detours.first[detour] : detours.middle[detour]]


@inlined
def lost(detours: Detours, detour: int) -> Ints:
    return detours.arc[detours.middle[detour] : detours.first[detour + 1]]


@inlined
def _most_urgent_first(filling: Filling, origin: int, urgent: float) -> Ints:
    """The origin's shifts that save more than `urgent`, one way or the other."""
    begin = filling.shifts.first[origin]
    saving = np.abs(filling.extra_cost[begin : filling.shifts.first[origin + 1]])
    chosen = np.flatnonzero(saving > urgent)
    return np.asarray(begin + chosen[np.argsort(-saving[chosen])])


@leaf
def _share_flow(filling: Filling, origin: int, urgent_shifts: Ints, thresholds: Thresholds, survey: _Survey) -> None:
    """Narrow the ranges of an origin's shifts, so that together they draw on no arc for more than it has.

    A shift that saves much will probably be wanted in full, and a part of it would leave a remnant for later rounds. So
    those take all that they can, the greatest saving first. The rest is shared in proportion to what each could use.
    """
    shifts = filling.shifts
    detours = shifts.detours
    begin = shifts.first[origin]
    stop = shifts.first[origin + 1]
    extra_cost = filling.extra_cost
    urgent = thresholds.urgent
    if thresholds.spared:
        for shift in range(begin, stop):
            if extra_cost[shift] >= -urgent:
                _claim(lost(detours, shifts.detour[shift]), shifts.upper[shift], survey)
            if extra_cost[shift] <= urgent:
                _claim(gained(detours, shifts.detour[shift]), -shifts.lower[shift], survey)
    for shift in urgent_shifts:
        detour = shifts.detour[shift]
        if extra_cost[shift] < 0:
            shifts.upper[shift] = _take(lost(detours, detour), shifts.upper[shift], thresholds.spared, survey)
        else:
            shifts.lower[shift] = -_take(gained(detours, detour), -shifts.lower[shift], thresholds.spared, survey)
    if thresholds.spared:
        survey.claimed[:] = 0.0

    for shift in range(begin, stop):
        detour = shifts.detour[shift]
        if extra_cost[shift] >= -urgent:
            shifts.upper[shift] = _claim(lost(detours, detour), shifts.upper[shift], survey)
        if extra_cost[shift] <= urgent:
            shifts.lower[shift] = -_claim(gained(detours, detour), -shifts.lower[shift], survey)
    for shift in range(begin, stop):
        detour = shifts.detour[shift]
        if extra_cost[shift] >= -urgent and shifts.upper[shift] > 0:
            shifts.upper[shift] *= _share_granted(lost(detours, detour), survey)
        if extra_cost[shift] <= urgent and shifts.lower[shift] < 0:
            shifts.lower[shift] *= _share_granted(gained(detours, detour), survey)
    survey.claimed[:] = 0.0


@inlined
def _least_flow(stretch: Ints, most: float, survey: _Survey) -> float:
    for arc in stretch:
        most = min(most, survey.flow[arc])
    return most


@inlined
def _take(stretch: Ints, most: float, spared: float, survey: _Survey) -> float:
    amount = most
    for arc in stretch:
        amount = min(amount, survey.flow[arc] - spared * min(survey.flow[arc], survey.claimed[arc]))
    if amount > 0:
        for arc in stretch:
            survey.flow[arc] -= amount
    return amount


@inlined
def _claim(stretch: Ints, most: float, survey: _Survey) -> float:
    amount = _least_flow(stretch, most, survey)
    if amount > 0:
        for arc in stretch:
            survey.claimed[arc] += amount
    return amount


@inlined
def _share_granted(stretch: Ints, survey: _Survey) -> float:
    share = 1.0
    for arc in stretch:
        share = min(share, survey.flow[arc] / survey.claimed[arc])
    return share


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
