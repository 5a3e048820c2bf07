"""The Newton system of a structured problem, solved in the space of its shared loads.

    (diag(h) + P^T G D) dx = for_x - P^T G for_loads,        where the loads' costs change by dp = G (D dx + for_loads).

G holds each load's slope. A load that only one variable adds to is a term of h. With W = 1 / h, eliminating dx leaves

    (I + G^1/2 D W P^T G^1/2) u = G^1/2 (D W for_x + for_loads),        dp = G^1/2 u,

whose order does not grow with the variables, and which is no larger where P is not D. Loads that all variables treat
alike, such as the links of one stretch of road and the limits on them, act as one load whose slope is the sum of theirs.
"""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.vi.newton.factor import Inverse, dense_cholesky, dense_lu, factor_definite, factor_general
from transeq.vi.newton.product import add_outer_products
from transeq.vi.newton.system import HASH_RANGE, LEAST_SLOPE, scaled

# No entry of h is below this share of the variable's whole slope, which bounds the condition number.
REGULARISATION = 1e-10
# A network's system fills in so much that dense arithmetic wins up to this order.
DENSE_UP_TO = 4000

# From (for_x, for_loads) to (dx, dp).
LoadSolver = Callable[[Floats, Floats], tuple[Floats, Floats]]


class LoadSpace:
    """`adds` and `pays` are D^T and P^T, on one pattern. The loads from `first_row` on are rows, and all others curves."""

    def __init__(self, adds: sparse.csr_array, pays: sparse.csr_array, first_row: int) -> None:
        self._is_symmetric = pays is adds
        self._products = sparse.csr_array((np.abs(adds.data * pays.data), adds.indices, adds.indptr), adds.shape)
        self._is_own = np.bincount(adds.indices, minlength=adds.shape[1]) == 1
        self._is_own[first_row:] = False

        # Equal rows are summed in the same order, so they get equal keys.
        weights = np.random.default_rng(0).integers(HASH_RANGE, size=(2, adds.shape[0])).astype(float)
        keys = adds.T @ weights[0] + pays.T @ weights[1]
        self._shared = np.flatnonzero((keys != 0) & ~self._is_own)
        keys = keys[self._shared]
        _, first, self._group = np.unique(np.abs(keys), return_index=True, return_inverse=True)
        self._sign = np.where(keys == keys[first][self._group], 1.0, -1.0)
        self.order = len(first)

        # Going by way of the transpose sorts each variable's entries.
        self._adds = adds.T.tocsr()[self._shared[first]].T.tocsr()
        self._pays = self._adds if self._is_symmetric else pays.T.tocsr()[self._shared[first]].T.tocsr()

    def whole_slopes(self, slopes: Floats) -> Floats:
        """How fast each variable's cost rises with itself."""
        return np.asarray(self._products @ slopes)

    def factor(self, diagonal: Floats, slopes: Floats) -> LoadSolver:
        """h is this `diagonal`, which is infinite for a variable that is held, plus the slopes of the own loads.

        The solver gives dp for all loads but the own ones, and serves until the next call. Raises LinAlgError if the
        system is singular.
        """
        own_slopes = self._products @ np.where(self._is_own, slopes, REGULARISATION * slopes)
        W = 1 / np.maximum(diagonal + own_slopes, LEAST_SLOPE)
        shared_slopes = slopes[self._shared]
        group_slopes = np.bincount(self._group, shared_slopes, self.order)
        root = np.sqrt(group_slopes)
        # What each load has of its group's change in cost.
        share = self._sign * shared_slopes / np.maximum(group_slopes, LEAST_SLOPE)[self._group]
        added = _scaled_columns(self._adds, root)
        paid = scaled(_scaled_columns(self._pays, root), W)
        inverse = self._inverse(added, paid)
        D = added.T

        def solve(for_x: Floats, for_loads: Floats) -> tuple[Floats, Floats]:
            for_shared = for_loads[self._shared]
            for_groups = np.bincount(self._group, share * for_shared, self.order)
            u = inverse(D @ (W * for_x) + root * for_groups)
            dx = W * for_x - paid @ u
            dp = slopes * for_loads
            own_part = shared_slopes * (for_shared - self._sign * for_groups[self._group])
            dp[self._shared] = share * (root * u)[self._group] + own_part
            return dx, dp

        return solve

    def _inverse(self, added: sparse.csr_array, paid: sparse.csr_array) -> Inverse:
        """Of I + added^T paid."""
        ones = np.ones(self.order)
        if not self.order:
            return np.copy
        if self.order > DENSE_UP_TO:
            product = added.T.tocsr() @ paid
            if self._is_symmetric:
                return factor_definite(product, ones)
            return factor_general(sparse.csc_array(product + sparse.diags_array(ones)))
        form = partial(self._transposed_product, added, paid)
        if self._is_symmetric:
            return dense_cholesky(form, ones)
        matrix = form().T
        np.fill_diagonal(matrix, matrix.diagonal() + ones)
        return dense_lu(matrix)

    def _transposed_product(self, added: sparse.csr_array, paid: sparse.csr_array) -> Floats:
        """LAPACK reads by columns, so it takes this for added^T paid, and needs no copy."""
        first = added.indptr.astype(np.uint32)
        load = added.indices.astype(np.uint32)
        self._room.fill(0.0)
        add_outer_products(first, load, paid.data, added.data, self._is_symmetric, self._room)
        return self._room

    @cached_property
    def _room(self) -> Floats:
        """Fresh memory for each matrix would cost half as much as factoring it."""
        return np.empty((self.order, self.order))


def _scaled_columns(matrix: sparse.csr_array, by_column: Floats) -> sparse.csr_array:
    return sparse.csr_array((matrix.data * by_column[matrix.indices], matrix.indices, matrix.indptr), matrix.shape)
