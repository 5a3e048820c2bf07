"""The limits as the traffic solver takes them: one row `counted @ flows <= bound` for each finite bound."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.models.limits.rows import Limits
from transeq.models.traffic.classes import Classes


@dataclass(frozen=True)
class Sides:
    """`counted` and `priced` are (sides, elements): what a side counts, and what one unit of its price adds to costs.

    They are the same matrix unless classes pay out of proportion to what they count for. A side's multiplier, as
    reported, is its price times `unit`, and its price is at most `highest`. `weight` is its largest weight, and `size`
    is what its violation is measured against.
    """

    row: Ints
    sign: Floats
    bound: Floats
    weight: Floats
    size: Floats
    highest: Floats
    unit: Floats
    counted: sparse.csr_array
    priced: sparse.csr_array

    def __len__(self) -> int:
        return len(self.row)

    @property
    def symmetric(self) -> bool:
        return self.priced is self.counted

    def __getitem__(self, chosen: Ints) -> Self:
        parts = {name: part[chosen] for name, part in vars(self).items() if name != "priced"}
        return type(self)(**parts, priced=parts["counted"] if self.symmetric else self.priced[chosen])

    def breaches(self, excess: Floats, prices: Floats) -> tuple[float, float]:
        """The worst relative excess over a hard limit, and the sum of each price's error times its slack."""
        soft = np.isfinite(self.highest)
        unpaid = np.where(soft & (excess > 0), self.highest - prices, prices)
        return float((excess / self.size)[~soft].max(initial=0.0)), float(unpaid @ np.abs(excess))

    def signed_multipliers(self, prices: Floats, rows: int) -> Floats:
        """For each limit: positive at its upper bound, and negative at its lower."""
        return np.bincount(self.row, self.sign * self.unit * prices, rows).astype(float)


def build_sides(limits: Limits, classes: Classes, links: int, size: int, typical_flow: float) -> Sides:
    row, sign, bound = limits.sides()
    weights = limits.weights[row].tocoo()
    side, (group, link) = weights.row, np.divmod(weights.col, links)
    # Element flows are in equivalents, while prices are for a vehicle.
    counts = np.where(limits.in_equivalents[row[side]], 1.0, 1 / classes.pce[group])
    pays = np.where(limits.charged[row[side]], classes.toll_weight[group], 1.0)
    steepest = np.zeros(len(row))
    np.maximum.at(steepest, side, pays / counts)
    unit = 1 / np.where(steepest > 0, steepest, 1.0)
    pays = pays * unit[side]

    def matrix(factors: Floats) -> sparse.csr_array:
        element = group * classes.allowed.shape[1] + link
        return sparse.csr_array((weights.data * sign[side] * factors, (side, element)), (len(row), size))

    counted = matrix(counts)
    priced = counted if np.allclose(pays, counts, rtol=1e-14, atol=0) else matrix(pays)
    weight = limits.scales(1.0)[row]
    scale = np.maximum(np.abs(bound), weight * typical_flow)
    return Sides(row, sign, bound, weight, scale, limits.penalty[row] / unit, unit, counted, priced)
