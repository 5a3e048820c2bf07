"""Curves from a load to a cost, and the coordinate sweeps that balance swaps along them.

A link's delay, a pair's willingness to pay and a limit's price are all rising curves of one load, so the sweeps treat
them alike.
"""

from typing import Any, TypeAlias

import numpy as np
from numba import carray

from transeq.arrays import Floats
from transeq.jit import Callback, inlined, kernel

CONSTANT, BPR, CONICAL, AKCELIK, KLEINROCK, LINEAR_DEMAND, EXPONENTIAL_DEMAND, POWER_DEMAND = range(8)

# Slopes are taken no nearer to zero than this share of capacity, or of reference trips, where some are infinite.
NEAR_ZERO = 1e-12
# A curve is followed along its tangent until its load has moved by this share.
SMALL_MOVE = 1e-3

Curves: TypeAlias = np.ndarray[Any, Any]
CURVE = np.dtype(
    [("kind", "i4"), ("marginal", "i4"), *((name, "f8") for name in ("base", "scale", "alpha", "beta", "preload"))]
)
"""One curve. With `marginal`, it gives the cost that one more unit adds to all, for a system optimum.

| kind | base | scale | alpha | beta |
|---|---|---|---|---|
| BPR | free-flow time | capacity | factor | power |
| conical | free-flow time | capacity | steepness | |
| Akcelik | free-flow time | capacity | delay parameter | period |
| Kleinrock | free-flow time | capacity | | the headroom below which the curve goes on straight |
| demand, whose load is minus the trips | reference price | reference trips | elasticity | |
"""


@kernel
def _delay(curve: np.void, load: float) -> tuple[float, float, float]:
    """A link's time, and its first and second derivatives."""
    base, capacity, alpha, beta = curve["base"], curve["scale"], curve["alpha"], curve["beta"]
    ratio = load / capacity
    if curve["kind"] == BPR:
        near = max(ratio, NEAR_ZERO)
        slope = base * alpha * (near * near * near if beta == 4 else near ** (beta - 1))
        return base + slope * ratio, slope * beta / capacity, slope * beta * (beta - 1) / (near * capacity**2)
    if curve["kind"] == CONICAL:
        bend, spare = (2 * alpha - 1) / (2 * alpha - 2), alpha * (1 - ratio)
        root, rate = np.sqrt(spare**2 + bend**2), alpha / capacity
        return base * (2 + root - spare - bend), base * rate * (1 - spare / root), base * (rate * bend) ** 2 / root**3
    if curve["kind"] == AKCELIK:
        noise = 4 * alpha / capacity
        root = max(np.sqrt((ratio - 1) ** 2 + 2 * noise * ratio), NEAR_ZERO)
        slope, bend = (1 + (ratio - 1 + noise) / root) / capacity, noise * (2 - noise) / (root**3 * capacity**2)
        return base + beta / 4 * (ratio - 1 + root), beta / 4 * slope, beta / 4 * bend
    if curve["kind"] == KLEINROCK:
        wait = 1 / (capacity - load)
        return base + wait, wait**2, 2 * wait**3
    return base, 0.0, 0.0


@inlined
def _value(curve: np.void, load: float) -> tuple[float, float]:
    """A curve's cost and slope."""
    kind, base, scale, alpha = curve["kind"], curve["base"], curve["scale"], curve["alpha"]
    if kind == LINEAR_DEMAND:
        return base * (1 - (load / scale + 1) / alpha), -base / (scale * alpha)
    if kind >= EXPONENTIAL_DEMAND:
        share = max(-load / scale, NEAR_ZERO)
        rise = 1.0 if kind == EXPONENTIAL_DEMAND else min(share ** (1 / alpha), 1 / NEAR_ZERO)
        price = base * (1 + np.log(share) / alpha if kind == EXPONENTIAL_DEMAND else rise)
        return price, -base * rise / (alpha * share * scale)
    flow = max(load, 0.0)
    within = min(flow, scale - curve["beta"] - curve["preload"]) if kind == KLEINROCK else flow
    cost, slope, bend = _delay(curve, within + curve["preload"])
    if curve["marginal"]:
        cost, slope = cost + within * slope, 2 * slope + within * bend
    return cost + slope * (flow - within), slope


@kernel
def evaluate(curves: Curves, loads: Floats) -> tuple[Floats, Floats]:
    """The cost and the slope of each curve at its load."""
    costs, slopes = np.empty(len(loads)), np.empty(len(loads))
    for index in range(len(loads)):
        costs[index], slopes[index] = _value(curves[index], loads[index])
    return costs, slopes


def _tangent(curves: Curves, load: float, out: Floats) -> None:
    """A curve's cost and slope, and how far the load may move before that tangent is too far off."""
    curve = carray(curves, 1)[0]
    out[0], out[1] = _value(curve, load)
    out[2] = 0.0 if curve["kind"] == KLEINROCK else SMALL_MOVE * abs(load)


TANGENT_OF_CURVE = Callback(_tangent, CURVE)
