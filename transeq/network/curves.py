"""Curves from a load to a cost, and the coordinate sweeps that balance swaps along them.

A link's delay, a pair's willingness to pay and a limit's price are all rising curves of one load, so the sweeps treat
them alike.
"""

from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.network.jit import inlined, kernel

CONSTANT, BPR, CONICAL, AKCELIK, KLEINROCK, LINEAR_DEMAND, EXPONENTIAL_DEMAND, POWER_DEMAND, LIMIT = range(9)

# Slopes are taken no nearer to zero than this share of capacity, or of reference trips, where some are infinite.
NEAR_ZERO = 1e-12
# A move below this share of the load follows the slope, until the next sweep evaluates the curve afresh.
SMALL_MOVE = 1e-3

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
| limit | last multiplier | bound | stiffness | highest multiplier |
"""


class SwapLoads(NamedTuple):
    """Sparse rows, one for each swap: how much it `adds` to a curve's load, and how much of its cost it `pays`.

    A swap also has a `fixed` cost, and moves from `lower` to `upper`.
    """

    first: Ints
    curve: Ints
    adds: Floats
    pays: Floats
    fixed: Floats
    lower: Floats
    upper: Floats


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
    if kind == LIMIT:
        price = base + alpha * (load - scale)
        return min(max(price, 0.0), curve["beta"]), alpha if 0 < price < curve["beta"] else 0.0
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
def evaluate(curves: np.ndarray, loads: Floats) -> tuple[Floats, Floats]:
    """The cost and the slope of each curve at its load."""
    costs, slopes = np.empty(len(loads)), np.empty(len(loads))
    for index in range(len(loads)):
        costs[index], slopes[index] = _value(curves[index], loads[index])
    return costs, slopes


@kernel
def sweep(
    curves: np.ndarray, loads: Floats, swaps: SwapLoads, moves: Floats, sweeps: int, target: float
) -> tuple[float, int]:
    """Balance the swaps, updating `moves` and `loads`, until their gap is below `target`.

    Between sweeps the moves carry on along their last direction, as in conjugate gradients (after Silcowitz-Hansen,
    Niebe and Erleben). Returns the gap met during the last sweep, and the number of sweeps made.
    """
    before, momentum = np.empty(len(moves)), np.zeros(len(moves))
    done, last_gain = 0, np.inf
    while True:
        for swap in range(len(moves)):
            before[swap] = moves[swap]
        gap, gain = _balance(curves, loads, swaps, moves, 0.1 * target / len(moves))
        done += 1
        if gap <= target or done >= sweeps:
            return gap, done
        carry, last_gain = gain / last_gain if gain < last_gain else 0.0, gain
        for swap in range(len(moves)):
            aim = min(max(moves[swap] + carry * momentum[swap], swaps.lower[swap]), swaps.upper[swap])
            step, moves[swap], momentum[swap] = aim - moves[swap], aim, aim - before[swap]
            if step != 0:
                for at in range(swaps.first[swap], swaps.first[swap + 1]):
                    loads[swaps.curve[at]] += swaps.adds[at] * step


@kernel
def _balance(curves: np.ndarray, loads: Floats, swaps: SwapLoads, moves: Floats, ignored: float) -> tuple[float, float]:
    """Move each swap in turn to where it costs nothing. Returns the gap met, and the cost that the moves saved."""
    first, curve_of, adds, pays, fixed, lower, upper = swaps
    costs, slopes = evaluate(curves, loads)
    gap = gain = 0.0
    for swap in range(len(moves)):
        cost, slope = fixed[swap], 0.0
        for at in range(first[swap], first[swap + 1]):
            cost += pays[at] * costs[curve_of[at]]
            slope += pays[at] * adds[at] * slopes[curve_of[at]]
        low, high, initial, start = lower[swap], upper[swap], cost, moves[swap]
        regret = cost * (moves[swap] - (low if cost > 0 else high))
        gap += regret
        if regret <= ignored:
            continue
        # Newton's step can overshoot a steep curve by far, so it is repeated inside a shrinking bracket.
        for attempt in range(30):
            low, high = (low, moves[swap]) if cost > 0 else (moves[swap], high)
            aim = moves[swap] - cost / max(slope, 1e-300)
            aim = min(max(aim, low), high) if attempt == 0 or low < aim < high else (low + high) / 2
            step, moves[swap] = aim - moves[swap], aim
            cost, slope = fixed[swap], 0.0
            for at in range(first[swap], first[swap + 1]):
                index, change = curve_of[at], adds[at] * step
                loads[index] += change
                if abs(change) < SMALL_MOVE * loads[index] and curves[index]["kind"] < KLEINROCK:
                    costs[index] += slopes[index] * change
                else:
                    costs[index], slopes[index] = _value(curves[index], loads[index])
                cost += pays[at] * costs[index]
                slope += pays[at] * adds[at] * slopes[index]
            if cost / initial >= -0.5 or abs(step) <= 1e-14 * (upper[swap] - lower[swap]):
                break
        gain += initial * (start - moves[swap])
    return gap, gain
