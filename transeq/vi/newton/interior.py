"""Primal-dual interior-point steps, with Mehrotra's predictor and corrector.

Every bound and inequality is a pair: its `room`, kept positive, and its `push`, the multiplier. Their products fall
to zero together, each measured in its own amount and price. x never leaves the box, but the rows are met only in
the limit.
"""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats
from transeq.vi.newton.conditions import Conditions, Face, State
from transeq.vi.newton.scales import inside
from transeq.vi.newton.system import factor_system

# Keeps the system regular where rows repeat or a free variable costs nothing, in typical units.
REGULAR = 1e-11
# A step must beat the worst of this many earlier ones.
MEMORY = 4
# Each attempt starts its multipliers at this many typical prices, and ends when its error has not fallen to this share
# in PATIENCE steps. Multipliers that start far too low can only creep up, so the second attempt is bolder.
ATTEMPTS = ((10.0, 0.5), (1e4, 0.9))
PATIENCE = 15
# Below this error a stall is from rounding, which no other start would cure.
ROUNDING = 1e-9
# Until the products are this small, a rough direction does as well as an exact one.
EXACTLY = 1e-5
# A cost that is infinitely steep at its bound keeps its error long after the products have shown which bounds hold.
CLOSED = 1e3
# A limit with more than this many amounts to spare is judged by its room.
FAR = 10.0
# Gondzio's corrections: at most this many, for a step shorter than this, to keep products within this factor.
CORRECTIONS, SHORT_STEP, SPREAD = 2, 0.8, 10.0


class Inside(NamedTuple):
    """An interior point, its error in typical units, and the face towards which it is heading."""

    state: State
    error: float
    face: Face


class _Iterate(NamedTuple):
    state: State
    room: Floats
    push: Floats
    weight: Floats

    def level(self, products: Floats | None = None) -> float:
        """The mean of the pairs' products, or of these, each over the `weight` of its pair."""
        return _mean((self.room * self.push if products is None else products) / self.weight)


class _Direction(NamedTuple):
    x: Floats
    multipliers: Floats
    room: Floats
    push: Floats


def interior_steps(conditions: Conditions, start: State) -> Iterator[Inside]:
    """Yield each interior point, until the error stops falling."""
    barrier = _Barrier(conditions)
    for boldness, progress in ATTEMPTS:
        iterate = barrier.first(start, boldness)
        with np.errstate(all="ignore"):
            errors = deque([barrier.error(iterate)], maxlen=MEMORY)
        best, waited = errors[0], 0
        while waited < PATIENCE and best > 1e-20 and (stepped := barrier.step(iterate, max(errors))):
            iterate, error = stepped
            errors.append(error)
            best, waited = (error, 0) if error < progress * best else (best, waited + 1)
            yield Inside(iterate.state, min(error, CLOSED * iterate.level()), barrier.face(iterate))
        if best < ROUNDING:
            return


class _Barrier:
    """The pairs of one problem, in the order: lower bounds, upper bounds, inequalities."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = c = conditions
        self.moves = c.upper - c.lower > 1e-14 * np.maximum(c.amount, np.abs(np.clip(0.0, c.lower, c.upper)))
        self.below = np.flatnonzero(self.moves & np.isfinite(c.lower))
        self.above = np.flatnonzero(self.moves & np.isfinite(c.upper))
        self.limits = np.flatnonzero(~c.is_equation)
        self.ends = np.cumsum([len(self.below), len(self.above)])
        self.rows = c.rows if self.moves.all() else c.rows[:, self.moves]
        self.amount = np.concatenate([c.amount[self.below], c.amount[self.above], c.row_amount[self.limits]])
        self.price = np.concatenate([c.price[self.below], c.price[self.above], c.row_price[self.limits]])

    def first(self, start: State, boldness: float) -> _Iterate:
        c = self.conditions
        for depth in 0.1 ** np.arange(12):
            state = c.at(x := inside(c.problem, start.x, depth * c.amount), start.multipliers)
            if np.isfinite(state.fx).all():
                break
        slack = np.maximum(np.abs(state.slack), c.row_amount)[self.limits]
        room = np.concatenate([(x - c.lower)[self.below], (c.upper - x)[self.above], slack])
        room = np.where(room > 0, room, depth * self.amount)  # where the depth was lost in the rounding of x
        level = boldness * max(1.0, _mean(np.abs(state.reduced / c.price)[self.moves]))
        weight = self.amount * self.price
        push = level * weight / room
        multipliers = start.multipliers.copy()
        multipliers[self.limits] = push[self.ends[1] :]
        return _Iterate(c.at(x, multipliers), room, push, weight)

    @np.errstate(all="ignore")
    def step(self, iterate: _Iterate, allowed: float) -> tuple[_Iterate, float] | None:
        """The next iterate and its error, which is below `allowed`; None if there is no such step."""
        try:
            towards = self._linearise(iterate)
        except np.linalg.LinAlgError:
            return None
        # The plain centring direction is slower than the corrected one, but it always leads downhill.
        centred = iterate.weight * iterate.level() / 2
        for find, tries in ((partial(_corrected, iterate, towards), 3), (partial(towards, centred), 40)):
            direction = find()
            length = _longest(iterate, direction)
            if not (np.isfinite(direction.x).all() and length > 0):
                continue
            for _ in range(tries):
                trial = self._moved(iterate, direction, length)
                if (error := self.error(trial)) < allowed * (1 - length / 100):
                    return trial, error
                length /= 2
        return None

    def error(self, iterate: _Iterate) -> float:
        c = self.conditions
        for_x, for_rows = self._imbalance(iterate, iterate.push), iterate.state.slack.copy()
        room = iterate.room[self.ends[1] :]
        # A bound of 1e20 has more rounding in its room than the row has flow.
        for_rows[self.limits] -= room
        for_rows[self.limits] /= np.maximum(room / (FAR * c.row_amount[self.limits]), 1.0)
        return _mean(np.abs(for_x / c.price)[self.moves]) + _mean(np.abs(for_rows / c.row_amount)) + iterate.level()

    def face(self, iterate: _Iterate) -> Face:
        c = self.conditions
        held = np.split(iterate.room / self.amount < iterate.push / self.price, self.ends)
        at_lower, at_upper, active = ~self.moves, np.zeros_like(self.moves), c.is_equation.copy()
        at_lower[self.below], at_upper[self.above], active[self.limits] = held
        # In a narrow box both bounds look close, and the reduced cost tells which one holds.
        both = at_lower & at_upper
        return Face(
            at_lower & ~(both & (iterate.state.reduced < 0)), at_upper & ~(both & (iterate.state.reduced >= 0)), active
        )

    def _imbalance(self, iterate: _Iterate, push: Floats) -> Floats:
        below, above, _ = np.split(push, self.ends)
        imbalance = iterate.state.reduced.copy()
        imbalance[self.below] -= below
        imbalance[self.above] += above
        return imbalance

    def _linearise(self, iterate: _Iterate) -> Callable[[Floats], _Direction]:
        """A function from the wanted products of room and push to the Newton direction that gives them."""
        c, moves, first_limit = self.conditions, self.moves, self.ends[1]
        state, room, push, _ = iterate
        below, above, limits = np.split(push / room, self.ends)
        stiffness, give = REGULAR * c.price / c.amount, REGULAR * c.row_amount / c.row_price
        stiffness[self.below] += below
        stiffness[self.above] += above
        give[self.limits] += 1 / limits
        exactly = iterate.level() < EXACTLY
        units = c.units(moves, slice(None))
        solve = factor_system(c.jacobian(state.x).among(moves), self.rows, stiffness[moves], give, units, exactly)

        def towards(products: Floats) -> _Direction:
            spare = (products / push)[first_limit:]
            for_rows = -state.slack
            for_rows[self.limits] += spare
            dx = np.zeros_like(state.x)
            dx[moves], dm = solve(-self._imbalance(iterate, products / room)[moves], for_rows)
            # Each pair's equation gives the half that the system did not: a bound's push, or a limit's room.
            d_room = np.concatenate(
                [dx[self.below], -dx[self.above], spare - room[first_limit:] - dm[self.limits] / limits]
            )
            d_push = products / room - push - push / room * d_room
            d_push[first_limit:] = dm[self.limits]
            return _Direction(dx, dm, d_room, d_push)

        return towards

    def _moved(self, iterate: _Iterate, direction: _Direction, length: float) -> _Iterate:
        c = self.conditions
        x = np.clip(iterate.state.x + length * direction.x, c.lower, c.upper)
        state = c.at(x, iterate.state.multipliers + length * direction.multipliers)
        room, push = iterate.room + length * direction.room, iterate.push + length * direction.push
        return _Iterate(state, room, push, iterate.weight)


def _corrected(iterate: _Iterate, towards: Callable[[Floats], _Direction]) -> _Direction:
    """Mehrotra's direction, bent as Gondzio does to lift the few products that would cut the step short."""
    level, affine = iterate.level(), towards(np.zeros_like(iterate.room))
    affine_level = iterate.level(_products(iterate, affine, _longest(iterate, affine)))
    centring = min(1.0, affine_level / level) ** 3 if level else 0.0
    target = centring * level * iterate.weight
    wanted = target - affine.room * affine.push
    direction = towards(wanted)
    for _ in range(CORRECTIONS):
        if (length := _longest(iterate, direction)) > SHORT_STEP:
            break
        products = _products(iterate, direction, min(1.0, 1.5 * length + 0.2))
        wanted = wanted + np.maximum(np.clip(products, target / SPREAD, target * SPREAD) - products, -target * SPREAD)
        if not _longest(iterate, bent := towards(wanted)) > length:
            break
        direction = bent
    return direction


def _products(iterate: _Iterate, direction: _Direction, length: float) -> Floats:
    return (iterate.room + length * direction.room) * (iterate.push + length * direction.push)


def _longest(iterate: _Iterate, direction: _Direction) -> float:
    """A full step, or one that stops just before the first room or push reaches zero."""
    fastest = max((-direction.room / iterate.room).max(initial=0.0), (-direction.push / iterate.push).max(initial=0.0))
    return float(1 / max(1.0, fastest / 0.995))


def _mean(values: Floats) -> float:
    return float(values.mean()) if values.size else 0.0
