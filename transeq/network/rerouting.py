"""From a linear program's routes to bushes. The program starts with every pair on one route, and moves trips off it."""

import numpy as np

from transeq.arrays import Floats
from transeq.network.assignment import Assignment
from transeq.network.bushes import Bushes
from transeq.network.loading import all_or_nothing
from transeq.network.router import Block
from transeq.network.routes import Routes, joined, main_routes
from transeq.network.shifts import NO_PAIR, Detours, Shifts
from transeq.network.swaps import with_shifts


def on_main_routes(assignment: Assignment, trips: Floats) -> Assignment:
    """These trips, all on the assignment's main routes. If some pair has none, all take the routes of fewest steps."""
    router = assignment.router
    if not assignment.trips.all():
        assignment = all_or_nothing(router, np.ones(router.size)).assignment
    return Assignment.of(router, [_main_arcs_of(bushes) for bushes in assignment.blocks], trips)


def _main_arcs_of(bushes: Bushes) -> Bushes:
    none = slice(0)
    sides = bushes.side_place[none], bushes.side_arc[none], bushes.side_share[none]
    return Bushes(bushes.first_main, np.zeros_like(bushes.first_side), bushes.main, *sides)


def rerouted(assignment: Assignment, routes: Routes) -> Assignment:
    """With the flow of each of these routes taken off its pair's main route."""
    used = np.flatnonzero(routes.flow > 0)
    routes = routes.take(used[np.argsort(routes.pair[used], kind="stable")])
    count = len(routes.pair)
    both = joined([routes, main_routes(assignment, routes.pair)])

    def shifts_of(block: Block) -> Shifts:
        first = np.searchsorted(routes.pair, block.span.start + block.pairs.first_pair)
        own = np.arange(first[0], first[-1])
        # A detour is a route, followed by the main route that it replaces.
        stretches = both.take(np.column_stack([own, count + own]).ravel())
        detours = Detours(
            first=stretches.first[::2].copy(),
            middle=stretches.first[1::2].copy(),
            pair=np.full(len(own), NO_PAIR, np.int32),
            key=np.zeros(len(own), np.int64),
            arc=stretches.arc,
        )
        detour = np.arange(len(own), dtype=np.int32)
        return Shifts(first - first[0], detour, np.zeros(len(own)), routes.flow[own], detours)

    shifts = list(map(shifts_of, assignment.router.blocks))
    return with_shifts(assignment, shifts, [np.ones(len(own.detour)) for own in shifts], remember=False)
