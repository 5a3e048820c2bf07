"""The optimality conditions that Newton's method solves, and the units in which it weighs them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats
from transeq.vi.newton.jacobian import Jacobian
from transeq.vi.problem import Point, Problem, Scales

# A start that meets its equations to this share of their amounts is taken for a warm one.
NEARLY_MET = 1e-6


class State(NamedTuple):
    """A point, with the reduced costs f(x) - R^T multipliers and each row's slack Rx - sides."""

    x: Floats
    multipliers: Floats
    fx: Floats
    reduced: Floats
    slack: Floats


class Face(NamedTuple):
    """Which variables are held at a bound, and which rows hold as equations."""

    at_lower: Flags
    at_upper: Flags
    active: Flags


class Conditions:
    """The problem with its rows stacked as R = [A; -C], so that one vector holds y and z.

    Nothing is rescaled. Instead every variable has a typical `amount` and `price`, and every row a typical
    `row_amount` and `row_price`. Steps are the same in tonnes as in kilotonnes.
    """

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem = problem
        self.lower, self.upper = problem.lower, problem.upper
        self.rows = sparse.vstack([problem.A, -problem.C], format="csr")
        self.columns = self.rows.T
        self.sides = np.concatenate([problem.b, -problem.d])
        self.is_equation = np.arange(len(self.sides)) < len(problem.b)
        self.amount, self.price, self.row_amount, self.row_price = scales

    def units(self, variables: Flags, rows: Flags | slice) -> Floats:
        """Factors for these variables and then these rows that bring a Newton system's entries near to 1."""
        return np.sqrt(np.append((self.amount / self.price)[variables], (self.row_price / self.row_amount)[rows]))

    def jacobian(self, x: Floats) -> Jacobian:
        assert self.problem.jacobian is not None
        return Jacobian.of(self.problem.jacobian(x), len(x))

    def at(self, x: Floats, multipliers: Floats) -> State:
        fx = self.problem.f(x)
        return State(x, multipliers, fx, fx - self.columns @ multipliers, self.rows @ x - self.sides)

    def error(self, state: State) -> float:
        """The length of the natural residual, in typical units."""
        move = np.clip(state.reduced / self.price * self.amount, state.x - self.upper, state.x - self.lower)
        slack = state.slack / self.row_amount
        rows = np.where(self.is_equation, slack, np.minimum(slack, state.multipliers / self.row_price))
        error = float(np.hypot(np.linalg.norm(move / self.amount), np.linalg.norm(rows)))
        return error if np.isfinite(error) else np.inf

    def meets_equations(self, state: State) -> bool:
        """Whether x is so near to feasible that it must have come from an earlier solve."""
        unmet = np.abs(state.slack / self.row_amount)[self.is_equation]
        return bool(len(unmet) and state.x.any() and unmet.max() < NEARLY_MET)

    def join(self, point: Point) -> Floats:
        return np.concatenate([point.y, point.z])

    def point(self, state: State) -> Point:
        return Point(state.x, *np.split(state.multipliers, [len(self.problem.b)]))
