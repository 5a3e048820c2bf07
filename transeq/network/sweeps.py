"""The coordinate sweeps that balance swaps along curves."""

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.jit import inlined, kernel, leaf
from transeq.network.curves import SMALL_MOVE, Curves, _cost_and_slope
from transeq.network.swaps import Rows

LIMIT = -1
# A swap with less than this share of the mean regret is left alone, for up to this many sweeps.
DROWSY = 0.1
LONGEST_SLEEP = 8
MOST_ATTEMPTS = 30
TANGENT = np.dtype([(name, "f8") for name in ("load", "cost", "slope", "trust")])
"""Where a curve stands during the sweeps. `trust` is how much further its load may move along the tangent."""


@inlined
def _touch(curve: np.void, tangent: np.void) -> None:
    """Evaluate a curve at its tangent's load."""
    load = tangent["load"]
    if curve["kind"] == LIMIT:
        price = curve["base"] + curve["alpha"] * (load - curve["scale"])
        tangent["cost"] = min(max(price, 0.0), curve["beta"])
        tangent["slope"] = curve["alpha"] if 0 < price < curve["beta"] else 0.0
        tangent["trust"] = min(abs(price), abs(curve["beta"] - price)) / curve["alpha"]
    else:
        tangent["cost"], tangent["slope"] = _cost_and_slope(curve, load)
        tangent["trust"] = 0.0 if curve["headroom"] > 0 else SMALL_MOVE * abs(load)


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
