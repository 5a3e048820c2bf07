"""Linear programs whose numbers may lie many powers of ten apart.

HiGHS works to absolute tolerances, so beside a demand of 1e12 it cannot see one of 100. Iterative refinement (Gleixner,
Steffy and Wolter) mends that: take what the solution still gets wrong, magnify it, solve for a correction, and repeat
until every row, bound and reduced cost is right in its own terms.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.verify.audit import Unusable

# An error below this share of its own terms is the rounding of their sum.
PRIMAL_ROUNDING = 2e-15
DUAL_ROUNDING = 1e-13
# Each round gains about seven digits, so this is enough for numbers that are 1e60 apart.
MOST_ROUNDS = 12
# The least that HiGHS can be told to keep. By default it drops entries below 1e-9.
SMALLEST_ENTRY = 1e-12


class Optimum(NamedTuple):
    """The solution, and the dual of each row."""

    x: Floats
    duals: Floats


def minimise(costs: Floats, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> Optimum:
    """Minimise costs @ x, subject to matrix @ x = 0 and lower <= x <= upper. The program must have an optimum."""
    row_scales = _centring(matrix)
    rows = sparse.csc_array(sparse.diags_array(row_scales) @ matrix)
    sizes = abs(rows)
    solver = _solver(rows)
    # Below these, an error cannot matter to any number of the program, though its own terms may be noise too.
    spread = sizes.data.min() / sizes.data.max()
    primal_floor = PRIMAL_ROUNDING * spread * _smallest(np.r_[lower, upper])
    dual_floor = DUAL_ROUNDING * spread * _smallest(costs)

    x = np.zeros(len(costs))
    duals = np.zeros(rows.shape[0])
    dual_scale = np.abs(costs).max() or 1.0
    for _ in range(MOST_ROUNDS):
        x = np.clip(x, lower, upper)
        residual = -(rows @ x)
        rounding = PRIMAL_ROUNDING * (sizes @ np.abs(x)) + primal_floor
        primal_error = np.abs(_beyond(residual, rounding)).max()

        reduced = _beyond(costs - duals @ rows, DUAL_ROUNDING * (np.abs(costs) + np.abs(duals) @ sizes) + dual_floor)
        room = np.where(reduced > 0, x - lower, upper - x)
        dual_error = np.abs(reduced[room > PRIMAL_ROUNDING * np.abs(x) + primal_floor]).max(initial=0.0)
        if not primal_error and not dual_error:
            return Optimum(x, duals * row_scales)

        primal_scale = primal_error or np.abs(x).max() or 1.0
        dual_scale = min(dual_scale, dual_error or np.inf)
        # Rows that depend on each other may have been rounded apart, so each has some of its rounding as a range.
        row_range = np.array([residual - rounding / 2, residual + rounding / 2]) / primal_scale
        column_range = np.array([lower - x, upper - x]) / primal_scale
        step = _solve(solver, reduced / dual_scale, row_range, column_range)
        x = x + primal_scale * step.x
        duals = duals + dual_scale * step.duals
    raise Unusable("a linear program of the check did not settle")


def _beyond(errors: Floats, rounding: Floats) -> Floats:
    return np.where(np.abs(errors) > rounding, errors, 0.0)


def _smallest(values: Floats) -> float:
    return float(np.abs(values[np.isfinite(values) & (values != 0)]).min(initial=1.0))


def _centring(matrix: sparse.csr_array) -> Floats:
    """A power of two for each row, which puts its largest entry as far above 1 as its smallest is below."""
    entries = matrix.tocoo()
    powers = np.log2(np.abs(entries.data))
    highest = np.full(matrix.shape[0], -np.inf)
    lowest = np.full(matrix.shape[0], np.inf)
    np.maximum.at(highest, entries.row, powers)
    np.minimum.at(lowest, entries.row, powers)
    filled = np.isfinite(highest)
    scales = np.ones(matrix.shape[0])
    scales[filled] = np.exp2(-np.round((highest[filled] + lowest[filled]) / 2))
    return scales


def _solver(rows: sparse.csc_array) -> Any:
    import highspy

    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = rows.shape
    program.col_cost_ = program.col_lower_ = program.col_upper_ = np.zeros(rows.shape[1])
    program.row_lower_ = program.row_upper_ = np.zeros(rows.shape[0])
    program.a_matrix_.start_ = rows.indptr
    program.a_matrix_.index_ = rows.indices
    program.a_matrix_.value_ = rows.data
    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("small_matrix_value", SMALLEST_ENTRY)
    solver.passModel(program)
    return solver


def _solve(solver: Any, costs: Floats, row_range: Floats, column_range: Floats) -> Optimum:
    """Solve from the last basis, or afresh if that fails."""
    import highspy

    columns = np.arange(len(costs), dtype=np.int32)
    solver.changeColsCost(len(costs), columns, costs)
    solver.changeColsBounds(len(costs), columns, *column_range)
    rows = np.arange(row_range.shape[1], dtype=np.int32)
    solver.changeRowsBounds(len(rows), rows, *row_range)
    for presolve in ("off", "off", "on"):
        solver.setOptionValue("presolve", presolve)
        solver.run()
        if solver.getModelStatus() == highspy.HighsModelStatus.kOptimal:
            solution = solver.getSolution()
            return Optimum(np.array(solution.col_value), np.array(solution.row_dual))
        status = solver.modelStatusToString(solver.getModelStatus())
        solver.clearSolver()
    raise Unusable(f"a linear program of the check could not be solved ({status})")
