"""Primal-dual interior-point steps, with Mehrotra's predictor and corrector.

Every bound and inequality is a pair: its `room`, kept positive, and its `push`, the multiplier. Their products fall
to zero together. x never leaves the box, but the rows are met only in the limit.
"""

from collections import deque
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats
from transeq.vi.newton.conditions import Conditions, Face, State
from transeq.vi.newton.system import factor_system

# Keeps the system regular where rows repeat or a free variable costs nothing, in typical units.
REGULAR = 1e-11
# A step must beat the worst of this many earlier ones, and the error must fall by a tenth in this many.
MEMORY = 4
PATIENCE = 20


class Inside(NamedTuple):
    """An interior point, its error in typical units, and the face towards which it is heading."""

    state: State
    error: float
    face: Face


class _Iterate(NamedTuple):
    state: State
    room: Floats
    push: Floats


class _Direction(NamedTuple):
    x: Floats
    multipliers: Floats
    room: Floats
    push: Floats


def interior_steps(conditions: Conditions, start: State) -> Iterator[Inside]:
    """Yield each interior point, until the error stops falling."""
    barrier = _Barrier(conditions)
    iterate = barrier.first(start)
    errors = deque([barrier.error(iterate)], maxlen=MEMORY)
    best, waited = errors[0], 0
    while waited < PATIENCE and best > 1e-20:
        with np.errstate(all="ignore"):
            stepped = barrier.step(iterate, max(errors))
        if stepped is None:
            return
        iterate, error = stepped
        errors.append(error)
        best, waited = (error, 0) if error < 0.9 * best else (best, waited + 1)
        yield Inside(iterate.state, error, barrier.face(iterate))


class _Barrier:
    """The pairs of one problem, in the order: lower bounds, upper bounds, inequalities."""

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = c = conditions
        self.moves = c.upper - c.lower > 1e-14 * np.maximum(c.amount, np.abs(c.inside(np.zeros_like(c.lower), 0)))
        self.below = np.flatnonzero(self.moves & np.isfinite(c.lower))
        self.above = np.flatnonzero(self.moves & np.isfinite(c.upper))
        self.limits = np.flatnonzero(~c.is_equation)
        self.ends = np.cumsum([len(self.below), len(self.above)])
        self.rows = c.rows if self.moves.all() else c.rows[:, self.moves]
        self.amount = np.concatenate([c.amount[self.below], c.amount[self.above], c.row_amount[self.limits]])

    def first(self, start: State) -> _Iterate:
        c = self.conditions
        for depth in 0.1 ** np.arange(12):
            state = c.at(x := c.inside(start.x, depth), start.multipliers)
            if np.isfinite(state.fx).all():
                break
        slack = np.maximum(np.abs(state.slack), c.row_amount)[self.limits]
        room = np.concatenate([(x - c.lower)[self.below], (c.upper - x)[self.above], slack])
        level = c.cost * max(1.0, float(np.abs(state.reduced / c.price).mean()))
        push = level / room
        multipliers = start.multipliers.copy()
        multipliers[self.limits] = push[self.ends[1] :]
        return _Iterate(c.at(x, multipliers), room, push)

    def step(self, iterate: _Iterate, allowed: float) -> tuple[_Iterate, float] | None:
        """The next iterate and its error, which is below `allowed`; None if there is no such step."""
        try:
            towards = self._linearise(iterate)
        except np.linalg.LinAlgError:
            return None
        room, push = iterate.room, iterate.push
        affine = towards(np.zeros_like(room))
        length = min(1.0, _longest(iterate, affine))
        level = _mean(room * push)
        reached = _mean((room + length * affine.room) * (push + length * affine.push))
        target = level * min(1.0, reached / level) ** 3 if level else 0.0
        # The plain centring direction is slower than the corrected one, but it always leads downhill.
        for products, tries in ((target - length * affine.room * affine.push, 3), (np.full_like(room, level / 2), 40)):
            direction = towards(products)
            length = min(1.0, 0.995 * _longest(iterate, direction))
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
        for_rows[self.limits] -= iterate.room[self.ends[1] :]
        products = _mean(iterate.room * iterate.push) / c.cost
        return _mean(np.abs(for_x / c.price)[self.moves]) + _mean(np.abs(for_rows / c.row_amount)) + products

    def face(self, iterate: _Iterate) -> Face:
        c = self.conditions
        held = np.split(iterate.room / self.amount < iterate.push * self.amount / c.cost, self.ends)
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
        state, room, push = iterate
        below, above, limits = np.split(push / room, self.ends)
        stiffness, give = REGULAR * c.price / c.amount, REGULAR * c.row_amount / c.row_price
        stiffness[self.below] += below
        stiffness[self.above] += above
        give[self.limits] += 1 / limits
        solve = factor_system(c.jacobian(state.x).among(moves), self.rows, stiffness[moves], give)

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
        return _Iterate(state, iterate.room + length * direction.room, iterate.push + length * direction.push)


def _longest(iterate: _Iterate, direction: _Direction) -> float:
    """The step at which the first room or push would reach zero."""
    fastest = max((-direction.room / iterate.room).max(initial=0.0), (-direction.push / iterate.push).max(initial=0.0))
    return float(1 / fastest) if fastest > 0 else np.inf


def _mean(values: Floats) -> float:
    return float(values.mean()) if values.size else 0.0
