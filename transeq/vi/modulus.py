"""Estimates the co-coercivity modulus mu from the values of f that a run comes by."""

import numpy as np

from transeq.arrays import Floats
from transeq.vi.driver import Failure
from transeq.vi.problem import Problem
from transeq.vi.scaling import norm

_NOISE = 1e-11  # a change in f below this share of its size may be rounding
_MARGIN = 0.9  # each cut goes a little below what was seen, so that there are only so many
_FIRST_SPAN = 32


class Modulus:
    """Any two points bound mu from above, by (x - x')^T (f - f') / ||f - f'||^2. `value` stays below those bounds.

    It falls at once. It rises only after spans that double in length, to the least bound of the last span, so that
    one visit to a steep region does not slow the whole run.
    """

    def __init__(self, problem: Problem, x: Floats, fx: Floats, step: float) -> None:
        self.value = self._least_of_span = np.inf
        self._last = x, fx
        self._size = norm(fx)
        self._steepest = 0.0
        self._seen = 0
        trial = problem.project(x - step * fx)
        if (trial == x).all():
            trial = problem.project(x + step * np.abs(fx).max(initial=0.0))
        self.observe(trial, problem.f(trial))
        self.value = min(self.value, 1e3 * step)

    def observe(self, x: Floats, fx: Floats) -> None:
        bound = _MARGIN * self._bound(x - self._last[0], fx - self._last[1], fx)
        self._last = x, fx
        self._least_of_span = min(self._least_of_span, bound)
        if bound < _MARGIN * self.value:
            self.value = bound
        self._seen += 1
        if self._seen >= _FIRST_SPAN and self._seen.bit_count() == 1:
            self.value, self._least_of_span = min(self._least_of_span, 10 * self.value), np.inf

    def _bound(self, step: Floats, change: Floats, fx: Floats) -> float:
        noise, moved, changed = _NOISE * max(self._size, norm(fx)), norm(step), norm(change)
        if changed <= 100 * noise or moved == 0:
            return np.inf
        if step @ change < -moved * noise or (changed > 1e8 * noise and step @ change <= moved * noise):
            raise Failure("the costs are not co-coercive, which adm needs; use adm-fast, or newton")
        return float(step @ change + moved * noise) / changed**2
