"""All the routes of a model, in blocks of origins that threads work on independently.

An element is something that carries flow and has a cost: a link or turn for one class, or one pair's trips left at
home. Everything here takes and gives vectors over elements, so its callers never see vertices, arcs or blocks.
"""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import count, pairwise
from typing import Self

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
        self.graph, self.workers = graph, workers
        self.group, self.source, self.sink = group, graph.source[origin], graph.sink[destination]
        self.trips, self.elastic = trips, elastic
        self.size = allowed.size + int(elastic.sum())
        offsets = np.arange(len(allowed))[:, None] * allowed.shape[1]
        # Index -1 finds the extra last value that `on_arcs` appends, so free arcs need no special case.
        self.element = np.where(graph.element == FREE, FREE, offsets + graph.element)
        self.barred = ~np.append(allowed, True)[self.element]
        self.home = np.where(elastic, allowed.size + np.cumsum(elastic) - 1, FREE)
        keys = np.random.default_rng(0).integers(-(2**63), 2**63, self.size)
        self.keys, self.home_keys = self.on_arcs(keys), keys[self.home]

        starts = np.flatnonzero(np.diff(group, prepend=-1) | np.diff(origin, prepend=-1))
        first_pair = np.append(starts, len(group))
        self.starts = starts
        wanted = 2 * round(np.sqrt(len(starts) * len(graph.element) / BLOCK_WORK) / 2)
        edges = np.unique(np.linspace(0, len(starts), np.clip(wanted, 1, MOST_BLOCKS) + 1).astype(int))
        self.spans = [slice(first_pair[a], first_pair[b]) for a, b in pairwise(edges)]
        self.blocks = [
            Pairs(self.source[starts[a:b]], group[starts[a:b]], first_pair[a : b + 1] - span.start, self.sink[span])
            for (a, b), span in zip(pairwise(edges), self.spans, strict=True)
        ]
        self.orders = [kernels.no_orders(pairs, graph.size) for pairs in self.blocks]

    def on_arcs(self, values: np.ndarray) -> np.ndarray:
        """Values of elements, as (groups, arcs)."""
        return np.append(values, 0)[self.element]

    def empty(self) -> "Assignment":
        return Assignment(self, [kernels.no_routes(pairs) for pairs in self.blocks])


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
        router, arcs = self.router, self.router.graph.arcs
        arc_costs = np.where(router.barred, np.inf, router.on_arcs(costs))
        offset: Floats | float = 0.0
        if arc_costs.min() < 0:
            potential = np.array([potentials(arcs, *group) for group in zip(arc_costs, router.element, strict=True)])
            arc_costs = np.maximum(arc_costs + potential[:, arcs.tail] - potential[:, arcs.head], 0.0, order="C")
            offset = potential[router.group, router.sink] - potential[router.group, router.source]

        def grow(pairs: Pairs, span: slice, routes: Routes, orders: Ints) -> tuple[Routes, Floats]:
            tree = kernels.new_tree(router.graph.size)
            rows, keys = arc_costs, router.keys
            if far is not None:
                # Reduced costs differ by origin, so each origin becomes a group of its own.
                rows = arc_costs[pairs.group] + _reduced_for(router, pairs, far)
                keys = keys[pairs.group]
                pairs = pairs._replace(group=np.arange(len(pairs.group)))
            return kernels.grow(arcs, rows, keys, pairs, router.trips[span], routes, orders, tree, worth, margin)

        blocks, least = zip(
            *router.workers.map(grow, router.blocks, router.spans, self.blocks, router.orders), strict=True
        )
        return replace(self, blocks=list(blocks)), np.concatenate(least) + offset

    def loaded(self) -> tuple[Floats, Floats]:
        """The flow on each element, and each pair's trips. A home element's flow is minus its pair's trips."""
        router = self.router

        def load(pairs: Pairs, routes: Routes) -> tuple[Floats, Floats]:
            on_arcs = np.zeros(router.element.shape)
            return on_arcs, kernels.load(pairs, routes, on_arcs)

        on_arcs, totals = zip(*router.workers.map(load, router.blocks, self.blocks), strict=True)
        trips = np.concatenate(totals)
        flows = np.bincount(router.element.ravel() + 1, np.ravel(sum(on_arcs)), router.size + 1)[1:].astype(float)
        flows[router.home[router.elastic]] = -trips[router.elastic]
        return flows, trips

    def sums(self, values: Floats) -> Floats:
        """For each route, the sum of `values` over its elements."""
        router, on_arcs = self.router, self.router.on_arcs(values)
        return np.concatenate(
            router.workers.map(partial(kernels.sum_along, values=on_arcs), router.blocks, self.blocks)
        )

    def matrix(self, chosen: Ints) -> sparse.csr_array:
        """(chosen routes, elements): how often each travels each. `chosen` is in rising order."""
        rows, _, elements = self.steps(chosen)
        return sparse.csr_array((np.ones(len(rows)), (rows, elements)), (len(chosen), self.router.size))

    def steps(self, chosen: Ints) -> tuple[Ints, Ints, Ints]:
        """Each step of the chosen routes: the route's place in `chosen`, the steps still to go, and the element."""
        starts = np.cumsum([0, *(len(routes.end) for routes in self.blocks)])
        found = [(np.zeros(0, int),) * 3]
        for pairs, span, routes, start in zip(self.router.blocks, self.router.spans, self.blocks, starts, strict=False):
            rows = np.arange(*np.searchsorted(chosen, [start, start + len(routes.end)]))
            origin = np.searchsorted(pairs.first_pair, self.pair[chosen[rows]] - span.start, "right") - 1
            entry = routes.end[chosen[rows] - start]
            for to_go in count():
                rows, origin, entry = rows[entry > 0], origin[entry > 0], entry[entry > 0]
                if not len(rows):
                    break
                at = routes.first_entry[origin] + entry
                found.append(
                    (rows, np.full(len(rows), to_go), self.router.element[pairs.group[origin], routes.arc[at]])
                )
                entry = routes.parent[at]
        rows, to_go_of, elements = (np.concatenate(part) for part in zip(*found, strict=True))
        return rows[elements != FREE], to_go_of[elements != FREE], elements[elements != FREE]

    def with_flow(self, flow: Floats) -> Self:
        parts = np.split(flow, np.cumsum([len(routes.end) for routes in self.blocks])[:-1])
        return replace(
            self, blocks=[routes._replace(flow=part) for routes, part in zip(self.blocks, parts, strict=True)]
        )

    def busiest(self) -> Ints:
        """The route with the most flow of each pair."""
        return self.least(-self.flow)

    def least(self, values: Floats) -> Ints:
        """The route of each pair that has the least value; the first, among equals."""
        found = np.flatnonzero(values == np.minimum.reduceat(values, self.first_route)[self.pair])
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
        router, workers = assignment.router, assignment.router.workers
        self._shifts = workers.map(
            lambda pairs, span, routes: list_shifts(pairs, routes, router.home_keys[span], at_home[span]),
            router.blocks,
            router.spans,
            assignment.blocks,
        )
        joined = (
            np.concatenate([getattr(shifts, name) for shifts in self._shifts]) for name in ("key", "give", "take")
        )
        swap_of, first, self.lower, self.upper = merge(*joined)
        starts = np.cumsum([0, *(len(shifts.key) for shifts in self._shifts)])
        self._swap_of = np.split(swap_of, starts[1:-1])
        chosen = np.split(first, np.searchsorted(first, starts[1:-1]))
        self._chosen = [shifts - start for shifts, start in zip(chosen, starts, strict=False)]

    @cached_property
    def matrix(self) -> sparse.csr_array:
        size = self._assignment.router.size
        rows = self.rows(sparse.eye_array(size, format="csr"), np.zeros(size))
        return sparse.csr_array(
            (rows.adds, rows.column.view(np.int32), rows.first.view(np.int32)), (len(self.lower), size)
        )

    def rows(self, effects: sparse.csr_array, fixed: Floats) -> Rows:
        """`matrix @ effects` and `matrix @ fixed`, with no need of `matrix`. Complex effects are adds + i pays."""
        router, data = self._assignment.router, effects.data
        pays = data.imag.copy() if np.iscomplexobj(data) else np.zeros(0)
        table = Rows(effects.indptr.astype(np.uint32), effects.indices.astype(np.uint32), data.real.copy(), pays, fixed)

        def spell(pairs: Pairs, span: slice, routes: Routes, shifts: Shifts, chosen: Ints) -> Rows:
            return incidence_rows(
                pairs, routes, shifts, chosen, router.element, router.home[span], table, effects.shape[1]
            )

        parts = router.workers.map(
            spell, router.blocks, router.spans, self._assignment.blocks, self._shifts, self._chosen
        )
        firsts, *others = zip(*parts, strict=True)
        lengths = np.concatenate([np.zeros(1, np.uint32), *map(np.diff, firsts)])
        return Rows(np.cumsum(lengths, dtype=np.uint32), *router.workers.map(np.concatenate, others))

    def applied(self, moves: Floats) -> Assignment:
        """The assignment after these moves, each shared among its pairs in proportion to their room."""
        room = np.where(moves > 0, self.upper, -self.lower)
        used = np.clip(np.divide(moves, room, out=np.zeros_like(moves), where=room > 0), -1.0, 1.0)
        blocks = self._assignment.router.workers.map(
            lambda routes, shifts, swap_of: routes._replace(flow=share_out(routes.flow, shifts, swap_of, used)),
            self._assignment.blocks,
            self._shifts,
            self._swap_of,
        )
        return replace(self._assignment, blocks=blocks)
