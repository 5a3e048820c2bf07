"""A limit on one arc alone is a bound on its flow, which costs a solver nothing. Its multiplier is found afterwards."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints


class SingletonRows(NamedTuple):
    """Rows that each read coefficient * flow on arc <= coefficient * level."""

    row: Ints
    arc: Ints
    coefficient: Floats
    level: Floats

    @property
    def is_upper(self) -> Flags:
        return self.coefficient > 0

    def take(self, chosen: Ints | Flags) -> "SingletonRows":
        return SingletonRows(self.row[chosen], self.arc[chosen], self.coefficient[chosen], self.level[chosen])


class Box:
    """The `lower` and `upper` bound of every arc, the `singletons` that set them, and the other, `shared` rows."""

    def __init__(self, lower: Floats, upper: Floats, rows: sparse.csr_array, bounds: Floats, alone: Flags) -> None:
        """The rows read rows @ flows <= bounds, and `alone` marks those that may become bounds of an arc."""
        entry_counts = np.diff(rows.indptr)
        singletons = _singletons(rows, bounds, np.flatnonzero(alone & (entry_counts == 1)))
        uppers = singletons.take(singletons.is_upper)
        lowers = singletons.take(singletons.coefficient < 0)
        self.lower = lower.copy()
        self.upper = upper.copy()
        np.minimum.at(self.upper, uppers.arc, uppers.level)
        np.maximum.at(self.lower, lowers.arc, lowers.level)

        # Bounds that contradict each other stay as rows, so that the solver proves it.
        contradicts = self.lower[singletons.arc] > self.upper[singletons.arc]
        contradictory = singletons.take(contradicts)
        self.lower[contradictory.arc] = lower[contradictory.arc]
        self.upper[contradictory.arc] = upper[contradictory.arc]
        is_shared = np.where(entry_counts > 0, ~alone, bounds < 0)
        is_shared[contradictory.row] = True
        self.shared = np.flatnonzero(is_shared)
        self.singletons = self._tightest(singletons.take(~contradicts))

    def _tightest(self, singletons: SingletonRows) -> SingletonRows:
        """Those that set a bound. Of equal bounds on one arc, the first carries the multiplier."""
        in_force = np.where(singletons.is_upper, self.upper[singletons.arc], self.lower[singletons.arc])
        tightest = singletons.take(singletons.level == in_force)
        _, first = np.unique(2 * tightest.arc + tightest.is_upper, return_index=True)
        return tightest.take(first)


def _singletons(rows: sparse.csr_array, bounds: Floats, chosen: Ints) -> SingletonRows:
    entry = rows.indptr[chosen]
    coefficient = rows.data[entry]
    return SingletonRows(chosen, rows.indices[entry], coefficient, bounds[chosen] / coefficient)
