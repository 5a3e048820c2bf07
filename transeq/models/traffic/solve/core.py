"""Hands the equilibrium among the swaps to the core, by whichever method was asked for."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from transeq import vi
from transeq.arrays import Floats
from transeq.models.spec import Solver
from transeq.models.traffic.solve.restricted import Restricted
from transeq.vi.clock import Clock

# A round's problem is solved only roughly, since the next round changes it.
MOST_NEWTON_STEPS = 50
MOST_OTHER_STEPS = 3000


def solve_in_core(
    restricted: Restricted, moves: Floats, prices: Floats, tolerance: float, solver: Solver, clock: Clock
) -> vi.Solution:
    """Better moves and prices, starting from these. The moves are the first entries of x."""
    if solver.method != "adm":
        solver = solver.model_copy(update=dict.fromkeys(["beta", "delta", "mu"]))
    mu = solver.mu
    if solver.method == "adm" and len(moves):
        # A side's give is measured in units that make it as steep as the swaps, so that it does not shorten the step.
        slope = 1 / mu if mu else _steepest(restricted)
        restricted = replace(restricted, give_unit=np.sqrt(slope / restricted.stiffness))
        known = restricted.costs.symmetric and restricted.inequalities.symmetric and not restricted.costs.own
        mu = mu or (1 / slope if known else None)
    problem = restricted.problem()
    by_newton = solver.method in ("auto", "newton") and problem.jacobian is not None
    solution = vi.solve(
        problem,
        solver.method,
        tolerance=tolerance,
        max_iterations=MOST_NEWTON_STEPS if by_newton else MOST_OTHER_STEPS,
        time_limit=clock.left,
        start=restricted.point(moves, prices),
        beta=solver.beta,
        delta=solver.delta,
        mu=mu,
        measure=restricted.measure,
        certify=False,
    )
    if solution.ending == "interrupted":
        raise KeyboardInterrupt
    if solution.failure:
        raise solution.failure
    return solution


def _steepest(restricted: Restricted) -> float:
    """A bound on the Jacobian's norm over the box. Its inverse is the co-coercivity modulus mu."""
    swaps, costs = restricted.swaps, restricted.costs
    loading = sparse.csr_array(costs.loading @ swaps.matrix.T)
    sizes, middle, radius = abs(loading), (swaps.upper + swaps.lower) / 2, (swaps.upper - swaps.lower) / 2
    slopes = costs.curve_slopes(costs.loading @ restricted.flows + loading @ middle + sizes @ radius)
    bound = float((sizes.T @ (slopes * sizes.sum(axis=1))).max())
    # Constant costs have any modulus, and this one makes a step as long as the box.
    return bound or float(np.abs(swaps.matrix @ costs.fixed).max() / (radius.max() or 1.0)) or 1.0
