"""Every method against every known answer that it applies to."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.vi.problems import FORMS, INFEASIBLE, METHODS, SOLVABLE, UNBOUNDED, affine
from transeq import vi


def cases(problems):
    return [(name, method) for name, known in problems.items() for method in known.methods]


CASES = [(name, method) for name, method in cases(SOLVABLE) if SOLVABLE[name].co_coercive or method != "adm"]
UNITS = [(1e6, 1, 1), (1e-6, 1, 1), (1, 1e6, 1), (1e6, 1e-6, 1), (1e-6, 1e-6, 1e6)]


def assert_solves(solution, known, amount=1, price=1, row=1):
    assert solution.status == "solved", solution.message
    assert solution.residuals.worst <= 1e-8
    assert not solution.notices
    for found, expected in zip(solution.point, (known.x, known.y, known.z), strict=True):
        if expected is not None:
            unit = amount if found is solution.x else price / row
            assert_allclose(found / unit, expected, rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("name", "method"), CASES)
def test_finds_the_answer(name, method, form):
    assert_solves(vi.solve(SOLVABLE[name].problem(FORMS[form]), method), SOLVABLE[name])


@pytest.mark.parametrize("units", UNITS, ids=str)
@pytest.mark.parametrize(("name", "method"), [case for case in CASES if case[1] != "auto"])
def test_units_change_nothing(name, method, units):
    solution = vi.solve(SOLVABLE[name].in_units(*units).problem(), method, max_iterations=20_000)
    assert_solves(solution, SOLVABLE[name], *units)


@pytest.mark.parametrize("method", METHODS)
def test_a_solution_at_zero_is_reached_from_elsewhere(method):
    solution = vi.solve(affine([[2, 1], [-1, 2]], [0, 0]).problem(), method, start=[3, -4])
    assert solution.status == "solved"
    assert not solution.x.any()


@pytest.mark.parametrize("method", METHODS)
def test_a_problem_with_no_variables_is_solved(method):
    assert vi.solve(affine([], [], lower=0.0).problem(), method).status == "solved"


@pytest.mark.parametrize("units", [(1, 1, 1), (1e6, 1, 1), (1e-6, 1e6, 1e-6)], ids=str)
@pytest.mark.parametrize(("name", "method"), cases(INFEASIBLE))
def test_infeasibility_is_proved_long_before_the_iterations_run_out(name, method, units):
    problem = INFEASIBLE[name].in_units(*units).problem()
    solution = vi.solve(problem, method)
    assert solution.status == "infeasible"
    assert solution.iterations < 5_000

    _, y, z = solution.certificate
    slope = problem.C.T @ z - problem.A.T @ y
    leaning = np.abs(slope) > 1e-12 * (abs(problem.C.T) @ z + abs(problem.A.T) @ np.abs(y))
    least = slope[leaning] @ np.where(slope > 0, problem.lower, problem.upper)[leaning]
    assert (z >= 0).all()
    assert least > problem.d @ z - problem.b @ y


@pytest.mark.parametrize("method", METHODS)
def test_infeasibility_is_proved_however_few_the_iterations(method):
    assert vi.solve(INFEASIBLE["too little room"].problem(), method, max_iterations=1).status == "infeasible"


@pytest.mark.parametrize(("name", "method"), cases(UNBOUNDED))
def test_unbounded_costs_come_with_a_ray(name, method):
    problem = UNBOUNDED[name].problem()
    solution = vi.solve(problem, method)
    assert solution.status == "unbounded"
    ray = solution.certificate.x
    assert problem.costs @ ray < 0
    assert (ray >= 0).all()
    assert_allclose(problem.A @ ray, 0, atol=1e-12)
    assert (problem.C @ ray <= 0).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_function_with_no_solution_is_never_solved(method):
    solution = vi.solve(affine([1, 0], [-1, -1], lower=0.0).problem(), method, max_iterations=3_000)
    assert solution.status == "not-converged"
