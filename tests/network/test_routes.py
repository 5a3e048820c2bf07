import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import NegativeCycleError, shortest_path

from transeq.jit import Workers
from transeq.network.assignment import Router, Swaps
from transeq.network.graph import Turns, build_graph, label
from transeq.network.potentials import NegativeCycle
from transeq.network.reach import reachable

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

    def router(self):
        ones = np.ones(len(self.origin))
        return Router(
            self.graph, self.allowed, 0 * self.origin, self.origin, self.destination, ones, ones < 0, Workers(1)
        )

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
    kept = maze.random.random(len(maze.origin)) < share_of_pairs
    maze.origin, maze.destination = maze.origin[kept], maze.destination[kept]
    assignment, costs = maze.router().empty(), maze.costs()
    for change in (1, 1, 1e-3, 0.1, 0, 1):
        costs = (1 - change) * costs + change * maze.costs()
        assignment, least = assignment.with_shortest_paths(costs)
        np.testing.assert_allclose(least, maze.least(costs), rtol=1e-13)
        held = np.full(len(least), np.inf)
        np.minimum.at(held, assignment.pair, assignment.sums(costs))
        np.testing.assert_allclose(held, least, rtol=1e-13)


@pytest.mark.parametrize("seed", range(20))
def test_negative_costs_give_the_least_cost_or_a_negative_cycle(seed):
    maze = Maze(seed)
    costs = maze.random.random(3 * NODES) - np.where(maze.tails == maze.heads, 0, 0.12)
    try:
        wanted = maze.least(costs)
    except NegativeCycleError:
        with pytest.raises(NegativeCycle) as caught:
            maze.router().empty().with_shortest_paths(costs)
        cycle = caught.value.elements
        assert costs[cycle].sum() < 0
        assert sorted(maze.tails[cycle]) == sorted(maze.heads[cycle])
    else:
        np.testing.assert_allclose(maze.router().empty().with_shortest_paths(costs)[1], wanted, atol=1e-12)


@pytest.mark.parametrize("hops", [1, 2, 4])
def test_a_limit_on_hops_is_exact(hops):
    maze = Maze(hops, max_hops=hops)
    costs = maze.costs()
    within = direct = maze.direct(costs)
    for _ in range(hops - 1):
        within = np.minimum(within, (within[:, :, None] + direct).min(axis=1))
    wanted = within[maze.origin, maze.destination]
    np.testing.assert_allclose(maze.router().empty().with_shortest_paths(costs)[1], wanted, rtol=1e-13)
    assert (reachable(maze.graph, maze.allowed[0], maze.origin, maze.destination) == np.isfinite(wanted)).all()


@pytest.mark.parametrize("seed", range(4))
def test_any_moves_within_their_box_change_link_flows_as_the_swaps_say(seed):
    maze = Maze(seed)
    assignment, _ = maze.router().empty().with_shortest_paths(maze.costs())
    for _ in range(4):
        assignment, _ = assignment.with_shortest_paths(maze.costs())
        (flows, trips), swaps = assignment.loaded(), Swaps(assignment, np.zeros(len(maze.origin)))
        assert 0 < len(swaps.lower) < len(assignment.flow) - np.count_nonzero(trips)
        moves = np.clip(maze.random.normal(0, swaps.upper - swaps.lower), swaps.lower, swaps.upper)
        assignment = swaps.applied(moves)
        np.testing.assert_allclose(assignment.loaded()[0], flows + swaps.matrix.T @ moves, atol=1e-10)
        np.testing.assert_allclose(assignment.loaded()[1], trips, atol=1e-13)
        assert assignment.flow.min() >= 0
