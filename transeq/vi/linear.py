"""Linear programs, which go to HiGHS.

HiGHS's tolerances are absolute, so one solve cannot serve costs or amounts of very different sizes. What it leaves
wrong is put right by iterative refinement (Gleixner, Steffy and Wolter, 2016): the program is restated around the point
found, with the reduced costs as its costs, and magnified until the largest error is about 1.
"""

import time
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.vi.parts import parts_of, quantiles
from transeq.vi.problem import Point, Problem
from transeq.vi.residuals import ROUNDING
from transeq.vi.solution import NoSolution

DEVEX = 1
# From this many rows, a cold start is faster by interior points and crossover than by the simplex method.
MANY_ROWS = 1500
# Each solve resolves about ten digits, so these span any two sizes that a model may hold.
MOST_SOLVES = 16
# HiGHS is shown no cost or finite bound beyond this many units: rounding would outgrow its tolerances.
REACH = 2.0**20


class _Zoom(NamedTuple):
    """For each part that no row joins to another, the amount and the price that HiGHS is to take as 1."""

    amount: Floats
    price: Floats


def highs(problem: Problem, time_limit: float | None, start: Point | None = None) -> Iterator[tuple[Point, Floats]]:
    """The optimum of a problem with constant costs, and then its refinements. A `start` helps if it has multipliers."""
    assert problem.costs is not None
    for point in _Program(problem, problem.costs, time_limit).optima(start):
        yield point, problem.costs


def refute(problem: Problem, time_limit: float | None) -> None:
    """Raise `NoSolution` if S is empty."""
    if len(problem.b) or len(problem.d):
        for _ in _Program(problem, np.zeros(problem.size), time_limit).optima(None):
            pass


def new_highs(time_limit: float | None = None) -> Any:
    """A silent HiGHS, with tolerances for numbers near 1."""
    import highspy

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("primal_feasibility_tolerance", 1e-10)
    solver.setOptionValue("dual_feasibility_tolerance", 1e-10)
    solver.setOptionValue("small_matrix_value", 1e-12)
    if time_limit is not None:
        solver.setOptionValue("time_limit", float(time_limit))
    return solver


class _Program:
    """Minimise costs^T x over rows @ x = sides and a box. The last entries of x are the slacks of the inequalities."""

    def __init__(self, problem: Problem, costs: Floats, time_limit: float | None) -> None:
        self._problem = problem
        self._deadline = None if time_limit is None else time.perf_counter() + time_limit
        equations, limits = len(problem.b), len(problem.d)
        rows = sparse.vstack([problem.A, problem.C], format="csr")
        self._row_unit = _row_units(rows)
        slacks = sparse.eye_array(equations + limits, limits, k=-equations)
        self._rows = sparse.hstack([sparse.diags_array(1 / self._row_unit) @ rows, slacks], format="csr")
        self._sides = np.concatenate([problem.b, problem.d]) / self._row_unit
        self._costs = np.append(costs, np.zeros(limits))
        self._lower = np.append(problem.lower, np.zeros(limits))
        self._upper = np.append(problem.upper, np.full(limits, np.inf))
        self._magnitudes = abs(self._rows)
        self._part, self._row_part = parts_of(self._rows)
        self._parts = sum(self._rows.shape)

    def optima(self, start: Point | None) -> Iterator[Point]:
        """Ever more exact optima, until what is left is rounding."""
        x = self._with_slacks(self._problem.origin().x)
        duals = np.zeros(len(self._sides))
        first = zoom = self._first_zoom(x)
        guess = None
        if start is not None and (start.y.any() or start.z.any()):
            guess = self._with_slacks(start.x) - x, np.concatenate([start.y, -start.z]) * self._row_unit
        for _ in range(MOST_SOLVES):
            if (step := self._correction(x, duals, zoom, guess)) is None:
                return
            x = self._with_slacks(self._moved(x, step[0])[: self._problem.size])
            duals = duals + step[1]
            yield self._point(x[: self._problem.size], duals)
            if (following := self._next_zoom(x, duals, zoom, first)) is None:
                return
            zoom, guess = following, (np.zeros_like(x), np.zeros_like(duals))

    def _with_slacks(self, x: Floats) -> Floats:
        x = np.append(x, np.zeros(len(self._problem.d)))
        x[self._problem.size :] = np.maximum(self._unmet(x)[len(self._problem.b) :], 0.0)
        return x

    def _moved(self, x: Floats, step: Floats) -> Floats:
        """x + step, exactly on each bound that the step reaches."""
        moved = np.where(step <= self._lower - x, self._lower, x + step)
        return np.where(step >= self._upper - x, self._upper, moved)

    def _terms(self, x: Floats) -> Floats:
        return np.asarray(self._magnitudes @ np.abs(x) + np.abs(self._sides))

    def _unmet(self, x: Floats) -> Floats:
        """What each row lacks, where that is more than rounding."""
        unmet = self._sides - self._rows @ x
        return np.where(np.abs(unmet) > ROUNDING / 8 * self._terms(x), unmet, 0.0)

    def _reduced(self, duals: Floats) -> Floats:
        """The reduced costs, where they are more than rounding."""
        if not duals.any():
            return self._costs
        reduced = self._costs - duals @ self._rows
        terms = np.abs(self._costs) + np.abs(duals) @ self._magnitudes
        return np.where(np.abs(reduced) > ROUNDING / 32 * terms, reduced, 0.0)

    def _first_zoom(self, x: Floats) -> _Zoom:
        problem, part = self._problem, self._part[: self._problem.size]
        if problem.scales is not None:
            amount, price = self._median(part, problem.scales.amount), self._median(part, problem.scales.price)
        else:
            equations = slice(len(problem.b))
            stated = self._median(self._row_part[equations], self._sides[equations])
            bounds = np.concatenate([self._sides, problem.lower, problem.upper])
            amount = np.where(stated > 0, stated, self._median(np.concatenate([self._row_part, part, part]), bounds))
            price = self._median(self._part, self._costs)
        unmet = self._largest(self._row_part, self._unmet(x))
        return _Zoom(_power_of_two(np.maximum(amount, unmet / np.sqrt(REACH))), _power_of_two(price))

    def _next_zoom(self, x: Floats, duals: Floats, last: _Zoom, first: _Zoom) -> _Zoom | None:
        """The size of the largest errors in amounts and in prices; None if there are none."""
        reduced = self._reduced(duals)
        room = np.where(reduced > 0, x - self._lower, self._upper - x)
        wrong = (reduced != 0) & (room > 0)
        unmet, mispriced = self._largest(self._row_part, self._unmet(x)), self._largest(self._part, reduced * wrong)
        if not (unmet.any() or mispriced.any()):
            return None
        # A wrong price may move a variable to its bound, which can be beyond the last solve's reach.
        farthest = np.maximum(first.amount, self._largest(self._part, x))
        move = np.minimum(self._largest(self._part[wrong], room[wrong]), farthest)
        amount = np.select([unmet > 0, mispriced > 0], [unmet, move], last.amount)
        # What is unmet goes the cheapest way, so the costs that it chooses between must not be cut short.
        price = np.where((unmet > 0) | (mispriced == 0), np.maximum(mispriced, last.price), mispriced)
        return _Zoom(_power_of_two(amount), _power_of_two(price))

    def _median(self, owners: Ints, values: Floats) -> Floats:
        return quantiles(owners, np.abs(values), 0.5, self._parts)

    def _largest(self, owners: Ints, values: Floats) -> Floats:
        largest = np.zeros(self._parts)
        np.maximum.at(largest, owners, np.abs(values))
        return largest

    def _correction(
        self, x: Floats, duals: Floats, zoom: _Zoom, guess: tuple[Floats, Floats] | None
    ) -> tuple[Floats, Floats] | None:
        """The steps in x and in the duals that reach the optimum; None if HiGHS found none."""
        reduced, unmet = self._reduced(duals), self._unmet(x)
        down, up = self._lower - x, self._upper - x
        amount = zoom.amount[self._part]
        near = _within_reach(down, amount), _within_reach(up, amount)
        solver = self._solve(reduced, *near, unmet, unmet, zoom, guess)
        if _status(solver) not in ("kOptimal", "kUnbounded", "kTimeLimit"):
            # It is infeasible only if it stays so with the true bounds, and with room for the rounding of its data.
            spare = ROUNDING / 4 * self._terms(x)
            solver = self._solve(reduced, down, up, unmet - spare, unmet + spare, zoom, None)
        if _status(solver) == "kUnbounded":
            _, has_ray, ray = solver.getPrimalRay()
            ray = np.array(ray) * amount if has_ray else None
            if ray is None or self._costs @ ray < 0:
                raise NoSolution("unbounded", None if ray is None else self._point(ray, 0 * duals))
            # The ray pays only because its highest costs were cut short.
            uncut = np.maximum(zoom.price, _power_of_two(self._largest(self._part, reduced)))
            return None if (uncut == zoom.price).all() else self._correction(x, duals, zoom._replace(price=uncut), None)
        if _status(solver) == "kInfeasible":
            _, has_ray, ray = solver.getDualRay()
            raise NoSolution("infeasible", self._point(0 * x, np.array(ray)) if has_ray else None)
        if _status(solver) != "kOptimal":
            return None
        found = solver.getSolution()
        return np.array(found.col_value) * amount, np.array(found.row_dual) * zoom.price[self._row_part]

    def _solve(
        self,
        costs: Floats,
        lower: Floats,
        upper: Floats,
        least: Floats,
        most: Floats,
        zoom: _Zoom,
        guess: tuple[Floats, Floats] | None,
    ) -> Any:
        """HiGHS, after it has minimised over the box and least <= rows @ x <= most."""
        rows, amount, price = self._rows, zoom.amount[self._part], zoom.price[self._part]
        least, most = least / zoom.amount[self._row_part], most / zoom.amount[self._row_part]
        solver = new_highs(None if self._deadline is None else max(self._deadline - time.perf_counter(), 0.0))
        solver.addVars(len(costs), lower / amount, upper / amount)
        solver.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), _within_reach(costs, price) / price)
        solver.addRows(len(least), least, most, rows.nnz, rows.indptr, rows.indices, rows.data)
        # The default pricing, steepest edge, takes longer to set up than a warm start takes to finish.
        solver.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        if guess is not None:
            _start_from(solver, guess[0] / amount, guess[1] / zoom.price[self._row_part])
        elif len(least) >= MANY_ROWS:
            solver.setOptionValue("solver", "ipm")
        solver.run()
        if _status(solver) not in ("kOptimal", "kTimeLimit"):
            # Presolve can tell that there is no optimum, but only the simplex method leaves the proof.
            solver.setOptionValue("presolve", "off")
            solver.setOptionValue("solver", "simplex")
            solver.clearSolver()
            solver.run()
        return solver

    def _point(self, x: Floats, duals: Floats) -> Point:
        y, negated = np.split(duals / self._row_unit, [len(self._problem.b)])
        return Point(x[: self._problem.size], y, np.maximum(-negated, 0.0))


def _status(solver: Any) -> str:
    return str(solver.getModelStatus().name)


def _start_from(solver: Any, x: Floats, duals: Floats) -> None:
    import highspy

    guess = highspy.HighsSolution()
    guess.col_value, guess.row_dual = x, duals
    guess.value_valid = guess.dual_valid = True
    solver.setSolution(guess)


def _row_units(rows: sparse.csr_array) -> Floats:
    """Each row's largest entry, or less where its smallest would then be so small that HiGHS drops it."""
    entries = rows.tocoo()
    sizes = np.abs(entries.data)
    largest, smallest = np.zeros(rows.shape[0]), np.full(rows.shape[0], np.inf)
    np.maximum.at(largest, entries.row, sizes)
    np.minimum.at(smallest, entries.row[sizes > 0], sizes[sizes > 0])
    return _power_of_two(np.clip(smallest * 2**16, largest / 2**30, largest))


def _within_reach(values: Floats, unit: Floats) -> Floats:
    return np.where(np.isinf(values), values, np.clip(values, -REACH * unit, REACH * unit))


def _power_of_two(sizes: Floats) -> Floats:
    """The nearest, or 1 for zero. Powers of two scale without rounding."""
    return np.exp2(np.round(np.log2(np.where(sizes > 0, sizes, 1.0))))
