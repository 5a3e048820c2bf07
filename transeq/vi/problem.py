"""The variational inequality VI(f, S), with S = {Ax = b, Cx <= d, lower <= x <= upper}."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from transeq.arrays import Floats

Matrix: TypeAlias = Any  # anything two-dimensional that scipy.sparse.csr_array accepts


@dataclass(frozen=True)
class Factored:
    """The Jacobian D^T diag(slopes) D, left as factors because their product would be far denser."""

    D: sparse.csr_array
    slopes: Floats


class Point(NamedTuple):
    """x, with the multipliers y of Ax = b and z >= 0 of Cx <= d, signed as in f(x) - A^T y + C^T z."""

    x: Floats
    y: Floats
    z: Floats


class Problem:
    """Find x in S such that (x' - x)^T f(x) >= 0 for every x' in S.

    Args:
        f: A function of x, or a vector where the costs are constant.
        A, b: The equations, dense or sparse.
        C, d: The inequalities, dense or sparse.
        lower, upper: Bounds on x, each a number or a vector.
        size: The length of x, needed only where nothing else shows it.
        jacobian: A function of x that gives the Jacobian of f: a dense or sparse matrix, or a vector for a diagonal.
    """

    def __init__(
        self,
        f: Callable[[Floats], ArrayLike] | ArrayLike,
        *,
        A: Matrix = None,
        b: ArrayLike | None = None,
        C: Matrix = None,
        d: ArrayLike | None = None,
        lower: ArrayLike = -np.inf,
        upper: ArrayLike = np.inf,
        size: int | None = None,
        jacobian: Callable[[Floats], Any] | None = None,
    ) -> None:
        self.size = _size_of(size, f=None if callable(f) else f, A=A, C=C, lower=lower, upper=upper)
        self.A, self.b = _rows("A", A, "b", b, self.size)
        self.C, self.d = _rows("C", C, "d", d, self.size)
        self.lower, self.upper = (np.broadcast_to(np.asarray(v, float), self.size).copy() for v in (lower, upper))
        if not np.all((self.lower <= self.upper) & (self.lower < np.inf) & (self.upper > -np.inf)):
            raise ValueError("lower and upper must be numbers with lower <= upper, and leave a finite x")
        self.costs: Floats | None = None
        self.jacobian = jacobian
        if callable(f):
            self._f = f
        else:
            costs = self.costs = np.broadcast_to(np.asarray(f, float), self.size)
            self._f = lambda _: costs
            self.jacobian = np.zeros_like

    def f(self, x: Floats) -> Floats:
        value = np.asarray(self._f(x), dtype=float)
        if value.shape != x.shape:
            raise ValueError(f"f must return a vector of length {self.size}, and returned shape {value.shape}")
        return value

    def project(self, x: Floats) -> Floats:
        return np.clip(x, self.lower, self.upper)

    def origin(self) -> Point:
        """The default start: the point nearest to zero."""
        return Point(self.project(np.zeros(self.size)), np.zeros(len(self.b)), np.zeros(len(self.d)))


def _size_of(size: int | None, **parts: Any) -> int:
    sizes = {name: np.shape(part)[-1] for name, part in parts.items() if np.ndim(part) > 0}
    if size is not None:
        sizes["size"] = size
    if not sizes:
        raise ValueError("the length of x is unknown: give size")
    if len(set(sizes.values())) > 1:
        raise ValueError(f"these disagree on the length of x: {sizes}")
    return int(next(iter(sizes.values())))


def _rows(name: str, matrix: Matrix, side: str, values: ArrayLike | None, size: int) -> tuple[sparse.csr_array, Floats]:
    if matrix is None and values is None:
        return sparse.csr_array((0, size)), np.zeros(0)
    if matrix is None or values is None:
        raise ValueError(f"give both {name} and {side}, or neither")
    rows = sparse.csr_array(matrix if sparse.issparse(matrix) else np.atleast_2d(matrix), dtype=float)
    right = np.atleast_1d(np.asarray(values, float))
    if right.shape != rows.shape[:1]:
        raise ValueError(f"{name} has {rows.shape[0]} rows, but {side} has shape {right.shape}")
    if not (np.isfinite(rows.data).all() and np.isfinite(right).all()):
        raise ValueError(f"{name} and {side} must be finite")
    return rows, right
