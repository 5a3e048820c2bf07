"""Linear programs that gain rows and columns between solves, as in column generation.

The last optimal basis is still a basis of the larger program, so the simplex method goes on from it in a few pivots.

The first program has no basis to go on from, but its caller may know its multipliers roughly. The dual simplex method
starts from multipliers of zero, so the program is first solved with those rough ones moved into its costs.
"""

from typing import Any

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.clock import Clock
from transeq.vi.linear import new_highs
from transeq.vi.problem import Point, Problem, Steps


class GrowingProgram:
    """HiGHS, holding the last program that it was given. Its tolerances suit numbers near 1.

    Each program has constant costs and no equations. It starts with the rows and columns of the one before, of which
    only the costs may differ. A caller that breaks this gets the optimum of another program, which the residuals show.
    """

    def __init__(self) -> None:
        self._solver = new_highs()
        self._solver.setOptionValue("presolve", "off")
        self._costs: Floats = np.zeros(0)
        self._rows = 0

    def steps(self, problem: Problem, clock: Clock, guess: Floats) -> Steps:
        """The optimum with the costs, or nothing if none was found in the time. `guess` is of the multipliers."""
        assert problem.costs is not None
        is_first = not self._rows
        self._grow(problem, problem.costs)
        solver = self._solver
        if is_first and guess.any() and (basis := _basis_near(problem, problem.costs, guess, clock)):
            solver.setBasis(basis)
        if clock.left is not None:
            solver.setOptionValue("time_limit", solver.getRunTime() + clock.left)
        solver.run()
        if _status(solver) not in ("kOptimal", "kTimeLimit", "kModelEmpty"):
            # The old basis may have become ill-conditioned.
            solver.clearSolver()
            solver.run()
        if _status(solver) == "kOptimal":
            found = solver.getSolution()
            x = problem.project(np.array(found.col_value))
            z = np.maximum(np.negative(found.row_dual), 0.0)
            yield Point(x, np.zeros(0), z), problem.costs

    def _grow(self, problem: Problem, costs: Floats) -> None:
        solver = self._solver
        old_rows = self._rows
        old_columns = len(self._costs)
        changed = np.flatnonzero(costs[:old_columns] != self._costs)
        solver.changeColsCost(len(changed), changed.astype(np.int32), costs[changed])

        rows = problem.C[old_rows:, :old_columns]
        d = problem.d[old_rows:]
        solver.addRows(len(d), np.full(len(d), -np.inf), d, rows.nnz, rows.indptr, rows.indices, rows.data)

        new = slice(old_columns, None)
        columns = problem.C[:, new].tocsc()
        entries = columns.nnz, columns.indptr, columns.indices, columns.data
        solver.addCols(columns.shape[1], costs[new], problem.lower[new], problem.upper[new], *entries)
        self._costs = costs
        self._rows = len(problem.d)


def _basis_near(problem: Problem, costs: Floats, guess: Floats, clock: Clock) -> Any | None:
    """An optimal basis, from the same program with each priced row as an equation whose slack costs the `guess`."""
    priced = np.flatnonzero(guess)
    slacks = sparse.eye_array(len(guess), format="csc")[:, priced]
    columns = sparse.hstack([problem.C, slacks], format="csc")
    shifted = np.append(costs + guess @ problem.C, guess[priced])
    lower = np.pad(problem.lower, (0, len(priced)))
    upper = np.pad(problem.upper, (0, len(priced)), constant_values=np.inf)

    solver = new_highs(clock.left)
    solver.setOptionValue("presolve", "off")
    solver.addRows(len(guess), np.where(guess > 0, problem.d, -np.inf), problem.d, 0, [], [], [])
    solver.addCols(len(shifted), shifted, lower, upper, columns.nnz, columns.indptr, columns.indices, columns.data)
    solver.run()
    if _status(solver) != "kOptimal":
        return None

    basis = solver.getBasis()
    of_columns, of_rows = basis.col_status, basis.row_status
    kinds = type(of_rows[0])
    for row, of_slack in zip(priced, of_columns[problem.size :], strict=True):
        of_rows[row] = kinds.kBasic if kinds.kBasic in (of_rows[row], of_slack) else kinds.kUpper
    basis.col_status, basis.row_status = of_columns[: problem.size], of_rows
    return basis


def _status(solver: Any) -> str:
    return str(solver.getModelStatus().name)
