"""The co-coercivity modulus mu: given, or estimated from the values of f that a run comes by."""

import numpy as np

from transeq.arrays import Floats
from transeq.vi.driver import Failure
from transeq.vi.problem import Problem
from transeq.vi.scaling import norm

# Shares of the largest f, without its constant entries: a change below the first may be rounding, and one above the
# second is not, even in a simulator of single precision.
ROUNDING = 1e-13
CLEAR = 1e-4
MARGIN = 0.9  # each cut goes a little below what was seen, so that there are only so many
FIRST_SPAN = 32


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
        super().__init__(1e3 * step)
        self._last, self._size = (x, fx), 0.0
        self._least_of_span = np.inf
        self._seen = 0
        trial = problem.project(x - step * fx)
        self.observe(trial, problem.f(trial))

    def observe(self, x: Floats, fx: Floats) -> None:
        bound = self._bound(x, fx)
        self._least_of_span = min(self._least_of_span, bound)
        if bound < self.value:
            self.value = MARGIN * bound
        self._seen += 1
        if self._seen >= FIRST_SPAN and self._seen.bit_count() == 1:
            self.value, self._least_of_span = min(MARGIN * self._least_of_span, 100 * self.value), np.inf

    def _bound(self, x: Floats, fx: Floats) -> float:
        step, change = x - self._last[0], fx - self._last[1]
        moved, changed = norm(step), norm(change)
        self._last, self._size = (x, fx), max(self._size, norm(fx[change != 0]))
        if not moved or changed <= 100 * ROUNDING * self._size:
            return np.inf
        rise = float(step @ change)
        if rise <= moved * ROUNDING * self._size and changed > CLEAR * self._size:
            raise Failure("the costs are not co-coercive, which adm needs; use adm-fast or newton")
        return (rise + moved * ROUNDING * self._size) / changed**2 if rise > 0 else np.inf
