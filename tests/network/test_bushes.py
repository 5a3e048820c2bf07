import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import NegativeCycleError, shortest_path

from transeq.jit import Workers
from transeq.network.assignment import Assignment
from transeq.network.graph import Turns, build_graph, label
from transeq.network.loading import all_or_nothing
from transeq.network.potentials import NegativeCycle
from transeq.network.pricing import price
from transeq.network.reach import reachable
from transeq.network.router import Router
from transeq.network.shifts import Thresholds

NODES = 40
NO_TURNS = Turns(np.zeros(0, int), np.zeros(0, int), np.zeros(0, bool))


class Maze:
    """Random one-way links, some of them parallel or loops, and a trip between every two nodes."""

    def __init__(self, seed, max_hops=None):
        self.random = np.random.default_rng(seed)
        self.tails, self.heads = self.random.integers(NODES, size=(2, 3 * NODES))
        labels = label(np.arange(NODES)), label(np.arange(3 * NODES))
        self.graph = build_graph(self.tails, self.heads, np.ones(NODES, bool), NO_TURNS, max_hops, *labels)
        self.origin, self.destination = np.nonzero(~np.eye(NODES, dtype=bool))
        self.allowed = np.ones((1, 3 * NODES), bool)

    def router(self, elastic=False):
        ones = np.ones(len(self.origin))
        pairs = 0 * self.origin, self.origin, self.destination
        return Router(self.graph, self.allowed, *pairs, ones, np.full(len(ones), elastic), Workers(1))

    def keep_pairs(self, kept):
        self.origin, self.destination = self.origin[kept], self.destination[kept]

    def surplus(self, assignment):
        """What enters each node, less what leaves it and what its trips say."""
        flows, trips = assignment.flows[: len(self.tails)], assignment.trips
        arriving = np.bincount(self.heads, flows, NODES) + np.bincount(self.origin, trips, NODES)
        return arriving - np.bincount(self.tails, flows, NODES) - np.bincount(self.destination, trips, NODES)

    def costs(self):
        return self.random.random(len(self.tails)) * (self.random.random(len(self.tails)) < 0.8)

    def direct(self, costs):
        direct = np.full((NODES, NODES), np.inf)
        np.minimum.at(direct, (self.tails, self.heads), costs)
        return direct

    def least(self, costs):
        graph = sparse.csgraph.csgraph_from_dense(self.direct(costs), null_value=np.inf)
        return shortest_path(graph, method="BF")[self.origin, self.destination]


@pytest.mark.parametrize("share_of_pairs", [1, 0.05])
@pytest.mark.parametrize("seed", range(8))
def test_every_search_is_exact_whatever_order_the_last_one_left(seed, share_of_pairs):
    maze = Maze(seed)
    maze.keep_pairs(maze.random.random(len(maze.origin)) < share_of_pairs)
    router, costs = maze.router(), maze.costs()
    for change in (1, 1, 1e-3, 0.1, 0, 1):
        costs = (1 - change) * costs + change * maze.costs()
        assignment, least = all_or_nothing(router, costs)
        np.testing.assert_allclose(least, maze.least(costs), rtol=1e-13)
        np.testing.assert_allclose(np.nan_to_num(assignment.means(costs), nan=np.inf), least, rtol=1e-13)


@pytest.mark.parametrize("seed", range(20))
def test_negative_costs_give_the_least_cost_or_a_negative_cycle(seed):
    maze = Maze(seed)
    costs = maze.random.random(3 * NODES) - np.where(maze.tails == maze.heads, 0, 0.12)
    try:
        wanted = maze.least(costs)
    except NegativeCycleError:
        with pytest.raises(NegativeCycle) as caught:
            all_or_nothing(maze.router(), costs)
        cycle = caught.value.elements
        assert costs[cycle].sum() < 0
        assert sorted(maze.tails[cycle]) == sorted(maze.heads[cycle])
    else:
        np.testing.assert_allclose(all_or_nothing(maze.router(), costs).least, wanted, atol=1e-12)


@pytest.mark.parametrize("hops", [1, 2, 4])
def test_a_limit_on_hops_is_exact(hops):
    maze = Maze(hops, max_hops=hops)
    costs = maze.costs()
    within = direct = maze.direct(costs)
    for _ in range(hops - 1):
        within = np.minimum(within, (within[:, :, None] + direct).min(axis=1))
    wanted = within[maze.origin, maze.destination]
    np.testing.assert_allclose(all_or_nothing(maze.router(), costs).least, wanted, rtol=1e-13)
    assert (reachable(maze.graph, maze.allowed[0], maze.origin, maze.destination) == np.isfinite(wanted)).all()


@pytest.mark.parametrize("elastic", [False, True])
@pytest.mark.parametrize("remember", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_any_moves_within_their_box_keep_the_trips_and_change_flows_as_the_swaps_say(seed, remember, elastic):
    maze = Maze(seed)
    maze.keep_pairs(np.isfinite(maze.least(maze.costs())))
    router = maze.router(elastic)
    homes = np.ones(router.size - router.roads)
    assignment = all_or_nothing(router, np.append(maze.costs(), homes)).assignment
    for _ in range(6):
        swaps = price(assignment, np.append(maze.costs(), homes), Thresholds(margin=np.inf, urgent=0.5)).swaps
        assert 0 < len(swaps.lower) < sum(len(shifts.detour) for shifts in swaps.shifts)
        moves = np.clip(maze.random.normal(0, swaps.upper - swaps.lower), swaps.lower, swaps.upper)
        promised = assignment.flows + swaps.matrix.T @ moves
        assert promised[: router.roads].min() >= -1e-10

        assignment = swaps.applied(moves, remember)
        np.testing.assert_allclose(maze.surplus(assignment), 0, atol=1e-10)
        np.testing.assert_array_equal(
            Assignment.of(router, assignment.blocks, assignment.trips).flows, assignment.flows
        )
        # The flows differ from the promise only by the circles that were cancelled.
        circling = promised - assignment.flows
        assert circling.min() >= -1e-10
        np.testing.assert_allclose(circling[router.roads :], 0, atol=1e-10)


@pytest.mark.parametrize("seed", range(4))
def test_urgent_shifts_that_spare_a_share_starve_no_other_swap(seed):
    maze = Maze(seed)
    maze.keep_pairs(np.isfinite(maze.least(maze.costs())))
    assignment = all_or_nothing(maze.router(), maze.costs()).assignment
    for _ in range(3):
        swaps = price(assignment, maze.costs(), Thresholds()).swaps
        assignment = swaps.applied((swaps.lower + swaps.upper) / 2)
    costs = maze.costs()
    choices = Thresholds(), Thresholds(urgent=0.5), Thresholds(urgent=0.5, spared=0.01)
    equal, greedy, sparing = (price(assignment, costs, thresholds).swaps for thresholds in choices)
    may_wait = (equal.upper > 0) & (equal.sums(costs) >= -0.5)
    assert (greedy.upper[may_wait] == 0).any()
    assert (sparing.upper[may_wait] > 0).all()
    assert (assignment.flows + sparing.matrix.T @ sparing.upper).min() >= -1e-10


@pytest.mark.parametrize("seed", range(4))
def test_the_swaps_lead_to_the_least_cost_routes(seed):
    maze = Maze(seed)
    maze.keep_pairs(np.isfinite(maze.least(maze.costs())))
    assignment, costs = all_or_nothing(maze.router(), maze.costs()).assignment, maze.costs()
    assert assignment.flows @ costs > 1.2 * maze.least(costs).sum()
    for _ in range(12):
        swaps = price(assignment, costs, Thresholds(urgent=0.0)).swaps
        saves = -swaps.sums(costs)
        assignment = swaps.applied(np.select([saves > 0, saves < 0], [swaps.upper, swaps.lower]))
    np.testing.assert_allclose(assignment.means(costs), maze.least(costs), atol=1e-12)
