"""The limits as the traffic solver takes them: one inequality `counted @ flows <= bound` for each finite bound."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.models.limits.rows import Limits
from transeq.models.traffic.build.classes import Classes
from transeq.models.traffic.build.magnitudes import Magnitudes

# Classes pay in proportion to what they count for if their ratios of the two differ by no more than this share, which
# is what a few divisions can leave of equal ratios.
SAME_PROPORTION = 1e-14


@dataclass(frozen=True)
class Inequalities:
    """Each array has a value for each inequality, and each matrix is (inequalities, elements).

    Attributes:
        row: The limit that it comes from.
        sign: 1 for that limit's upper bound, and -1 for its lower.
        bound: The limit's bound times the sign.
        weight: A typical weight, which scales the solver's steps.
        size: A typical value, which does so too.
        least_size: The least that an excess is judged against: the bound, or for a bound of zero what the smallest
            pair could add at the least weight.
        highest: The most that its price can be, which is finite for a soft limit.
        unit: Its multiplier, as reported, is its price times this.
        uniform: Whether that multiplier is the same for every class.
        counted: What a unit of each element's flow adds to its value.
        priced: What a unit of its price adds to each element's cost. This is `counted` itself unless classes pay out
            of proportion to what they count for.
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
        if not len(self) and not len(chosen):
            return self
        names = [field.name for field in fields(self) if field.name != "priced"]
        parts = {name: getattr(self, name)[chosen] for name in names}
        priced = parts["counted"] if self.symmetric else self.priced[chosen]
        return type(self)(**parts, priced=priced)

    def own_sizes(self, flows: Floats) -> Floats:
        """What each one's excess is judged against: its bound, or the sum of its terms in size if that is more."""
        terms = self._absolute_counted @ np.abs(flows)
        return np.asarray(np.maximum(self.least_size, terms))

    def judged_at(self, flows: Floats) -> Self:
        """With the sizes that these flows give them."""
        return replace(self, size=self.own_sizes(flows))

    def breaches(self, excess: Floats, prices: Floats, total_cost: float, floor: float) -> tuple[float, float]:
        """The violation and the complementarity, of inequalities that are `judged_at` the flows.

        A price's error times the slack is judged against the inequality's own worth, which is its price times its size,
        kept between `floor` and `total_cost`.
        """
        is_soft = np.isfinite(self.highest)
        relative_excess = excess / self.size
        violation = relative_excess[~is_soft].max(initial=0.0)

        # The price should be the penalty where a soft limit is exceeded, and zero where there is slack.
        is_exceeded = is_soft & (excess > 0)
        price_error = np.where(is_exceeded, self.highest - prices, prices)
        worth = np.minimum(np.maximum(prices * self.size, floor), total_cost)
        errors = price_error * np.abs(excess) / worth
        # A soft limit that is met as nearly as a hard one must be need not charge its penalty, however large that is.
        errors = np.where(is_exceeded, np.minimum(errors, relative_excess), errors)
        return float(violation), float(errors.sum())

    def signed_multipliers(self, prices: Floats, rows: int) -> Floats:
        """For each limit: positive at its upper bound, and negative at its lower."""
        return np.bincount(self.row, self.sign * self.unit * prices, rows).astype(float)

    @cached_property
    def _absolute_counted(self) -> sparse.csr_array:
        return abs(self.counted)


def build_inequalities(
    limits: Limits, classes: Classes, links: int, magnitudes: Magnitudes, optimum: bool
) -> Inequalities:
    """In user equilibrium every class pays the same queue or charge. At a system `optimum` each pays for what it takes.

    Only the latter makes a price the Lagrange multiplier of total cost, whatever the limit counts.
    """
    row, sign, bound = limits.sides()
    count = len(row)

    # These have a value for each term, which is the weight of one inequality on one class's link.
    terms = limits.weights[row].tocoo()
    inequality = terms.row
    limit = row[inequality]
    group, link = np.divmod(terms.col, links)
    element = group * classes.allowed.shape[1] + link
    signed_weights = terms.data * sign[inequality]
    # Element flows are in equivalents, while prices are for a vehicle.
    counts_for = np.where(limits.in_equivalents[limit], 1.0, 1 / classes.pce[group])
    pays = np.where(limits.charged[limit], classes.toll_weight[group], 1.0)

    least_ratio, most_ratio = _extremes(pays / counts_for, inequality, count)
    in_proportion = most_ratio <= least_ratio * (1 + SAME_PROPORTION)
    # At an optimum the multiplier is that of the class that pays most, so that no class pays more than a penalty.
    unit = 1 / (least_ratio if optimum else most_ratio)

    def matrix(factors: Floats) -> sparse.csr_array:
        shape = count, len(magnitudes.element_part)
        return sparse.csr_array((signed_weights * factors, (inequality, element)), shape)

    counted = matrix(counts_for)
    is_symmetric = optimum or in_proportion.all()
    priced = counted if is_symmetric else matrix(pays * unit[inequality])

    part = magnitudes.part_of_rows(counted)
    typical_trips = magnitudes.typical_trips[part]
    least_weight, most_weight = _extremes(np.abs(terms.data), inequality, count)
    # Under a small bound, only the links of small weight can carry a typical flow.
    weight = np.clip(np.abs(bound) / typical_trips, least_weight, most_weight)
    least_addition = least_weight * magnitudes.fewest_trips[part]
    return Inequalities(
        row=row,
        sign=sign,
        bound=bound,
        weight=weight,
        size=np.maximum(np.abs(bound), weight * typical_trips),
        least_size=np.where(bound == 0, least_addition, np.abs(bound)),
        highest=limits.penalty[row] / unit,
        unit=unit,
        uniform=in_proportion | (not optimum),
        counted=counted,
        priced=priced,
    )


def _extremes(values: Floats, inequality: Ints, count: int) -> tuple[Floats, Floats]:
    """The least and the greatest of each inequality's positive values, or 1 where it has none."""
    positive = values > 0
    least = np.full(count, np.inf)
    np.minimum.at(least, inequality[positive], values[positive])
    most = np.zeros(count)
    np.maximum.at(most, inequality[positive], values[positive])
    has_none = most == 0
    least[has_none] = 1.0
    most[has_none] = 1.0
    return least, most
