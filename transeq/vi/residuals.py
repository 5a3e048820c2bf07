"""How far a point is from a solution. The methods share none of this code, so it can judge them."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.vi.problem import Point, Problem, Steps

# What rounding may leave of a sum, as a share of its terms.
ROUNDING = 2.0**-45
# No term counts for more than this many times the least that it is tied to, so a far one can hide nothing.
SPREAD = 1e3
_RESOLUTION = 1e-5  # no size counts as smaller than this share of the numbers that it is summed with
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
    """Each point with its residuals. No x near zero is relatively near it, so as x vanishes, zero itself is tried."""
    gauge, largest = Gauge(problem, tolerance), 0.0
    for point, fx in steps:
        size = _largest(np.abs(point.x))
        if 0 < size <= tolerance * largest:
            zero = point._replace(x=problem.origin().x)
            if (residuals := gauge(zero, problem.f(zero.x))).worst <= tolerance:
                yield zero, residuals
            largest = size / tolerance**0.75  # try again when x has shrunk further
        largest = max(largest, size)
        yield point, gauge(point, fx)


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
        self._columns = self._rows.T.tocsr()
        self._column_sizes = abs(self._columns)
        self._sides = np.concatenate([problem.b, -problem.d])
        self._row_sizes = self._column_sizes.max(axis=0).toarray() if self._rows.nnz else np.zeros(len(self._sides))
        self._amount = _modest(share(np.abs(self._sides), self._row_sizes))
        self._prices, self._price, self._flow = np.ones(problem.size), 1.0, 0.0

    def __call__(self, point: Point, fx: Floats) -> Residuals:
        if not all(np.isfinite(part).all() for part in (*point, fx)):
            return Residuals(np.inf, np.inf, np.inf)
        self._calls += 1
        if self._calls.bit_count() > 1 and (residuals := self._measure(point, fx)).worst > self._tolerance:
            return residuals
        self._probe(point.x, fx)
        return self._measure(point, fx)

    def _probe(self, x: Floats, fx: Floats) -> None:
        # Uneven shares, since a linear f that vanishes at x does so at every multiple of x.
        shares = 0.25 + 0.5 * (np.arange(1, len(x) + 1) * _GOLDEN_RATIO % 1)
        probed = self._problem.f(self._problem.project(x * shares))
        sizes = np.maximum(np.abs(fx), np.where(np.isfinite(probed), np.abs(probed), 0.0))
        in_use = (x > self._problem.lower) & (x != 0)
        self._price = _modest(sizes[in_use]) or _modest(sizes) or 1.0
        self._prices = np.maximum(sizes, self._price)
        self._flow = max(_modest(np.abs(x[in_use])), _RESOLUTION * _largest(np.abs(x)))

    def _measure(self, point: Point, fx: Floats) -> Residuals:
        x, z, equations = point.x, point.z, len(point.y)
        largest = _largest(np.abs(x))
        amount = min(max(self._amount or largest, _RESOLUTION * largest), largest)
        sizes = np.where(self._sides != 0, np.abs(self._sides), self._row_sizes * amount)
        sizes = np.maximum(sizes, self._row_sizes * (_RESOLUTION * largest))
        slack = share(self._rows @ x - self._sides, sizes)
        outside = share(np.abs(x - self._problem.project(x)), amount or self._extent())
        violation = max(_largest(np.abs(slack[:equations])), _largest(-slack[equations:]), _largest(outside))

        worth = z * self._row_sizes[equations:] / self._price
        complementarity = max(_largest(np.minimum(worth, np.abs(slack[equations:]))), _largest(-worth))
        return Residuals(self._gap(point, fx, amount), violation, complementarity)

    def _gap(self, point: Point, fx: Floats, amount: float) -> float:
        """The natural residual e1 of (7): how far each reduced cost is from zero, or its x from the bound."""
        problem, x = self._problem, point.x
        multipliers = np.concatenate([point.y, point.z])
        reduced = fx - self._columns @ multipliers
        if problem.projection is not None:
            amount = amount or self._extent()
            return _largest(np.abs(x - problem.project(x - reduced * (amount / self._price)))) / amount
        # Large multipliers that cancel excuse rounding only as far as a cost is large enough to explain them.
        cancelled = np.minimum(self._column_sizes @ np.abs(multipliers), _largest(np.abs(fx)))
        error = np.abs(reduced) / np.maximum(self._prices, _RESOLUTION * cancelled)
        room = share(np.where(reduced > 0, x - problem.lower, problem.upper - x), min(amount, self._flow))
        return _largest(np.minimum(error, room * np.maximum(np.abs(reduced) / self._price, 1.0)))

    def _extent(self) -> float:
        """An amount for x = 0: the size of X, up to 1."""
        ones = np.ones(self._problem.size)
        return max(_largest(np.abs(self._problem.project(side))) for side in (ones, -ones)) or 1.0


def _largest(values: Floats) -> float:
    return float(values.max(initial=0.0))


def _modest(sizes: Floats) -> float:
    """The lower median of the finite sizes above zero, which a huge one cannot raise even if there are only two."""
    sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
    middle = (len(sizes) - 1) // 2
    return float(np.partition(sizes, middle)[middle]) if sizes.size else 0.0


def share(parts: Floats, wholes: Floats | float) -> Floats:
    """parts / wholes, where nothing of nothing is zero."""
    with np.errstate(divide="ignore", over="ignore"):
        shares: Floats = np.divide(parts, wholes, out=np.zeros(len(parts)), where=parts != 0)
    return shares
