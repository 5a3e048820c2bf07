"""The step from one round to the next: merge the routes into swaps, and balance those under the limits.

Coordinate sweeps are cheap, and are often all that is needed. Where they stall, as under many tight limits, the core
takes over from where they stopped.
"""

from dataclasses import replace

import numpy as np

from transeq.arrays import Floats
from transeq.errors import Notice
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.core import solve_in_core
from transeq.models.traffic.solve.restricted import Restricted
from transeq.models.traffic.solve.round import Round
from transeq.models.traffic.solve.springs import Springs
from transeq.models.traffic.solve.sweeps import Sweeps
from transeq.network.assignment import Assignment, Swaps
from transeq.vi.clock import Clock

# The swaps are balanced to this share of the round's error. More would be wasted on routes that are about to change.
FORCING = 0.02
# A round's sweeps may take about twice as long as its search. Work is counted, not timed, so runs repeat exactly.
WORK_FOR_AN_ARC, WORK_FOR_A_ROUND = 6, 2e6
LEAST_SWEEPS, MOST_SWEEPS = 100, 1000
# How many steps prices may take in a round, and the share of the target that is aimed at. Where sweeps cost next to
# nothing they go further, so that small models end well inside the tolerance.
USUAL, THOROUGH = (4, 1.0), (20, 1e-3)
# A further price step pays if the last one shrank to this share. Where it did not, a route is missing.
PAYING = 0.7


class Balancer:
    """`method` is the last one that was needed, and `notices` are the core's."""

    def __init__(self, problem: TrafficProblem, first: Round, stiffening: Floats, clock: Clock) -> None:
        self._problem, self._clock, self._solver = problem, clock, problem.spec.solver
        self.springs = Springs(problem, first, stiffening)
        self._may_sweep = self._solver.method in ("auto", "newton") and not first.costs.own
        constant = not len(first.costs.curves)
        self.is_linear = (
            constant and self._may_sweep and len(problem.inequalities) > 0 and problem.inequalities.symmetric
        )
        self.method: str = self._solver.method if self._solver.method != "auto" else "sweeps"
        self.notices: tuple[Notice, ...] = ()
        self.is_sorting = False
        self._wasted, self._stalled = 0.0, False

    def start_sorting(self, now: Round) -> None:
        """Go on afresh, with each step in a price paid by what a class counts for, and only the last price by the rule.

        A queue delays all classes alike, so its rise cannot sort them, even where they are indifferent between routes
        and some sorting would meet the limits. These steps can, and they vanish at an equilibrium.
        """
        self.is_sorting = True
        self.springs = Springs(self._problem, now, np.ones(len(self._problem.inequalities)))

    def __call__(self, now: Round) -> tuple[Assignment, Floats]:
        problem, springs = self._problem, self.springs
        swaps = Swaps(now.assignment, np.where(problem.demand.elastic, np.maximum(now.trips, problem.trips), 0.0))
        springs.stiffen(now, boldly=self._stalled)
        near = springs.near(now)
        inequalities, costs, prices = problem.inequalities[near].judged_at(now.flows), now.costs, now.prices[near]
        if self.is_sorting:
            costs = replace(costs, fixed=costs.fixed + (inequalities.priced - inequalities.counted).T @ prices)
            inequalities = replace(inequalities, priced=inequalities.counted)
        dilution = abs(swaps.matrix) @ now.own_terms.of_elements / now.floor if now.own_terms else np.zeros(0)
        restricted = Restricted(
            swaps, now.flows, costs, inequalities, prices, springs.stiffness[near], now.floor, dilution
        )
        target = max(FORCING * now.error, 0.1 * self._solver.tolerance)

        moves, prices, done = np.zeros(len(swaps.lower)), restricted.prices, False
        if self._may_sweep or not len(moves):
            restricted, moves, prices, done = self._sweep(now, restricted, target)
        if not done:
            solution = solve_in_core(restricted, moves, prices, target, self._solver, self._clock)
            moves, prices = solution.x[: len(moves)], np.minimum(solution.z, inequalities.highest)
            self.method, self.notices = solution.method, solution.notices or self.notices
        all_prices = np.zeros(len(problem.inequalities))
        all_prices[near] = prices
        return swaps.applied(moves), all_prices

    def _sweep(self, now: Round, restricted: Restricted, target: float) -> tuple[Restricted, Floats, Floats, bool]:
        """The problem of the last price step, the moves, the prices, and whether the core can be spared."""
        sweeps, router = Sweeps(restricted), now.assignment.router
        affordable = WORK_FOR_AN_ARC * len(router.starts) * len(router.graph.element) + WORK_FOR_A_ROUND
        left = allowed = float(np.clip(affordable, LEAST_SWEEPS * sweeps.work, MOST_SWEEPS * sweeps.work))
        most_steps, share = THOROUGH if allowed < WORK_FOR_A_ROUND else USUAL
        aim, last_step = max(share * target, 1e-15), np.inf
        for steps in range(1, most_steps + 1):
            prices, gap, work = sweeps.run(restricted.prices, left, aim)
            left, step = left - work, restricted.price_step(prices)
            if left < work or not aim < step < PAYING * last_step or steps == most_steps:
                break
            restricted, last_step = replace(restricted, prices=prices), step
        return restricted, sweeps.moves, prices, gap <= 3 * target or not self._has_stalled(restricted, sweeps, allowed)

    def _has_stalled(self, restricted: Restricted, sweeps: Sweeps, wasted: float) -> bool:
        """Whether the sweeps that missed their target have now cost about as much as Newton's method would."""
        self._wasted += wasted
        size = min(len(sweeps.moves), len(restricted.costs.links) + len(restricted.inequalities))
        to_form, to_factor = 10 * sweeps.work**2 / (len(sweeps.moves) + 1), size**3 / 200
        self._stalled |= not self.is_linear and self._wasted > to_form + to_factor
        return self._stalled
