"""Checks flows whose prices are too high for a float to show the lanes' costs, as under a shortage cost of 1e20.

It needs no prices: flows are the cheapest exactly if no cycle of changes to them saves money. Costs are added up as
whole numbers, so none is lost beside another.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from transeq.arrays import Flags, Floats, Ints

# The search runs in plain Python, and would take minutes beyond this.
MOST_CHANGES = 300_000


class Changes(NamedTuple):
    """Ways to send one more unit or one less. The cost of each is the sum of its column of `costs`."""

    tail: Ints
    head: Ints
    costs: Floats

    @classmethod
    def both_ways(cls, tail: Ints, head: Ints, costs: Floats, slip: Floats, more: Flags, less: Flags) -> "Changes":
        """Each change is charged its `slip` too, so that a cycle must save more than the tolerance allows."""
        forwards = np.vstack([costs, slip])[:, more]
        backwards = np.vstack([-costs, slip])[:, less]
        return cls(np.r_[tail[more], head[less]], np.r_[head[more], tail[less]], np.hstack([forwards, backwards]))


def has_saving_cycle(changes: Changes) -> bool:
    import networkx as nx

    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(zip(changes.tail.tolist(), changes.head.tolist(), _exact(changes.costs), strict=True))
    return len(graph) > 0 and bool(nx.negative_edge_cycle(graph))


def _exact(costs: Floats) -> Iterator[int]:
    """Each column's sum, in units of the last bit of the smallest entry."""
    fractions, powers = np.frexp(costs)
    digits = np.ldexp(fractions, 53).astype(np.int64)
    shifts = powers - powers.min(initial=0)
    for column in zip(digits.T.tolist(), shifts.T.tolist(), strict=True):
        yield sum(whole << shift for whole, shift in zip(*column, strict=True))
