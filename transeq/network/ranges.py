"""How far each of an origin's shifts may move.

The shifts of an origin overlap. Each arc's flow is divided among those that draw on it, so that no arc's flow can go
negative, wherever in its range each shift ends. That leaves the master problem a plain box.

A shift that saves much will probably be wanted in full, and a part of it would leave a remnant for later rounds. So
those take all that they can, the greatest saving first. The rest is shared in proportion to what each could use.
"""

from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.jit import inlined, leaf
from transeq.network.shifts import Shifts, Thresholds, gained, lost


class Stock(NamedTuple):
    """The origin's flow that is left to claim, and the claims on it, which are zero between calls. Each is (arcs,)."""

    flow: Floats
    claimed: Floats


@inlined
def narrow_ranges(shifts: Shifts, origin: int, extra_cost: Floats, thresholds: Thresholds, stock: Stock) -> None:
    """`extra_cost` is (shifts,), that of a unit along each one's detour."""
    begin = shifts.first[origin]
    saving = np.abs(extra_cost[begin : shifts.first[origin + 1]])
    urgent = np.flatnonzero(saving > thresholds.urgent)
    most_urgent_first = begin + urgent[np.argsort(-saving[urgent])]
    _share_flow(shifts, origin, extra_cost, most_urgent_first, thresholds, stock)


@leaf
def _share_flow(
    shifts: Shifts, origin: int, extra_cost: Floats, urgent_shifts: Ints, thresholds: Thresholds, stock: Stock
) -> None:
    detours = shifts.detours
    begin = shifts.first[origin]
    stop = shifts.first[origin + 1]
    urgent = thresholds.urgent
    if thresholds.spared:
        for shift in range(begin, stop):
            if extra_cost[shift] >= -urgent:
                _claim(lost(detours, shifts.detour[shift]), shifts.upper[shift], stock)
            if extra_cost[shift] <= urgent:
                _claim(gained(detours, shifts.detour[shift]), -shifts.lower[shift], stock)
    for shift in urgent_shifts:
        detour = shifts.detour[shift]
        if extra_cost[shift] < 0:
            shifts.upper[shift] = _take(lost(detours, detour), shifts.upper[shift], thresholds.spared, stock)
        else:
            shifts.lower[shift] = -_take(gained(detours, detour), -shifts.lower[shift], thresholds.spared, stock)
    if thresholds.spared:
        stock.claimed[:] = 0.0

    for shift in range(begin, stop):
        detour = shifts.detour[shift]
        if extra_cost[shift] >= -urgent:
            shifts.upper[shift] = _claim(lost(detours, detour), shifts.upper[shift], stock)
        if extra_cost[shift] <= urgent:
            shifts.lower[shift] = -_claim(gained(detours, detour), -shifts.lower[shift], stock)
    for shift in range(begin, stop):
        detour = shifts.detour[shift]
        if extra_cost[shift] >= -urgent and shifts.upper[shift] > 0:
            shifts.upper[shift] *= _share_granted(lost(detours, detour), stock)
        if extra_cost[shift] <= urgent and shifts.lower[shift] < 0:
            shifts.lower[shift] *= _share_granted(gained(detours, detour), stock)
    stock.claimed[:] = 0.0


@inlined
def _least_flow(stretch: Ints, most: float, stock: Stock) -> float:
    for arc in stretch:
        most = min(most, stock.flow[arc])
    return most


@inlined
def _take(stretch: Ints, most: float, spared: float, stock: Stock) -> float:
    amount = most
    for arc in stretch:
        amount = min(amount, stock.flow[arc] - spared * min(stock.flow[arc], stock.claimed[arc]))
    if amount > 0:
        for arc in stretch:
            stock.flow[arc] -= amount
    return amount


@inlined
def _claim(stretch: Ints, most: float, stock: Stock) -> float:
    amount = _least_flow(stretch, most, stock)
    if amount > 0:
        for arc in stretch:
            stock.claimed[arc] += amount
    return amount


@inlined
def _share_granted(stretch: Ints, stock: Stock) -> float:
    share = 1.0
    for arc in stretch:
        share = min(share, stock.flow[arc] / stock.claimed[arc])
    return share
