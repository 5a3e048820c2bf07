"""Small ways to make sparse matrices."""

from typing import Any

import numpy as np
from scipy import sparse

from transeq.arrays import Ints


def as_matrix(given: Any) -> sparse.csr_array:
    """Anything two-dimensional, dense or sparse. A vector is one row."""
    return sparse.csr_array(given if sparse.issparse(given) else np.atleast_2d(given), dtype=float)


def ones_at(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
