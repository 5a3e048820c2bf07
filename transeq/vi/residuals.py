"""How far a point is from a solution. The methods share none of this code, so it can judge them.

The three residuals are the largest relative errors in the KKT conditions. The gap is the natural residual of the
reduced costs, the violation is by how much a row or a bound is broken, and the complementarity is how far an inequality
has both slack and a multiplier.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats
from transeq.vi.parts import MEDIAN, largest, parts_of, quantiles
from transeq.vi.problem import Point, Problem, Steps

# What rounding may leave of a sum, as a share of its terms.
ROUNDING = 2.0**-45
# No term counts for more than this many times the least that it is tied to, so a far one can hide nothing.
SPREAD = 1e3
# Multipliers may be too large for a float to show the costs beside them. Their rounding excuses no more than this share
# of the median cost.
BLUR = 1e-5
# The probe takes each x to between these shares of itself. Multiples of the golden ratio spread the shares evenly.
LEAST_PROBE_SHARE = 0.25
MOST_PROBE_SHARE = 0.75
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
    meter = ResidualMeter(problem, tolerance)
    largest_x = 0.0
    for point, fx in steps:
        residuals = meter(point, fx)
        largest_x = max(largest_x, _worst(np.abs(point.x)))
        cleared = None
        if tolerance < residuals.worst < np.inf:
            tiny = (point.x != 0) & (np.abs(point.x) <= tolerance * largest_x)
            cleared = meter.cleared(point, fx, tiny)
        yield cleared or (point, residuals)


class _Errors(NamedTuple):
    """Relative errors: of each variable's cost and place in the box, and of each row's slack and multiplier."""

    gap: Floats
    outside: Floats
    violation: Floats
    complementarity: Floats

    def residuals(self) -> Residuals:
        violation = max(_worst(self.violation), _worst(self.outside))
        return Residuals(_worst(self.gap), violation, _worst(self.complementarity))


class ResidualMeter:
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

        # A row with a side of zero is judged by the least amount that an equation of its part states.
        heaviest = largest(self._entries.row, self._entries.data, len(self._sides))
        equations = slice(len(problem.b))
        stated = share(np.abs(problem.b), heaviest[equations])
        least_stated = quantiles(row_part[equations], stated, 0.0, self._parts)
        self._least_row = heaviest * least_stated[row_part]

        # Set by each probe: the size of each cost, the price that its error is set against, and the most noise excused.
        self._costs = np.ones(problem.size)
        self._prices = np.ones(problem.size)
        self._most_noise = np.ones(problem.size)

    def __call__(self, point: Point, fx: Floats) -> Residuals:
        if not all(np.isfinite(part).all() for part in (*point, fx)):
            return Residuals(np.inf, np.inf, np.inf)
        self._calls += 1
        is_probe_due = self._calls.bit_count() == 1
        if not is_probe_due:
            residuals = self._errors(point, fx).residuals()
            if residuals.worst > self._tolerance:
                return residuals
        self._probe(point.x, fx)
        return self._errors(point, fx).residuals()

    def cleared(self, point: Point, fx: Floats, tiny: Flags) -> tuple[Point, Residuals] | None:
        """The point with zero for those `tiny` entries that fail a condition, if that makes it a solution."""
        if not tiny.any():
            return None
        tolerance = self._tolerance
        errors = self._errors(point, fx)
        row_fails = np.maximum(errors.violation, errors.complementarity) > tolerance
        is_in_failing_row = self._column_magnitudes @ row_fails > 0
        gap_fails = errors.gap > tolerance
        dust = tiny & (gap_fails | is_in_failing_row)
        if not dust.any() or gap_fails[~dust].any():
            return None

        x = self._problem.project(np.where(dust, 0.0, point.x))
        point = point._replace(x=x)
        # The rows can be checked without a new value of f.
        if _worst(self._errors(point, fx).violation) > tolerance:
            return None
        residuals = self(point, self._problem.f(x))
        return (point, residuals) if residuals.worst <= tolerance else None

    def _probe(self, x: Floats, fx: Floats) -> None:
        # Uneven shares, since a linear f that vanishes at x does so at every multiple of x.
        spread = np.arange(1, len(x) + 1) * _GOLDEN_RATIO % 1
        shares = LEAST_PROBE_SHARE + (MOST_PROBE_SHARE - LEAST_PROBE_SHARE) * spread
        probe = self._problem.project(x * shares)
        f_probe = self._problem.f(probe)
        probed_costs = np.where(np.isfinite(f_probe), np.abs(f_probe), 0.0)
        self._costs = np.maximum(np.abs(fx), probed_costs)

        least = quantiles(self._part, self._costs, 0.0, self._parts)[self._part]
        least_anywhere = least[least > 0].min() if least.any() else 1.0
        least[least == 0] = least_anywhere
        self._prices = np.clip(self._costs, least, SPREAD * least)

        in_use = (x > self._problem.lower) & (x != 0)
        median = quantiles(self._part, self._costs * in_use, MEDIAN, self._parts)[self._part]
        self._most_noise = BLUR * np.maximum(self._prices, median)

    def _errors(self, point: Point, fx: Floats) -> _Errors:
        x = point.x
        equations = len(point.y)
        terms = np.maximum(self._magnitudes @ np.abs(x), np.abs(self._sides))
        row_sizes = self._row_sizes(terms)

        surplus = self._rows @ x - self._sides
        beyond_rounding = np.maximum(np.abs(surplus) - ROUNDING * terms, 0.0)
        relative_surplus = np.sign(surplus) * share(beyond_rounding, row_sizes)
        violation = np.concatenate([np.abs(relative_surplus[:equations]), -relative_surplus[equations:]])
        complementarity = self._complementarity(point, relative_surplus)

        multipliers = np.concatenate([point.y, point.z])
        reduced = fx - self._columns @ multipliers
        if self._problem.projection is not None:
            gap, outside = self._by_projection(x, reduced)
        else:
            amounts = self._amounts(x, row_sizes)
            gap = self._gap(x, reduced, multipliers, amounts)
            beyond_box = np.abs(x - self._problem.project(x))
            outside = share(beyond_box, np.maximum(amounts, np.abs(x)))
        return _Errors(gap, outside, violation, complementarity)

    def _row_sizes(self, terms: Floats) -> Floats:
        """Each row's side; or, if that is zero, its terms, kept near the least amount of its part."""
        near_least = np.clip(terms, self._least_row, SPREAD * self._least_row)
        by_terms = np.where(self._least_row > 0, near_least, terms)
        return np.where(self._sides != 0, np.abs(self._sides), by_terms)

    def _complementarity(self, point: Point, relative_surplus: Floats) -> Floats:
        """For each inequality the lesser of its relative slack and multiplier, or the size of a negative multiplier."""
        entries = self._entries
        # A multiplier counts by the largest share that it makes up of any variable's price.
        per_unit = largest(entries.row, entries.data / self._prices[entries.col], len(self._sides))
        equations = len(point.y)
        relative_multiplier = np.zeros(len(self._sides))
        relative_multiplier[equations:] = per_unit[equations:] * point.z
        lesser = np.minimum(relative_multiplier, np.abs(relative_surplus))
        return np.maximum(lesser, -relative_multiplier)

    def _amounts(self, x: Floats, row_sizes: Floats) -> Floats:
        """For each variable, the least amount that fills one of its rows or its box. One in no row goes by itself."""
        entries = self._entries
        filling = np.full(len(x), np.inf)
        np.minimum.at(filling, entries.col, row_sizes[entries.row] / entries.data)
        amounts = np.where(np.isinf(filling), np.abs(x), filling)
        return np.minimum(amounts, self._problem.upper - self._problem.lower)

    def _gap(self, x: Floats, reduced: Floats, multipliers: Floats, amounts: Floats) -> Floats:
        """The natural residual e1 of (7): how far each reduced cost is from zero, or its x from the bound."""
        terms = self._costs + self._column_magnitudes @ np.abs(multipliers)
        noise = np.minimum(ROUNDING * terms, self._most_noise)
        cost_error = np.maximum(np.abs(reduced) - noise, 0.0) / self._prices
        to_bound = np.where(reduced > 0, x - self._problem.lower, self._problem.upper - x)
        # A trickle at a prohibitive cost is no small matter, so it counts by that cost.
        amount_error = share(to_bound, amounts) * np.maximum(cost_error, 1.0)
        gap: Floats = np.minimum(cost_error, amount_error)
        return gap

    def _by_projection(self, x: Floats, reduced: Floats) -> tuple[Floats, Floats]:
        """The gap, and the distance from a set of the user's own.

        Such a set ties all the variables together, so they share one amount and one price.
        """
        project = self._problem.project
        ones = np.ones(len(x))
        extent = max(_worst(np.abs(project(corner))) for corner in (ones, -ones)) or 1.0
        amount = _worst(np.abs(x)) or extent
        (price,) = quantiles(np.zeros(len(x), int), self._prices, MEDIAN, 1)
        gap = np.abs(x - project(x - reduced * (amount / price)))
        outside = np.abs(x - project(x))
        return gap / amount, outside / amount


def share(parts: Floats, wholes: Floats | float) -> Floats:
    """parts / wholes, where nothing of nothing is zero."""
    with np.errstate(divide="ignore", over="ignore"):
        shares: Floats = np.divide(parts, wholes, out=np.zeros(len(parts)), where=parts != 0)
    return shares


def _worst(values: Floats) -> float:
    return float(values.max(initial=0.0))
