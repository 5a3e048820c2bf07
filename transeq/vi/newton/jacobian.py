"""A Jacobian in whichever form it was given, with the few operations that Newton's method needs."""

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
        return self.own if self.D is None else self.own + self.D.power(2).T @ self.slopes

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
        return Jacobian(self.own[free], D, self.slopes, None if self.general is None else self.general[free][:, free])


def _finite(values: Any) -> Floats:
    finite: Floats = np.nan_to_num(np.asarray(values, float), posinf=STEEPEST, neginf=-STEEPEST)
    return finite
