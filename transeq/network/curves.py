"""The curves of `transeq.curves`, compiled.

A link's time rises with its flow, and the price that a pair would pay rises with the trips that it gives up. So the
solver sees both as rising curves of one load, where a pair's load is minus its trips.

A kernel that is passed as an argument misses numba's cache. Each curve is therefore a record, whose `kind` is the code
of its definition, and the definitions are compiled into one chain of tests of that code.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numba import carray

from transeq.arrays import Flags, Floats
from transeq.curves import Curves as Curves
from transeq.curves.delay import DELAY_CURVES, PARAMETER_COLUMNS, Delay, DelayCurve
from transeq.curves.demand import DEMAND_CURVES, DemandCurve
from transeq.jit import Callback, inlined, kernel, leaf

# A curve is followed along its tangent until its load has moved by this share, which saves most evaluations.
SMALL_MOVE = 1e-3

CURVE = np.dtype(
    [
        ("kind", "i4"),
        ("marginal", "i4"),
        *((name, "f8") for name in ("base", "scale", "preload", "headroom", *PARAMETER_COLUMNS, "period")),
    ]
)
"""The numbers of one link or one elastic pair.

| field | a link | a pair |
|---|---|---|
| kind | the code of its definition, or CONSTANT | the code of its definition |
| marginal | whether to give what one more unit adds to the time of all, for a system optimum | |
| base | free-flow time | reference price |
| scale | capacity | reference trips |
| preload | fixed flow that adds to the load | |
| headroom | how far below a strict capacity the curve goes on straight; zero if capacity is not strict | |
| alpha, beta... | its parameters | alpha is the elasticity |
| period | the time that flows and capacities cover | |
"""

CONSTANT = 0
_DEFINITIONS: list[DelayCurve | DemandCurve] = [*DELAY_CURVES.values(), *DEMAND_CURVES.values()]
KINDS = {definition: kind for kind, definition in enumerate(_DEFINITIONS, start=CONSTANT + 1)}
"""The code of each definition. Codes change as curves are added, so none is ever saved."""
_DEMAND_CURVE_OF_KIND = {KINDS[definition]: definition for definition in DEMAND_CURVES.values()}
_LAST_DELAY_KIND = len(DELAY_CURVES)
_LAST_KIND = len(KINDS)

_OfCurve = Callable[[np.void, float], Any]


def delay_curves_among(curves: Curves) -> Iterator[tuple[DelayCurve, Flags]]:
    """Each delay curve that some of these records have, and which records those are."""
    for definition in DELAY_CURVES.values():
        has_it = curves["kind"] == KINDS[definition]
        if has_it.any():
            yield definition, has_it


def demand_curve_of(curves: Curves) -> DemandCurve:
    """The definition of these pairs' curves, of which there must be some. A model has one for all its pairs."""
    return _DEMAND_CURVE_OF_KIND[curves["kind"][0]]


def _by_kind(functions: dict[int, _OfCurve], otherwise: _OfCurve) -> _OfCurve:
    """Compile `if kind == 1: ... elif kind == 2: ... else: ...` over these functions."""
    chain = leaf(otherwise)
    for kind, function in reversed(functions.items()):
        chain = _if_kind(kind, leaf(function), chain)
    return chain


def _if_kind(kind: int, function: _OfCurve, otherwise: _OfCurve) -> _OfCurve:
    """Every branch has the same name, by which compiled code would be linked. So each is inlined, and leaves none."""

    def branch(curve: np.void, amount: float) -> Any:
        if curve["kind"] == kind:
            return function(curve, amount)
        return otherwise(curve, amount)

    return inlined(branch)


def _constant_delay(curve: np.void, load: float) -> Delay:
    return Delay(curve["base"], 0.0, 0.0)


def _unknown_delay(curve: np.void, load: float) -> Delay:
    return Delay(np.nan, np.nan, np.nan)


def _unknown_price(curve: np.void, trips: float) -> tuple[float, float]:
    return np.nan, np.nan


_delay = _by_kind(
    {KINDS[definition]: definition.delay for definition in DELAY_CURVES.values()} | {CONSTANT: _constant_delay},
    _unknown_delay,
)
_price = _by_kind({KINDS[definition]: definition.price for definition in DEMAND_CURVES.values()}, _unknown_price)


@inlined
def _cost_and_slope(curve: np.void, load: float) -> tuple[float, float]:
    """Both are NaN for a kind that has no definition."""
    if curve["kind"] > _LAST_DELAY_KIND:
        price, slope_by_trips = _price(curve, -load)
        return price, -slope_by_trips

    flow = max(load, 0.0)
    curved_flow = flow
    if curve["headroom"] > 0:
        curved_flow = min(flow, curve["scale"] - curve["headroom"] - curve["preload"])
    delay = _delay(curve, curved_flow + curve["preload"])
    cost = delay.time
    slope = delay.slope
    if curve["marginal"]:
        cost = delay.time + curved_flow * delay.slope
        slope = 2 * delay.slope + curved_flow * delay.curvature
    return cost + slope * (flow - curved_flow), slope


@kernel
def evaluate(curves: Curves, loads: Floats) -> tuple[Floats, Floats]:
    """The cost and the slope of each curve at its load. All four arrays are (curves,)."""
    costs = np.empty(len(loads))
    slopes = np.empty(len(loads))
    for index in range(len(loads)):
        curve = curves[index]
        if not CONSTANT <= curve["kind"] <= _LAST_KIND:
            raise ValueError("a curve is of a kind that has no definition")
        costs[index], slopes[index] = _cost_and_slope(curve, loads[index])
    return costs, slopes


def _tangent(curves: Curves, load: float, out: Floats) -> None:
    """Write a curve's cost and slope, and how far the load may move before that tangent is too far off.

    A callback cannot raise an error, so a kind that has no definition gives NaN.
    """
    curve = carray(curves, 1)[0]
    out[0], out[1] = _cost_and_slope(curve, load)
    # Near a strict capacity, the smallest move can change the slope many times over.
    out[2] = 0.0 if curve["headroom"] > 0 else SMALL_MOVE * abs(load)


TANGENT_OF_CURVE = Callback(_tangent, CURVE)
