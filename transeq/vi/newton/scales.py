"""The sizes to expect in a problem that states none, so that Newton's steps are the same in tonnes as in kilotonnes."""

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.vi.newton.jacobian import STEEPEST, Jacobian
from transeq.vi.parts import parts_of, quantiles
from transeq.vi.problem import Problem, Scales
from transeq.vi.residuals import SPREAD, typical

# A cost of this many times the median sets the scale. The method can then see whether it must be paid.
PROHIBITIVE = 1e9


def typical_scales(problem: Problem, x: Floats) -> Scales:
    """One amount and one price, adjusted to the size of each row and column, and of each part that is far off."""
    rows, sides = sparse.vstack([problem.A, problem.C], format="csr"), np.concatenate([problem.b, problem.d])
    row_size, column_size = _equilibrate(rows)
    stated = np.where(np.diff(rows.indptr) > 0, sides / row_size, 0.0)
    costs = np.where(problem.lower < problem.upper, problem.f(x), 0.0)
    common = _typical_amount(problem, x, costs, stated, column_size)
    # A start at which the costs all but vanish says nothing of how far x must move to meet its limits.
    excess = typical(np.maximum(problem.C @ x - problem.d, 0.0) / row_size[len(problem.b) :])
    common = excess if excess > SPREAD * common else common
    amount, row_amount = common / column_size, common * row_size
    cost = typical(costs * amount) or typical(_slopes(problem, inside(problem, x, amount)) * amount**2) or 1.0
    scales = Scales(amount, cost / amount, row_amount, cost / row_amount)
    if len(problem.b):
        scales = _for_each_part(problem, rows, scales, x, costs)
    return _within_tight_rows(problem, scales)


def inside(problem: Problem, x: Floats, depth: Floats) -> Floats:
    """x, moved to at least `depth` from its bounds, or as far as a narrow box allows."""
    margin = np.minimum(depth, (problem.upper - problem.lower) / 4)
    return np.clip(x, problem.lower + margin, problem.upper - margin)


def _typical_amount(problem: Problem, x: Floats, costs: Floats, stated: Floats, column_size: Floats) -> float:
    if amount := typical(stated[: len(problem.b)]) or typical(x * column_size):
        return amount
    # A limit may be far above any flow, so it counts only up to the move that would double a cost.
    with np.errstate(all="ignore"):
        doubling = typical(costs / _slopes(problem, x) * column_size)
    limit = typical(np.concatenate([stated, problem.lower * column_size, problem.upper * column_size]))
    return min(filter(None, [doubling, limit]), default=1.0)


def _for_each_part(problem: Problem, rows: sparse.csr_array, common: Scales, x: Floats, costs: Floats) -> Scales:
    part, row_part = parts_of(rows)
    count, equations = len(part) + len(row_part), slice(len(problem.b))
    stated = quantiles(row_part[equations], np.abs(problem.b) / common.row_amount[equations], 0.5, count)
    with np.errstate(all="ignore"):
        doubling = quantiles(part, np.abs(costs / _slopes(problem, x)) / common.amount, 0.5, count)
    by_amount = _if_far(np.where(stated > 0, stated, doubling))
    median, dearest = (quantiles(part, np.abs(costs) / common.price, share, count) for share in (0.5, 1.0))
    by_price = _if_far(np.where(dearest > PROHIBITIVE * median, dearest, median))
    return Scales(
        common.amount * by_amount[part],
        common.price * by_price[part],
        common.row_amount * by_amount[row_part],
        common.row_price * by_price[row_part],
    )


def _within_tight_rows(problem: Problem, scales: Scales) -> Scales:
    """A limit far below its row's amount leaves its heaviest variables next to no room."""
    entries, limits = problem.C.tocoo(), slice(len(problem.b), None)
    eases = (entries.data < 0) | (problem.lower[entries.col] < 0)
    firm = np.bincount(entries.row, eases, len(problem.d)) == 0
    by_row = np.ones(len(scales.row_amount))
    by_row[limits] = np.minimum(_if_far(firm * problem.d / scales.row_amount[limits]), 1.0)
    tight = (by_row[limits] < 1)[entries.row] & (entries.data > 0)
    amount = scales.amount.copy()
    np.minimum.at(amount, entries.col[tight], problem.d[entries.row[tight]] / entries.data[tight])
    return Scales(
        amount, scales.price * (scales.amount / amount), scales.row_amount * by_row, scales.row_price / by_row
    )


def _if_far(factors: Floats) -> Floats:
    return np.where((factors > SPREAD) | ((factors > 0) & (factors < 1 / SPREAD)), factors, 1.0)


def _slopes(problem: Problem, x: Floats) -> Floats:
    """The Jacobian's diagonal, NaN where it is infinite and so tells nothing of scale."""
    assert problem.jacobian is not None
    slopes = Jacobian.of(problem.jacobian(x), len(x)).diagonal()
    return np.where(np.abs(slopes) < STEEPEST, slopes, np.nan)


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
