"""The verifier's own copy of the delay curves and the demand curves, written from the manual.

To add a delay curve, write its formula here and enter it in `DELAY_CURVES`. Its slope and its area follow from that,
provided that the formula also takes complex loads.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from transeq.arrays import Flags, Floats
from transeq.tables.table import Table
from transeq.verify.shared.cells import Unusable

RealOrComplex = NDArray[Any]


class LoadedLinks(NamedTuple):
    """What a delay curve is a function of. `period` is the time that flows and capacities cover."""

    table: Table
    load: RealOrComplex
    capacity: Floats
    free_flow_time: Floats
    period: float


def _bpr(links: LoadedLinks) -> RealOrComplex:
    ratio = links.load / links.capacity
    delay_at_capacity = links.table.numbers("alpha", default=0.15) * links.free_flow_time
    delay = delay_at_capacity * ratio ** links.table.numbers("beta")
    return links.free_flow_time + np.where(delay_at_capacity == 0, 0.0, delay)


def _conical(links: LoadedLinks) -> RealOrComplex:
    alpha = links.table.numbers("alpha", default=4.0)
    beta = (2 * alpha - 1) / (2 * alpha - 2)
    spare = alpha * (1 - links.load / links.capacity)
    factor = 2 + np.sqrt(spare**2 + beta**2) - spare - beta
    return np.where(links.free_flow_time == 0, 0.0, links.free_flow_time * factor)


def _akcelik(links: LoadedLinks) -> RealOrComplex:
    ratio = links.load / links.capacity
    overload = ratio - 1
    randomness = 8 * links.table.numbers("alpha", default=0.1) * ratio / links.capacity
    delay = links.period / 4 * (overload + np.sqrt(overload**2 + randomness))
    return np.asarray(links.free_flow_time + delay)


def _kleinrock(links: LoadedLinks) -> RealOrComplex:
    delay = 1 / (links.capacity - links.load)
    return np.where(links.load.real < links.capacity, links.free_flow_time + delay, np.inf)


DELAY_CURVES: dict[str, Callable[[LoadedLinks], RealOrComplex]] = {
    "bpr": _bpr,
    "conical": _conical,
    "akcelik": _akcelik,
    "kleinrock": _kleinrock,
}


class StatedDelays:
    """The delay curve of each link. `ends_at_capacity` marks those whose time is infinite from their capacity on."""

    def __init__(self, links: Table, default: str, period: float) -> None:
        self._links = links
        self._period = period
        names = links.frame.reindex(columns=["delay"])["delay"].astype(object).fillna(default)
        self._links_by_curve = {name: (names == name).to_numpy() for name in names.unique()}
        for name in self._links_by_curve:
            if name not in DELAY_CURVES:
                raise Unusable(f"verify does not know the delay curve {name!r}")
        self.ends_at_capacity: Flags = (names == "kleinrock").to_numpy()
        self.is_undefined: Flags = (names == "conical").to_numpy() & (links.numbers("alpha") <= 1)

    def times(self, load: RealOrComplex) -> RealOrComplex:
        """A link that is closed, or has no capacity, keeps its free-flow time."""
        capacity = self._links.numbers("capacity", np.inf)
        free_flow_time = self._links.numbers("free_flow_time")
        loaded = LoadedLinks(self._links, load, capacity, free_flow_time, self._period)
        times = [DELAY_CURVES[name](loaded) for name in self._links_by_curve]
        on_curves = np.select(list(self._links_by_curve.values()), times)
        return np.where(np.isinf(free_flow_time) | np.isinf(capacity), free_flow_time, on_curves)


def trips_wanted(curve: str, price_ratio: Floats, elasticity: Floats) -> Floats:
    """As a share of the trips stated, at this many times the reference price."""
    match curve:
        case "linear":
            return np.maximum(1 + elasticity * (price_ratio - 1), 0.0)
        case "exponential":
            return np.exp(elasticity * (price_ratio - 1))
        case "constant-elasticity":
            return price_ratio**elasticity
    raise Unusable(f"verify does not know the demand curve {curve!r}")


def demand_area(curve: str, trips_ratio: Floats, elasticity: Floats) -> Floats:
    """The area under a demand curve from the trips stated to this many times them, in units of their reference cost."""
    change = trips_ratio - 1
    match curve:
        case "linear":
            return change + change**2 / (2 * elasticity)
        case "exponential":
            entropy = np.where(trips_ratio > 0, trips_ratio * np.log(trips_ratio), 0.0)
            return change + (entropy - change) / elasticity
        case "constant-elasticity":
            power = 1 + 1 / elasticity
            return np.where(power == 0, np.log(trips_ratio), (trips_ratio**power - 1) / power)
    raise Unusable(f"verify does not know the demand curve {curve!r}")
