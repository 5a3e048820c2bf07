"""The linear system of a Newton step, reduced to whichever form is smallest.

    (J + diag(stiffness)) dx - R^T dm = for_x
    R dx + diag(give) dm = for_rows

`stiffness` and `give` are positive, so the system is regular for any monotone J and any rows.
"""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.vi.newton.factor import factor_definite, factor_general
from transeq.vi.newton.jacobian import Jacobian

Solver = Callable[[Floats, Floats], tuple[Floats, Floats]]


def factor_system(
    jacobian: Jacobian, rows: sparse.csr_array, stiffness: Floats, give: Floats, units: Floats, exactly: bool = True
) -> Solver:
    """A function from (for_x, for_rows) to (dx, dm). Raises LinAlgError if the system is singular.

    Pivots are chosen by size, so a system that needs them is first scaled by the `units` of dx and dm.
    """
    solve = _reduced(jacobian, rows, jacobian.own + stiffness, give, units)
    columns = rows.T

    def refined(for_x: Floats, for_rows: Floats) -> tuple[Floats, Floats]:
        # Elimination squares the condition number; one correction wins most of that back.
        dx, dm = solve(for_x, for_rows)
        ex, em = solve(for_x - jacobian @ dx - stiffness * dx + columns @ dm, for_rows - rows @ dx - give * dm)
        return dx + ex, dm + em

    return refined if exactly else solve


def _reduced(jacobian: Jacobian, rows: sparse.csr_array, own: Floats, give: Floats, units: Floats) -> Solver:
    if not len(own):
        return lambda for_x, for_rows: (for_x, for_rows / give)
    if jacobian.general is not None or (own <= 0).any():
        return _whole(jacobian, rows, own, give, units)
    if jacobian.D is None or jacobian.slopes is None:
        return _symmetric(rows, own, give)
    # Each factor row is one more row of the system, which gives by the inverse of its slope; or, if it has only one
    # entry, a part of the diagonal.
    single = np.diff(jacobian.D.indptr) == 1
    entry = jacobian.D.indptr[:-1][single]
    own = own + np.bincount(jacobian.D.indices[entry], jacobian.slopes[single] * jacobian.D.data[entry] ** 2, len(own))
    sloped = (jacobian.slopes > 0) & ~single
    count = int(sloped.sum())
    stacked = sparse.vstack([jacobian.D[sloped], rows], format="csr")
    solve = _symmetric(stacked, own, np.concatenate([1 / np.maximum(jacobian.slopes[sloped], 1e-200), give]))

    def unstacked(for_x: Floats, for_rows: Floats) -> tuple[Floats, Floats]:
        dx, dm = solve(for_x, np.concatenate([np.zeros(count), for_rows]))
        return dx, dm[count:]

    return unstacked


def _symmetric(rows: sparse.csr_array, own: Floats, give: Floats) -> Solver:
    """A variable that is in one row only makes that row give a little more, and leaves the system."""
    shared = np.bincount(rows.indices, minlength=len(own)) > 1
    if shared.all():
        return _distinct(rows, own, give)
    lone_rows, lone_own = rows[:, ~shared], own[~shared]
    lone_columns = lone_rows.T
    solve = _distinct(rows[:, shared], own[shared], give + lone_rows.power(2) @ (1 / lone_own))

    def with_lone(for_x: Floats, for_rows: Floats) -> tuple[Floats, Floats]:
        dx = np.empty_like(for_x)
        dx[shared], dm = solve(for_x[shared], for_rows - lone_rows @ (for_x[~shared] / lone_own))
        dx[~shared] = (for_x[~shared] + lone_columns @ dm) / lone_own
        return dx, dm

    return with_lone


def _distinct(rows: sparse.csr_array, own: Floats, give: Floats) -> Solver:
    """Rows that are equal but for their sign act as one, like springs side by side."""
    # Whole numbers add up exactly in any order, so equal rows of whole coefficients get equal keys.
    keys = rows @ np.random.default_rng(0).integers(2**45, size=len(own)).astype(float)
    _, first, merged = np.unique(np.abs(keys), return_index=True, return_inverse=True)
    if len(first) == len(keys):
        return (_by_rows if len(keys) <= len(own) else _by_columns)(rows, own, give)
    sign = np.where(keys == keys[first][merged], 1.0, -1.0)
    merged_give = 1 / np.bincount(merged, 1 / give)
    share = merged_give[merged] / give
    by_share = np.argsort(share)
    solve = (_by_rows if len(first) <= len(own) else _by_columns)(rows[first], own, merged_give)

    def unmerged(for_x: Floats, for_rows: Floats) -> tuple[Floats, Floats]:
        # Measured from the stiffest row of its set, each row's own part is free of cancellation.
        wanted = sign * for_rows
        reference = np.zeros(len(first))
        reference[merged[by_share]] = wanted[by_share]
        apart = wanted - reference[merged]
        mean = np.bincount(merged, share * apart)
        dx, dm = solve(for_x, reference + mean)
        return dx, sign * (share * dm[merged] + (apart - mean[merged]) / give)

    return unmerged


def _by_rows(rows: sparse.csr_array, own: Floats, give: Floats) -> Solver:
    columns = rows.T.tocsr()
    inverse = factor_definite(rows @ _scaled(columns, 1 / own), give)

    def solve(for_x: Floats, for_rows: Floats) -> tuple[Floats, Floats]:
        dm = inverse(for_rows - rows @ (for_x / own))
        return (for_x + columns @ dm) / own, dm

    return solve


def _by_columns(rows: sparse.csr_array, own: Floats, give: Floats) -> Solver:
    columns = rows.T.tocsr()
    inverse = factor_definite(columns @ _scaled(rows, 1 / give), own)

    def solve(for_x: Floats, for_rows: Floats) -> tuple[Floats, Floats]:
        dx = inverse(for_x + columns @ (for_rows / give))
        return dx, (for_rows - rows @ dx) / give

    return solve


def _whole(jacobian: Jacobian, rows: sparse.csr_array, own: Floats, give: Floats, units: Floats) -> Solver:
    block = sparse.diags_array(own)
    if jacobian.general is not None:
        block = block + jacobian.general
    if jacobian.D is not None and jacobian.slopes is not None:
        block = block + jacobian.D.T @ _scaled(jacobian.D, jacobian.slopes)
    whole = sparse.block_array([[block, -rows.T], [rows, sparse.diags_array(give)]], format="csc")
    whole.data *= units[whole.indices] * np.repeat(units, np.diff(whole.indptr))
    inverse = factor_general(whole)

    def solve(for_x: Floats, for_rows: Floats) -> tuple[Floats, Floats]:
        both = units * inverse(units * np.concatenate([for_x, for_rows]))
        return both[: len(own)], both[len(own) :]

    return solve


def _scaled(matrix: sparse.csr_array, by_row: Floats) -> sparse.csr_array:
    data = matrix.data * np.repeat(by_row, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape)
