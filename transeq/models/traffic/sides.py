"""The limits as the traffic solver takes them: one row `counted @ flows <= bound` for each finite bound."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.models.limits.rows import Limits
from transeq.models.traffic.classes import Classes

# Ratios that differ by no more than this share are the same but for rounding.
ROUNDING = 1e-14


@dataclass(frozen=True)
class Sides:
    """`counted` and `priced` are (sides, elements): what a side counts, and what one unit of its price adds to costs.

    They are the same matrix unless classes pay out of proportion to what they count for. A side's multiplier, as
    reported, is its price times `unit`, and its price is at most `highest`. `weight` is its largest weight, and `size`
    is what its violation is measured against. `uniform` marks those whose multiplier is the same for every class.
    """

    row: Ints
    sign: Floats
    bound: Floats
    weight: Floats
    size: Floats
    highest: Floats
    unit: Floats
    uniform: Flags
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


def build_sides(limits: Limits, classes: Classes, links: int, size: int, typical_flow: float, optimum: bool) -> Sides:
    """In user equilibrium every class pays the same queue or charge. At a system `optimum` each pays for what it takes.

    Only the latter makes a price the Lagrange multiplier of total cost, whatever the limit counts.
    """
    row, sign, bound = limits.sides()
    weights = limits.weights[row].tocoo()
    side = weights.row
    group, link = np.divmod(weights.col, links)
    # Element flows are in equivalents, while prices are for a vehicle.
    counts = np.where(limits.in_equivalents[row[side]], 1.0, 1 / classes.pce[group])
    pays = np.where(limits.charged[row[side]], classes.toll_weight[group], 1.0)
    least_worth, most_worth = _extremes(pays / counts, side, len(row))
    in_proportion = most_worth <= least_worth * (1 + ROUNDING)
    # At an optimum the multiplier is that of the class that pays most, so that no class pays more than a penalty.
    unit = 1 / (least_worth if optimum else most_worth)

    def matrix(factors: Floats) -> sparse.csr_array:
        element = group * classes.allowed.shape[1] + link
        return sparse.csr_array((weights.data * sign[side] * factors, (side, element)), (len(row), size))

    counted = matrix(counts)
    priced = counted if optimum or in_proportion.all() else matrix(pays * unit[side])
    uniform = in_proportion | (not optimum)
    weight = limits.scales(1.0)[row]
    scale = np.maximum(np.abs(bound), weight * typical_flow)
    return Sides(row, sign, bound, weight, scale, limits.penalty[row] / unit, unit, uniform, counted, priced)


def _extremes(values: Floats, side: Ints, count: int) -> tuple[Floats, Floats]:
    """The least and the greatest of each side's positive values, or 1 where it has none."""
    least = np.full(count, np.inf)
    most = np.zeros(count)
    positive = values > 0
    np.minimum.at(least, side[positive], values[positive])
    np.maximum.at(most, side[positive], values[positive])
    return np.where(most > 0, least, 1.0), np.where(most > 0, most, 1.0)
