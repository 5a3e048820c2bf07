"""Decides when to ask HiGHS for a proof that a problem has no solution.

An iterative method cannot tell an empty S from slow progress. A linear program can, and by Farkas's lemma it leaves a
certificate: multipliers that add the rows up to a contradiction. Where the costs are constant it can also find a ray
along which they fall without end. That may cost more than a healthy run does, so it is asked only of a run that lags.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from transeq.clock import Clock
from transeq.vi.driver import Ending, Stop
from transeq.vi.linear import highs, refute
from transeq.vi.problem import Point, Problem
from transeq.vi.residuals import Residuals
from transeq.vi.solution import NoSolution

# A run makes headway if its least residual falls to this share between two reviews.
HEADWAY = 0.5
# A run that is still in doubt after this share of its time limit is asked about, while there is time for the answer.
TIME_BEFORE_ASKING = 0.5


class InfeasibilityCheck:
    """Follows a run, and keeps any `proof`. It asks at most once, and a run that makes headway never pays for that.

    Headway is judged after `probation` iterations and whenever their number doubles. With None, it never asks.
    """

    def __init__(self, problem: Problem, stop: Stop, probation: int | None) -> None:
        self.proof: NoSolution | None = None
        self._problem = problem
        self._tolerance = stop.tolerance
        self._clock = Clock(stop.time_limit)
        self._is_linear = problem.costs is not None and problem.projection is None
        self._in_doubt = probation is not None
        self._review_at = (probation or 0) // 2  # the first review only sets the mark for the second
        self._least = np.inf
        self._least_at_review = np.inf

    def follow(self, steps: Iterator[tuple[Point, Residuals]]) -> Iterator[tuple[Point, Residuals]]:
        """The same steps, cut short by a proof: the method's own, or one that was asked for."""
        try:
            for iteration, (point, residuals) in enumerate(steps):
                # A feasible point ends the doubt, except that constant costs may yet be unbounded.
                if residuals.violation <= self._tolerance and not self._is_linear:
                    self._in_doubt = False
                yield point, residuals
                self._least = min(self._least, residuals.worst)
                if self._in_doubt and (self._fails_review(iteration) or self._is_late()):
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

    def _fails_review(self, iteration: int) -> bool:
        """Hold a review if one is due, and say whether it found too little headway."""
        if iteration < self._review_at:
            return False
        lags = self._least > HEADWAY * self._least_at_review
        self._review_at = 2 * iteration
        self._least_at_review = self._least
        return lags

    def _is_late(self) -> bool:
        limit = self._clock.limit
        return limit is not None and self._clock.elapsed > TIME_BEFORE_ASKING * limit

    def _ask(self) -> None:
        self._in_doubt = False
        try:
            if self._is_linear:
                # A small shortfall or a small endless profit shows only in a refinement, so all are taken.
                for _ in highs(self._problem, self._clock.left):
                    pass
            else:
                refute(self._problem, self._clock.left)
        except NoSolution as proof:
            self._keep(proof)

    def _keep(self, proof: NoSolution) -> None:
        self.proof = proof
        has_entries = self._problem.A.count_nonzero() or self._problem.C.count_nonzero()
        if proof.certificate is None and not has_entries:
            proof.certificate = _certificate_without_entries(self._problem, proof)


def _certificate_without_entries(problem: Problem, proof: NoSolution) -> Point:
    """HiGHS gives no ray where the rows have no entries, but then one can be read off."""
    ray = np.zeros(problem.size)
    if proof.status == "unbounded" and problem.costs is not None:
        downhill_bound = np.where(problem.costs > 0, problem.lower, problem.upper)
        ray = np.where(np.isinf(downhill_bound), -problem.costs, 0.0)
    return Point(ray, problem.b.copy(), np.maximum(-problem.d, 0.0))
