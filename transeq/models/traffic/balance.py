"""The step from one round to the next: merge the routes into swaps, and balance those under the limits.

Coordinate sweeps are cheap, and are often all that is needed. Where they stall, as under many tight limits, the core
takes over from where they stopped.
"""

from dataclasses import replace

import numpy as np

from transeq.arrays import Floats
from transeq.models.traffic.core import solve_in_core
from transeq.models.traffic.deadline import Deadline
from transeq.models.traffic.problem import TrafficProblem
from transeq.models.traffic.restricted import Restricted
from transeq.models.traffic.round import Round
from transeq.models.traffic.sweeps import Sweeps
from transeq.network.assignment import Assignment, Swaps

# The swaps are balanced to this share of the round's error. More would be wasted on routes that are about to change.
FORCING = 0.02
# A limit's first stiffness, in mean link costs for an excess as large as its bound; then its growth where it lags,
# gentle under sweeps, which stiffness slows, and bold under Newton's method, which it does not.
FIRST_STIFFNESS = 3.0
GROWTH = {False: 2.0, True: 10.0}
PACE = {False: 0.5, True: 0.1}
STIFFEST = 1e12
# A round's sweeps may take about twice as long as its search. Work is counted, not timed, so runs repeat exactly.
SWEEP_WORK_FOR_AN_ARC = 6
LEAST_SWEEPS, MOST_SWEEPS = 50, 1000
MOST_PRICE_STEPS, MOST_CHEAP_PRICE_STEPS = 4, 20
PAYING = 0.7
THOROUGH = 1e-3
ROUNDING = 1e-15


class Balancer:
    """Carries each side's `stiffness` from round to round, and whether the sweeps have `stalled`."""

    def __init__(self, problem: TrafficProblem, first: Round, stiffening: Floats, deadline: Deadline) -> None:
        self._problem, self._deadline, self._solver = problem, deadline, problem.spec.solver
        flows = problem.by_class(first.flows)
        link_cost = float(np.vdot(flows, np.abs(problem.by_class(first.costs.at(0 * first.flows))))) or first.total_cost
        self._softest = FIRST_STIFFNESS * link_cost / (flows.sum() or 1.0) / problem.sides.size / problem.sides.weight
        self.stiffening = stiffening
        self.stalled = False
        constant, fast = not len(first.costs.curves), self._solver.method in ("auto", "newton")
        self.is_linear = constant and fast and len(problem.sides) > 0 and problem.sides.symmetric
        self.method: str = self._solver.method if self._solver.method != "auto" else "sweeps"
        self.notices: tuple[str, ...] = ()
        self._last_lag = np.full(len(stiffening), np.inf)
        self._met = np.zeros(len(stiffening), bool)
        self._left_out = self._met.copy()
        self._wasted = 0.0

    def __call__(self, now: Round) -> tuple[Assignment, Floats]:
        problem, sides = self._problem, self._problem.sides
        swaps = Swaps(now.assignment, np.where(problem.demand.elastic, np.maximum(now.trips, problem.trips), 0.0))
        self._stiffen(now)
        reach = np.clip(10 * now.residuals.violation, 0.05, 1.0) * sides.size
        self._met |= (now.excess > 0) & self._left_out
        near = np.flatnonzero(self._met | (now.prices > 0) | (now.excess > -reach))
        self._left_out[:] = True
        self._left_out[near] = False
        stiffness = (self.stiffening * self._softest)[near]
        restricted = Restricted(swaps, now.flows, now.costs, sides[near], now.prices[near], stiffness, now.total_cost)
        target = max(FORCING * now.error, 0.1 * self._solver.tolerance)

        moves, prices, done = np.zeros(len(swaps.lower)), restricted.prices, False
        sweeping = self._solver.method in ("auto", "newton") and not now.costs.own
        if sweeping or not len(moves):
            restricted, moves, prices, done = self._sweep(now, restricted, target)
        if not done:
            solution = solve_in_core(restricted, moves, prices, target, self._solver, self._deadline)
            moves, prices = solution.x[: len(moves)], np.minimum(solution.z, restricted.sides.highest)
            self.method, self.notices = solution.method, solution.notices or self.notices
        all_prices = np.zeros(len(sides))
        all_prices[near] = prices
        return swaps.applied(moves), all_prices

    def _stiffen(self, now: Round) -> None:
        """Stiffen the limits whose excess falls too slowly, unless the routes' own error may be to blame."""
        sides, stiffness = self._problem.sides, self.stiffening * self._softest
        lag = (
            np.abs(np.clip(now.excess, -now.prices / stiffness, (sides.highest - now.prices) / stiffness)) / sides.size
        )
        floor = max(self._solver.tolerance / 3, np.nan_to_num(now.residuals.gap))
        slow = (lag > PACE[self.stalled] * self._last_lag) & (lag > floor)
        self.stiffening = np.minimum(np.where(slow, GROWTH[self.stalled], 1.0) * self.stiffening, STIFFEST)
        self._last_lag = lag

    def _sweep(self, now: Round, restricted: Restricted, target: float) -> tuple[Restricted, Floats, Floats, bool]:
        """The problem after its last price step, the moves, the prices, and whether the core can be spared."""
        sweeps, router = Sweeps(restricted), now.assignment.router
        search_work = SWEEP_WORK_FOR_AN_ARC * len(router.starts) * len(router.graph.element) + 2e6
        left = allowed = float(np.clip(search_work, LEAST_SWEEPS * sweeps.work, MOST_SWEEPS * sweeps.work))
        # Where sweeps cost next to nothing, they go further, and small models end well inside the tolerance.
        aim, most_steps = (
            (target * THOROUGH, MOST_CHEAP_PRICE_STEPS) if allowed < search_work else (target, MOST_PRICE_STEPS)
        )
        last_step = np.inf
        for steps in range(1, most_steps + 1):
            prices, gap, work = sweeps.run(restricted.prices, left, max(aim, ROUNDING))
            left -= work
            # Prices take further steps on the same routes while that pays. Where it does not, a route is missing.
            step = restricted.price_step(prices)
            if left < work or not aim < step < PAYING * last_step or steps == most_steps:
                break
            restricted, last_step = replace(restricted, prices=prices), step
        if gap <= 3 * target:
            return restricted, sweeps.moves, prices, True
        # The core is called in once the sweeps have wasted about what forming and factoring its system would take.
        self._wasted += allowed
        size = min(len(sweeps.moves), len(now.costs.links) + len(restricted.sides))
        newton_work = size**3 / 200 + 10 * sweeps.work**2 / (len(sweeps.moves) + 1)
        self.stalled |= not self.is_linear and self._wasted > newton_work
        return restricted, sweeps.moves, prices, not self.stalled
