"""Newton's method for one step of a relaxed problem's multipliers, from a start that is nearly its solution.

The step (see `lagrangian.py`) is a problem on a box in w = (x, z), with no rows. x has its reduced costs, and

    z in [0, highest]   costs   (z - z0) / penalty - (C x - d).

Interior-point steps solve it as in `interior`, but they start with products no larger than the start's own gap, so that
few are needed, and their system is that of `load_space`. An active-set step at the end puts on its bound whatever was
heading there. There is no line search: these steps are given up if they stop helping, for those that start cold.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats
from transeq.vi.lagrangian import relative_gap, without_traces
from transeq.vi.newton.centring import Direction, Pairs, Towards, predictor_corrector
from transeq.vi.newton.load_space import LoadSpace
from transeq.vi.problem import Point
from transeq.vi.residuals import Residuals
from transeq.vi.structure import StructuredProblem

if TYPE_CHECKING:
    from transeq.vi.anchored import Blocks

# The start is moved inside its box by no more than this share of the width.
DEEPEST = 0.25
# The products are driven no lower than this share of the tolerance, since smaller ones only spoil the system.
LEAST_PRODUCTS = 0.1
# An active-set step is tried once the residuals are within this many times the tolerance.
STRONG = 100.0
SOFT=0
ZS=1e4
START = 1.0
V = 0
DEEP = 1.
LAX = 0.


class _State(NamedTuple):
    """The `point`, its `w` and the costs of that, and every load."""

    point: Point
    w: Floats
    costs: Floats
    loads: Floats
    residuals: Residuals


def warm_newton(
    problem: StructuredProblem, blocks: "Blocks | None", start: Point, last: Floats, tolerance: float
) -> Iterator[tuple[Point, Residuals]]:
    """Each point of the step from the multipliers `last`, with its residuals.

    With `blocks`, the anchored variables stay out of w. The system foresees how they will answer the multipliers, and
    a sweep of coordinate descent settles them after each step.
    """
    step = _BoxedStep(problem, blocks, last)
    step.lax = max(1, LAX * (-problem.d / problem.relaxation.sizes).max(initial=0) / tolerance)
    state = step.state_at(start)
    yield state.point, state.residuals
    state, pairs = step.inside(state, tolerance)
    least_mu = LEAST_PRODUCTS * tolerance
    while np.isfinite(state.residuals.worst):
        try:
            system = step.factor(state, pairs)
        except np.linalg.LinAlgError:
            return
        direction = predictor_corrector(pairs, partial(step.direction, state, pairs, system), least_mu)
        length = pairs.step_length(direction)
        state = step.moved(state, state.w + length * direction.x)
        pairs = pairs.moved(direction, length)
        if V: print(f"     mu {pairs.mu():.1e} a {length:.2f}", *[f"{r:.1e}" for r in state.residuals], step._space.order)
        # The point on its bounds goes first, so that it is the one accepted when both are good enough.
        if max(state.residuals.gap, pairs.mu()) <= tolerance:
            exact = step.on_bounds(state, system)
            if V: print("       cross", *[f"{r:.1e}" for r in exact.residuals], (exact.w==step._lower).sum()+(exact.w==step._upper).sum())
            yield exact.point, exact.residuals
        yield step.cleaned(state.point, state.loads), state.residuals


class _System(NamedTuple):
    """From a right-hand side to dw, and which of w the barrier all but holds still."""

    solve: Callable[[Floats], Floats]
    is_held: Flags


class _BoxedStep:
    """The pairs are the lower bounds of w, and then its finite upper bounds."""

    def __init__(self, problem: StructuredProblem, blocks: "Blocks | None", last: Floats) -> None:
        assert problem.relaxation is not None
        self._problem = problem
        self._relaxation = problem.relaxation
        self._blocks = blocks
        self._last = last
        self._curves = slice(len(problem.v))
        self._rows = slice(len(problem.v), None)

        is_stepped = problem.lower < problem.upper
        if blocks:
            is_stepped &= ~blocks.is_anchored
        self._stepped = np.flatnonzero(is_stepped)
        self._x = slice(len(self._stepped))
        self._z = slice(len(self._stepped), None)
        self._lower = np.concatenate([problem.lower[self._stepped], np.zeros(len(last))])
        self._upper = np.concatenate([problem.upper[self._stepped], problem.relaxation.highest])

        has_upper = np.flatnonzero(np.isfinite(self._upper))
        self._owner = np.concatenate([np.arange(len(self._lower)), has_upper])
        self._side = np.concatenate([np.ones(len(self._lower)), -np.ones(len(has_upper))])
        self._bound = np.concatenate([self._lower, self._upper[has_upper]])

        self._anchored = np.flatnonzero(blocks.is_anchored) if blocks else np.zeros(0, int)
        adds = self._columns_of(problem.adds)
        pays = adds if problem.pays is problem.adds else self._columns_of(problem.pays)
        self._space = LoadSpace(adds, pays, len(problem.v))

    def state_at(self, point: Point) -> _State:
        problem = self._problem
        x, _, z = point
        loads = problem.loads(x)
        load_costs = np.concatenate([problem.curves.values(loads[self._curves]), z])
        reduced_costs = problem.columns.fixed + problem.pays @ load_costs
        given = (z - self._last) / self._relaxation.penalty
        excess = loads[self._rows] - problem.d - given
        violation, complementarity = self._relaxation.breaches(excess, z)
        residuals = Residuals(relative_gap(problem, x, reduced_costs), violation / self.lax, complementarity)
        w = np.concatenate([x[self._stepped], z])
        costs = np.concatenate([reduced_costs[self._stepped], -excess])
        return _State(point, w, costs, loads, residuals)

    def moved(self, state: _State, w: Floats) -> _State:
        w = np.clip(w, self._lower, self._upper)
        x = state.point.x.copy()
        x[self._stepped] = w[self._x]
        point = Point(x, state.point.y, w[self._z])
        if self._blocks:
            point = point._replace(x=self._blocks.settled(point))
        return self.state_at(point)

    def cleaned(self, point: Point, loads: Floats) -> Point:
        excess = loads[self._rows] - self._problem.d
        return point._replace(z=without_traces(point.z, self._last + self._relaxation.penalty * excess))

    def inside(self, state: _State, tolerance: float) -> tuple[_State, Pairs]:
        """A point just inside the box, and pairs whose products add up to about the start's error."""
        relaxation = self._relaxation
        costs = state.costs
        distance = np.where(costs > 0, state.w - self._lower, self._upper - state.w)
        # A broken inequality's multiplier has no bound to go to. It counts by an equal share of the total cost.
        fair_price = relaxation.total_cost / (len(self._last) * relaxation.sizes)
        rise = np.minimum(relaxation.penalty * np.abs(costs[self._z]), fair_price)
        distance[self._z] = np.where(costs[self._z] > 0, distance[self._z], np.minimum(distance[self._z], rise))
        error = max(START * np.abs(costs) @ distance, tolerance * relaxation.total_cost)
        product = error / len(self._owner)

        slopes = self._space.whole_slopes(self._slopes(state, DEEP * relaxation.penalty))
        slopes = np.concatenate([slopes[self._x], 1 / relaxation.penalty])
        with np.errstate(divide="ignore"):
            depth = np.minimum(product / np.abs(costs), np.sqrt(product / slopes))
        depth = np.minimum(depth, DEEPEST * (self._upper - self._lower))
        w = np.clip(state.w, self._lower + depth, self._upper - depth)

        slack = np.maximum(self._side * (w[self._owner] - self._bound), depth[self._owner])
        dual = product / slack + np.maximum(self._side * costs[self._owner], 0.0)
        unit = np.full(len(slack), relaxation.total_cost / len(slack))
        return self.moved(state, w), Pairs(slack, dual, unit)

    def factor(self, state: _State, pairs: Pairs) -> _System:
        """The Jacobian of the costs, with each pair's dual over its slack added to the diagonal."""
        problem = self._problem
        barrier = self._summed(pairs.dual / pairs.slack)
        row_slopes = 1 / (1 / self._relaxation.penalty + barrier[self._z])
        slopes = self._slopes(state, row_slopes)
        x = state.point.x[self._anchored]
        is_inside = (problem.lower[self._anchored] < x) & (x < problem.upper[self._anchored])
        diagonal = np.concatenate([barrier[self._x], np.where(is_inside, 0.0, np.inf)])
        solve_loads = self._space.factor(diagonal, slopes)

        def solve(right: Floats) -> Floats:
            for_x = np.pad(right[self._x], (0, len(self._anchored)))
            for_loads = np.pad(right[self._z], (len(problem.v), 0))
            dx, dp = solve_loads(for_x, for_loads)
            return np.concatenate([dx[self._x], dp[self._rows]])

        own = np.concatenate([self._space.whole_slopes(slopes * (1 if SOFT == 0 else np.arange(len(slopes)) < len(problem.v)))[self._x], ZS / self._relaxation.penalty])
        return _System(solve, barrier > STRONG * own)

    def direction(self, state: _State, pairs: Pairs, system: _System, wanted: Floats) -> Direction:
        """Newton's direction towards the `wanted` products."""
        wanted_dual = wanted / pairs.slack
        dw = system.solve(self._summed(self._side * wanted_dual) - state.costs)
        d_slack = self._side * dw[self._owner]
        d_dual = wanted_dual - pairs.dual * (1 + d_slack / pairs.slack)
        return Direction(dw, np.zeros(0), d_slack, d_dual)

    def on_bounds(self, state: _State, system: _System) -> _State:
        """With what the barrier holds put on its bound, and the rest moved so that their costs stay as they were."""
        bound = np.where(state.costs > 0, self._lower, self._upper)
        nearer = np.where(state.w - self._lower < self._upper - state.w, self._lower, self._upper)
        is_held = system.is_held & (bound == nearer)
        w = np.where(is_held, bound, state.w)
        disturbance = self.moved(state, w).costs - state.costs
        dw = system.solve(np.where(is_held, 0.0, -disturbance))
        return self.moved(state, np.where(is_held, w, w + dw))

    def _slopes(self, state: _State, row_slopes: Floats) -> Floats:
        return np.concatenate([self._problem.curves.slopes(state.loads[self._curves]), row_slopes])

    def _summed(self, of_pairs: Floats) -> Floats:
        return np.bincount(self._owner, of_pairs, len(self._lower))

    def _columns_of(self, matrix: sparse.csr_array) -> sparse.csr_array:
        """Those of the stepped variables, and then the anchored ones' entries on their own curves and on the rows."""
        stepped = matrix[self._stepped]
        if not self._blocks:
            return stepped
        is_kept = self._blocks.is_own.copy()
        is_kept[self._rows] = True
        entries = np.flatnonzero(is_kept[matrix.indices])
        first = np.searchsorted(entries, matrix.indptr)
        kept = sparse.csr_array((matrix.data[entries], matrix.indices[entries], first), matrix.shape)
        return sparse.vstack([stepped, kept[self._anchored]], format="csr")
