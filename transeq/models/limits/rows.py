"""Limits as rows of a matrix, which is how the models take them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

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
    `outlines` has, by name, the shape of each limit that was drawn as one, in the network's coordinates.
    """

    names: pd.Index
    kinds: pd.Index
    weights: sparse.csr_array
    lower: Floats
    upper: Floats
    penalty: Floats
    in_equivalents: Flags
    charged: Flags
    outlines: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def stack(cls, parts: Sequence["Limits"], columns: int) -> "Limits":
        """The rows of all the parts, of which there may be none."""
        text, numbers, flags = pd.Index([], dtype="str"), np.zeros(0), np.zeros(0, bool)
        return cls(
            names=text.append([part.names for part in parts]),
            kinds=text.append([part.kinds for part in parts]),
            weights=sparse.vstack([sparse.csr_array((0, columns)), *(part.weights for part in parts)], format="csr"),
            lower=np.concatenate([numbers, *(part.lower for part in parts)]),
            upper=np.concatenate([numbers, *(part.upper for part in parts)]),
            penalty=np.concatenate([numbers, *(part.penalty for part in parts)]),
            in_equivalents=np.concatenate([flags, *(part.in_equivalents for part in parts)]),
            charged=np.concatenate([flags, *(part.charged for part in parts)]),
            outlines={name: shape for part in parts for name, shape in part.outlines.items()},
        )

    def __len__(self) -> int:
        return len(self.names)

    def sides(self) -> tuple[Ints, Floats, Floats]:
        """The finite bounds in the form sign * value <= bound: the row of each, its sign, and that bound."""
        above, below = np.flatnonzero(np.isfinite(self.upper)), np.flatnonzero(np.isfinite(self.lower))
        signs = np.concatenate([np.ones(len(above)), -np.ones(len(below))])
        return np.concatenate([above, below]), signs, np.concatenate([self.upper[above], -self.lower[below]])

    def scales(self, flow: float) -> Floats:
        """A typical value of each row: a typical flow times its largest weight, so that it is in the row's units."""
        largest = np.ones(len(self))
        filled = np.diff(self.weights.indptr) > 0
        largest[filled] = np.maximum.reduceat(np.abs(self.weights.data), self.weights.indptr[:-1][filled])
        return largest * flow
