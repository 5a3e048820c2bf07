"""Compiles or loads the kernels of a round before any clock starts, so that a time limit is spent on solving."""

from functools import cache

import numpy as np
from scipy import sparse

from transeq.jit import Workers
from transeq.network.assignment import Router, Swaps
from transeq.network.curves import CURVE, evaluate
from transeq.network.graph import Turns, build_graph, label
from transeq.network.sweeps import TANGENT, sweep


@cache
def prepare_kernels() -> None:
    """Assign one trip to one link."""
    zero, one, none, yes = np.array([0]), np.array([1]), np.zeros(0, int), np.ones(1, bool)
    graph = build_graph(zero, one, yes.repeat(2), Turns(none, none, none > 0), None, label([0, 1]), label(0))
    with Workers(1) as workers:
        assignment, _ = (
            Router(graph, yes[None], zero, zero, one, np.ones(1), ~yes, workers).empty().with_shortest_paths(np.ones(1))
        )
        swaps, curves, (loads, _) = Swaps(assignment, np.zeros(1)), np.zeros(1, CURVE), assignment.loaded()
        rows, moves = swaps.rows(sparse.eye_array(1, format="csr"), np.zeros(1)), np.zeros(0)
        evaluate(curves, loads)
        sweep(curves, np.zeros(1, TANGENT), rows, swaps.lower, swaps.upper, moves, np.zeros(0), 1.0, 1.0)
        swaps.applied(moves)
