"""Curves from a load to a cost, and the coordinate sweeps that balance swaps along them.

A link's delay, a pair's willingness to pay and a limit's price are all rising curves of one load, so the sweeps treat
them alike.
"""

from typing import Any, TypeAlias

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.network.jit import inlined, kernel, leaf
from transeq.network.swaps import Rows

CONSTANT, BPR, CONICAL, AKCELIK, KLEINROCK, LINEAR_DEMAND, EXPONENTIAL_DEMAND, POWER_DEMAND, LIMIT = range(9)

# Slopes are taken no nearer to zero than this share of capacity, or of reference trips, where some are infinite.
NEAR_ZERO = 1e-12
# A curve is followed along its tangent until its load has moved by this share.
SMALL_MOVE = 1e-3
# A swap with less than this share of the mean regret is left alone, for up to this many sweeps.
DROWSY = 0.1
LONGEST_SLEEP = 8
MOST_ATTEMPTS = 30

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
| limit | last multiplier | bound | stiffness | highest multiplier |
"""


TANGENT = np.dtype([(name, "f8") for name in ("load", "cost", "slope", "trust")])
"""Where a curve stands during the sweeps. `trust` is how much further its load may move along the tangent."""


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
def evaluate(curves: Curves, loads: Floats) -> tuple[Floats, Floats]:
    """The cost and the slope of each curve at its load."""
    costs, slopes = np.empty(len(loads)), np.empty(len(loads))
    for index in range(len(loads)):
        costs[index], slopes[index] = _value(curves[index], loads[index])
    return costs, slopes


@inlined
def _touch(curve: np.void, tangent: np.void) -> None:
    """Evaluate a curve at its tangent's load."""
    load = tangent["load"]
    tangent["cost"], tangent["slope"] = _value(curve, load)
    if curve["kind"] == LIMIT:
        price = curve["base"] + curve["alpha"] * (load - curve["scale"])
        tangent["trust"] = min(abs(price), abs(curve["beta"] - price)) / curve["alpha"]
    else:
        tangent["trust"] = 0.0 if curve["kind"] == KLEINROCK else SMALL_MOVE * abs(load)


@kernel
def sweep(
    curves: Curves,
    tangents: Curves,
    swaps: Rows,
    lower: Floats,
    upper: Floats,
    moves: Floats,
    dilution: Floats,
    budget: float,
    target: float,
) -> tuple[float, float]:
    """Balance the swaps, updating `moves` and the loads, until their gap is below `target` or the `budget` is spent.

    A swap's regret is what moving it all the way would save at present costs, and the gap is the sum of regrets.
    Unless `dilution` is empty, a regret is divided by the swap's dilution times that move, where this exceeds 1.
    Returns the gap met during the last sweep, and the work done, counted in entries of `swaps` read.
    """
    first, column, adds, fixed = swaps.first, swaps.column, swaps.adds, swaps.fixed
    pays, count = swaps.pays if len(swaps.pays) else adds, len(moves)
    before, momentum, regret = moves.copy(), np.zeros(count), np.zeros(count)
    gap, last_gain, work, sweeps, everyone = 0.0, np.inf, 0.0, 0, True
    while True:
        for index in range(len(curves)):
            if everyone or tangents[index]["trust"] < 0:
                _touch(curves[index], tangents[index])
        drowsy = DROWSY * max(gap, target) / count
        gap = gain = 0.0
        for swap in range(count):
            if everyone or regret[swap] > drowsy or momentum[swap] != 0:
                begin, end, cost, slope = first[swap], first[swap + 1], fixed[swap], 0.0
                for at in range(begin, end):
                    cost += pays[at] * tangents[column[at]]["cost"]
                    slope += pays[at] * adds[at] * tangents[column[at]]["slope"]
                bound = lower[swap] if cost > 0 else upper[swap]
                regret[swap], work = cost * (moves[swap] - bound), work + (end - begin)
                diluted = max(1.0, dilution[swap] * abs(moves[swap] - bound)) if len(dilution) else 1.0
                regret[swap] /= diluted
                if regret[swap] > drowsy:
                    row = column[begin:end], adds[begin:end], pays[begin:end]
                    moves[swap] = _settle(curves, tangents, row, moves[swap], bound, cost, slope)
                    gain += cost * (before[swap] - moves[swap]) / diluted
                else:
                    momentum[swap] = 0.0
            gap += regret[swap]
        work, sweeps = work + count / 4 + len(curves) / 2 + 1, sweeps + 1
        if (gap <= target and everyone) or work >= budget:
            return gap, work
        everyone = gap <= target or sweeps % LONGEST_SLEEP == 0
        # The moves carry on along their last direction, as in conjugate gradients, while the sweeps' gains shrink.
        carry, last_gain = gain / last_gain if gain < last_gain else 0.0, gain
        for swap in range(count):
            aim = min(max(moves[swap] + carry * momentum[swap], lower[swap]), upper[swap])
            step, moves[swap], momentum[swap], before[swap] = aim - moves[swap], aim, aim - before[swap], aim
            if step != 0:
                for at in range(first[swap], first[swap + 1]):
                    _slide(tangents[column[at]], adds[at] * step)


@inlined
def _slide(tangent: np.void, change: float) -> None:
    tangent["load"] += change
    tangent["cost"] += tangent["slope"] * change
    tangent["trust"] -= abs(change)


@leaf
def _settle(
    curves: Curves,
    tangents: Curves,
    row: tuple[Ints, Floats, Floats],
    move: float,
    bound: float,
    cost: float,
    slope: float,
) -> float:
    """Take one swap from `move` towards `bound`, to about where it costs nothing. Returns where it ends.

    Newton's step can overshoot a steep curve by far. It is then repeated, inside a bracket that shrinks.
    """
    (column, adds, pays), start, initial = row, move, cost
    for attempt in range(MOST_ATTEMPTS):
        aim, low, high = move - cost / max(slope, 1e-300), min(start, bound), max(start, bound)
        aim = min(max(aim, low), high) if attempt == 0 or low < aim < high else (low + high) / 2
        step, move, cost = aim - move, aim, cost + slope * (aim - move)
        for at in range(len(column)):
            tangent = tangents[column[at]]
            _slide(tangent, adds[at] * step)
            if tangent["trust"] < 0:
                expected, steepness = tangent["cost"], tangent["slope"]
                _touch(curves[column[at]], tangent)
                cost += pays[at] * (tangent["cost"] - expected)
                slope += pays[at] * adds[at] * (tangent["slope"] - steepness)
        if cost / initial >= -0.5 or step == 0:
            break
        bound = move
    return move
