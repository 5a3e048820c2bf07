"""Factors L^T diag(weights) R + diag(diagonal), for sparse L and R on one pattern, again and again.

scipy would first make the product as a sparse matrix, at five times the cost of summing it straight into a dense one.

This module loads numba, so it is imported only when it is needed.
"""

from functools import cached_property

import numpy as np
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.jit import kernel
from transeq.vi.newton.factor import SHIFTS, Inverse, dense_cholesky, dense_lu, factor_definite, factor_general
from transeq.vi.newton.system import scaled

# A network's system fills in so much that dense arithmetic wins up to this order.
DENSE_UP_TO = 4000


class Product:
    """`left` and `right` have their entries sorted. Where they are one object, the matrix is symmetric and definite."""

    def __init__(self, left: sparse.csr_array, right: sparse.csr_array) -> None:
        self._left = left
        self._right = right
        self._order = left.shape[1]
        self._first = left.indptr.astype(np.uint32)
        self._column = left.indices.astype(np.uint32)

    def factor(self, weights: Floats, diagonal: Floats, more: Floats | sparse.csr_array | None = None) -> Inverse:
        """`more` is a further term of the matrix. The inverse serves until the next call."""
        is_symmetric = self._left is self._right
        if not self._order:
            return np.copy
        if self._order > DENSE_UP_TO:
            product = self._left.T.tocsr() @ scaled(self._right, weights)
            if more is not None:
                product = sparse.csr_array(product + more)
            if is_symmetric:
                return factor_definite(product, diagonal)
            return factor_general(sparse.csc_array(product + sparse.diags_array(diagonal)))

        def form() -> Floats:
            matrix = self._room
            if isinstance(more, sparse.csr_array):
                more.toarray(out=matrix)
            else:
                matrix[:] = 0.0 if more is None else more
            _add_outer_products(
                self._first, self._column, self._left.data, weights, self._right.data, is_symmetric, matrix
            )
            return matrix

        if is_symmetric:
            return dense_cholesky(form, diagonal)
        matrix = form()
        np.fill_diagonal(matrix, (matrix.diagonal() + diagonal) * (1 + SHIFTS[0]))
        return dense_lu(matrix)

    @cached_property
    def _room(self) -> Floats:
        """Fresh memory for each matrix would cost half as much as factoring it."""
        return np.empty((self._order, self._order))


@kernel
def _add_outer_products(
    first: Ints, column: Ints, left: Floats, weights: Floats, right: Floats, is_symmetric: bool, out: Floats
) -> None:
    """Add each row's outer product to `out`; only to its upper triangle, if it `is_symmetric`.

    first: (rows + 1,) where each row's entries begin.
    column, left, right: (entries,), with each row's columns in rising order.
    weights: (rows,).
    """
    for row, weight in enumerate(weights):
        if weight == 0:
            continue
        stop = first[row + 1]
        for one in range(first[row], stop):
            factor = weight * left[one]
            for other in range(one if is_symmetric else first[row], stop):
                out[column[one], column[other]] += factor * right[other]
