"""Factorisations: dense where the matrix is small or would fill in anyway, and otherwise sparse.

A definite matrix gets Cholesky's factorisation if it is dense. If it is large and sparse, conjugate gradients with a
diagonal preconditioner are tried first (Hestenes and Stiefel, 1952). Everything else gets an LU factorisation.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from transeq.arrays import Floats

Inverse = Callable[[Floats], Floats]

# Dense arithmetic wins up to the first size, and up to the second if this share of the entries is filled.
ALWAYS_DENSE = 300
LARGEST_DENSE = 6000
DENSE_FILL = 0.03
# Shares of the diagonal added, one after another, when rounding spoils a definite matrix.
SHIFTS = (1e-14, 1e-12, 1e-9, 1e-6)
# Conjugate gradients are tried from this size, for this many steps, to this share of the first residual.
ITERATE_FROM = 1000
MOST_STEPS = 200
ACCURACY = 1e-6
# They are trusted if they find a known answer of ones and minus ones to within this.
TRIAL_ERROR = 0.25


def factor_definite(product: sparse.csr_array, diagonal: Floats) -> Inverse:
    """The inverse of product + diag(diagonal), which is symmetric and positive definite."""
    if not product.nnz:
        return lambda right: right / diagonal
    if _is_dense(product):
        return dense_cholesky(product.toarray, diagonal)
    shifted = diagonal + SHIFTS[0] * (product.diagonal() + diagonal)
    matrix = sparse.csc_array(product + sparse.diags_array(shifted))
    return _iterate_or_factor(matrix) if len(diagonal) >= ITERATE_FROM else _sparse_lu(matrix)


def factor_general(matrix: sparse.csc_array) -> Inverse:
    """The inverse of a square matrix whose pattern is nearly symmetric."""
    return dense_lu(matrix.toarray()) if _is_dense(matrix) else _sparse_lu(matrix)


def dense_lu(matrix: Floats) -> Inverse:
    """The inverse of a square matrix, which may be written over."""
    by_rows = not matrix.flags.f_contiguous  # LAPACK reads by columns, so it then factors the transpose, with no copy
    lu, pivots, failed = linalg.lapack.dgetrf(matrix.T if by_rows else matrix, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the matrix is singular")
    return lambda right: linalg.lapack.dgetrs(lu, pivots, right, trans=by_rows)[0]


def _is_dense(matrix: sparse.csr_array) -> bool:
    size = matrix.shape[0]
    is_filled = matrix.nnz >= DENSE_FILL * size**2
    return bool(size <= ALWAYS_DENSE or (size <= LARGEST_DENSE and is_filled))


def dense_cholesky(form: Callable[[], Floats], diagonal: Floats) -> Inverse:
    """The inverse of form() + diag(diagonal). Only the upper triangle is read, and each attempt writes over it."""
    for shift in SHIFTS:
        dense = form()
        np.fill_diagonal(dense, (dense.diagonal() + diagonal) * (1 + shift))
        lower, failed = linalg.lapack.dpotrf(dense.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            break
    else:
        raise np.linalg.LinAlgError("the matrix is not positive definite")

    def inverse(right: Floats) -> Floats:
        forward = linalg.blas.dtrsv(lower, right, lower=1)
        backward: Floats = linalg.blas.dtrsv(lower, forward, lower=1, trans=1)
        return backward

    return inverse


def _sparse_lu(matrix: sparse.csc_array) -> Inverse:
    """Pivots stay on the diagonal, which keeps the ordering that was chosen for little fill."""
    try:
        factors = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    return lambda right: factors.solve(right)


def _iterate_or_factor(matrix: sparse.csc_array) -> Inverse:
    """A graph with no small cuts fills a factorisation in, and is just where conjugate gradients need few steps."""
    diagonal = matrix.diagonal()
    # A small residual can hide a large error, so they are trusted only if they find an answer that is known.
    known = np.random.default_rng(0).choice([-1.0, 1.0], matrix.shape[0])
    found = _conjugate_gradients(matrix, diagonal, matrix @ known)
    if found is None or np.abs(found - known).max() > TRIAL_ERROR:
        return _sparse_lu(matrix)
    factored: Inverse | None = None

    def inverse(right: Floats) -> Floats:
        nonlocal factored
        if factored is None:
            x = _conjugate_gradients(matrix, diagonal, right)
            if x is not None:
                return x
            factored = _sparse_lu(matrix)
        return factored(right)

    return inverse


def _conjugate_gradients(matrix: sparse.csc_array, diagonal: Floats, right: Floats) -> Floats | None:
    """The solution; None if it is not found in time.

    Unlike scipy's, this judges the residual as scaled by the diagonal, so that the units of the rows do not matter.
    """
    by_rows = matrix.T  # the same matrix, in the layout that multiplies faster
    x = np.zeros_like(right)
    residual = right.copy()
    direction = right / diagonal
    rho = residual @ direction
    goal = ACCURACY**2 * rho
    for _ in range(MOST_STEPS):
        if rho <= goal:
            return x
        change = by_rows @ direction
        curvature = direction @ change
        if not curvature > 0:
            break
        alpha = rho / curvature
        x += alpha * direction
        residual -= alpha * change
        preconditioned = residual / diagonal
        next_rho = residual @ preconditioned
        beta = next_rho / rho
        direction = preconditioned + beta * direction
        rho = next_rho
    return None
