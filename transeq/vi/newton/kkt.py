"""The Karush-Kuhn-Tucker (KKT) conditions that Newton's method solves, and the units in which it weighs them.

With the rows stacked as R = [A; -C] and their multipliers as m = (y, z), x solves the variational inequality when

    the reduced cost f(x) - R^T m is zero, or presses x against a bound;
    the surplus Rx - sides is zero in an equation;
    in an inequality the surplus and the multiplier are not negative, and one of them is zero.

See Facchinei and Pang, "Finite-Dimensional Variational Inequalities and Complementarity Problems" (2003), chapter 1.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats
from transeq.vi.newton.jacobian import Jacobian
from transeq.vi.problem import Point, Problem, Scales

# A start that meets its equations to this share of their amounts is taken for a warm one.
NEARLY_MET = 1e-6


class KKTState(NamedTuple):
    """A point, with f there, the reduced costs and each row's surplus."""

    x: Floats
    multipliers: Floats
    fx: Floats
    reduced: Floats
    surplus: Floats


class ActiveSet(NamedTuple):
    """Which variables are held at a bound, and which rows hold as equations."""

    at_lower: Flags
    at_upper: Flags
    rows: Flags


class KKTConditions:
    """The conditions of one problem.

    Nothing is rescaled. Instead every variable has a typical `amount` and `price`, and every row a typical
    `row_amount` and `row_price`. Steps are the same in tonnes as in kilotonnes.
    """

    def __init__(self, problem: Problem, scales: Scales) -> None:
        self.problem = problem
        self.lower = problem.lower
        self.upper = problem.upper
        self.rows = sparse.vstack([problem.A, -problem.C], format="csr")
        self.columns = self.rows.T
        self.sides = np.concatenate([problem.b, -problem.d])
        self.is_equation = np.arange(len(self.sides)) < len(problem.b)
        self.amount = scales.amount
        self.price = scales.price
        self.row_amount = scales.row_amount
        self.row_price = scales.row_price

    def units(self, variables: Flags, rows: Flags | slice) -> Floats:
        """Factors for these variables and then these rows that bring a KKT system's entries near to 1."""
        of_variables = (self.amount / self.price)[variables]
        of_rows = (self.row_price / self.row_amount)[rows]
        return np.sqrt(np.append(of_variables, of_rows))

    def jacobian(self, x: Floats) -> Jacobian:
        assert self.problem.jacobian is not None
        return Jacobian.of(self.problem.jacobian(x), len(x))

    def at(self, x: Floats, multipliers: Floats) -> KKTState:
        fx = self.problem.f(x)
        reduced = fx - self.columns @ multipliers
        surplus = self.rows @ x - self.sides
        return KKTState(x, multipliers, fx, reduced, surplus)

    def error(self, state: KKTState) -> float:
        """The length of the natural residual, in typical units. It is zero just where the conditions hold."""
        wanted_move = state.reduced / self.price * self.amount
        move = np.clip(wanted_move, state.x - self.upper, state.x - self.lower)
        of_variables = move / self.amount

        surplus = state.surplus / self.row_amount
        complementarity = np.minimum(surplus, state.multipliers / self.row_price)
        of_rows = np.where(self.is_equation, surplus, complementarity)

        error = float(np.hypot(np.linalg.norm(of_variables), np.linalg.norm(of_rows)))
        return error if np.isfinite(error) else np.inf

    def meets_equations(self, state: KKTState) -> bool:
        """Whether x is so near to feasible that it must have come from an earlier solve."""
        unmet = np.abs(state.surplus / self.row_amount)[self.is_equation]
        return bool(len(unmet) and state.x.any() and unmet.max() < NEARLY_MET)

    def point(self, state: KKTState) -> Point:
        y, z = np.split(state.multipliers, [len(self.problem.b)])
        return Point(state.x, y, z)
