"""How far a point is from a solution. The methods share none of this code, so it can judge them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats
from transeq.vi.parts import parts_of, quantiles
from transeq.vi.problem import Point, Problem, Steps

# What rounding may leave of a sum, as a share of its terms.
ROUNDING = 2.0**-45
# No term counts for more than this many times the least that it is tied to, so a far one can hide nothing.
SPREAD = 1e3
# Multipliers may be too large for a float to show the costs beside them. Their rounding excuses no more than this share
# of the median cost.
BLUR = 1e-5
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Residuals(NamedTuple):
    """Three relative errors, none of which changes with the units."""

    gap: float
    violation: float
    complementarity: float

    @property
    def worst(self) -> float:
        """The largest; infinite if any is NaN."""
        return float("inf") if any(value != value for value in self) else max(self)


def typical(values: Floats) -> float:
    """The median size of the finite values that are not zero; zero if there is none."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(np.median(sizes)) if sizes.size else 0.0


def gauged(problem: Problem, steps: Steps, tolerance: float) -> Iterator[tuple[Point, Residuals]]:
    """Each point with its residuals. No x near zero is relatively near it, so where x vanishes, zero is tried."""
    gauge, largest = Gauge(problem, tolerance), 0.0
    for point, fx in steps:
        residuals = gauge(point, fx)
        largest = max(largest, _largest(np.abs(point.x)))
        if tolerance < residuals.worst < np.inf:
            tiny = (point.x != 0) & (np.abs(point.x) <= tolerance * largest)
            if tiny.any() and (cleared := gauge.cleared(point, fx, tiny)):
                point, residuals = cleared
        yield point, residuals


class _Errors(NamedTuple):
    """Relative errors: of each variable's cost and place in the box, and of each row's slack and multiplier."""

    gap: Floats
    outside: Floats
    violation: Floats
    complementarity: Floats

    def residuals(self) -> Residuals:
        violation = max(_largest(self.violation), _largest(self.outside))
        return Residuals(_largest(self.gap), violation, _largest(self.complementarity))


class Gauge:
    """Measures points of one problem, as it was given.

    Each error is set against the size of its own cost or its own row, so that a huge cost or bound elsewhere hides
    nothing, and no size is absolute, so that a tiny solution is held to the same standard.

    f may vanish at a solution, so the size of a cost is also read at a probe, about half-way to zero. That takes a
    value of f, so it is renewed only at calls 1, 2, 4, 8, ... and before any point is said to meet `tolerance`.
    """

    def __init__(self, problem: Problem, tolerance: float = np.inf) -> None:
        self._problem = problem
        self._tolerance = tolerance
        self._calls = 0
        self._rows = sparse.vstack([problem.A, -problem.C], format="csr")
        self._rows.eliminate_zeros()
        self._columns = self._rows.T.tocsr()
        self._magnitudes = abs(self._rows)
        self._column_magnitudes = abs(self._columns)
        self._entries = self._magnitudes.tocoo()
        self._sides = np.concatenate([problem.b, -problem.d])
        self._part, row_part = parts_of(self._rows)
        self._parts = problem.size + len(self._sides)

        heaviest = np.zeros(len(self._sides))
        np.maximum.at(heaviest, self._entries.row, self._entries.data)
        equations = slice(len(problem.b))
        amounts = share(np.abs(problem.b), heaviest[equations])
        self._least_row = heaviest * quantiles(row_part[equations], amounts, 0.0, self._parts)[row_part]
        self._costs = self._prices = self._most_noise = np.ones(problem.size)

    def __call__(self, point: Point, fx: Floats) -> Residuals:
        if not all(np.isfinite(part).all() for part in (*point, fx)):
            return Residuals(np.inf, np.inf, np.inf)
        self._calls += 1
        if self._calls.bit_count() > 1 and (residuals := self._errors(point, fx).residuals()).worst > self._tolerance:
            return residuals
        self._probe(point.x, fx)
        return self._errors(point, fx).residuals()

    def cleared(self, point: Point, fx: Floats, tiny: Flags) -> tuple[Point, Residuals] | None:
        """The point with zero for those `tiny` entries that fail a condition, if that makes it a solution."""
        errors, tolerance = self._errors(point, fx), self._tolerance
        failing_rows = np.maximum(errors.violation, errors.complementarity) > tolerance
        dust = tiny & ((errors.gap > tolerance) | (self._column_magnitudes @ failing_rows > 0))
        if not dust.any() or (errors.gap[~dust] > tolerance).any():
            return None
        point = point._replace(x=self._problem.project(np.where(dust, 0.0, point.x)))
        if _largest(self._errors(point, fx).violation) > tolerance:
            return None
        residuals = self(point, self._problem.f(point.x))
        return (point, residuals) if residuals.worst <= tolerance else None

    def _probe(self, x: Floats, fx: Floats) -> None:
        # Uneven shares, since a linear f that vanishes at x does so at every multiple of x.
        shares = 0.25 + 0.5 * (np.arange(1, len(x) + 1) * _GOLDEN_RATIO % 1)
        probed = self._problem.f(self._problem.project(x * shares))
        self._costs = costs = np.maximum(np.abs(fx), np.where(np.isfinite(probed), np.abs(probed), 0.0))
        least = quantiles(self._part, costs, 0.0, self._parts)[self._part]
        least[least == 0] = least[least > 0].min() if least.any() else 1.0
        self._prices = np.clip(costs, least, SPREAD * least)
        in_use = (x > self._problem.lower) & (x != 0)
        median = quantiles(self._part, costs * in_use, 0.5, self._parts)[self._part]
        self._most_noise = BLUR * np.maximum(self._prices, median)

    def _errors(self, point: Point, fx: Floats) -> _Errors:
        problem, x, equations = self._problem, point.x, len(point.y)
        terms = np.maximum(self._magnitudes @ np.abs(x), np.abs(self._sides))
        sizes = np.where(self._least_row > 0, np.clip(terms, self._least_row, SPREAD * self._least_row), terms)
        sizes = np.where(self._sides != 0, np.abs(self._sides), sizes)
        slack = self._rows @ x - self._sides
        slack = np.sign(slack) * share(np.maximum(np.abs(slack) - ROUNDING * terms, 0.0), sizes)
        violation = np.concatenate([np.abs(slack[:equations]), -slack[equations:]])

        multipliers = np.concatenate([point.y, point.z])
        row, column, magnitude = self._entries.row, self._entries.col, self._entries.data
        worth = np.zeros(len(sizes))
        np.maximum.at(worth, row, magnitude / self._prices[column])
        worth[equations:] *= point.z
        worth[:equations] = 0.0
        complementarity = np.maximum(np.minimum(worth, np.abs(slack)), -worth)

        reduced = fx - self._columns @ multipliers
        if problem.projection is not None:
            return _Errors(*self._by_projection(x, reduced), violation, complementarity)
        amounts = np.full(len(x), np.inf)
        np.minimum.at(amounts, column, sizes[row] / magnitude)
        amounts = np.minimum(np.where(np.isinf(amounts), np.abs(x), amounts), problem.upper - problem.lower)
        outside = share(np.abs(x - problem.project(x)), np.maximum(amounts, np.abs(x)))
        return _Errors(self._gap(x, reduced, multipliers, amounts), outside, violation, complementarity)

    def _gap(self, x: Floats, reduced: Floats, multipliers: Floats, amounts: Floats) -> Floats:
        """The natural residual e1 of (7): how far each reduced cost is from zero, or its x from the bound."""
        noise = ROUNDING * (self._costs + self._column_magnitudes @ np.abs(multipliers))
        error = np.maximum(np.abs(reduced) - np.minimum(noise, self._most_noise), 0.0) / self._prices
        room = share(np.where(reduced > 0, x - self._problem.lower, self._problem.upper - x), amounts)
        # A trickle at a prohibitive cost is no small matter, so it counts by that cost.
        gap: Floats = np.minimum(error, room * np.maximum(error, 1.0))
        return gap

    def _by_projection(self, x: Floats, reduced: Floats) -> tuple[Floats, Floats]:
        """A set of the user's own ties all the variables together, so they share one amount and one price."""
        problem, ones = self._problem, np.ones(len(x))
        extent = max(_largest(np.abs(problem.project(side))) for side in (ones, -ones)) or 1.0
        amount = _largest(np.abs(x)) or extent
        price = quantiles(np.zeros(len(x), int), self._prices, 0.5, 1)[0]
        gap = np.abs(x - problem.project(x - reduced * (amount / price)))
        return gap / amount, np.abs(x - problem.project(x)) / amount


def share(parts: Floats, wholes: Floats | float) -> Floats:
    """parts / wholes, where nothing of nothing is zero."""
    with np.errstate(divide="ignore", over="ignore"):
        shares: Floats = np.divide(parts, wholes, out=np.zeros(len(parts)), where=parts != 0)
    return shares


def _largest(values: Floats) -> float:
    return float(values.max(initial=0.0))
