"""Linear programs, which go to HiGHS.

HiGHS's tolerances are absolute, so one solve cannot serve costs or amounts of very different sizes. What it leaves
wrong is put right by iterative refinement: Gleixner, Steffy and Wolter, "Iterative refinement for linear programming"
(2016). The program is restated around the point found, with the reduced costs as its costs and what the rows lack as
their sides. It is magnified until the largest error is about 1, and its solution is the correction to the point.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.clock import Clock
from transeq.vi.parts import MEDIAN, largest, parts_of, quantiles
from transeq.vi.problem import Point, Problem, Steps
from transeq.vi.residuals import ROUNDING
from transeq.vi.solution import NoSolution

# The tightest feasibility tolerance that HiGHS accepts, and the smallest entry that it can be told to keep.
HIGHS_TOLERANCE = 1e-10
SMALLEST_ENTRY = 1e-12
# HiGHS's code for Devex pricing. Its default, steepest edge, takes longer to set up than a warm start takes to finish.
DEVEX = 1
# From this many rows, a cold start is faster by interior points and crossover than by the simplex method.
MANY_ROWS = 1500
# Each solve resolves about ten digits, so these span any two sizes that a model may hold.
MOST_SOLVES = 16
# HiGHS is shown no cost or finite bound beyond this many units: rounding would outgrow its tolerances.
REACH = 2.0**20
# A row is scaled so that its smallest entry is at least the first of these, unless its largest would pass the second.
LIGHTEST_ENTRY = 2.0**-16
HEAVIEST_ENTRY = 2.0**30
# Shares of their terms below which a row's lack and a reduced cost are not refined. Both are well within what the
# residuals excuse as rounding.
NEGLIGIBLE_LACK = ROUNDING / 8
NEGLIGIBLE_REDUCED = ROUNDING / 32
# A program is infeasible only if it stays so when each row may be off by this share of its terms.
ROW_LEEWAY = ROUNDING / 4


class _Zoom(NamedTuple):
    """For each part that no row joins to another, the amount and the price that HiGHS is to take as 1."""

    amount: Floats
    price: Floats


class _PrimalDual(NamedTuple):
    """x with the slacks, and the duals of the scaled rows; or a step in both."""

    x: Floats
    duals: Floats


class _Restated(NamedTuple):
    """Minimise costs^T step over lower <= step <= upper and least <= rows @ step <= most."""

    costs: Floats
    lower: Floats
    upper: Floats
    least: Floats
    most: Floats


def highs(problem: Problem, time_limit: float | None, start: Point | None = None) -> Steps:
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
    solver.setOptionValue("primal_feasibility_tolerance", HIGHS_TOLERANCE)
    solver.setOptionValue("dual_feasibility_tolerance", HIGHS_TOLERANCE)
    solver.setOptionValue("small_matrix_value", SMALLEST_ENTRY)
    if time_limit is not None:
        solver.setOptionValue("time_limit", float(time_limit))
    return solver


class _Program:
    """Minimise costs^T x over rows @ x = sides and a box. The last entries of x are the slacks of the inequalities."""

    def __init__(self, problem: Problem, costs: Floats, time_limit: float | None) -> None:
        self._problem = problem
        self._clock = Clock(time_limit)
        equations = len(problem.b)
        limits = len(problem.d)

        rows = sparse.vstack([problem.A, problem.C], format="csr")
        self._row_unit = _row_units(rows)
        scaled_rows = sparse.diags_array(1 / self._row_unit) @ rows
        slacks = sparse.eye_array(equations + limits, limits, k=-equations)
        self._rows = sparse.hstack([scaled_rows, slacks], format="csr")
        self._magnitudes = abs(self._rows)
        self._sides = np.concatenate([problem.b, problem.d]) / self._row_unit

        self._costs = np.append(costs, np.zeros(limits))
        self._lower = np.append(problem.lower, np.zeros(limits))
        self._upper = np.append(problem.upper, np.full(limits, np.inf))
        self._part, self._row_part = parts_of(self._rows)
        self._parts = sum(self._rows.shape)

    def optima(self, start: Point | None) -> Iterator[Point]:
        """Ever more exact optima, until what is left is rounding."""
        x = self._with_slacks(self._problem.origin().x)
        duals = np.zeros(len(self._sides))
        first_zoom = self._first_zoom(x)
        zoom: _Zoom | None = first_zoom
        guess = self._step_to(start, x)
        for _ in range(MOST_SOLVES):
            if zoom is None:
                return
            step = self._correction(x, duals, zoom, guess)
            if step is None:
                return
            moved = self._moved(x, step.x)
            x = self._with_slacks(moved[: self._problem.size])
            duals = duals + step.duals
            yield self._point(x, duals)
            zoom = self._next_zoom(x, duals, zoom, first_zoom)
            guess = _PrimalDual(np.zeros_like(x), np.zeros_like(duals))

    def _step_to(self, start: Point | None, x: Floats) -> _PrimalDual | None:
        """The step from x to a warm start; None if the start is cold."""
        if start is None or not (start.y.any() or start.z.any()):
            return None
        duals = np.concatenate([start.y, -start.z]) * self._row_unit
        return _PrimalDual(self._with_slacks(start.x) - x, duals)

    def _with_slacks(self, x: Floats) -> Floats:
        x = np.append(x, np.zeros(len(self._problem.d)))
        spare = self._lack(x)[len(self._problem.b) :]
        x[self._problem.size :] = np.maximum(spare, 0.0)
        return x

    def _moved(self, x: Floats, step: Floats) -> Floats:
        """x + step, exactly on each bound that the step reaches."""
        moved = np.where(step <= self._lower - x, self._lower, x + step)
        return np.where(step >= self._upper - x, self._upper, moved)

    def _terms(self, x: Floats) -> Floats:
        return np.asarray(self._magnitudes @ np.abs(x) + np.abs(self._sides))

    def _lack(self, x: Floats) -> Floats:
        """What each row lacks, where that is more than rounding."""
        lack = self._sides - self._rows @ x
        return np.where(np.abs(lack) > NEGLIGIBLE_LACK * self._terms(x), lack, 0.0)

    def _reduced(self, duals: Floats) -> Floats:
        """The reduced costs, where they are more than rounding."""
        if not duals.any():
            return self._costs
        reduced = self._costs - duals @ self._rows
        terms = np.abs(self._costs) + np.abs(duals) @ self._magnitudes
        return np.where(np.abs(reduced) > NEGLIGIBLE_REDUCED * terms, reduced, 0.0)

    def _first_zoom(self, x: Floats) -> _Zoom:
        """The median amount and price, but an amount that keeps what the rows lack well within reach."""
        problem = self._problem
        part = self._part[: problem.size]
        if problem.scales is not None:
            amount = self._median(part, problem.scales.amount)
            price = self._median(part, problem.scales.price)
        else:
            equations = slice(len(problem.b))
            by_equations = self._median(self._row_part[equations], self._sides[equations])
            bounds = np.concatenate([self._sides, problem.lower, problem.upper])
            owners = np.concatenate([self._row_part, part, part])
            amount = np.where(by_equations > 0, by_equations, self._median(owners, bounds))
            price = self._median(self._part, self._costs)
        lack = self._largest(self._row_part, self._lack(x))
        amount = np.maximum(amount, lack / np.sqrt(REACH))
        return _Zoom(_power_of_two(amount), _power_of_two(price))

    def _next_zoom(self, x: Floats, duals: Floats, last: _Zoom, first: _Zoom) -> _Zoom | None:
        """The size of the largest errors in amounts and in prices; None if there are none."""
        reduced = self._reduced(duals)
        to_bound = np.where(reduced > 0, x - self._lower, self._upper - x)
        is_mispriced = (reduced != 0) & (to_bound > 0)
        primal_error = self._largest(self._row_part, self._lack(x))
        dual_error = self._largest(self._part, reduced * is_mispriced)
        if not (primal_error.any() or dual_error.any()):
            return None
        # A wrong price may move a variable to its bound, which can be beyond the last solve's reach.
        farthest_bound = self._largest(self._part[is_mispriced], to_bound[is_mispriced])
        largest_amount = np.maximum(first.amount, self._largest(self._part, x))
        move = np.minimum(farthest_bound, largest_amount)
        amount = np.select([primal_error > 0, dual_error > 0], [primal_error, move], last.amount)
        # What is lacking goes the cheapest way, so the costs that it chooses between must not be cut short.
        may_magnify_prices = (primal_error == 0) & (dual_error > 0)
        price = np.where(may_magnify_prices, dual_error, np.maximum(dual_error, last.price))
        return _Zoom(_power_of_two(amount), _power_of_two(price))

    def _median(self, owners: Ints, values: Floats) -> Floats:
        return quantiles(owners, np.abs(values), MEDIAN, self._parts)

    def _largest(self, owners: Ints, values: Floats) -> Floats:
        return largest(owners, values, self._parts)

    def _correction(self, x: Floats, duals: Floats, zoom: _Zoom, guess: _PrimalDual | None) -> _PrimalDual | None:
        """The step that reaches the optimum; None if HiGHS found none. Raises `NoSolution` if there is none."""
        amount = zoom.amount[self._part]
        reduced = self._reduced(duals)
        lack = self._lack(x)
        down = self._lower - x
        up = self._upper - x
        nearby = _Restated(reduced, _within_reach(down, amount), _within_reach(up, amount), lack, lack)
        solver = self._solve(nearby, zoom, guess)
        if _status(solver) not in ("kOptimal", "kUnbounded", "kTimeLimit"):
            # It is infeasible only if it stays so with the true bounds, and with room for the rounding of its data.
            leeway = ROW_LEEWAY * self._terms(x)
            whole = _Restated(reduced, down, up, lack - leeway, lack + leeway)
            solver = self._solve(whole, zoom, None)

        match _status(solver):
            case "kOptimal":
                found = solver.getSolution()
                x_step = np.array(found.col_value) * amount
                dual_step = np.array(found.row_dual) * zoom.price[self._row_part]
                return _PrimalDual(x_step, dual_step)
            case "kInfeasible":
                _, has_ray, ray = solver.getDualRay()
                certificate = self._point(np.zeros_like(x), np.array(ray)) if has_ray else None
                raise NoSolution("infeasible", certificate)
            case "kUnbounded":
                self._raise_if_ray_pays(solver, amount)
                # The ray pays only because its highest costs were cut short.
                highest = _power_of_two(self._largest(self._part, reduced))
                if (highest > zoom.price).any():
                    uncut = zoom._replace(price=np.maximum(zoom.price, highest))
                    return self._correction(x, duals, uncut, None)
        return None

    def _raise_if_ray_pays(self, solver: Any, amount: Floats) -> None:
        """Raise `NoSolution`, unless the ray that HiGHS found does not lower the true costs."""
        _, has_ray, scaled_ray = solver.getPrimalRay()
        if not has_ray:
            raise NoSolution("unbounded", None)
        ray = np.array(scaled_ray) * amount
        if self._costs @ ray < 0:
            raise NoSolution("unbounded", self._point(ray, np.zeros_like(self._sides)))

    def _solve(self, program: _Restated, zoom: _Zoom, guess: _PrimalDual | None) -> Any:
        """HiGHS, after it has run on the magnified program."""
        amount = zoom.amount[self._part]
        price = zoom.price[self._part]
        row_amount = zoom.amount[self._row_part]
        row_price = zoom.price[self._row_part]
        costs = _within_reach(program.costs, price) / price
        least = program.least / row_amount
        most = program.most / row_amount
        rows = self._rows
        count, size = rows.shape

        solver = new_highs(self._clock.left)
        solver.addVars(size, program.lower / amount, program.upper / amount)
        solver.changeColsCost(size, np.arange(size, dtype=np.int32), costs)
        solver.addRows(count, least, most, rows.nnz, rows.indptr, rows.indices, rows.data)
        solver.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
        if guess is not None:
            _start_from(solver, guess.x / amount, guess.duals / row_price)
        elif count >= MANY_ROWS:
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
        """In the problem's own terms: without the slacks, and with the multipliers of the rows as they were given."""
        y, minus_z = np.split(duals / self._row_unit, [len(self._problem.b)])
        return Point(x[: self._problem.size], y, np.maximum(-minus_z, 0.0))


def _status(solver: Any) -> str:
    return str(solver.getModelStatus().name)


def _start_from(solver: Any, x: Floats, duals: Floats) -> None:
    import highspy

    guess = highspy.HighsSolution()
    guess.col_value = x
    guess.row_dual = duals
    guess.value_valid = True
    guess.dual_valid = True
    solver.setSolution(guess)


def _row_units(rows: sparse.csr_array) -> Floats:
    """Each row's largest entry, or less where its smallest would then be so small that HiGHS drops it."""
    entries = rows.tocoo()
    heaviest = largest(entries.row, entries.data, rows.shape[0])
    filled = entries.data != 0
    lightest = np.full(rows.shape[0], np.inf)
    np.minimum.at(lightest, entries.row[filled], np.abs(entries.data[filled]))
    units = np.clip(lightest / LIGHTEST_ENTRY, heaviest / HEAVIEST_ENTRY, heaviest)
    return _power_of_two(units)


def _within_reach(values: Floats, unit: Floats) -> Floats:
    cut_short = np.clip(values, -REACH * unit, REACH * unit)
    return np.where(np.isinf(values), values, cut_short)


def _power_of_two(sizes: Floats) -> Floats:
    """The nearest, or 1 for zero. Powers of two scale without rounding."""
    exponents = np.log2(np.where(sizes > 0, sizes, 1.0))
    return np.exp2(np.round(exponents))
