"""Linear programs, which go to HiGHS."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.vi.problem import Point, Problem
from transeq.vi.residuals import typical
from transeq.vi.solution import NoSolution

DEVEX = 1
# From this many rows, a cold start is faster by interior points and crossover than by the simplex method.
MANY_ROWS = 1500


def highs(problem: Problem, time_limit: float | None, start: Point | None = None) -> Iterator[tuple[Point, Floats]]:
    """The optimum of a problem with constant costs, in one step. A `start` helps if it has multipliers."""
    assert problem.costs is not None
    if (point := _optimum(problem, problem.costs, time_limit, start)) is not None:
        yield point, problem.costs


def refute(problem: Problem, time_limit: float | None) -> None:
    """Raise `NoSolution` if S is empty."""
    if len(problem.b) or len(problem.d):
        _optimum(problem, np.zeros(problem.size), time_limit)


def new_highs(time_limit: float | None = None) -> Any:
    """A silent HiGHS, with tolerances for numbers near 1."""
    import highspy

    solver = highspy.Highs()
    solver.setOptionValue("output_flag", False)
    solver.setOptionValue("primal_feasibility_tolerance", 1e-10)
    solver.setOptionValue("dual_feasibility_tolerance", 1e-10)
    if time_limit is not None:
        solver.setOptionValue("time_limit", float(time_limit))
    return solver


def _optimum(problem: Problem, costs: Floats, time_limit: float | None, start: Point | None = None) -> Point | None:
    # HiGHS's tolerances are absolute, so it gets numbers near 1. Powers of two scale without rounding.
    rows = sparse.vstack([problem.A, problem.C], format="csr")
    row_unit = _power_of_two(abs(rows).max(axis=1).toarray() if rows.nnz else np.ones(rows.shape[0]))
    rows = sparse.csr_array(sparse.diags_array(1 / row_unit) @ rows)
    sides = np.concatenate([problem.b, problem.d]) / row_unit
    equations = len(problem.b)
    amount = _power_of_two(typical(sides[:equations]) or typical(np.concatenate([sides, problem.lower, problem.upper])))
    price = _power_of_two(typical(costs))

    solver = new_highs(time_limit)
    solver.addVars(problem.size, problem.lower / amount, problem.upper / amount)
    solver.changeColsCost(problem.size, np.arange(problem.size, dtype=np.int32), costs / price)
    floors = np.where(np.arange(len(sides)) < equations, sides, -np.inf)
    solver.addRows(len(sides), floors / amount, sides / amount, rows.nnz, rows.indptr, rows.indices, rows.data)
    # The default pricing, steepest edge, takes longer to set up than a warm start takes to finish.
    solver.setOptionValue("simplex_dual_edge_weight_strategy", DEVEX)
    if start is not None and (start.y.any() or start.z.any()):
        _start_from(solver, start.x / amount, np.concatenate([start.y, -start.z]) * row_unit / price)
    elif len(sides) >= MANY_ROWS:
        solver.setOptionValue("solver", "ipm")
    solver.run()
    if solver.getModelStatus().name in ("kInfeasible", "kUnbounded", "kUnboundedOrInfeasible"):
        # Presolve can tell that there is no optimum, but only the simplex method leaves the proof.
        solver.setOptionValue("presolve", "off")
        solver.setOptionValue("solver", "simplex")
        solver.clearSolver()
        solver.run()

    def point_of(x: Floats, duals: Floats) -> Point:
        duals = duals / row_unit
        return Point(x, duals[:equations], np.maximum(-duals[equations:], 0.0))

    match solver.getModelStatus().name:
        case "kOptimal":
            found = solver.getSolution()
            return point_of(problem.project(np.array(found.col_value) * amount), np.array(found.row_dual) * price)
        case "kInfeasible":
            _, has_ray, ray = solver.getDualRay()
            raise NoSolution("infeasible", point_of(np.zeros(problem.size), np.array(ray)) if has_ray else None)
        case "kUnbounded":
            _, has_ray, ray = solver.getPrimalRay()
            raise NoSolution("unbounded", point_of(np.array(ray), np.zeros(len(sides))) if has_ray else None)
    return None


def _start_from(solver: Any, x: Floats, duals: Floats) -> None:
    import highspy

    guess = highspy.HighsSolution()
    guess.col_value, guess.row_dual = x, duals
    guess.value_valid = guess.dual_valid = True
    solver.setSolution(guess)


def _power_of_two(sizes: Floats | float) -> Floats:
    return np.exp2(np.round(np.log2(np.where(np.greater(sizes, 0), sizes, 1.0))))
