"""The restricted master problem where all costs are constant, which makes the equilibrium a linear program.

This is the column generation of Ford and Fulkerson (1958) for multicommodity flows. In place of a first phase, a hard
limit may be exceeded at a price, which rises until routes that meet the limit have been found.
"""

from functools import partial

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.clock import Clock
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.round import Round, Step, search
from transeq.models.traffic.solve.route_program import Loosening, RouteProgram
from transeq.network.loading import all_or_nothing

# The price of exceeding a hard limit rises by this factor in each round that it is paid.
RISE = 4.0


class LinearMaster:
    """`is_exhausted` once a step has found no route to add and no price to raise, or no optimum."""

    def __init__(self, problem: TrafficProblem, first: Round, clock: Clock) -> None:
        inequalities = problem.inequalities
        self.is_exhausted = False
        self._problem = problem
        self._highest = inequalities.highest
        self._is_hard = np.isinf(inequalities.highest)
        self._hard_prices = RISE * np.maximum(first.prices, first.trip_cost / inequalities.weight)
        self._program = RouteProgram(
            first.assignment,
            inequalities,
            Loosening(sparse.eye_array(len(inequalities), format="csc"), self._excess_prices),
            clock,
            trips=problem.trips,
            costs=first.costs.fixed,
            unserved_costs=np.full(len(problem.trips), np.inf),
            unit_cost=first.trip_cost,
            unit_flow=problem.typical_flow,
        )
        # The first step chooses its new routes by the prices of this solve.
        self._program.add_used(first.assignment)
        self._program.solve(guess=first.prices)

    def step(self, now: Round) -> Step:
        search_at = partial(all_or_nothing, now.assignment.router)
        shortest, _ = search(self._problem, search_at, now.costs.fixed, self._program.limit_prices)
        added = self._program.add_best(shortest.assignment)
        optimum = self._program.solve()
        if optimum is None:
            self.is_exhausted = True
            return Step(now.assignment, now.prices, self._program.last_solution)
        is_exceeded = optimum.excess > 0
        self.is_exhausted = not added and not (is_exceeded & self._is_hard).any()
        self._hard_prices[is_exceeded] *= RISE
        self._program.price_loosening(self._excess_prices)
        return Step(
            self._program.assignment(optimum), np.minimum(optimum.prices, self._highest), self._program.last_solution
        )

    @property
    def _excess_prices(self) -> Floats:
        return np.where(self._is_hard, self._hard_prices, self._highest)
