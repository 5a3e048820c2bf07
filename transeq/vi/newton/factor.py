"""Factorisations: dense where the matrix is small or would fill in anyway, else sparse."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from transeq.arrays import Floats

Inverse = Callable[[Floats], Floats]

# Shares of the diagonal added, one after another, when rounding spoils a definite matrix.
SHIFTS = (1e-14, 1e-12, 1e-9, 1e-6)
# Conjugate gradients are tried from this size, for this many steps, to this share of the first residual.
LARGE = 1000
MOST_STEPS = 200
ACCURACY = 1e-6


def factor_definite(product: sparse.csr_array, diagonal: Floats) -> Inverse:
    """The inverse of product + diag(diagonal), which is symmetric and positive definite."""
    if not product.nnz:
        return lambda right: right / diagonal
    full = product.diagonal() + diagonal
    if not _is_dense(product):
        matrix = sparse.csc_array(product + sparse.diags_array(diagonal + SHIFTS[0] * full))
        return _iterate_or_factor(matrix) if len(full) >= LARGE else _sparse_lu(matrix, pivot_threshold=0.0)
    for shift in SHIFTS:
        dense = product.toarray()
        np.fill_diagonal(dense, full * (1 + shift))
        lower, failed = linalg.lapack.dpotrf(dense.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            return lambda right: linalg.blas.dtrsv(lower, linalg.blas.dtrsv(lower, right, lower=1), lower=1, trans=1)
    raise np.linalg.LinAlgError("the matrix is not positive definite")


def _iterate_or_factor(matrix: sparse.csc_array) -> Inverse:
    """A graph with no small cuts fills a factorisation in, and is just where conjugate gradients need few steps."""
    # A small residual can hide a large error, so they are trusted only if they find an answer that is known.
    diagonal, signs = matrix.diagonal(), np.random.default_rng(0).choice([-1.0, 1.0], matrix.shape[0])
    found = _conjugate_gradients(matrix, diagonal, matrix @ signs)
    if found is None or np.abs(found - signs).max() > 0.25:
        return _sparse_lu(matrix, pivot_threshold=0.0)
    factored: Inverse | None = None

    def inverse(right: Floats) -> Floats:
        nonlocal factored
        if factored is None and (x := _conjugate_gradients(matrix, diagonal, right)) is not None:
            return x
        factored = factored or _sparse_lu(matrix, pivot_threshold=0.0)
        return factored(right)

    return inverse


def _conjugate_gradients(matrix: sparse.csc_array, diagonal: Floats, right: Floats) -> Floats | None:
    # Unlike scipy's, this judges the residual as scaled by the diagonal, so that the units of the rows do not matter.
    x, residual, direction = np.zeros_like(right), right.copy(), right / diagonal
    size = first = residual @ direction
    by_rows = matrix.T  # the same matrix, in the layout that multiplies faster
    for _ in range(MOST_STEPS):
        if size <= ACCURACY**2 * first:
            return x
        change = by_rows @ direction
        if not (curvature := direction @ change) > 0:
            break
        x += size / curvature * direction
        residual -= size / curvature * change
        scaled = residual / diagonal
        size, last = residual @ scaled, size
        direction = scaled + size / last * direction
    return None


def factor_general(matrix: sparse.csc_array) -> Inverse:
    """The inverse of a square matrix whose pattern is nearly symmetric."""
    if not _is_dense(matrix):
        return _sparse_lu(matrix, pivot_threshold=0.0)
    lu, pivots, failed = linalg.lapack.dgetrf(matrix.toarray(), overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is singular")
    return lambda right: linalg.lapack.dgetrs(lu, pivots, right)[0]


def _is_dense(matrix: sparse.csr_array) -> bool:
    size = matrix.shape[0]
    return bool(size <= 300 or (size <= 6000 and matrix.nnz >= 0.03 * size**2))


def _sparse_lu(matrix: sparse.csc_array, pivot_threshold: float) -> Inverse:
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", pivot_threshold, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    return lambda right: factors.solve(right)
