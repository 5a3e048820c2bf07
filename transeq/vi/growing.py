"""A linear program that gains rows and columns between solves, each of which starts from the last basis."""

import numpy as np
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.vi.linear import new_highs


class GrowingProgram:
    """Minimise costs^T x over Cx <= d and 0 <= x <= upper. HiGHS's tolerances suit numbers near 1."""

    def __init__(self) -> None:
        self._solver = new_highs()
        self._solver.setOptionValue("presolve", "off")

    @property
    def shape(self) -> tuple[int, int]:
        return self._solver.getNumRow(), self._solver.getNumCol()

    def add_rows(self, C: sparse.csr_array, d: Floats) -> None:
        self._solver.addRows(len(d), np.full(len(d), -np.inf), d, C.nnz, C.indptr, C.indices, C.data)

    def add_columns(self, C: sparse.csc_array, costs: Floats, upper: Floats) -> None:
        self._solver.addCols(len(costs), costs, np.zeros(len(costs)), upper, C.nnz, C.indptr, C.indices, C.data)

    def set_costs(self, columns: Ints, costs: Floats) -> None:
        self._solver.changeColsCost(len(columns), columns.astype(np.int32), costs)

    def solve(self, time_limit: float | None) -> tuple[Floats, Floats] | None:
        """x and the multipliers z >= 0; None if no optimum was found in the time."""
        solver = self._solver
        if time_limit is not None:
            solver.setOptionValue("time_limit", solver.getRunTime() + max(time_limit, 0.0))
        solver.run()
        if solver.getModelStatus().name not in ("kOptimal", "kTimeLimit", "kModelEmpty"):
            solver.clearSolver()
            solver.run()
        if solver.getModelStatus().name == "kModelEmpty":
            return np.zeros(self.shape[1]), np.zeros(self.shape[0])
        if solver.getModelStatus().name != "kOptimal":
            return None
        found = solver.getSolution()
        return np.maximum(found.col_value, 0.0), np.maximum(np.negative(found.row_dual), 0.0)
