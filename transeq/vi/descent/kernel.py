"""The compiled passes of coordinate descent.

A pass visits each variable in turn, and moves it to about where its cost is zero while the others stand still. Three
things make that cheap.

- **Tangents.** A curve is evaluated only when its load has left the range in which its last tangent is trusted.
- **Skipping.** A variable's regret is what moving it to its better bound would save at present costs, and the gap is
  the sum of the regrets. A variable with little regret is not looked at again for some passes.
- **Momentum.** After each pass all variables carry on along their last direction, as in conjugate gradients.

Loads are numbered as in `Columns`: the curves, and then the rows.
"""

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from transeq.arrays import Floats
from transeq.jit import call, inlined, kernel, leaf
from transeq.vi.structure import Columns, CompiledCurves

# A variable with less than this share of the mean regret is skipped.
SKIP_THRESHOLD = 0.1
# Every pass of this many looks at all variables, since the others' moves may have changed a skipped one's cost.
FULL_PASS_EVERY = 8
# A step is taken again if it leaves a cost of the other sign, and of more than this share of the first.
MOST_OVERSHOOT = 0.5
# Each attempt at least halves the bracket, so these many close it to a billionth.
MOST_ATTEMPTS = 30
# In place of a slope of zero, so that a step along a flat cost goes to the bound.
LEAST_SLOPE = 1e-300
# The work of visiting a variable and of visiting a load, beside that of reading one entry of the columns.
VARIABLE_WORK = 0.25
LOAD_WORK = 0.5

Records: TypeAlias = np.ndarray[Any, Any]

TANGENT = np.dtype([(name, "f8") for name in ("load", "cost", "slope", "trust")])
"""Where a load stands. `trust` is how much further it may move before its cost must be evaluated again."""

ROW = np.dtype([(name, "f8") for name in ("multiplier", "penalty", "bound", "lowest", "highest")])
"""A row under the augmented Lagrangian: its cost is multiplier + penalty * (load - bound), from lowest to highest."""

# The callback writes the fields from this one on.
_COST_OFFSET = 8


class Loads(NamedTuple):
    """All that gives a load its cost."""

    curves: CompiledCurves
    rows: Records  # (rows,) of ROW
    tangents: Records  # (curves + rows,) of TANGENT


class _CurveAddresses(NamedTuple):
    """Compiled curves as bare addresses, so that one compiled kernel serves records of any type."""

    callback: int
    first: int
    stride: int
    length: int


def descend(
    columns: Columns,
    loads: Loads,
    x: Floats,
    lower: Floats,
    upper: Floats,
    dilution: Floats,
    budget: float,
    target: float,
) -> tuple[float, float]:
    """Make passes, changing `x` and the tangents, until the gap is within `target` or the `budget` of work is spent.

    Returns the gap that the last pass met, and the work done, counted in entries read. For `dilution`, which may be
    empty, see `Relaxation`.
    """
    curves = _addresses(loads.curves)
    return _passes(columns, curves, loads.rows, loads.tangents, x, lower, upper, dilution, budget, target)


def tangents_at(curves: CompiledCurves, loads: Floats) -> Records:
    tangents = np.zeros(len(loads), TANGENT)
    tangents["load"] = loads
    _evaluate_all(_addresses(curves), np.zeros(0, ROW), tangents, True)
    return tangents


def _addresses(curves: CompiledCurves) -> _CurveAddresses:
    return _CurveAddresses(curves.callback, curves.table.ctypes.data, curves.table.strides[0], len(curves.table))


@kernel
def _passes(
    columns: Columns,
    curves: _CurveAddresses,
    rows: Records,
    tangents: Records,
    x: Floats,
    lower: Floats,
    upper: Floats,
    dilution: Floats,
    budget: float,
    target: float,
) -> tuple[float, float]:
    """x, lower, upper and any dilution are (variables,)."""
    if not len(columns.pays):
        columns = Columns(columns.first, columns.load, columns.adds, columns.adds, columns.fixed)
    before = x.copy()
    momentum = np.zeros(len(x))
    regret = np.zeros(len(x))
    gap = 0.0
    work = 0.0
    last_gain = np.inf
    passes = 0
    is_full = True
    while True:
        _evaluate_all(curves, rows, tangents, is_full)
        threshold = SKIP_THRESHOLD * max(gap, target) / len(x)
        gap = 0.0
        gain = 0.0
        for variable in range(len(x)):
            if is_full or regret[variable] > threshold or momentum[variable] != 0:
                cost, slope = _cost_and_slope(columns, tangents, variable)
                work += columns.first[variable + 1] - columns.first[variable]
                bound = lower[variable] if cost > 0 else upper[variable]
                distance = x[variable] - bound
                diluted = max(1.0, dilution[variable] * abs(distance)) if len(dilution) else 1.0
                regret[variable] = cost * distance / diluted
                if regret[variable] > threshold:
                    x[variable] = _step(columns, curves, rows, tangents, variable, x[variable], bound, cost, slope)
                    gain += cost * (before[variable] - x[variable]) / diluted
                else:
                    momentum[variable] = 0.0
            gap += regret[variable]
        work += VARIABLE_WORK * len(x) + LOAD_WORK * len(tangents) + 1
        passes += 1
        if (gap <= target and is_full) or work >= budget:
            return gap, work
        is_full = gap <= target or passes % FULL_PASS_EVERY == 0
        # The ratio of gains stands in for Fletcher and Reeves's ratio of squared gradients. A rise restarts it.
        carry = gain / last_gain if gain < last_gain else 0.0
        last_gain = gain
        _carry_on(columns, tangents, x, lower, upper, before, momentum, carry)


@kernel
def _evaluate_all(curves: _CurveAddresses, rows: Records, tangents: Records, trusted_too: bool) -> None:
    for load in range(len(tangents)):
        if trusted_too or tangents[load]["trust"] < 0:
            _evaluate(curves, rows, tangents, load)


@inlined
def _evaluate(curves: _CurveAddresses, rows: Records, tangents: Records, load: int) -> None:
    """Set a tangent's cost, slope and trust from its load."""
    tangent = tangents[load]
    if load < curves.length:
        record = curves.first + curves.stride * np.intp(load)
        out = np.intp(tangents.ctypes.data) + tangents.itemsize * np.intp(load) + _COST_OFFSET
        call(curves.callback, record, tangent["load"], out)
    else:
        row = rows[load - curves.length]
        price = row["multiplier"] + row["penalty"] * (tangent["load"] - row["bound"])
        to_nearest_kink = min(abs(price - row["lowest"]), abs(row["highest"] - price))
        tangent["cost"] = min(max(price, row["lowest"]), row["highest"])
        tangent["slope"] = row["penalty"] if row["lowest"] < price < row["highest"] else 0.0
        tangent["trust"] = to_nearest_kink / row["penalty"]


@inlined
def _cost_and_slope(columns: Columns, tangents: Records, variable: int) -> tuple[float, float]:
    """A variable's cost along the tangents, and how fast that rises with the variable."""
    cost = columns.fixed[variable]
    slope = 0.0
    for entry in range(columns.first[variable], columns.first[variable + 1]):
        tangent = tangents[columns.load[entry]]
        cost += columns.pays[entry] * tangent["cost"]
        slope += columns.pays[entry] * columns.adds[entry] * tangent["slope"]
    return cost, slope


@inlined
def _slide(tangent: np.void, change: float) -> None:
    """Move a load along its tangent."""
    tangent["load"] += change
    tangent["cost"] += tangent["slope"] * change
    tangent["trust"] -= abs(change)


@leaf
def _step(
    columns: Columns,
    curves: _CurveAddresses,
    rows: Records,
    tangents: Records,
    variable: int,
    start: float,
    bound: float,
    cost: float,
    slope: float,
) -> float:
    """Take one variable from `start` towards `bound`, to about where it costs nothing. Returns where it ends.

    Newton's step can overshoot a steep curve by far. It is then repeated inside a bracket that shrinks, and gives way
    to bisection where it would leave the bracket.
    """
    position = start
    first_cost = cost
    for attempt in range(MOST_ATTEMPTS):
        low = min(start, bound)
        high = max(start, bound)
        aim = position - cost / max(slope, LEAST_SLOPE)
        aim = min(max(aim, low), high) if attempt == 0 or low < aim < high else (low + high) / 2
        change = aim - position
        position = aim
        cost += slope * change
        for entry in range(columns.first[variable], columns.first[variable + 1]):
            tangent = tangents[columns.load[entry]]
            _slide(tangent, columns.adds[entry] * change)
            if tangent["trust"] < 0:
                expected_cost = tangent["cost"]
                expected_slope = tangent["slope"]
                _evaluate(curves, rows, tangents, columns.load[entry])
                cost += columns.pays[entry] * (tangent["cost"] - expected_cost)
                slope += columns.pays[entry] * columns.adds[entry] * (tangent["slope"] - expected_slope)
        if cost / first_cost >= -MOST_OVERSHOOT or change == 0:
            break
        bound = position
    return position


@leaf
def _carry_on(
    columns: Columns,
    tangents: Records,
    x: Floats,
    lower: Floats,
    upper: Floats,
    before: Floats,
    momentum: Floats,
    carry: float,
) -> None:
    """Move each variable on by a share `carry` of its momentum. `before` is where the last such move left it."""
    for variable in range(len(x)):
        aim = x[variable] + carry * momentum[variable]
        aim = min(max(aim, lower[variable]), upper[variable])
        change = aim - x[variable]
        x[variable] = aim
        momentum[variable] = aim - before[variable]
        before[variable] = aim
        if change != 0:
            for entry in range(columns.first[variable], columns.first[variable + 1]):
                _slide(tangents[columns.load[entry]], columns.adds[entry] * change)
