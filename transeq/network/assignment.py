"""All the routes of a model, in blocks of origins that threads work on independently.

An element is something that carries flow and has a cost: a link or turn for one class, or one pair's trips left at
home. Everything here takes and gives vectors over elements, so its callers never see vertices, arcs or blocks.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count, pairwise
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.jit import Workers
from transeq.network import routes as kernels
from transeq.network.graph import FREE, Graph
from transeq.network.potentials import potentials, reduced_costs
from transeq.network.routes import Pairs, Routes
from transeq.network.swaps import Rows, Shifts, incidence_rows, list_shifts, merge, share_out

# A block is worth a thread from this many arcs searched. The number of blocks never depends on the threads.
BLOCK_WORK = 100_000
MOST_BLOCKS = 48


class RouteSteps(NamedTuple):
    """The elements that some routes travel. Each field is (steps,)."""

    route: Ints  # its place among the chosen ones
    to_go: Ints  # the arcs that follow this step
    element: Ints


class Router:
    """Finds routes for pairs of nodes, which come sorted by group and origin.

    `allowed` is (groups, links and turns). `elastic` marks the pairs that have an element of their own.
    """

    def __init__(
        self,
        graph: Graph,
        allowed: Flags,
        group: Ints,
        origin: Ints,
        destination: Ints,
        trips: Floats,
        elastic: Flags,
        workers: Workers,
    ) -> None:
        self.graph = graph
        self.workers = workers
        self.group = group
        self.source = graph.source[origin]
        self.sink = graph.sink[destination]
        self.trips = trips
        self.elastic = elastic

        # The elements are each group's links and turns, and then the elastic pairs' own.
        self.size = allowed.size + int(elastic.sum())
        offsets = np.arange(len(allowed))[:, None] * allowed.shape[1]
        # Index -1 finds the extra last value that `on_arcs` appends, so free arcs need no special case.
        self.element = np.where(graph.element == FREE, FREE, offsets + graph.element)
        self.barred = ~np.append(allowed, True)[self.element]
        self.home = np.where(elastic, allowed.size + np.cumsum(elastic) - 1, FREE)
        keys = np.random.default_rng(0).integers(-(2**63), 2**63, self.size)
        self.keys = self.on_arcs(keys)
        self.home_keys = keys[self.home]

        is_new_origin = np.diff(group, prepend=-1) | np.diff(origin, prepend=-1)
        self.starts = np.flatnonzero(is_new_origin)  # each origin's first pair
        first_pair = np.append(self.starts, len(group))
        self.spans: list[slice] = []  # each block's pairs
        self.blocks: list[Pairs] = []
        for begin, stop in pairwise(_block_edges(len(self.starts), len(graph.element))):
            starts = self.starts[begin:stop]
            span = slice(first_pair[begin], first_pair[stop])
            first_in_block = first_pair[begin : stop + 1] - span.start
            self.spans.append(span)
            self.blocks.append(Pairs(self.source[starts], group[starts], first_in_block, self.sink[span]))
        self.orders = [kernels.no_orders(pairs, graph.size) for pairs in self.blocks]

    def on_arcs(self, values: np.ndarray) -> np.ndarray:
        """Values of elements, as (groups, arcs)."""
        return np.append(values, 0)[self.element]

    def empty(self) -> "Assignment":
        return Assignment(self, [kernels.no_routes(pairs) for pairs in self.blocks])


def _block_edges(origins: int, arcs: int) -> Ints:
    """Each block's first origin, and then the number of origins.

    The blocks grow in number as the root of the work. An even number of them keeps two threads equally busy.
    """
    worthwhile = np.sqrt(origins * arcs / BLOCK_WORK)
    even = 2 * round(worthwhile / 2)
    blocks = np.clip(even, 1, MOST_BLOCKS)
    return np.unique(np.linspace(0, origins, blocks + 1).astype(int))


@dataclass(frozen=True)
class Assignment:
    """Routes and their flows. It never changes; each step gives a new one."""

    router: Router
    blocks: list[Routes]

    def with_shortest_paths(
        self, costs: Floats, worth: float = 0.0, margin: float = 0.0, far: Floats | None = None
    ) -> tuple[Self, Floats]:
        """With each pair's least-cost route added, and that cost. See `routes.grow`. May raise `NegativeCycle`.

        `far` are further costs, none negative, that are so large that a sum with them would lose the others. They
        are reduced first, so the cost returned leaves out what a pair cannot avoid of them.
        """
        router = self.router
        arcs = router.graph.arcs
        arc_costs = np.where(router.barred, np.inf, router.on_arcs(costs))
        offset: Floats | float = 0.0
        if arc_costs.min() < 0:
            groups = zip(arc_costs, router.element, strict=True)
            potential = np.array([potentials(arcs, cost, element) for cost, element in groups])
            reduced = arc_costs + potential[:, arcs.tail] - potential[:, arcs.head]
            arc_costs = np.maximum(reduced, 0.0, order="C")
            offset = potential[router.group, router.sink] - potential[router.group, router.source]

        def grow(pairs: Pairs, span: slice, routes: Routes, orders: Ints) -> tuple[Routes, Floats]:
            tree = kernels.new_tree(router.graph.size)
            rows = arc_costs
            keys = router.keys
            if far is not None:
                # Reduced costs differ by origin, so each origin becomes a group of its own.
                rows = arc_costs[pairs.group] + _reduced_for(router, pairs, far)
                keys = keys[pairs.group]
                pairs = pairs._replace(group=np.arange(len(pairs.group)))
            return kernels.grow(arcs, rows, keys, pairs, router.trips[span], routes, orders, tree, worth, margin)

        grown = router.workers.map(grow, router.blocks, router.spans, self.blocks, router.orders)
        blocks, least = zip(*grown, strict=True)
        return replace(self, blocks=list(blocks)), np.concatenate(least) + offset

    def loaded(self) -> tuple[Floats, Floats]:
        """The flow on each element, and each pair's trips. A home element's flow is minus its pair's trips."""
        router = self.router

        def load(pairs: Pairs, routes: Routes) -> tuple[Floats, Floats]:
            on_arcs = np.zeros(router.element.shape)
            trips = kernels.load(pairs, routes, on_arcs)
            return on_arcs, trips

        loads = router.workers.map(load, router.blocks, self.blocks)
        arc_flows, block_trips = zip(*loads, strict=True)
        trips = np.concatenate(block_trips)
        # Free arcs are counted in a first bin, which is dropped.
        binned = np.bincount(router.element.ravel() + 1, np.ravel(sum(arc_flows)), router.size + 1)
        flows = binned[1:].astype(float)
        flows[router.home[router.elastic]] = -trips[router.elastic]
        return flows, trips

    def sums(self, values: Floats) -> Floats:
        """For each route, the sum of `values` over its elements."""
        router = self.router
        sum_along = partial(kernels.sum_along, values=router.on_arcs(values))
        return np.concatenate(router.workers.map(sum_along, router.blocks, self.blocks))

    def matrix(self, chosen: Ints) -> sparse.csr_array:
        """(chosen routes, elements): how often each travels each. `chosen` is in rising order."""
        steps = self.steps(chosen)
        ones = np.ones(len(steps.route))
        return sparse.csr_array((ones, (steps.route, steps.element)), (len(chosen), self.router.size))

    def steps(self, chosen: Ints) -> RouteSteps:
        """Each step of the `chosen` routes, which are in rising order. All of a block's are walked back together."""
        router = self.router
        none = np.zeros(0, int)
        found = [RouteSteps(none, none, none)]
        first_route = 0
        for pairs, span, routes in zip(router.blocks, router.spans, self.blocks, strict=True):
            begin, stop = np.searchsorted(chosen, [first_route, first_route + len(routes.end)])
            place = np.arange(begin, stop)
            pair = self.pair[chosen[place]] - span.start
            origin = np.searchsorted(pairs.first_pair, pair, "right") - 1
            entry = routes.end[chosen[place] - first_route]
            for to_go in count():
                goes_on = entry > 0
                if not goes_on.any():
                    break
                place = place[goes_on]
                origin = origin[goes_on]
                at = routes.first_entry[origin] + entry[goes_on]
                element = router.element[pairs.group[origin], routes.arc[at]]
                found.append(RouteSteps(place, np.full(len(place), to_go), element))
                entry = routes.parent[at]
            first_route += len(routes.end)
        steps = RouteSteps(*map(np.concatenate, zip(*found, strict=True)))
        travels = steps.element != FREE
        return RouteSteps(steps.route[travels], steps.to_go[travels], steps.element[travels])

    def with_flow(self, flow: Floats) -> Self:
        block_ends = np.cumsum([len(routes.end) for routes in self.blocks])
        parts = np.split(flow, block_ends[:-1])
        blocks = [routes._replace(flow=part) for routes, part in zip(self.blocks, parts, strict=True)]
        return replace(self, blocks=blocks)

    def busiest(self) -> Ints:
        """The route with the most flow of each pair."""
        return self.least(-self.flow)

    def least(self, values: Floats) -> Ints:
        """The route of each pair that has the least value; the first, among equals."""
        least_of_pair = np.minimum.reduceat(values, self.first_route)
        found = np.flatnonzero(values == least_of_pair[self.pair])
        return found[np.searchsorted(found, self.first_route)]

    @cached_property
    def first_route(self) -> Ints:
        return np.flatnonzero(np.diff(self.pair, prepend=-1))

    @cached_property
    def flow(self) -> Floats:
        return np.concatenate([routes.flow for routes in self.blocks])

    @cached_property
    def pair(self) -> Ints:
        """The pair of each route."""
        counts = np.concatenate([np.diff(routes.first_route) for routes in self.blocks])
        return np.repeat(np.arange(len(counts)), counts)


def _reduced_for(router: Router, pairs: Pairs, costs: Floats) -> Floats:
    """(origins, arcs): the reduced costs of a block's origins."""
    on_arcs = router.on_arcs(costs)
    reduced = np.empty((len(pairs.source), on_arcs.shape[1]))
    for group in np.unique(pairs.group):
        own = pairs.group == group
        reduced[own] = reduced_costs(router.graph.arcs, on_arcs[group], router.barred[group], pairs.source[own])
    return reduced


class Swaps:
    """The merged swaps of an assignment: `matrix` is (swaps, elements), and each moves from `lower` to `upper`.

    `at_home` is how many more trips each elastic pair may make, and zero for the others.
    """

    def __init__(self, assignment: Assignment, at_home: Floats) -> None:
        self._assignment = assignment
        router = assignment.router

        def shifts_of(pairs: Pairs, span: slice, routes: Routes) -> Shifts:
            return list_shifts(pairs, routes, router.home_keys[span], at_home[span])

        self._shifts = router.workers.map(shifts_of, router.blocks, router.spans, assignment.blocks)
        merged = merge(
            np.concatenate([shifts.key for shifts in self._shifts]),
            np.concatenate([shifts.give for shifts in self._shifts]),
            np.concatenate([shifts.take for shifts in self._shifts]),
        )
        self.lower = merged.lower
        self.upper = merged.upper

        # For each block: the swap of each of its shifts, and the shifts that stand for their swaps.
        starts = np.cumsum([0, *(len(shifts.key) for shifts in self._shifts)])[:-1]
        self._swap_of = np.split(merged.swap_of, starts[1:])
        first_shifts = np.split(merged.first_shift, np.searchsorted(merged.first_shift, starts[1:]))
        self._chosen = [shifts - start for shifts, start in zip(first_shifts, starts, strict=True)]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        size = self._assignment.router.size
        rows = self.rows(sparse.eye_array(size, format="csr"), np.zeros(size))
        arrays = rows.adds, rows.column.view(np.int32), rows.first.view(np.int32)
        return sparse.csr_array(arrays, (len(self.lower), size))

    def rows(self, effects: sparse.csr_array, fixed: Floats) -> Rows:
        """`matrix @ effects` and `matrix @ fixed`, with no need of `matrix`. Complex effects are adds + i pays."""
        router = self._assignment.router
        width = effects.shape[1]
        of_elements = Rows(
            first=effects.indptr.astype(np.uint32),
            column=effects.indices.astype(np.uint32),
            adds=effects.data.real.copy(),
            pays=effects.data.imag.copy() if np.iscomplexobj(effects.data) else np.zeros(0),
            fixed=fixed,
        )

        def rows_of(pairs: Pairs, span: slice, routes: Routes, shifts: Shifts, chosen: Ints) -> Rows:
            return incidence_rows(pairs, routes, shifts, chosen, router.element, router.home[span], of_elements, width)

        blocks = self._assignment.blocks
        parts = router.workers.map(rows_of, router.blocks, router.spans, blocks, self._shifts, self._chosen)
        firsts, *other_fields = zip(*parts, strict=True)
        lengths = np.concatenate([np.zeros(1, np.uint32), *map(np.diff, firsts)])
        first = np.cumsum(lengths, dtype=np.uint32)
        return Rows(first, *router.workers.map(np.concatenate, other_fields))

    def applied(self, moves: Floats) -> Assignment:
        """The assignment after these moves, each shared among its pairs in proportion to how far they can move."""
        farthest = np.where(moves > 0, self.upper, -self.lower)
        used = np.divide(moves, farthest, out=np.zeros_like(moves), where=farthest > 0)
        used = np.clip(used, -1.0, 1.0)

        def moved(routes: Routes, shifts: Shifts, swap_of: Ints) -> Routes:
            return routes._replace(flow=share_out(routes.flow, shifts, swap_of, used))

        assignment = self._assignment
        blocks = assignment.router.workers.map(moved, assignment.blocks, self._shifts, self._swap_of)
        return replace(assignment, blocks=blocks)
