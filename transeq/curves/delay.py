"""The delay curves, or volume-delay functions, which give a link's time from its load.

To add one, write a subclass of `DelayCurve` and list it in `DELAY_CURVES`. `verify` keeps its own copy of each formula.

In a link's record, `base` is the free-flow time t0 and `scale` is the capacity. The load includes any preload, and the
formulas write x for load / capacity.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from transeq.arrays import Flags, Floats
from transeq.curves import NEAR_ZERO, Curves


class Parameter(NamedTuple):
    """A number that each link may give in a column. None is negative, and some must also be `above` a value."""

    meaning: str
    default: float
    above: float = -np.inf


class Delay(NamedTuple):
    """A link's time, with its first and second derivatives by the load."""

    time: float
    slope: float
    curvature: float


class DelayCurve(ABC):
    """All that there is to know of one delay curve. Its time must not fall as the load rises."""

    name: str
    """What a scenario calls it."""
    title: str
    """What a sentence calls it."""
    parameters: Mapping[str, Parameter] = MappingProxyType({})
    """By the column that gives each, which is also its field of the record. The curve ignores other curves' columns."""
    has_period = False
    """Whether it reads the record's `period`, the time that flows and capacities cover."""
    has_strict_capacity = False
    """Whether time is infinite at capacity, which is then a limit. `delay` is only asked about loads below it."""
    steep_when = ""
    """Words for the parameters with which it `is_steep_at_zero`."""

    @staticmethod
    @abstractmethod
    def delay(curve: np.void, load: float) -> Delay:
        """For one link. numba compiles this, so it may call numpy and `math`, but no function of ours."""

    @abstractmethod
    def integral(self, curves: Curves, loads: Floats) -> Floats:
        """An antiderivative of each link's time, at its load. Only differences of it are used."""

    def is_constant(self, curves: Curves) -> Flags:
        """The links whose time does not depend on their load. They need no capacity."""
        return np.zeros(len(curves), bool)

    def constant_time(self, curves: Curves) -> Floats:
        """The time of links whose curve `is_constant`."""
        return np.asarray(curves["base"])

    def is_steep_at_zero(self, curves: Curves) -> Flags:
        """The links whose slope is infinite at a load of zero."""
        return np.zeros(len(curves), bool)


class Bpr(DelayCurve):
    """t0 (1 + alpha x^beta), of the Bureau of Public Roads' Traffic Assignment Manual (1964)."""

    name = "bpr"
    title = "BPR"
    parameters = MappingProxyType({"alpha": Parameter("the factor", 0.15), "beta": Parameter("the power", 4.0)})
    steep_when = "with a power below 1"

    @staticmethod
    def delay(curve: np.void, load: float) -> Delay:
        capacity = curve["scale"]
        beta = curve["beta"]
        x = load / capacity
        positive_x = max(x, NEAR_ZERO)
        # The usual power is much faster by multiplication.
        lower_power = positive_x * positive_x * positive_x if beta == 4 else positive_x ** (beta - 1)
        delay_over_x = curve["base"] * curve["alpha"] * lower_power
        time = curve["base"] + delay_over_x * x
        slope = delay_over_x * beta / capacity
        curvature = delay_over_x * beta * (beta - 1) / (positive_x * capacity**2)
        return Delay(time, slope, curvature)

    def integral(self, curves: Curves, loads: Floats) -> Floats:
        beta = curves["beta"]
        x = loads / curves["scale"]
        return np.asarray(curves["base"] * loads * (1 + curves["alpha"] * x**beta / (beta + 1)))

    def is_constant(self, curves: Curves) -> Flags:
        return np.asarray((curves["base"] == 0) | (curves["alpha"] == 0) | (curves["beta"] == 0))

    def constant_time(self, curves: Curves) -> Floats:
        return np.where(curves["beta"] == 0, curves["base"] * (1 + curves["alpha"]), curves["base"])

    def is_steep_at_zero(self, curves: Curves) -> Flags:
        return np.asarray(curves["beta"] < 1)


class Conical(DelayCurve):
    """t0 (2 + sqrt(alpha² (1 - x)² + b²) - alpha (1 - x) - b), where b = (2 alpha - 1) / (2 alpha - 2).

    Heinz Spiess, "Conical volume-delay functions", Transportation Science 24 (1990).
    """

    name = "conical"
    title = "conical"
    parameters = MappingProxyType({"alpha": Parameter("the steepness", 4.0, above=1.0)})

    @staticmethod
    def delay(curve: np.void, load: float) -> Delay:
        free_flow_time = curve["base"]
        alpha = curve["alpha"]
        b = (2 * alpha - 1) / (2 * alpha - 2)
        x = load / curve["scale"]
        spare = alpha * (1 - x)
        rate = alpha / curve["scale"]  # at which `spare` falls with the load
        root = np.sqrt(spare**2 + b**2)
        time = free_flow_time * (2 + root - spare - b)
        slope = free_flow_time * rate * (1 - spare / root)
        curvature = free_flow_time * (rate * b) ** 2 / root**3
        return Delay(time, slope, curvature)

    def integral(self, curves: Curves, loads: Floats) -> Floats:
        capacity = curves["scale"]
        alpha = curves["alpha"]
        b = (2 * alpha - 1) / (2 * alpha - 2)
        x = loads / capacity
        of_line = (2 - b) * x + alpha * (x - 1) ** 2 / 2
        of_root = _integral_of_root(alpha * (x - 1), b**2) / alpha
        return np.asarray(curves["base"] * capacity * (of_line + of_root))

    def is_constant(self, curves: Curves) -> Flags:
        return np.asarray(curves["base"] == 0)


class Akcelik(DelayCurve):
    """t0 + period / 4 (x - 1 + sqrt((x - 1)² + 8 alpha x / capacity)).

    Rahmi Akcelik, "Travel time functions for transport planning purposes", Australian Road Research 21 (1991).
    """

    name = "akcelik"
    title = "Akcelik"
    parameters = MappingProxyType({"alpha": Parameter("the delay parameter J", 0.1)})
    has_period = True

    @staticmethod
    def delay(curve: np.void, load: float) -> Delay:
        capacity = curve["scale"]
        x = load / capacity
        randomness = 4 * curve["alpha"] / capacity
        # With no randomness the curve has a corner at capacity, where the root is zero.
        root = max(np.sqrt((x - 1) ** 2 + 2 * randomness * x), NEAR_ZERO)
        queue = x - 1 + root
        queue_slope = (1 + (x - 1 + randomness) / root) / capacity
        queue_curvature = randomness * (2 - randomness) / (root**3 * capacity**2)
        quarter = curve["period"] / 4
        return Delay(curve["base"] + quarter * queue, quarter * queue_slope, quarter * queue_curvature)

    def integral(self, curves: Curves, loads: Floats) -> Floats:
        capacity = curves["scale"]
        x = loads / capacity
        randomness = 4 * curves["alpha"] / capacity
        of_line = (x - 1) ** 2 / 2
        of_root = _integral_of_root(x - 1 + randomness, randomness * (2 - randomness))
        return np.asarray(curves["base"] * loads + curves["period"] / 4 * capacity * (of_line + of_root))


class Kleinrock(DelayCurve):
    """t0 + 1 / (capacity - load), the mean time in an M/M/1 queue. Leonard Kleinrock, Communication Nets (1964)."""

    name = "kleinrock"
    title = "Kleinrock"
    has_strict_capacity = True

    @staticmethod
    def delay(curve: np.void, load: float) -> Delay:
        wait = 1 / (curve["scale"] - load)
        return Delay(curve["base"] + wait, wait**2, 2 * wait**3)

    def integral(self, curves: Curves, loads: Floats) -> Floats:
        x = loads / curves["scale"]
        return np.asarray(curves["base"] * loads - np.log1p(-x))


DELAY_CURVES: Mapping[str, DelayCurve] = {curve.name: curve for curve in (Bpr(), Conical(), Akcelik(), Kleinrock())}
DEFAULT_DELAY = Bpr.name
PARAMETER_COLUMNS = tuple(dict.fromkeys(name for curve in DELAY_CURVES.values() for name in curve.parameters))


def curves_with_parameter(column: str) -> list[DelayCurve]:
    return [curve for curve in DELAY_CURVES.values() if column in curve.parameters]


def _integral_of_root(u: Floats, c: Floats) -> Floats:
    """An antiderivative of sqrt(u² + c), which is (u root + c log(u + root)) / 2."""
    root = np.sqrt(np.maximum(u**2 + c, 0.0))
    # Below zero, u + root would lose its digits by cancellation.
    u_plus_root = np.divide(c, root - u, out=u + root, where=u < 0)
    logarithm = np.log(u_plus_root, out=np.zeros(len(u)), where=c != 0)
    return np.asarray((u * root + c * logarithm) / 2)
