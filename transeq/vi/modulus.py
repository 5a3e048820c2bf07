"""The co-coercivity modulus mu: given, or estimated from the values of f that a run comes by.

f is co-coercive with modulus mu if (x - x')^T (f - f') >= mu ||f - f'||^2 for all x and x'. Sun's algorithm (`adm`)
needs a step below 4 mu, and a user rarely knows mu.
"""

import numpy as np

from transeq.arrays import Floats
from transeq.vi.driver import Failure
from transeq.vi.problem import Problem
from transeq.vi.scaling import norm

# Shares of the largest f, without its constant entries. The first is the error allowed for in a value of f. A change
# in f bounds mu only if it is above the second. Above the third it is real even in a simulator of single precision.
NOISE_IN_F = 1e-13
TELLING_CHANGE = 100 * NOISE_IN_F
CLEAR_CHANGE = 1e-4
# The first estimate is this many steps, which is high, since it falls at once and rises only slowly.
FIRST_ESTIMATE = 1e3
# Each cut goes a little below what was seen, so that there are only so many.
MARGIN = 0.9
# The first span, in values of f, and the most by which one span may raise the estimate.
FIRST_SPAN = 32
MOST_RISE = 100


class Modulus:
    """A modulus that is known."""

    def __init__(self, value: float) -> None:
        self.value = value

    def observe(self, x: Floats, fx: Floats) -> None:
        """Take note of a value of f."""


class Estimate(Modulus):
    """Any two points bound mu from above, by (x - x')^T (f - f') / ||f - f'||^2. `value` stays below those bounds.

    It falls at once. It rises only after spans that double in length, to the least bound of the last span, so that
    one visit to a steep region does not slow the whole run.
    """

    def __init__(self, problem: Problem, x: Floats, fx: Floats, step: float) -> None:
        super().__init__(FIRST_ESTIMATE * step)
        self._last_x = x
        self._last_fx = fx
        self._largest_f = 0.0
        self._least_of_span = np.inf
        self._seen = 0
        trial = problem.project(x - step * fx)
        self.observe(trial, problem.f(trial))

    def observe(self, x: Floats, fx: Floats) -> None:
        step = x - self._last_x
        change = fx - self._last_fx
        self._last_x = x
        self._last_fx = fx
        self._largest_f = max(self._largest_f, norm(fx[change != 0]))
        self._seen += 1

        bound = self._bound(step, change)
        self._least_of_span = min(self._least_of_span, bound)
        if bound < self.value:
            self.value = MARGIN * bound
        ends_span = self._seen >= FIRST_SPAN and self._seen.bit_count() == 1
        if ends_span:
            self.value = min(MARGIN * self._least_of_span, MOST_RISE * self.value)
            self._least_of_span = np.inf

    def _bound(self, step: Floats, change: Floats) -> float:
        """What a step in x and its change in f say of mu; infinite if they say nothing."""
        moved = norm(step)
        changed = norm(change)
        if not moved or changed <= TELLING_CHANGE * self._largest_f:
            return np.inf
        rise = float(step @ change)
        noise = moved * NOISE_IN_F * self._largest_f
        if rise <= noise and changed > CLEAR_CHANGE * self._largest_f:
            raise Failure("the costs are not co-coercive, which adm needs; use adm-fast or newton")
        return (rise + noise) / changed**2 if rise > 0 else np.inf
