"""The choices of route that bushes hold, each listed once however many origins face it.

Every route to a vertex passes its *dominator*: the last vertex that they all share. Where several arcs enter a vertex,
its trips have a *choice* of how to come from there, with an *option* for each arc. An option is the arcs that all its
routes travel, and the smaller choices that it *holds* on the way. So routes that multiply in series only add up here.

Neighbouring origins mostly face the same choices. They are found again by a key, and their flows are added together.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.jit import inlined, kernel, leaf
from transeq.network.bushes import Bush, Bushes, Pairs, bush_of, load_bush, of_origin
from transeq.network.graph import Arcs
from transeq.network.nesting import Nesting

# In place of a choice, at a vertex that one arc enters.
NO_CHOICE = -1
# A first guess at the room that options need, which grows when it is too low.
STEPS_PER_SIDE = 16


class Choices(NamedTuple):
    """Choice c has the options `first[c]` to `first[c + 1]`, and comes after all the choices that they hold."""

    key: Ints  # (choices,)
    first: Ints  # (choices + 1,)
    last_arc: Ints  # (options,)
    flow: Floats  # (options,)
    travels: sparse.csr_array  # (options, arcs)
    holds: sparse.csr_array  # (options, choices)


class _Dominators(NamedTuple):
    """One bush's tree of dominators. Its vertices go by their `rank`, which is 0 for the source, and else place + 1."""

    rank: Ints  # (vertices,)
    above: Ints  # (ranks,) the dominator
    key: Ints  # (ranks,) the sum of the keys of the arcs and choices from the source
    choice: Ints  # (ranks,)


class _ChoiceList(NamedTuple):
    """`Choices` as they are found. `table` finds a choice by its key, and `found` holds their number."""

    found: Ints
    table: Ints
    key: Ints
    first: Ints
    last_arc: Ints
    flow: Floats
    first_arc: Ints
    arc: Ints
    first_held: Ints
    held: Ints

    @classmethod
    def with_room(cls, sides: int, steps: int) -> "_ChoiceList":
        options = 2 * sides
        return cls(
            found=np.zeros(1, int),
            # The table's size is a power of two, and it is at most half full.
            table=np.full(1 << (2 * sides).bit_length(), NO_CHOICE, np.int32),
            key=np.empty(sides, np.uint64),
            first=np.zeros(sides + 1, int),
            last_arc=np.empty(options, np.uint32),
            flow=np.zeros(options),
            first_arc=np.zeros(options + 1, int),
            arc=np.empty(steps, np.int32),
            first_held=np.zeros(options + 1, int),
            held=np.empty(steps, np.int32),
        )

    def filled(self, arcs: int) -> Choices:
        choices = self.found[0]
        options = self.first[choices]

        def matrix(first: Ints, column: Ints, width: int) -> sparse.csr_array:
            steps = first[options]
            return sparse.csr_array((np.ones(steps), column[:steps].copy(), first[: options + 1]), (options, width))

        return Choices(
            key=self.key[:choices],
            first=self.first[: choices + 1],
            last_arc=self.last_arc[:options],
            flow=self.flow[:options],
            travels=matrix(self.first_arc, self.arc, arcs),
            holds=matrix(self.first_held, self.held, choices),
        )


def choices_of(arcs: Arcs, pairs: Pairs, trips: Floats, bushes: Bushes) -> tuple[Choices, Ints]:
    """The choices of a block, and the one to which each of its side arcs belongs."""
    vertices = len(arcs.onward)
    arc_keys = np.random.default_rng(0).integers(2**64, size=len(arcs.head), dtype=np.uint64)
    tree = _Dominators(
        rank=np.zeros(vertices, np.int32),
        above=np.zeros(vertices, np.int32),
        key=np.zeros(vertices, np.uint64),
        choice=np.zeros(vertices, np.int32),
    )
    of_side = np.empty(len(bushes.side_arc), np.int32)
    listing = _ChoiceList.with_room(len(of_side), STEPS_PER_SIDE * len(of_side))
    while not _list_choices(arcs, arc_keys, pairs, trips, bushes, tree, listing, of_side):
        listing = _ChoiceList.with_room(len(of_side), 4 * len(listing.arc))
    return listing.filled(len(arcs.head)), of_side


@kernel
def _list_choices(
    arcs: Arcs,
    arc_keys: Ints,
    pairs: Pairs,
    trips: Floats,
    bushes: Bushes,
    tree: _Dominators,
    listing: _ChoiceList,
    of_side: Ints,
) -> bool:
    """Returns whether there was room."""
    through = np.empty(len(arcs.onward))
    flow = np.empty(len(arcs.head))
    ways_in = np.empty(len(arcs.head), np.uint32)
    for origin in range(len(pairs.source)):
        bush = bush_of(bushes, origin)
        if not len(bush.side_arc):
            continue
        flow[:] = 0.0
        load_bush(arcs, bush, of_origin(pairs.sink, pairs, origin), of_origin(trips, pairs, origin), through, flow)
        tree.rank[pairs.source[origin]] = 0
        side = 0
        for place, main in enumerate(bush.main):
            above = tree.rank[arcs.tail[main]]
            key = arc_keys[main]
            choice = NO_CHOICE
            if side < len(bush.side_arc) and bush.side_place[side] == place:
                ways = ways_in[: _list_ways_in(bush, side, ways_in)]
                above = _dominator(arcs, tree, ways)
                key = _key_of(arcs, arc_keys, tree, ways, above)
                choice = _find_or_add(arcs, bush, tree, ways, above, key, listing)
                if choice == NO_CHOICE:
                    return False
                for option in range(listing.first[choice], listing.first[choice + 1]):
                    listing.flow[option] += flow[listing.last_arc[option]]
                for _ in range(len(ways) - 1):
                    of_side[bushes.first_side[origin] + side] = choice
                    side += 1
            tree.rank[arcs.head[main]] = place + 1
            tree.above[place + 1] = above
            tree.key[place + 1] = tree.key[above] + key
            tree.choice[place + 1] = choice
    return True


@inlined
def _list_ways_in(bush: Bush, side: int, ways: Ints) -> int:
    """List the arcs into the vertex whose side arcs begin at this entry, in rising order. Returns how many."""
    place = bush.side_place[side]
    ways[0] = bush.main[place]
    count = 1
    while side < len(bush.side_arc) and bush.side_place[side] == place:
        at = count
        while at > 0 and ways[at - 1] > bush.side_arc[side]:
            ways[at] = ways[at - 1]
            at -= 1
        ways[at] = bush.side_arc[side]
        count += 1
        side += 1
    return count


@inlined
def _dominator(arcs: Arcs, tree: _Dominators, ways: Ints) -> int:
    shared = tree.rank[arcs.tail[ways[0]]]
    for arc in ways:
        other = tree.rank[arcs.tail[arc]]
        while other != shared:
            if other > shared:
                other = tree.above[other]
            else:
                shared = tree.above[shared]
    return int(shared)


@inlined
def _key_of(arcs: Arcs, arc_keys: Ints, tree: _Dominators, ways: Ints, above: int) -> np.uint64:
    """Each option's key is scrambled, as in SplitMix64, so that the same arcs in other options make another key."""
    total = np.uint64(0)
    for arc in ways:
        key = tree.key[tree.rank[arcs.tail[arc]]] + arc_keys[arc] - tree.key[above]
        key = (key ^ (key >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
        key = (key ^ (key >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
        total += key ^ (key >> np.uint64(31))
    return total


@leaf
def _find_or_add(
    arcs: Arcs, bush: Bush, tree: _Dominators, ways: Ints, above: int, key: np.uint64, listing: _ChoiceList
) -> int:
    """The choice with this key, or NO_CHOICE if it is new and there is no room for it."""
    mask = len(listing.table) - 1
    slot = np.int64(key) & mask
    while listing.table[slot] != NO_CHOICE:
        if listing.key[listing.table[slot]] == key:
            return int(listing.table[slot])
        slot = (slot + 1) & mask

    choice = listing.found[0]
    option = listing.first[choice]
    travelled = listing.first_arc[option]
    held = listing.first_held[option]
    for arc in ways:
        rank = tree.rank[arcs.tail[arc]]
        if travelled + held + rank - above >= len(listing.arc):
            return NO_CHOICE
        listing.last_arc[option] = arc
        listing.arc[travelled] = arc
        travelled += 1
        while rank != above:
            if tree.choice[rank] == NO_CHOICE:
                listing.arc[travelled] = bush.main[rank - 1]
                travelled += 1
            else:
                listing.held[held] = tree.choice[rank]
                held += 1
            rank = tree.above[rank]
        option += 1
        listing.first_arc[option] = travelled
        listing.first_held[option] = held
    listing.table[slot] = choice
    listing.key[choice] = key
    listing.first[choice + 1] = option
    listing.found[0] += 1
    return int(choice)


def merged(blocks: list[Choices]) -> tuple[Choices, list[Ints]]:
    """The choices of these blocks of one class, each listed once; and the new numbers of each block's choices."""
    key = np.concatenate([block.key for block in blocks])
    _, earliest, same = np.unique(key, return_index=True, return_inverse=True)
    # In the order in which they first appear, a choice still comes after those that it holds.
    kept = np.sort(earliest)
    number = np.searchsorted(kept, earliest)[same].astype(np.int32)
    numbers: list[Ints] = np.split(number, np.cumsum([len(block.key) for block in blocks[:-1]], dtype=int))

    sizes = np.concatenate([np.diff(block.first) for block in blocks])
    first = np.append(0, np.cumsum(sizes[kept]))
    option = np.repeat(first[number] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())
    _, rows = np.unique(option, return_index=True)

    def renumbered(holds: sparse.csr_array, new: Ints) -> sparse.csr_array:
        return sparse.csr_array((holds.data, new[holds.indices], holds.indptr), (holds.shape[0], len(kept)))

    choices = Choices(
        key=key[kept],
        first=first,
        last_arc=np.concatenate([block.last_arc for block in blocks])[rows],
        flow=np.bincount(option, np.concatenate([block.flow for block in blocks]), first[-1]).astype(float),
        travels=sparse.vstack([block.travels for block in blocks], "csr")[rows],
        holds=sparse.vstack(list(map(renumbered, [block.holds for block in blocks], numbers)), "csr")[rows],
    )
    return choices, numbers


def nesting_of(classes: list[Choices]) -> Nesting:
    """Of the choices of all these classes, end to end."""
    sizes = np.concatenate([np.diff(choices.first) for choices in classes])
    held_sizes = np.concatenate([np.diff(choices.holds.indptr) for choices in classes])
    offsets = np.cumsum([0, *(len(choices.key) for choices in classes[:-1])])
    held = np.concatenate([choices.holds.indices + offset for choices, offset in zip(classes, offsets, strict=True)])
    return Nesting(np.append(0, np.cumsum(sizes)), np.append(0, np.cumsum(held_sizes)), held.astype(np.uint32))


def with_shares(bushes: Bushes, of_side: Ints, choices: Choices, shares: Floats) -> Bushes:
    """The bushes with these shares of the options, and with no side arc that has none. It writes over `bushes`."""
    _write_shares(bushes, of_side, choices.first, choices.last_arc, shares)
    used = bushes.side_share > 0
    first_side = np.append(0, np.cumsum(used))[bushes.first_side]
    sides = bushes.side_place[used], bushes.side_arc[used], bushes.side_share[used]
    return Bushes(bushes.first_main, first_side, bushes.main, *sides)


@kernel
def _write_shares(bushes: Bushes, of_side: Ints, first: Ints, last_arc: Ints, shares: Floats) -> None:
    for origin in range(len(bushes.first_side) - 1):
        side = bushes.first_side[origin]
        while side < bushes.first_side[origin + 1]:
            options = range(first[of_side[side]], first[of_side[side] + 1])
            busiest = options.start
            for option in options:
                busiest = option if shares[option] > shares[busiest] else busiest
            bushes.main[bushes.first_main[origin] + bushes.side_place[side]] = last_arc[busiest]
            for option in options:
                if option != busiest:
                    bushes.side_arc[side] = last_arc[option]
                    bushes.side_share[side] = shares[option]
                    side += 1
