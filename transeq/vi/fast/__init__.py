"""`adm-fast`: for any monotone f that is known only by its values, and as few of those as can be.

f is explicit and the constraints are implicit, so one value of f buys a long step. Anderson acceleration guesses where
those steps lead. A guess that does not help gives way to Tseng's forward-backward-forward step with a line search,
which converges by itself. Restarts tune the step and scale the variables.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats
from transeq.vi.fast.anderson import Anderson
from transeq.vi.fast.resolvent import Resolvent, Rows
from transeq.vi.fast.shape import reshape
from transeq.vi.monitor import Overflow
from transeq.vi.problem import Point, Problem, Steps
from transeq.vi.scaling import natural_step, norm

# Steepness is the step times the slope of f along it. Tseng's step needs it below 1.
STEEPEST = 0.9
AIMED = 0.7
# Kept guesses must fall below a summable sequence that starts this far above the first error.
ENVELOPE = 1e6
# From this iteration on, only the line search changes the norm, as convergence requires.
SETTLED = 10_000
FIRST_RESHAPE = 10


class _Trial(NamedTuple):
    """w = (x, y, z), f at its x, the step's end, and the step in the resolvent's norm."""

    w: Floats
    fx: Floats
    image: Floats
    residual: Floats


def adm_fast(problem: Problem, start: Point) -> Steps:
    """Yield each new point with the value of f there, until the line search leaves no step."""
    w, fx = np.concatenate(start), problem.f(start.x)
    step = first_step = natural_step(problem, start, fx)
    rows, rng = Rows(problem, np.ones(problem.size)), np.random.default_rng(0)
    count, reshape_at = 0, FIRST_RESHAPE
    while step > 1e-40 * first_step:
        epoch, factor = _Epoch(problem, Resolvent(problem, rows, step), w, fx), None
        while factor is None:
            for trial in islice(epoch.trials, max(5, count // 4)):
                count, w, fx = count + 1, trial.w, trial.fx
                yield Point(w[: problem.size], *np.split(trial.image[problem.size :], [len(start.y)])), fx
            if epoch.cut or count >= SETTLED:
                factor = epoch.cut
            elif not 0.5 <= (wanted := epoch.review()) <= 2 or count >= reshape_at:
                factor = wanted
        step *= factor
        if reshape_at <= count < SETTLED:
            reshape_at = 3 * count
            with suppress(Overflow):
                rows = Rows(problem, reshape(problem, w[: problem.size], fx, rows.shape, rng))


class _Epoch:
    """The iterations between two restarts, all with one step. `trials` end once the step needs a `cut`."""

    def __init__(self, problem: Problem, resolvent: Resolvent, w: Floats, fx: Floats) -> None:
        self._problem, self._resolvent, self._size = problem, resolvent, problem.size
        self._current = self._reviewed = self._trial(w, fx)
        self._steepest = 0.0
        self.cut: float | None = None
        self.trials = self._trials()

    def review(self) -> float:
        """The factor on the step that would balance the moves of x and of the multipliers, as far as f allows."""
        moved = (self._current.image - self._reviewed.w) * self._resolvent.weights
        of_x, of_multipliers = norm(moved[: self._size]), norm(moved[self._size :])
        factor = float(np.clip((of_x / of_multipliers) ** 0.5, 0.1, 10)) if of_multipliers else 10.0
        if self._steepest:
            # Too steep a step is left to the line search, since the guesses often cope with it.
            factor = min(factor, max(AIMED / self._steepest, 1.0))
        self._reviewed, self._steepest = self._current, 0.0
        return factor

    def _trials(self) -> Iterator[_Trial]:
        anderson = Anderson(self._current.image, self._current.residual)
        envelope, kept = ENVELOPE * norm(self._current.residual), 1
        while True:
            guess = self._guess(anderson)
            if guess and norm(guess.residual) <= min(norm(self._current.residual), envelope / kept**1.1):
                self._current, kept = guess, kept + 1
            elif safe := self._tseng():
                self._current = safe
                anderson.learn(safe.image, safe.residual)
            else:
                return
            yield self._current

    def _guess(self, anderson: Anderson) -> _Trial | None:
        try:
            guess = self._trial_at(anderson.guess())
        except Overflow:
            return None
        self._steepness(guess.w, guess.fx)
        anderson.learn(guess.image, guess.residual)
        return guess

    def _tseng(self) -> _Trial | None:
        """The step's end, corrected by the change in f along it; None if that change calls for a `cut`."""
        image, size = self._current.image, self._size
        try:
            f_image = self._problem.f(image[:size])
            if (steepness := self._steepness(image, f_image)) <= STEEPEST:
                corrected = image[:size] - self._resolvent.steps * (f_image - self._current.fx)
                return self._trial_at(np.concatenate([corrected, image[size:]]))
        except Overflow:
            steepness = np.inf
        self.cut = min(max(AIMED / steepness, 0.1), AIMED)
        return None

    def _steepness(self, w: Floats, fx: Floats) -> float:
        weights = self._resolvent.weights[: self._size]
        distance = norm((w - self._current.w)[: self._size] * weights)
        steepness = norm((fx - self._current.fx) / weights) / distance if distance else 0.0
        self._steepest = max(self._steepest, steepness)
        return steepness

    def _trial_at(self, w: Floats) -> _Trial:
        w = self._resolvent.project(w)
        return self._trial(w, self._problem.f(w[: self._size]))

    def _trial(self, w: Floats, fx: Floats) -> _Trial:
        image = self._resolvent(w, fx)
        return _Trial(w, fx, image, (image - w) * self._resolvent.weights)
