"""The rounds: find least-cost routes at the current flows and prices, measure the residuals, and move flow."""

import sys
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.build.roads import cycle_refusal
from transeq.models.traffic.solve.balance import Balancer
from transeq.models.traffic.solve.impasse import doubt_of_sorting, dwindled, find_impasse, is_starved, no_finite_price
from transeq.models.traffic.solve.infeasibility import FeasibilityCheck, Proof
from transeq.models.traffic.solve.linear import LinearBalancer
from transeq.models.traffic.solve.round import Round, measure
from transeq.models.traffic.solve.warm_start import Start
from transeq.tables.ids import listed
from transeq.vi.clock import Clock
from transeq.vi.driver import Run
from transeq.vi.residuals import Residuals

# A new route must save this share of a trip's error, and an unused one stays while within this share of it. Unused
# routes are cleared out only when the residuals have fallen to this share of what they were at the last clearing.
WORTH = 1e-4
MARGIN = 0.1
PROGRESS = 0.7
# Prices may overshoot into a negative cycle for a while. After this many rounds on end, the limits demand one.
MOST_ROUNDS_WITH_A_CYCLE = 30
# With constant costs, sweeps find good routes far faster than the linear program, which finishes from this error.
LINEAR_ERROR = 1e-4
MOST_ROUNDS_BEFORE_LINEAR = 30
# A run that is still this far off after this many rounds may have no equilibrium to find.
FAR_OFF = 0.1
ROUNDS_BEFORE_DOUBT = 30
# Sorting the classes is given up unless the residuals fall to this share in this many rounds.
SORTING_PROGRESS = 0.2
SORTING_ROUNDS = 80


class Equilibrium:
    """Iterate over this for the rounds.

    They end early only with a `proof` that no flow meets the limits, or with the `impasse` that leaves no equilibrium.
    """

    def __init__(self, problem: TrafficProblem, start: Start, clock: Clock) -> None:
        self._problem, self._clock = problem, clock
        self.last = measure(problem, start.assignment, start.costs, start.prices)
        self.balancer = Balancer(problem, self.last, start.stiffening, clock)
        self.feasibility = FeasibilityCheck(problem, start.costs, clock)
        self.proof: Proof | None = None
        self.impasse: str | None = None
        self._has_sought_impasse = False
        self._errors_while_sorting: list[float] = []
        self._cleared_at = sys.float_info.max
        self._step: Balancer | LinearBalancer = self.balancer

    @property
    def method(self) -> str:
        return self._step.method

    def __iter__(self) -> Iterator[tuple[Round, Residuals]]:
        rounds = rounds_with_a_cycle = 0
        while True:
            yield self.last, self.last.residuals
            rounds, rounds_with_a_cycle = rounds + 1, rounds_with_a_cycle + 1 if self.last.cycle else 0
            circling = rounds_with_a_cycle > MOST_ROUNDS_WITH_A_CYCLE
            self.proof = self.feasibility.ask(self.last) if circling else self.feasibility.observe(self.last)
            if self.proof:
                return
            if circling:
                self._refuse_cycle()
            if self.feasibility.has_asked or (rounds >= ROUNDS_BEFORE_DOUBT and self._looks_hopeless()):
                self._seek_impasse(self.last)
            if self.impasse:
                return
            if self.feasibility.has_asked and not (self._problem.inequalities.symmetric or self.balancer.is_sorting):
                self._start_sorting()
            if self.balancer.is_sorting and self._sorts_in_vain():
                return
            self._choose_step(rounds)
            self.last = self._next(self.last)

    def conclude(self, run: Run[Round]) -> Run[Round]:
        """Look for the cause of a stall, and doubt an answer that owes its being one to the tolerance alone."""
        if self.proof or self.impasse:
            return run
        if run.ending == "stalled":
            self.proof = self.feasibility.ask(run.best)
            if not self.proof:
                self._seek_impasse(run.best)
        elif run.ending == "solved" and is_starved(self._problem, run.best):
            self.impasse = no_finite_price(self._problem, run.best, self.feasibility)
        return replace(run, ending="stalled") if self.impasse else run

    def reason(self, run: Run[Round]) -> str:
        """Why the run ended, and what to try next."""
        has_tried_sorting = self.balancer.is_sorting and run.ending in ("stalled", "iterations")
        if has_tried_sorting and self.feasibility.is_feasible and not self.impasse:
            return doubt_of_sorting(self._problem)
        return self.impasse or run.message

    def _looks_hopeless(self) -> bool:
        return self.last.residuals.worst > FAR_OFF or bool(dwindled(self._problem, self.last).any())

    def _seek_impasse(self, now: Round) -> None:
        if not self._has_sought_impasse:
            self._has_sought_impasse = True
            self.impasse = find_impasse(self._problem, now, self.feasibility, self._clock)

    def _start_sorting(self) -> None:
        """The prices have risen to no purpose, so they start again from zero."""
        self.last = measure(self._problem, self.last.assignment, self.last.costs, 0 * self.last.prices)
        self.balancer.start_sorting(self.last)

    def _sorts_in_vain(self) -> bool:
        """Classes that resist sorting make the prices rise for ever, which shrinks the relative gap a little."""
        errors = self._errors_while_sorting
        errors.append(min([self.last.residuals.worst, *errors[-1:]]))
        return len(errors) > SORTING_ROUNDS and errors[-1] > SORTING_PROGRESS * errors[-1 - SORTING_ROUNDS]

    def _choose_step(self, rounds: int) -> None:
        """The linear program has one tolerance for all its rows and columns, so it cannot finish among far values."""
        swept = self.last.residuals.worst < LINEAR_ERROR or rounds > MOST_ROUNDS_BEFORE_LINEAR
        if isinstance(self._step, LinearBalancer):
            if self._step.is_exhausted and self.last.own_terms:
                self._step = self.balancer
                self.balancer.is_linear = False
        elif swept and self.balancer.is_linear:
            self._step = LinearBalancer(self._problem, self.last, self._clock)

    def _next(self, now: Round) -> Round:
        if (overruns := now.costs.overruns(now.flows)).any():
            now = replace(now, costs=now.costs.with_less_headroom(overruns))
        assignment, prices = self._step(now)
        if self._step is not self.balancer:
            return measure(self._problem, assignment, now.costs, prices, 0.0, np.inf)
        error = now.error * now.trip_cost
        return measure(self._problem, assignment, now.costs, prices, WORTH * error, self._margin(now, error))

    def _margin(self, now: Round, error: float) -> float:
        """Prices can swing between routes that are dropped and found again, so only progress earns a clearing."""
        if not len(now.prices):
            return 0.0
        if now.residuals.worst > PROGRESS * self._cleared_at:
            return np.inf
        self._cleared_at = now.residuals.worst
        return MARGIN * error

    def _refuse_cycle(self) -> None:
        problem, cycle = self._problem, self.last.cycle
        assert cycle is not None
        paying = (self.last.prices > 0) & ((problem.inequalities.priced < 0).sum(axis=1) > 0)
        rows = problem.inequalities.row[paying]
        cause = f"with the subsidy that {listed(problem.limits.names[rows])} would need, "
        is_soft = np.isfinite(problem.inequalities.highest[paying])
        remedy = "Lower it, or lower its penalty." if is_soft.all() else "Lower it, or give it a penalty."
        if is_soft.any() and not is_soft.all():
            remedy = f"Lower them, or give a penalty to {listed(problem.limits.names[rows[~is_soft]])}."
        raise cycle_refusal(problem.roads, cycle, cause, f"Traffic would drive in circles to meet it. {remedy}")
