"""Limits as rows of a matrix, which is how the models take them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints


@dataclass(frozen=True)
class Limits:
    """lower <= weights @ flows <= upper, with an infinite bound where there is none.

    A group is a class or a commodity, and `weights` has a column for each group on each row of the links table:
    `group * number of links + link`. Where a row is `in_equivalents`, the model multiplies each group's flow by its
    size (PCE or weight) first. `penalty` is infinite for a hard limit, and `charged` marks those enforced in money.
    """

    names: pd.Index
    kinds: pd.Index
    weights: sparse.csr_array
    lower: Floats
    upper: Floats
    penalty: Floats
    in_equivalents: Flags
    charged: Flags

    def __len__(self) -> int:
        return len(self.names)

    def sides(self) -> tuple[Ints, Floats, Floats]:
        """The finite bounds in the form sign * value <= bound: the row of each, its sign, and that bound."""
        above, below = np.flatnonzero(np.isfinite(self.upper)), np.flatnonzero(np.isfinite(self.lower))
        signs = np.concatenate([np.ones(len(above)), -np.ones(len(below))])
        return np.concatenate([above, below]), signs, np.concatenate([self.upper[above], -self.lower[below]])
