"""`adm-fast`: for any monotone f that is known only by its values, and as few of those as can be.

The basic step is forward-backward: explicit in f, and implicit in the constraints (`resolvent`), so one value of f buys
a long step. A solution is a fixed point of that step, and Anderson acceleration guesses where it lies (`anderson`).

A guess is kept only if it lowers the residual, and keeps it under a summable sequence: the safeguard of Zhang,
O'Donoghue and Boyd, "Globally convergent type-I Anderson acceleration for nonsmooth fixed-point iterations" (2020).
Otherwise the method takes a forward-backward-forward step with a line search, which converges by itself: Tseng, "A
modified forward-backward splitting method for maximal monotone mappings" (2000).

The run is divided into epochs. Between two of them the step is tuned, and now and then the variables are scaled
(`shape`).
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats
from transeq.vi.fast.anderson import Anderson
from transeq.vi.fast.resolvent import Resolvent, ShapedRows
from transeq.vi.fast.shape import reshape
from transeq.vi.monitor import Overflow
from transeq.vi.problem import Point, Problem, Steps
from transeq.vi.scaling import natural_step, norm

# Steepness is the step times the slope of f along it. Tseng's step needs it below 1, and a new step aims lower still.
STEEPEST = 0.9
AIMED = 0.7
# One review or cut changes the step by no more than this factor, since it rests on few values of f.
MOST_CHANGE = 10.0
# A restart forgets what Anderson has learnt, so it is not made for a change of less than this factor.
LEAST_CHANGE = 2.0
# A step that is cut to this share of the first has met a jump in f, and no shorter one will do.
SHORTEST_STEP = 1e-40
# The residual of the k-th kept guess must be below ENVELOPE / k^DECAY times the first. A DECAY above 1 is summable.
ENVELOPE = 1e6
DECAY = 1.1
# The step is reviewed after this share of the iterations so far, but no sooner than after this many.
REVIEW_SHARE = 0.25
SOONEST_REVIEW = 5
# Scaling takes values of f, so it is done at this iteration, and then whenever their number has grown by this factor.
FIRST_RESHAPE = 10
RESHAPE_GROWTH = 3
# From this iteration on, only the line search changes the norm, as convergence requires.
SETTLED = 10_000


class _Trial(NamedTuple):
    """w = (x, y, z), f at its x, the step's end, and the step in the resolvent's norm."""

    w: Floats
    fx: Floats
    image: Floats
    residual: Floats


def adm_fast(problem: Problem, start: Point) -> Steps:
    """Yield each new point with the value of f there, until the line search leaves no step."""
    w = np.concatenate(start)
    fx = problem.f(start.x)
    step = first_step = natural_step(problem, start, fx)
    rows = ShapedRows(problem, np.ones(problem.size))
    rng = np.random.default_rng(0)
    iterations = 0
    reshape_at = FIRST_RESHAPE
    while step > SHORTEST_STEP * first_step:
        epoch = _Epoch(problem, Resolvent(problem, rows, step), w, fx)
        factor = None
        while factor is None:
            until_review = max(SOONEST_REVIEW, int(REVIEW_SHARE * iterations))
            for trial in islice(epoch.trials, until_review):
                iterations += 1
                w = trial.w
                fx = trial.fx
                yield _point_of(problem, trial), fx
            factor = _restart_factor(epoch, iterations, reshape_at)
        step *= factor
        if reshape_at <= iterations < SETTLED:
            reshape_at = RESHAPE_GROWTH * iterations
            with suppress(Overflow):
                shape = reshape(problem, w[: problem.size], fx, rows.shape, rng)
                rows = ShapedRows(problem, shape)


def _point_of(problem: Problem, trial: _Trial) -> Point:
    """The x at which f is known, with the multipliers at the step's end, which suit that value of f."""
    y, z = np.split(trial.image[problem.size :], [len(problem.b)])
    return Point(trial.w[: problem.size], y, z)


def _restart_factor(epoch: "_Epoch", iterations: int, reshape_at: int) -> float | None:
    """The factor on the step for a new epoch; None if this epoch goes on."""
    if epoch.cut or iterations >= SETTLED:
        return epoch.cut
    factor = epoch.review()
    is_slight = 1 / LEAST_CHANGE <= factor <= LEAST_CHANGE
    return None if is_slight and iterations < reshape_at else factor


class _Epoch:
    """The iterations between two restarts, all with one step. `trials` end once the step needs a `cut`."""

    def __init__(self, problem: Problem, resolvent: Resolvent, w: Floats, fx: Floats) -> None:
        self._problem = problem
        self._resolvent = resolvent
        self._size = problem.size
        self._current = self._reviewed = self._trial(w, fx)
        self._steepest = 0.0
        self.cut: float | None = None
        self.trials = self._trials()

    def review(self) -> float:
        """The factor on the step that would balance the moves of x and of the multipliers, as far as f allows."""
        moved = (self._current.image - self._reviewed.w) * self._resolvent.weights
        x_moved = norm(moved[: self._size])
        multipliers_moved = norm(moved[self._size :])
        balancing = (x_moved / multipliers_moved) ** 0.5 if multipliers_moved else np.inf
        factor = float(np.clip(balancing, 1 / MOST_CHANGE, MOST_CHANGE))
        if self._steepest:
            # Too steep a step is left to the line search, since the guesses often cope with it.
            allowed = max(AIMED / self._steepest, 1.0)
            factor = min(factor, allowed)
        self._reviewed = self._current
        self._steepest = 0.0
        return factor

    def _trials(self) -> Iterator[_Trial]:
        anderson = Anderson(self._current.image, self._current.residual)
        envelope = ENVELOPE * norm(self._current.residual)
        kept = 0
        while True:
            guess = self._guess(anderson)
            to_beat = min(norm(self._current.residual), envelope / (kept + 1) ** DECAY)
            if guess is not None and norm(guess.residual) <= to_beat:
                self._current = guess
                kept += 1
            else:
                safe = self._tseng()
                if safe is None:
                    return
                self._current = safe
                anderson.learn(safe.image, safe.residual)
            yield self._current

    def _guess(self, anderson: Anderson) -> _Trial | None:
        """Anderson's guess, from which it learns whether or not it is kept; None if f is infinite there."""
        try:
            guess = self._trial_at(anderson.guess())
        except Overflow:
            return None
        self._note_steepness(guess.w, guess.fx)
        anderson.learn(guess.image, guess.residual)
        return guess

    def _tseng(self) -> _Trial | None:
        """The step's end, corrected by the change in f along it; None if that change calls for a `cut`."""
        image = self._current.image
        x, multipliers = np.split(image, [self._size])
        try:
            fx = self._problem.f(x)
            steepness = self._note_steepness(image, fx)
            if steepness <= STEEPEST:
                corrected = x - self._resolvent.steps * (fx - self._current.fx)
                return self._trial_at(np.concatenate([corrected, multipliers]))
        except Overflow:
            steepness = np.inf
        self.cut = min(max(AIMED / steepness, 1 / MOST_CHANGE), AIMED)
        return None

    def _note_steepness(self, w: Floats, fx: Floats) -> float:
        """The steepness from the current point to w. The greatest is kept for the next review."""
        weights = self._resolvent.weights[: self._size]
        distance = norm((w - self._current.w)[: self._size] * weights)
        change = norm((fx - self._current.fx) / weights)
        steepness = change / distance if distance else 0.0
        self._steepest = max(self._steepest, steepness)
        return steepness

    def _trial_at(self, w: Floats) -> _Trial:
        w = self._resolvent.project(w)
        fx = self._problem.f(w[: self._size])
        return self._trial(w, fx)

    def _trial(self, w: Floats, fx: Floats) -> _Trial:
        image = self._resolvent(w, fx)
        residual = (image - w) * self._resolvent.weights
        return _Trial(w, fx, image, residual)
