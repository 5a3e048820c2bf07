"""The other solvers. Each takes an `Example`, and returns a function that solves it and gives the flows.

Only that function is timed. It includes the solver's own setup, and not the building of its matrices.
"""

import numpy as np
from scipy import sparse

TOLERANCE = 1e-8
# OR-Tools takes whole numbers, so it gets the data times this, which rounds them to the tolerance.
WHOLE = 1e8


def _program(example):
    """Slopes, costs, and the balances of the paper's form, less the one that the others imply."""
    size = len(example.supply)
    ones, identity = np.ones((1, size)), sparse.eye_array(size)
    balances = sparse.vstack([sparse.kron(identity, ones), sparse.kron(ones, identity)], format="csr")[:-1]
    sides = np.concatenate([example.supply, example.demand])[:-1]
    slopes = sparse.csc_matrix(sparse.diags_array(example.slope.ravel()))
    return slopes, example.cost.ravel(), sparse.csc_matrix(balances), sides


def piqp(example):
    from piqp import SparseSolver

    slopes, costs, balances, sides = _program(example)
    least, most = np.zeros(len(costs)), example.most().ravel()

    def solve():
        solver = SparseSolver()
        solver.settings.eps_abs = solver.settings.eps_rel = TOLERANCE
        solver.settings.eps_duality_gap_abs = solver.settings.eps_duality_gap_rel = TOLERANCE
        solver.setup(slopes, costs, balances, sides, x_l=least, x_u=most)
        solver.solve()
        return np.array(solver.result.x)

    return solve


def clarabel(example):
    from clarabel import DefaultSettings, DefaultSolver, NonnegativeConeT, ZeroConeT

    slopes, costs, balances, sides = _program(example)
    most, identity = example.most().ravel(), sparse.eye_array(len(costs), format="csr")
    rows = sparse.csc_matrix(sparse.vstack([balances, -identity, identity[np.isfinite(most)]]))
    right = np.concatenate([sides, np.zeros(len(costs)), most[np.isfinite(most)]])
    cones = [ZeroConeT(len(sides)), NonnegativeConeT(len(right) - len(sides))]
    settings = DefaultSettings()
    settings.verbose = False
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOLERANCE
    return lambda: np.array(DefaultSolver(slopes, costs, rows, right, cones, settings).solve().x)


def osqp(example):
    from osqp import OSQP

    slopes, costs, balances, sides = _program(example)
    rows = sparse.csc_matrix(sparse.vstack([balances, sparse.eye_array(len(costs))]))
    least, most = np.append(sides, np.zeros(len(costs))), np.append(sides, example.most())

    def solve():
        solver = OSQP()
        solver.setup(
            slopes, costs, rows, least, most, eps_abs=TOLERANCE, eps_rel=TOLERANCE, max_iter=10**8, verbose=False
        )
        return solver.solve(raise_error=False).x

    return solve


def ortools(example):
    from ortools.graph.python.min_cost_flow import SimpleMinCostFlow

    size = len(example.supply)
    tails, heads = np.divmod(np.arange(size * size), size)
    supply, demand, costs, most = (
        np.round(WHOLE * values.ravel()).astype(np.int64)
        for values in (
            example.supply,
            example.demand,
            example.cost,
            np.minimum(example.most(), example.supply[:, None]),
        )
    )
    demand[-1] += supply.sum() - demand.sum()

    def solve():
        solver = SimpleMinCostFlow()
        lanes = solver.add_arcs_with_capacity_and_unit_cost(tails, size + heads, most, costs)
        solver.set_nodes_supplies(np.arange(2 * size), np.concatenate([supply, -demand]))
        if (status := solver.solve()) != solver.OPTIMAL:
            raise RuntimeError(f"OR-Tools ended with {status}")
        return solver.flows(lanes) / WHOLE

    return solve


PEERS = {"piqp": piqp, "clarabel": clarabel, "osqp": osqp, "ortools": ortools}
