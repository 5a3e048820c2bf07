"""A limit on one arc alone is a bound on its flow, which costs a solver nothing. Its multiplier is found afterwards."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints


class Bounds(NamedTuple):
    """Rows that each read coefficient * flow on arc <= coefficient * level."""

    row: Ints
    arc: Ints
    coefficient: Floats
    level: Floats

    def where(self, chosen: Ints) -> "Bounds":
        return Bounds(*(part[chosen] for part in self))  # type: ignore[arg-type]


class Box:
    """The `lower` and `upper` bound of every arc, the `bounds` that set them, and the other, `shared` rows."""

    def __init__(self, lower: Floats, upper: Floats, rows: sparse.csr_array, sides: Floats, alone: Flags) -> None:
        """`alone` marks the rows that may become bounds."""
        entries = np.diff(rows.indptr)
        single = np.flatnonzero(alone & (entries == 1))
        coefficient = rows.data[rows.indptr[single]]
        bounds = Bounds(single, rows.indices[rows.indptr[single]], coefficient, sides[single] / coefficient)

        self.lower, self.upper = lower.copy(), upper.copy()
        np.minimum.at(self.upper, bounds.arc[coefficient > 0], bounds.level[coefficient > 0])
        np.maximum.at(self.lower, bounds.arc[coefficient < 0], bounds.level[coefficient < 0])
        # Bounds that contradict each other stay as rows, so that the solver proves it.
        torn = self.lower[bounds.arc] > self.upper[bounds.arc]
        for ours, theirs in ((self.lower, lower), (self.upper, upper)):
            ours[bounds.arc[torn]] = theirs[bounds.arc[torn]]
        shared = np.where(entries > 0, ~alone, sides < 0)
        shared[single[torn]] = True
        self.shared = np.flatnonzero(shared)

        # Of equal bounds on one arc, the first carries the multiplier.
        tightest = ~torn & (bounds.level == np.where(coefficient > 0, self.upper[bounds.arc], self.lower[bounds.arc]))
        bounds = bounds.where(np.flatnonzero(tightest))
        self.bounds = bounds.where(np.unique(2 * bounds.arc + (bounds.coefficient > 0), return_index=True)[1])
