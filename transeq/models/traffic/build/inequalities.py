"""The limits as the traffic solver takes them: one row `counted @ flows <= bound` for each finite bound."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.models.limits.rows import Limits
from transeq.models.traffic.build.classes import Classes
from transeq.models.traffic.build.magnitudes import Magnitudes

# Ratios that differ by no more than this share are the same but for rounding.
ROUNDING = 1e-14


@dataclass(frozen=True)
class Inequalities:
    """`counted` and `priced` are (inequalities, elements): what each counts, and what a unit of its price costs.

    They are the same matrix unless classes pay out of proportion to what they count for. A side's multiplier, as
    reported, is its price times `unit`, and its price is at most `highest`. `uniform` marks those whose multiplier
    is the same for every class.

    `weight` and `size` are a typical weight and value, which scale the solver's steps. `least_size` is the least that
    an excess is judged against: the bound, or for a bound of zero what the smallest pair could add at the least weight.
    """

    row: Ints
    sign: Floats
    bound: Floats
    weight: Floats
    size: Floats
    least_size: Floats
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

    def own_sizes(self, flows: Floats) -> Floats:
        """What each side's excess is judged against: its bound, or the sum of its terms in size if that is more."""
        return np.asarray(np.maximum(self.least_size, abs(self.counted) @ np.abs(flows)))

    def judged_at(self, flows: Floats) -> Self:
        """With the sizes that these flows give them."""
        return replace(self, size=self.own_sizes(flows))

    def breaches(self, excess: Floats, prices: Floats, total_cost: float, floor: float) -> tuple[float, float]:
        """The violation and the complementarity, of inequalities that are `judged_at` the flows.

        A price's error times its slack is judged against the side's own worth, kept between `floor` and `total_cost`.
        """
        is_soft = np.isfinite(self.highest)
        relative = excess / self.size
        is_exceeded = is_soft & (excess > 0)
        price_error = np.where(is_exceeded, self.highest - prices, prices)
        errors = price_error * np.abs(excess) / np.minimum(np.maximum(prices * self.size, floor), total_cost)
        # A soft limit that is met as nearly as a hard one must be need not charge its penalty, however large that is.
        errors = np.where(is_exceeded, np.minimum(errors, relative), errors)
        return float(relative[~is_soft].max(initial=0.0)), float(errors.sum())

    def signed_multipliers(self, prices: Floats, rows: int) -> Floats:
        """For each limit: positive at its upper bound, and negative at its lower."""
        return np.bincount(self.row, self.sign * self.unit * prices, rows).astype(float)


def build_inequalities(
    limits: Limits, classes: Classes, links: int, magnitudes: Magnitudes, optimum: bool
) -> Inequalities:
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
        shape = len(row), len(magnitudes.element_part)
        return sparse.csr_array((weights.data * sign[side] * factors, (side, element)), shape)

    counted = matrix(counts)
    priced = counted if optimum or in_proportion.all() else matrix(pays * unit[side])

    part = magnitudes.part_of_rows(counted)
    least_weight, most_weight = _extremes(np.abs(weights.data), side, len(row))
    # Under a small bound, only the links of small weight can carry a typical flow.
    weight = np.clip(np.abs(bound) / magnitudes.typical_trips[part], least_weight, most_weight)
    return Inequalities(
        row=row,
        sign=sign,
        bound=bound,
        weight=weight,
        size=np.maximum(np.abs(bound), weight * magnitudes.typical_trips[part]),
        least_size=np.where(bound == 0, least_weight * magnitudes.fewest_trips[part], np.abs(bound)),
        highest=limits.penalty[row] / unit,
        unit=unit,
        uniform=in_proportion | (not optimum),
        counted=counted,
        priced=priced,
    )


def _extremes(values: Floats, side: Ints, count: int) -> tuple[Floats, Floats]:
    """The least and the greatest of each side's positive values, or 1 where it has none."""
    least = np.full(count, np.inf)
    most = np.zeros(count)
    positive = values > 0
    np.minimum.at(least, side[positive], values[positive])
    np.maximum.at(most, side[positive], values[positive])
    return np.where(most > 0, least, 1.0), np.where(most > 0, most, 1.0)
