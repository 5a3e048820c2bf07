"""How far a point is from a solution. The methods share none of this code, so it can judge them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.vi.problem import Point, Problem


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


class Gauge:
    """Measures points of one problem, as it was given, against sizes taken from that problem."""

    def __init__(self, problem: Problem, f_at_origin: Floats) -> None:
        self._problem = problem
        self._rows = sparse.vstack([problem.A, -problem.C], format="csr")
        self._columns = self._rows.T.tocsr()
        self._column_sizes = abs(self._columns)
        self._sides = np.concatenate([problem.b, -problem.d])
        self._row_sizes = self._column_sizes.max(axis=0).toarray() if self._rows.nnz else np.zeros(len(self._sides))
        self._price = typical(f_at_origin)

    def __call__(self, point: Point, fx: Floats) -> Residuals:
        problem, x = self._problem, point.x
        multipliers = np.concatenate([point.y, point.z])
        amount = float(np.abs(x).max(initial=0.0)) or 1.0
        terms = np.maximum(np.abs(fx), self._column_sizes @ np.abs(multipliers))
        prices = np.maximum(terms, self._price or float(terms.max(initial=0.0)) or 1.0)

        # The natural residual (7), with each reduced cost turned into an amount by its own size.
        reduced = fx - self._columns @ multipliers
        gap = np.abs(x - problem.project(x - reduced * (amount / prices))).max(initial=0.0) / amount

        slack = self._rows @ x - self._sides
        equations = len(problem.b)
        excess = np.concatenate([np.abs(slack[:equations]), np.maximum(-slack[equations:], 0.0)])
        sizes = np.maximum(np.abs(self._sides), self._row_sizes * amount)
        violation = (excess / np.where(sizes > 0, sizes, 1.0)).max(initial=0.0)

        total_cost = float(prices @ np.abs(x)) or 1.0
        return Residuals(float(gap), float(violation), float(np.abs(point.z) @ np.abs(slack[equations:])) / total_cost)
