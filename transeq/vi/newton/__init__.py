"""Newton's method for problems with a Jacobian, which may be asymmetric or singular.

A solution of the variational inequality is a solution of its KKT conditions (`kkt`). These would be a smooth system of
equations if it were known which bounds and inequalities are active, and two kinds of step find that out. Active-set
steps (`active_set`) guess it. They land exactly on the bounds and converge very fast, but only from near the solution.
Interior-point steps (`interior`) put the choice off, and get near from anywhere, however degenerate the problem is.

So a cold run takes interior-point steps, and tries to finish with active-set steps whenever it is near, as a linear
programming code crosses over to a vertex. A warm run tries active-set steps first. Both kinds solve the same linear
system (`system`). The textbook is Wright, "Primal-Dual Interior-Point Methods" (1997), whose chapter 8 carries the
method over to monotone complementarity problems.
"""

from collections.abc import Iterator
from copy import copy

import numpy as np

from transeq.vi.newton.active_set import active_set_steps, guess_active_set
from transeq.vi.newton.interior import interior_steps
from transeq.vi.newton.kkt import KKTConditions, KKTState
from transeq.vi.newton.scales import implied_scales, typical_scales
from transeq.vi.problem import Point, Problem, Steps
from transeq.vi.residuals import SPREAD

# The error below which an interior point shows which bounds are active.
NEAR = 1e-5
# After a crossover that fails, the error must fall by this factor before the next, or by the second factor once the
# tolerance is within two such falls.
RETRY = 30.0
LAST_RETRY = 2.0
# Where most costs are prohibitive, an attempt at their scale only shows which they are: those with a reduced cost above
# this share of it. Each further attempt gains those digits, and this many attempts span costs up to 1e30.
PRICED_OUT = 1e-6
MOST_ATTEMPTS = 6


def newton(problem: Problem, start: Point, tolerance: float) -> Steps:
    """Yield each new point with the value of f there, until no step helps."""
    multipliers = np.concatenate([start.y, start.z])
    if problem.scales is not None:
        kkt = KKTConditions(problem, problem.scales)
        for reached in _attempt(kkt, kkt.at(start.x, multipliers), tolerance):
            yield kkt.point(reached), reached.fx
        return
    # The second guess at the scales is reached only by a run that the first did not solve.
    for guess_scales in typical_scales, implied_scales:
        kkt = KKTConditions(problem, guess_scales(problem, start.x))
        yield from _at_ever_finer_prices(kkt, kkt.at(start.x, multipliers), tolerance)


def _at_ever_finer_prices(kkt: KKTConditions, state: KKTState, tolerance: float) -> Steps:
    """Attempts at scales that are a guess, which prohibitive costs may have spoilt."""
    for _ in range(MOST_ATTEMPTS):
        best = state
        least_error = np.inf
        for reached in _attempt(kkt, state, tolerance):
            yield kkt.point(reached), reached.fx
            error = kkt.error(reached)
            if error < least_error:
                best = reached
                least_error = error
        restart = _without_prohibitive(kkt, best)
        if restart is None:
            return
        kkt, state = restart


def _attempt(kkt: KKTConditions, start: KKTState, tolerance: float) -> Iterator[KKTState]:
    """The steps of one run at one set of scales."""
    is_warm = start.multipliers.any() or kkt.meets_equations(start)
    if is_warm:
        yield from active_set_steps(kkt, start, guess_active_set(kkt, start))
    almost_solved = RETRY**2 * tolerance
    cross_over_at = max(NEAR, almost_solved)
    for interior in interior_steps(kkt, start):
        # The exact point goes first, so that it is the one accepted when both are good enough.
        if interior.error <= cross_over_at:
            fall = RETRY if interior.error > min(NEAR, almost_solved) else LAST_RETRY
            cross_over_at = interior.error / fall
            yield from active_set_steps(kkt, interior.state, interior.active_set)
        yield interior.state


def _without_prohibitive(kkt: KKTConditions, state: KKTState) -> tuple[KKTConditions, KKTState] | None:
    """A fresh start with the variables that are plainly priced out held at their bounds, if they hid the rest."""
    bound = np.where(state.reduced > 0, kkt.lower, kkt.upper)
    is_at_bound = np.abs(state.x - bound) < NEAR * kkt.amount
    is_priced_out = np.abs(state.reduced) > PRICED_OUT * kkt.price
    held = is_at_bound & is_priced_out
    x = np.where(held, bound, state.x)

    problem = copy(kkt.problem)
    problem.lower = np.where(held, x, problem.lower)
    problem.upper = np.where(held, x, problem.upper)
    finer = KKTConditions(problem, typical_scales(problem, x))

    newly_held = held & (kkt.lower < kkt.upper)
    dwarfs_the_scale = newly_held & (np.abs(state.reduced) > kkt.price / PRICED_OUT)
    has_finer_scale = ~held & (finer.price < kkt.price / SPREAD)
    if held.all() or not (dwarfs_the_scale.any() or has_finer_scale.any()):
        return None
    return finer, finer.at(x, np.zeros_like(state.multipliers))
