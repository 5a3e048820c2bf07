"""Decides when to ask HiGHS for a proof that a problem has no solution."""

import time
from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from transeq.vi.driver import Ending, Stop
from transeq.vi.linear import highs, refute
from transeq.vi.problem import Point, Problem
from transeq.vi.residuals import Residuals
from transeq.vi.solution import NoSolution


class InfeasibilityCheck:
    """Follows a run, and keeps any `proof`. It asks at most once, and a run that makes headway never pays for that.

    Headway is judged after `probation` iterations and whenever their number doubles. With None, it never asks.
    """

    def __init__(self, problem: Problem, stop: Stop, probation: int | None) -> None:
        self.proof: NoSolution | None = None
        self._problem, self._stop, self._probation = problem, stop, probation or 0
        self._linear = problem.costs is not None and problem.projection is None
        self._in_doubt = probation is not None
        self._began = time.perf_counter()

    def follow(self, steps: Iterator[tuple[Point, Residuals]]) -> Iterator[tuple[Point, Residuals]]:
        """The same steps, cut short by a proof: the method's own, or one that was asked for."""
        least = least_at_review = np.inf
        review_at = self._probation // 2
        try:
            for iteration, (point, residuals) in enumerate(steps):
                if residuals.violation <= self._stop.tolerance and not self._linear:
                    self._in_doubt = False
                yield point, residuals
                least = min(least, residuals.worst)
                if self._in_doubt and iteration >= review_at:
                    if least > least_at_review / 2:
                        self._ask()
                    review_at, least_at_review = 2 * iteration, least
                if self._in_doubt and self._stop.time_limit and self._seconds() > self._stop.time_limit / 2:
                    self._ask()
                if self.proof:
                    return
        except NoSolution as proof:
            self._keep(proof)

    def conclude(self, ending: Ending) -> None:
        """Ask about a run that ended with time to spare and no solution."""
        if self._in_doubt and not self.proof and ending in ("iterations", "stalled", "failed"):
            with suppress(KeyboardInterrupt):
                self._ask()

    def _ask(self) -> None:
        self._in_doubt = False
        time_left = self._stop.time_limit and max(self._stop.time_limit - self._seconds(), 0.0)
        try:
            if self._linear:
                next(highs(self._problem, time_left), None)
            else:
                refute(self._problem, time_left)
        except NoSolution as proof:
            self._keep(proof)

    def _keep(self, proof: NoSolution) -> None:
        problem, self.proof = self._problem, proof
        if proof.certificate is not None or problem.A.count_nonzero() or problem.C.count_nonzero():
            return
        # HiGHS gives no ray where the rows have no entries, but then one can be read off.
        x, y, z = np.zeros(problem.size), problem.b.copy(), np.maximum(-problem.d, 0.0)
        if proof.status == "unbounded" and problem.costs is not None:
            x = np.where(np.isinf(np.where(problem.costs > 0, problem.lower, problem.upper)), -problem.costs, 0.0)
        proof.certificate = Point(x, y, z)

    def _seconds(self) -> float:
        return time.perf_counter() - self._began
