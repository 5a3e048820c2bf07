"""Decides when to ask HiGHS for a proof that a problem has no solution."""

import time

import numpy as np

from transeq.vi.linear import highs, refute
from transeq.vi.problem import Problem
from transeq.vi.residuals import Residuals


class Sceptic:
    """Asks at most once, and only when a run stops making headway, so that a healthy run never pays for it.

    Headway is judged after `probation` iterations and each time that their number doubles.
    """

    def __init__(self, problem: Problem, tolerance: float, probation: int, time_limit: float | None) -> None:
        self._problem = problem
        self._tolerance = tolerance
        self._review_at = probation // 2
        self._deadline = None if time_limit is None else time.perf_counter() + time_limit
        self._linear = problem.costs is not None and problem.projection is None
        self._seen = 0
        self._least = self._least_at_review = np.inf
        self._asked = False

    def observe(self, residuals: Residuals) -> None:
        """Take note of an iteration. Raises `NoSolution`."""
        self._seen += 1
        self._least = min(self._least, residuals.worst)
        if self._seen >= self._review_at:
            if self._least > self._least_at_review / 2:
                self.ask()
            self._review_at, self._least_at_review = 2 * self._seen, self._least

    def ask(self) -> None:
        """Raise `NoSolution` if S is empty, or if constant costs fall without end in it."""
        time_left = None if self._deadline is None else self._deadline - time.perf_counter()
        if self._asked or (time_left is not None and time_left <= 0):
            return
        self._asked = True
        if self._linear:
            next(highs(self._problem, time_left), None)
        else:
            refute(self._problem, time_left)
