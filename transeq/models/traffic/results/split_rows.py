"""What the split must leave as it is, to be the same equilibrium: the flows that set costs, and the limits."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import minimum_spanning_tree

from transeq.arrays import Flags, Floats, Ints
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.round import Round
from transeq.network.entropy import Rows


def rows_to_keep(problem: TrafficProblem, last: Round, travels: sparse.csr_array, held: Flags) -> Rows:
    """`travels` is (options, the classes' links and turns). `held` marks the links whose flow must stay."""
    on_links = travels @ sparse.vstack([sparse.eye_array(problem.roads.elements, len(held))] * len(problem.classes))
    links = _independent(problem, on_links, held)
    limits = _limit_rows(problem, last, travels, held)
    return Rows(
        counts=sparse.hstack([on_links[:, links], limits.counts], "csr"),
        size=np.append(problem.on_links(last.flows).sum(axis=0)[links], limits.size),
        ceiling=np.append(np.zeros(len(links), bool), limits.ceiling),
        room=np.append(np.zeros(len(links)), limits.room),
    )


def _independent(problem: TrafficProblem, on_links: sparse.csr_array, held: Flags) -> Ints:
    """Few of the `held` links, whose flows fix those of the rest.

    Flow is conserved, so that on a spanning tree follows from the others'. And of links in series, one is enough.
    """
    uses = np.bincount(on_links.indices, minlength=len(held))
    # The tree takes the free links first, so that no held one depends on them, and then the links of most options.
    links = np.lexsort((-uses, held))
    links = links[uses[links] > 0]
    topology = problem.roads.topology
    links = links[held[links] & ~_spanning_tree(topology.tails[links], topology.heads[links], len(topology.node_ids))]
    keys = on_links.T @ np.random.default_rng(0).random(on_links.shape[0])
    _, distinct = np.unique(keys[links], return_index=True)
    return np.sort(links[distinct])


def _spanning_tree(tails: Ints, heads: Ints, nodes: int) -> Flags:
    """The links that close no cycle with earlier ones, in either direction."""
    count = len(tails)
    # A vertex in the middle of each link keeps parallel links apart. Its first half is always in the tree.
    middles = np.tile(nodes + np.arange(count), 2)
    ranks = np.append(np.ones(count), 2 + np.arange(count))
    ends = middles.astype(np.int32), np.append(tails, heads).astype(np.int32)
    in_tree = minimum_spanning_tree(sparse.csr_array((ranks, ends), (nodes + count, nodes + count))).data
    return np.isin(ranks[count:], in_tree)


def _limit_rows(problem: TrafficProblem, last: Round, travels: sparse.csr_array, held: Flags) -> Rows:
    """A limit with a price stays where it is, and any other within its bound. An exceeded soft one stays exceeded."""
    inequalities = problem.inequalities
    chosen = _movable(problem, held)
    prices = last.prices[chosen]
    excess = last.excess[chosen]
    size = inequalities.own_sizes(last.flows)[chosen]
    is_paid_for = (prices >= inequalities.highest[chosen]) & (excess > 0)
    has_price = prices * size > problem.spec.solver.tolerance * last.floor
    # Each row is scaled to count about 1 for a trip, as a link's does.
    scale = np.where(is_paid_for, -1.0, 1.0) / inequalities.weight[chosen]
    ceiling = is_paid_for | ~has_price
    counted = sparse.diags_array(scale) @ inequalities.counted[chosen][:, : travels.shape[1]]
    room: Floats = np.where(ceiling, np.maximum(-excess * scale, 0.0), 0.0)
    return Rows(travels @ counted.T, size * np.abs(scale), ceiling, room)


def _movable(problem: TrafficProblem, held: Flags) -> Ints:
    """The inequalities that count a link that is not `held`, or that count classes differently."""
    counted = problem.inequalities.counted
    starts = problem.roads.elements * np.arange(len(problem.classes))
    first, *others = (counted[:, start : start + len(held)] for start in starts)
    return np.flatnonzero(abs(first) @ ~held + sum(abs(other - first).sum(axis=1) for other in others))
