"""Linear programs whose numbers may lie many powers of ten apart.

HiGHS works to absolute tolerances, so beside a demand of 1e12 it cannot see one of 100. Iterative refinement (Gleixner,
Steffy and Wolter) mends that: take what the solution still gets wrong, magnify it, solve for a correction, and repeat
until every row, bound and reduced cost is right in its own terms.

A network has far more columns than rows, so the program is also sifted: solved on a few columns, with those added
whose reduced costs show that they would pay.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats
from transeq.verify.shared.arithmetic import least_size, lowest_tier
from transeq.verify.shared.cells import Unusable

# An error below this share of its own terms is the rounding of their sum.
PRIMAL_ACCURACY = 2e-15
DUAL_ACCURACY = 1e-13
# A round gains about seven digits, so this leaves plenty to spare for numbers that are 1e30 apart.
MOST_ROUNDS = 20
# An optimum uses no more columns than there are rows, so a round of sifting adds only this many for each.
COLUMNS_FOR_A_ROW = 3
# A bound of this many times all that is called for seldom binds, and flow at a lesser one blurs too little to matter.
REMOTE = 1e3
# Geometric scaling has all but settled after this many passes.
MOST_PASSES = 12
# The least that HiGHS can be told to keep. By default it drops entries below 1e-9.
SMALLEST_ENTRY = 1e-12
# With nearly all costs zero the simplex method stalls, so a large program is first solved by interior points.
MANY_ROWS = 500
MOST_INTERIOR_STEPS = 200
# Where HiGHS fails on a correction, it is asked again with the amounts and the costs magnified so much less.
RETREATS = ((1.0, 1.0), (1e4, 1.0), (1.0, 1e6), (1e6, 1e6))


class PrimalAndDual(NamedTuple):
    """The solution, and the dual of each row."""

    x: Floats
    duals: Floats


class _CorrectionProgram(NamedTuple):
    """A program for the step from a solution.

    `moves` is its least and its most. `errors` is the `residual` of the rows, where that is more than their `rounding`.
    """

    reduced_costs: Floats
    moves: Floats
    residual: Floats
    rounding: Floats
    errors: Floats


class _ScaledMatrix(NamedTuple):
    """A matrix with its entries brought near to 1, and the scales of its rows and columns that do so."""

    matrix: sparse.csc_array
    row_scales: Floats
    column_scales: Floats


def sift(
    costs: Floats, matrix: sparse.csr_array, lower: Floats, upper: Floats, working: Flags
) -> tuple[PrimalAndDual, Flags]:
    """As `minimise`, on the `working` columns and any others that would pay, which are returned too.

    The others must have a lower bound of zero, and the program must be feasible without them. Remote upper bounds are
    left out until a solution passes them, so the program must have an optimum without those.
    """
    batch = COLUMNS_FOR_A_ROW * matrix.shape[0]
    working = working | (len(costs) <= 2 * batch)
    columns = matrix.tocsc()
    # Many columns pay alike, and neighbours tend to serve the same row, so ties are broken by a fixed shuffle.
    shuffled = np.random.default_rng(0).permutation(len(costs))
    left_out = _remote(lower, upper)
    while True:
        most = np.where(left_out, np.inf, upper)
        found = minimise(costs[working], columns[:, working].tocsr(), lower[working], most[working])
        x = np.zeros(len(costs))
        x[working] = found.x
        passed = left_out & (x > upper)
        if passed.any():
            left_out &= ~passed
            continue

        noise = DUAL_ACCURACY * (np.abs(found.duals) @ abs(columns))
        reduced_costs = _without_noise(costs - found.duals @ columns, noise)
        would_pay = (reduced_costs < 0) & ~working & (upper > 0)
        if not would_pay.any():
            return PrimalAndDual(x, found.duals), working
        candidates = shuffled[would_pay[shuffled]]
        best_first = candidates[np.argsort(reduced_costs[candidates], kind="stable")]
        working[best_first[:batch]] = True


def minimise(costs: Floats, matrix: sparse.csr_array, lower: Floats, upper: Floats) -> PrimalAndDual:
    """Minimise costs @ x, subject to matrix @ x = 0 and lower <= x <= upper. The program must have an optimum."""
    scaled = _scaled(matrix)
    rows = scaled.matrix
    row_scales = scaled.row_scales
    column_scales = scaled.column_scales
    sizes = abs(rows)
    solver = _CorrectionSolver(rows)

    # An error below these is less than the rounding of every number given, though its own terms may be noise too.
    least_entry, largest_entry = _entry_range(matrix)
    least_amount = PRIMAL_ACCURACY * least_size(np.r_[lower, upper], 1.0)
    least_residual = least_amount * least_entry * row_scales
    least_move = least_amount / column_scales
    widest_ratio = (least_entry / largest_entry).min()
    least_cost = DUAL_ACCURACY * least_size(costs, 1.0) * widest_ratio * column_scales

    costs = costs * column_scales
    bounds = np.array([lower, upper]) / column_scales
    x = np.clip(0.0, *bounds)
    duals = np.zeros(rows.shape[0])
    dual_scale = np.abs(costs).max() or 1.0
    for _ in range(MOST_ROUNDS):
        residual = -(rows @ x)
        rounding = PRIMAL_ACCURACY * (sizes @ np.abs(x)) + least_residual
        errors = _without_noise(residual, rounding)
        primal_error = np.abs(errors).max()

        cost_noise = DUAL_ACCURACY * (np.abs(costs) + np.abs(duals) @ sizes) + least_cost
        reduced_costs = _without_noise(costs - duals @ rows, cost_noise)
        moves = bounds - x
        slack = np.where(reduced_costs > 0, -moves[0], moves[1])  # on the side towards which the cost falls
        can_move = slack > PRIMAL_ACCURACY * np.abs(x) + least_move
        dual_error = np.abs(reduced_costs[can_move]).max(initial=0.0)
        if not primal_error and not dual_error:
            return PrimalAndDual(x * column_scales, duals * row_scales)

        # A wrong price may call for a move as large as any amount. What that blurs is mended in the next round.
        primal_scale = max(primal_error, np.abs(x).max() if dual_error else 0.0) or 1.0
        dual_scale = dual_error or dual_scale
        correction = _CorrectionProgram(reduced_costs, moves, residual, rounding, errors)
        step = solver.correct(correction, primal_scale, dual_scale)
        if step is None:
            break
        x = _without_noise(x + step.x, PRIMAL_ACCURACY * np.abs(step.x))
        x = np.clip(x, *bounds)
        duals = _without_noise(duals + step.duals, DUAL_ACCURACY * np.abs(step.duals))
    raise Unusable("a linear program of the check could not be solved, as its numbers lie too far apart")


def _remote(lower: Floats, upper: Floats) -> Flags:
    """The upper bounds that dwarf the ordinary amounts which other bounds call for.

    Where flow costs nothing, it may as well circle at such a bound, and the rounding of that hides everything else.
    """
    called_for = np.abs(np.clip(0.0, lower, upper))
    ordinary = called_for[lowest_tier(called_for)].sum()
    return np.asarray(upper > REMOTE * ordinary)


def _without_noise(values: Floats, rounding: Floats) -> Floats:
    return np.where(np.abs(values) > rounding, values, 0.0)


def _scaled(matrix: sparse.csr_array) -> _ScaledMatrix:
    """Geometric scaling: the rows and the columns in turn."""
    row_scales = np.ones(matrix.shape[0])
    column_scales = np.ones(matrix.shape[1])
    for _ in range(MOST_PASSES):
        by_row = _centring(matrix.tocsr())
        matrix = sparse.diags_array(by_row) @ matrix
        by_column = _centring(matrix.tocsc())
        matrix = matrix @ sparse.diags_array(by_column)
        row_scales *= by_row
        column_scales *= by_column
        if (by_column == 1).all():
            break
    return _ScaledMatrix(matrix.tocsc(), row_scales, column_scales)


def _centring(lines: sparse.csr_array | sparse.csc_array) -> Floats:
    """The factor that puts each line's largest entry as far above 1 as its smallest is below. Powers of 2 are exact."""
    least, most = _entry_range(lines)
    return np.asarray(np.exp2(-np.round(np.log2(least * most) / 2)))


def _entry_range(lines: sparse.csr_array | sparse.csc_array) -> tuple[Floats, Floats]:
    """The size of the smallest entry and of the largest in each stored row or column; 1 where it is empty."""
    filled = np.diff(lines.indptr) > 0
    least = np.ones(len(filled))
    most = np.ones(len(filled))
    least[filled] = np.minimum.reduceat(np.abs(lines.data), lines.indptr[:-1][filled])
    most[filled] = np.maximum.reduceat(np.abs(lines.data), lines.indptr[:-1][filled])
    return least, most


class _CorrectionSolver:
    """HiGHS on one matrix, which keeps its basis from each program to the next."""

    def __init__(self, rows: sparse.csc_array) -> None:
        import highspy

        program = highspy.HighsLp()
        program.num_row_, program.num_col_ = rows.shape
        program.col_cost_ = program.col_lower_ = program.col_upper_ = np.zeros(rows.shape[1])
        program.row_lower_ = program.row_upper_ = np.zeros(rows.shape[0])
        program.a_matrix_.start_ = rows.indptr
        program.a_matrix_.index_ = rows.indices
        program.a_matrix_.value_ = rows.data
        self._rows = np.arange(rows.shape[0], dtype=np.int32)
        self._columns = np.arange(rows.shape[1], dtype=np.int32)
        self._optimal = highspy.HighsModelStatus.kOptimal
        self._highs = highspy.Highs()
        self._highs.setOptionValue("output_flag", False)
        self._highs.setOptionValue("small_matrix_value", SMALLEST_ENTRY)
        self._highs.setOptionValue("solver", "ipm" if rows.shape[0] > MANY_ROWS else "simplex")
        self._highs.setOptionValue("ipm_iteration_limit", MOST_INTERIOR_STEPS)
        self._highs.passModel(program)

    def correct(self, wanted: _CorrectionProgram, primal_scale: float, dual_scale: float) -> PrimalAndDual | None:
        """The step, solved for with amounts and costs in these units. None if HiGHS finds none."""
        highs = self._highs
        rows = self._rows
        columns = self._columns
        errors = wanted.errors
        for primal_retreat, dual_retreat in RETREATS:
            amount = primal_scale * primal_retreat
            cost = dual_scale * dual_retreat
            highs.changeColsCost(len(columns), columns, wanted.reduced_costs / cost)
            highs.changeColsBounds(len(columns), columns, *(wanted.moves / amount))
            # Rows that depend on each other may have been rounded apart. Their rounding must then take up the
            # difference: no more of it than all errors can come to, or failing that, all of it.
            for reach in (0.0, np.abs(errors).sum(), np.inf):
                low = np.clip(wanted.residual - wanted.rounding / 2, errors - reach, errors)
                high = np.clip(wanted.residual + wanted.rounding / 2, errors, errors + reach)
                highs.changeRowsBounds(len(rows), rows, low / amount, high / amount)
                if self._solve():
                    solution = highs.getSolution()
                    return PrimalAndDual(amount * np.array(solution.col_value), cost * np.array(solution.row_dual))
        return None

    def _solve(self) -> bool:
        """From the last basis, then afresh, then with presolve, which gets round most pivots that are too small."""
        for presolve in ("off", "off", "on"):
            self._highs.setOptionValue("presolve", presolve)
            self._highs.run()
            self._highs.setOptionValue("solver", "simplex")
            if self._highs.getModelStatus() == self._optimal:
                return True
            self._highs.clearSolver()
        return False
