"""Factorisations: dense where the matrix is small or would fill in anyway, else sparse."""

from collections.abc import Callable

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from transeq.arrays import Floats

Inverse = Callable[[Floats], Floats]

# Shares of the diagonal added, one after another, when rounding spoils a definite matrix.
SHIFTS = (1e-14, 1e-12, 1e-9, 1e-6)


def factor_definite(product: sparse.csr_array, diagonal: Floats) -> Inverse:
    """The inverse of product + diag(diagonal), which is symmetric and positive definite."""
    if not product.nnz:
        return lambda right: right / diagonal
    full = product.diagonal() + diagonal
    if not _is_dense(product):
        matrix = sparse.csc_array(product + sparse.diags_array(diagonal + SHIFTS[0] * full))
        return _sparse_lu(matrix, pivot_threshold=0.0)
    for shift in SHIFTS:
        dense = product.toarray()
        np.fill_diagonal(dense, full * (1 + shift))
        lower, failed = linalg.lapack.dpotrf(dense.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            return lambda right: linalg.blas.dtrsv(lower, linalg.blas.dtrsv(lower, right, lower=1), lower=1, trans=1)
    raise np.linalg.LinAlgError("the matrix is not positive definite")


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
