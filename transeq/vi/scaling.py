"""Sizes that the values-only methods need, found from products alone."""

import math

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.vi.problem import Matrix, Point, Problem
from transeq.vi.residuals import typical

# Up to this many entries, a dense product costs less than the overhead of a sparse one.
DENSE_ENTRIES = 10_000
# The relative accuracy of a matrix's norm, which only sets a step.
NORM_ACCURACY = 1e-6


def norm(vector: Floats) -> float:
    return math.sqrt(vector @ vector)


def row_norms(matrix: sparse.csr_array) -> Floats:
    """The length of each row; 1 for an empty one."""
    lengths = np.sqrt(matrix.multiply(matrix).sum(axis=1))
    return np.where(lengths > 0, lengths, 1.0)


def scale_rows(matrix: sparse.csr_array, weights: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(weights, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices.copy(), matrix.indptr.copy()), shape=matrix.shape)


def with_transpose(matrix: sparse.csr_array) -> tuple[Matrix, Matrix]:
    """A matrix and its transpose, in the form that multiplies fastest: a small one is cheaper dense."""
    if matrix.shape[0] * matrix.shape[1] <= DENSE_ENTRIES:
        dense = matrix.toarray()
        return dense, dense.T
    return matrix, matrix.T.tocsr()


def squared_norm(matrix: sparse.csr_array) -> float:
    """||M^T M||, by Lanczos iteration on the shorter side, so that the product is never formed."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    if not matrix.data.any():
        return 0.0
    wide = matrix if matrix.shape[0] <= matrix.shape[1] else matrix.T
    tall = wide.T
    side = wide.shape[0]
    if side == 1:
        return float(wide.multiply(wide).sum())
    product = LinearOperator((side, side), matvec=lambda v: wide @ (tall @ v), dtype=float)
    start = np.random.default_rng(0).standard_normal(side)
    (eigenvalue,) = eigsh(product, k=1, v0=start, tol=NORM_ACCURACY, return_eigenvectors=False)
    return float(eigenvalue)


def natural_step(problem: Problem, start: Point, fx: Floats) -> float:
    """A typical amount over a typical cost: a first guess, in the problem's own units, at a step along f."""
    reach = np.concatenate([problem.b / row_norms(problem.A), start.x])
    limits = np.concatenate([problem.d / row_norms(problem.C), problem.lower, problem.upper])
    amount = typical(reach) or typical(limits) or 1.0
    cost = typical(fx)
    if not cost:
        nearby = problem.project(start.x + amount)
        cost = typical(problem.f(nearby)) or 1.0
    return amount / cost
