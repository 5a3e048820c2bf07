"""The optimality conditions that Newton's method solves, and the units in which it weighs them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats
from transeq.vi.newton.jacobian import STEEPEST, Jacobian
from transeq.vi.problem import Point, Problem, Scales
from transeq.vi.residuals import typical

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

    def __init__(self, problem: Problem, start: Point, scales: Scales | None) -> None:
        self.problem = problem
        self.lower, self.upper = problem.lower, problem.upper
        self.rows = sparse.vstack([problem.A, -problem.C], format="csr")
        self.columns = self.rows.T
        self.sides = np.concatenate([problem.b, -problem.d])
        self.is_equation = np.arange(len(self.sides)) < len(problem.b)

        self.amount, self.price, self.row_amount, self.row_price = scales or self._typical_scales(start.x)

    def _typical_scales(self, x: Floats) -> Scales:
        """One amount and one price for the whole problem, adjusted to the size of each row and column."""
        row_size, column_size = _equilibrate(self.rows)
        fx = self.problem.f(x)
        common = self._typical_amount(x, fx, row_size, column_size)
        amount, row_amount = common / column_size, common * row_size
        cost = typical(fx * amount) or typical(self._slopes(self.inside(x, amount)) * amount**2) or 1.0
        return Scales(amount, cost / amount, row_amount, cost / row_amount)

    def _typical_amount(self, x: Floats, fx: Floats, row_size: Floats, column_size: Floats) -> float:
        sides = np.where(np.diff(self.rows.indptr) > 0, self.sides / row_size, 0.0)
        stated = typical(sides[self.is_equation]) or typical(x * column_size)
        if stated:
            return stated
        # A limit may be far above any flow, so it counts only up to the move that would double a cost.
        with np.errstate(all="ignore"):
            doubling = typical(fx / self._slopes(x) * column_size)
        limit = typical(np.concatenate([sides, self.lower * column_size, self.upper * column_size]))
        return min(filter(None, [doubling, limit]), default=1.0)

    def _slopes(self, x: Floats) -> Floats:
        """The Jacobian's diagonal, NaN where it is infinite and so tells nothing of scale."""
        slopes = self.jacobian(x).diagonal()
        return np.where(np.abs(slopes) < STEEPEST, slopes, np.nan)

    def inside(self, x: Floats, depth: Floats) -> Floats:
        """x, moved to at least `depth` from its bounds, or as far as a narrow box allows."""
        margin = np.minimum(depth, (self.upper - self.lower) / 4)
        return np.clip(x, self.lower + margin, self.upper - margin)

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


def _equilibrate(rows: sparse.csr_array) -> tuple[Floats, Floats]:
    """Sizes of the rows and then of the columns, which bring the largest entry of each to 1."""
    entries = rows.tocoo()
    sizes = np.abs(entries.data)
    row_size, column_size = np.zeros(rows.shape[0]), np.zeros(rows.shape[1])
    np.maximum.at(row_size, entries.row, sizes)
    row_size[row_size == 0] = 1.0
    np.maximum.at(column_size, entries.col, sizes / row_size[entries.row])
    column_size[column_size == 0] = 1.0
    return row_size, column_size
