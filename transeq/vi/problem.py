"""The variational inequality VI(f, S), with S = {Ax = b, Cx <= d, x in X} and X a box or another simple set."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from transeq.arrays import Floats
from transeq.matrices import as_matrix

Matrix: TypeAlias = Any  # anything two-dimensional that scipy.sparse.csr_array accepts


@dataclass(frozen=True)
class Factored:
    """The Jacobian diag(diagonal) + D^T diag(slopes) D, left as factors because their product is far denser."""

    D: sparse.csr_array
    slopes: Floats
    diagonal: Floats


class Point(NamedTuple):
    """x, with the multipliers y of Ax = b and z >= 0 of Cx <= d, signed as in f(x) - A^T y + C^T z."""

    x: Floats
    y: Floats
    z: Floats


class Scales(NamedTuple):
    """The sizes to expect of each variable and its cost, and of each row (A, then C) and its multiplier."""

    amount: Floats
    price: Floats
    row_amount: Floats
    row_price: Floats


# A method yields each new point with the value of f there.
Steps: TypeAlias = Iterator[tuple[Point, Floats]]


class Problem:
    """Find x in S such that (x' - x)^T f(x) >= 0 for every x' in S.

    Args:
        f: A function of x, or a vector where the costs are constant. It is only ever called within X.
        A, b: The equations, dense or sparse.
        C, d: The inequalities, dense or sparse.
        lower, upper: The box X, each a number or a vector.
        size: The length of x, needed only where nothing else shows it.
        jacobian: A function of x that gives the Jacobian of f: a dense or sparse matrix, or a vector for a diagonal.
        projection: In place of the box, a function that gives the nearest point of a closed convex set X.
        scales: For the models, which know their sizes better than a method can guess them.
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
        projection: Callable[[Floats], ArrayLike] | None = None,
        scales: Scales | None = None,
    ) -> None:
        self.size = _size_of(size, f=None if callable(f) else f, A=A, C=C, lower=lower, upper=upper)
        self.A, self.b = _rows("A", A, "b", b, self.size)
        self.C, self.d = _rows("C", C, "d", d, self.size)
        self.lower, self.upper = _box(lower, upper, self.size)
        if projection is not None and np.isfinite([self.lower, self.upper]).any():
            raise ValueError("give a projection or bounds, not both: put the bounds in the projection, or in C and d")
        if jacobian is not None and not callable(jacobian):
            raise ValueError("jacobian must be a function of x; for a constant matrix M, give lambda x: M")
        self.projection = projection
        self.jacobian = jacobian
        self.scales = scales
        self.costs: Floats | None = None
        self.f: Callable[[Floats], Floats]
        if callable(f):
            self.f = partial(_vector_from, "f", f)
        else:
            costs = self.costs = as_vector("f", f, self.size)
            if not np.isfinite(costs).all():
                raise ValueError("constant costs must be finite")
            self.f = lambda _: costs
            self.jacobian = np.zeros_like

    def project(self, x: Floats) -> Floats:
        """The nearest point of X."""
        if self.projection is None:
            return np.minimum(np.maximum(x, self.lower), self.upper)
        return _vector_from("projection", self.projection, x)

    def origin(self) -> Point:
        """The default start: the point nearest to zero."""
        return Point(self.project(np.zeros(self.size)), np.zeros(len(self.b)), np.zeros(len(self.d)))


def _vector_from(name: str, function: Callable[[Floats], ArrayLike], x: Floats) -> Floats:
    # Both sides are copied, since a simulator may write over its input or reuse its output.
    value = np.array(function(x.copy()), dtype=float, ndmin=1)
    if value.shape != x.shape:
        raise ValueError(f"{name} must return a vector of length {len(x)}, and returned shape {value.shape}")
    return value


def _size_of(size: int | None, **parts: Any) -> int:
    shapes = {name: np.shape(part) for name, part in parts.items() if part is not None}
    sizes = {name: shape[-1] for name, shape in shapes.items() if shape}
    if size is not None:
        sizes["size"] = size
    if not sizes:
        raise ValueError("the length of x is unknown: give size")
    if len(set(sizes.values())) > 1:
        raise ValueError(f"these disagree on the length of x: {sizes}")
    return int(next(iter(sizes.values())))


def as_vector(name: str, values: ArrayLike, size: int) -> Floats:
    if np.ndim(values) > 1:
        raise ValueError(f"{name} must be a number or a vector, and has shape {np.shape(values)}")
    if np.size(values) not in (1, size):
        raise ValueError(f"{name} must be a number or have length {size}, and has length {np.size(values)}")
    return np.full(size, values, dtype=float)


def _box(lower: ArrayLike, upper: ArrayLike, size: int) -> tuple[Floats, Floats]:
    low = as_vector("lower", lower, size)
    high = as_vector("upper", upper, size)
    sound = (low <= high) & (low < np.inf) & (high > -np.inf)
    if not sound.all():
        at = np.argmin(sound)
        raise ValueError(f"no number x[{at}] lies between lower = {low[at]} and upper = {high[at]}")
    return low, high


def _rows(name: str, matrix: Matrix, side: str, values: ArrayLike | None, size: int) -> tuple[sparse.csr_array, Floats]:
    if matrix is None and values is None:
        return sparse.csr_array((0, size)), np.zeros(0)
    if matrix is None or values is None:
        raise ValueError(f"give both {name} and {side}, or neither")
    rows = as_matrix(matrix)
    right = np.atleast_1d(np.asarray(values, float))
    if right.shape != rows.shape[:1]:
        raise ValueError(f"{name} has {rows.shape[0]} rows, but {side} has shape {right.shape}")
    if not (np.isfinite(rows.data).all() and np.isfinite(right).all()):
        raise ValueError(f"{name} and {side} must be finite")
    return rows, right
