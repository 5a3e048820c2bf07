"""The demand curves, which give the trips q that a pair makes at a price p.

To add one, write a subclass of `DemandCurve` and list it in `DEMAND_CURVES`. `verify` keeps its own copy of each.

Every curve passes through the pair's reference point (q0, p0), with the given elasticity e there. In a pair's record,
`base` is p0, `scale` is q0 and `alpha` is e, which is negative. A `share` is q / q0, and a `ratio` is p / p0.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from transeq.arrays import Floats
from transeq.curves import NEAR_ZERO

# A price far below the reference one would give more trips than a float holds. A share of e to this power is beyond
# any equilibrium, and leaves room to multiply it by trips and prices.
LARGEST_LOG_SHARE = 100.0
# Likewise a pair that has lost its trips would pay more than a float holds, if its elasticity is small.
LARGEST_RATIO = 1 / NEAR_ZERO


class DemandCurve(ABC):
    """All that there is to know of one demand curve."""

    name: str
    """What a scenario, and a sentence, calls it."""
    reaches_zero: bool
    """Whether some finite price leaves no trips. If none does, the price is infinitely steep at zero trips."""
    is_infinite_when_free: bool
    """Whether there is no end to the trips at a price of zero."""

    @staticmethod
    @abstractmethod
    def price(curve: np.void, trips: float) -> tuple[float, float]:
        """The inverse demand of one pair: the price at which it makes these trips, and its derivative by the trips.

        numba compiles this, so it may call numpy and `math`, but no function of ours.
        """

    @abstractmethod
    def share(self, ratio: Floats, elasticity: Floats) -> Floats:
        """The share that travels at each ratio of prices."""

    @abstractmethod
    def area(self, share: Floats, elasticity: Floats) -> Floats:
        """The integral of the ratio of prices, from a share of 1 to this one. From zero, some would be infinite."""


class LinearDemand(DemandCurve):
    """q = max(0, q0 (1 + e (p / p0 - 1)))."""

    name = "linear"
    reaches_zero = True
    is_infinite_when_free = False

    @staticmethod
    def price(curve: np.void, trips: float) -> tuple[float, float]:
        elasticity = curve["alpha"]
        share = trips / curve["scale"]
        price = curve["base"] * (1 + (share - 1) / elasticity)
        slope = curve["base"] / (curve["scale"] * elasticity)
        return price, slope

    def share(self, ratio: Floats, elasticity: Floats) -> Floats:
        return np.maximum(1 + elasticity * (ratio - 1), 0.0)

    def area(self, share: Floats, elasticity: Floats) -> Floats:
        return share - 1 + (share - 1) ** 2 / (2 * elasticity)


class ExponentialDemand(DemandCurve):
    """q = q0 exp(e (p / p0 - 1))."""

    name = "exponential"
    reaches_zero = False
    is_infinite_when_free = False

    @staticmethod
    def price(curve: np.void, trips: float) -> tuple[float, float]:
        elasticity = curve["alpha"]
        share = max(trips / curve["scale"], NEAR_ZERO)
        price = curve["base"] * (1 + np.log(share) / elasticity)
        slope = curve["base"] / (elasticity * share * curve["scale"])
        return price, slope

    def share(self, ratio: Floats, elasticity: Floats) -> Floats:
        return _finite_exp(elasticity * (ratio - 1))

    def area(self, share: Floats, elasticity: Floats) -> Floats:
        return share - 1 + (share * _finite_log(share) - share + 1) / elasticity


class ConstantElasticityDemand(DemandCurve):
    """q = q0 (p / p0)^e."""

    name = "constant-elasticity"
    reaches_zero = False
    is_infinite_when_free = True

    @staticmethod
    def price(curve: np.void, trips: float) -> tuple[float, float]:
        elasticity = curve["alpha"]
        share = max(trips / curve["scale"], NEAR_ZERO)
        ratio = min(share ** (1 / elasticity), LARGEST_RATIO)
        price = curve["base"] * ratio
        slope = price / (elasticity * share * curve["scale"])
        return price, slope

    def share(self, ratio: Floats, elasticity: Floats) -> Floats:
        return _finite_exp(elasticity * _finite_log(ratio))

    def area(self, share: Floats, elasticity: Floats) -> Floats:
        power = 1 + 1 / elasticity
        log_share = _finite_log(share)
        # (share^power - 1) / power tends to the logarithm as the elasticity tends to -1.
        return np.asarray(np.divide(np.expm1(power * log_share), power, out=log_share, where=power != 0))


DEMAND_CURVES: Mapping[str, DemandCurve] = {
    curve.name: curve for curve in (LinearDemand(), ExponentialDemand(), ConstantElasticityDemand())
}
DEFAULT_DEMAND = LinearDemand.name


def _finite_exp(log_share: Floats) -> Floats:
    return np.exp(np.minimum(log_share, LARGEST_LOG_SHARE))


def _finite_log(values: Floats) -> Floats:
    return np.log(np.maximum(values, NEAR_ZERO))
