"""A Jacobian in whichever form it was given, with the few operations that Newton's method needs.

The form is kept, since it decides how small the KKT system can be made.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats
from transeq.vi.problem import Factored

# Stands in for an infinite slope, as of a square root at zero.
STEEPEST = 1e100


@dataclass(frozen=True)
class Jacobian:
    """diag(own) + D^T diag(slopes) D + general, where the last two parts may be absent."""

    own: Floats
    D: sparse.csr_array | None = None
    slopes: Floats | None = None
    general: sparse.csr_array | None = None

    @classmethod
    def of(cls, given: Any, size: int) -> Self:
        """From what a problem's `jacobian` returned: factors, a diagonal or a matrix."""
        if isinstance(given, Factored):
            return cls(_finite(given.diagonal), given.D, _finite(given.slopes))
        if np.shape(given) == (size,):
            return cls(_finite(given))
        if np.shape(given) != (size, size):
            raise ValueError(f"jacobian must return shape ({size},) or ({size}, {size}), not {np.shape(given)}")
        matrix = sparse.csr_array(given, dtype=float, copy=True)
        matrix.data = _finite(matrix.data)
        own = matrix.diagonal()
        rest = sparse.csr_array(matrix - sparse.diags_array(own))
        return cls(own, general=rest if rest.count_nonzero() else None)

    def diagonal(self) -> Floats:
        if self.D is None:
            return self.own
        of_factors: Floats = self.D.power(2).T @ self.slopes
        return self.own + of_factors

    def __matmul__(self, x: Floats) -> Floats:
        product = self.own * x
        if self.D is not None:
            product += self.D.T @ (self.slopes * (self.D @ x))
        if self.general is not None:
            product += self.general @ x
        return product

    def among(self, free: Flags) -> "Jacobian":
        """The block of the `free` variables."""
        if free.all():
            return self
        D = None if self.D is None else self.D[:, free]
        general = None if self.general is None else self.general[free][:, free]
        return Jacobian(self.own[free], D, self.slopes, general)


def _finite(values: Any) -> Floats:
    finite: Floats = np.nan_to_num(np.asarray(values, float), posinf=STEEPEST, neginf=-STEEPEST)
    return finite
