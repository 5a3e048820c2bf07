"""Structured problems, and coordinate descent on the known answers that fit it."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.vi.problems import INFEASIBLE, SOLVABLE, UNBOUNDED, Known
from tests.vi.test_known_answers import UNITS, assert_solves
from transeq import InputError, vi
from transeq.vi.lagrangian import MultiplierStep
from transeq.vi.structure import Relaxation
from transeq.vi.workspace import Workspace

DESCENT = "coordinate-descent"
# The rest are rotations, on which moving one variable at a time goes round, or are not sums of curves of one load.
UNFIT = ("example 4.1", "planted", "rotation", "rock")
FITTING = [name for name in SOLVABLE if not name.startswith(UNFIT)]


def power(load, row):
    """row[0] * (load / row[1]) ^ row[2], which is odd for a power of 1."""
    ratio = load / row[1]
    return row[0] * ratio ** row[2], row[0] * row[2] * ratio ** (row[2] - 1) / row[1]


def restated(known, amount=1, price=1, row=1):
    """A known problem by its structure: M x + q is a straight curve for each variable, paid for by M."""
    parts = {key: part for key, part in known.in_units(amount, price, row).parts.items() if key != "size"}
    if not callable(known.f):
        return vi.Problem(price * np.asarray(known.f), **parts)
    size = known.problem().size
    fixed = price * known.f(np.zeros(size))
    if known is SOLVABLE["quartic roads"]:
        return vi.structured(power, [[price, amount, 4]] * size, fixed=fixed, **parts)
    M = known.jacobian(np.zeros(size))
    P = np.diag(M) if M.ndim == 1 else M.T
    return vi.structured(power, [[price, amount, 1]] * size, P=P, fixed=fixed, **parts)


def planted_network(seed):
    """Twelve variables that load eight curves, built around its solution, with equations and binding limits."""
    rng = np.random.default_rng(seed)
    D = np.vstack([np.eye(12), rng.random((8, 12)) < 0.3])
    parameters = np.column_stack([rng.uniform(0.5, 2, 20), rng.uniform(2, 6, 20), rng.choice([1, 2, 4], 20)])
    v = rng.uniform(0, 1, 20)
    A, C = rng.standard_normal((2, 12)), rng.standard_normal((4, 12))
    x, y, z = rng.uniform(1, 4, 12), rng.standard_normal(2), rng.uniform(1, 2, 4) * [0, 1, 0, 1]
    x[:2] = 0.0, 5.0
    reduced = np.pad([1.0, -1.0], (0, 10))
    fixed = A.T @ y - C.T @ z + reduced - D.T @ power(v + D @ x, parameters.T)[0]
    parts = {"A": A, "b": A @ x, "C": C, "d": C @ x + (z == 0), "lower": 0.0, "upper": 5.0}
    return vi.structured(power, parameters, D=D, v=v, fixed=fixed, **parts), Known(None, x=x, y=y, z=z)


@pytest.mark.parametrize("units", [(1, 1, 1), *UNITS], ids=str)
@pytest.mark.parametrize("name", FITTING)
def test_descent_finds_the_known_answer_in_any_units(name, units):
    solution = vi.solve(restated(SOLVABLE[name], *units), DESCENT)
    assert solution.method == DESCENT
    assert_solves(solution, SOLVABLE[name], *units)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize(("method", "ran"), [(DESCENT, DESCENT), ("auto", "newton"), ("adm-fast", "adm-fast")])
def test_every_method_takes_a_structured_problem(method, ran, seed):
    problem, known = planted_network(seed)
    solution = vi.solve(problem, method, tolerance=1e-9)
    assert solution.method == ran
    assert_solves(solution, known)


def test_two_curves_of_ones_own_do_not_get_mixed_up():
    rising = vi.structured(lambda load, row: (row[0] * load, row[0]), [2.0], fixed=-6)
    cubic = vi.structured(lambda load, row: (row[0] * load**3, 3 * row[0] * load**2), [2.0], fixed=-16)
    assert [vi.solve(problem, DESCENT).x[0] for problem in (rising, cubic, rising)] == pytest.approx([3, 2, 3])


@pytest.mark.parametrize("name", [name for name in INFEASIBLE if name != "rotation"])
def test_descent_leaves_infeasibility_proved(name):
    assert vi.solve(restated(INFEASIBLE[name]), DESCENT).status == "infeasible"


@pytest.mark.parametrize("name", UNBOUNDED)
def test_descent_leaves_an_unbounded_cost_proved(name):
    assert vi.solve(restated(UNBOUNDED[name]), DESCENT).status == "unbounded"


@pytest.mark.parametrize("name", ["rotation", "rock, paper, scissors"])
def test_descent_never_calls_a_wrong_point_solved(name):
    solution = vi.solve(restated(SOLVABLE[name]), DESCENT, max_iterations=50)
    assert solution.status == "not-converged" or np.allclose(solution.x, SOLVABLE[name].x)


def test_descent_refuses_costs_whose_structure_it_cannot_see():
    with pytest.raises(
        InputError, match=r"coordinate-descent needs costs that are constant, or made by vi\.structured"
    ):
        vi.solve(SOLVABLE["two roads"].problem(), DESCENT)


@pytest.mark.parametrize(
    ("given", "fault"),
    [
        ({"D": np.ones((3, 2))}, "a row for each of the 2 rows of parameters"),
        ({"P": np.ones((2, 3))}, "must have one shape"),
        ({"v": np.nan}, "must be finite"),
        ({"A": [1, 1, 1], "b": 1}, "A must have 2 columns, since parameters has a row"),
        ({"v": [1, 2, 3]}, "v must be a number or have length 2"),
        ({"fixed": [1, 2, 3]}, "fixed must be a number or have length 2"),
    ],
)
def test_a_structure_that_does_not_fit_together_is_refused(given, fault):
    with pytest.raises(ValueError, match=fault):
        vi.structured(power, [[1, 1, 1]] * 2, **given)


@pytest.mark.parametrize("curve", [lambda load, row: load, lambda load, row: (pytest.approx(load), 1.0)])
def test_a_curve_that_cannot_be_compiled_is_refused(curve):
    with pytest.raises(ValueError, match="that numba can compile, and return two numbers"):
        vi.structured(curve, [1.0])


@pytest.mark.parametrize("method", [DESCENT, "newton"])
def test_an_error_in_a_curve_is_told_and_never_taken_for_a_cost(method):
    with pytest.raises(ValueError, match="the cost function raised IndexError"):
        vi.solve(vi.structured(_beyond_its_row, [1.0]), method)


@pytest.mark.parametrize("start", [None, [100, 250]])
@pytest.mark.parametrize("method", [DESCENT, "newton"])
def test_a_slope_that_is_infinite_at_zero_holds_nothing_back(method, start):
    limits = {"A": [1, 1], "b": 350, "C": [1, 0], "d": 120, "lower": 0.0}
    roads = vi.structured(power, [[10, 100, 0.5], [15, 300, 0.5]], fixed=[10, 15], **limits)
    solution = vi.solve(roads, method, start=start)
    assert (solution.status, solution.x) == ("solved", pytest.approx([120, 230]))


def _beyond_its_row(load, row):
    return row[3] * load, row[3]


def relaxed(highest=np.inf, bound=1.0):
    """The cost x - 4 on [0, 10] under x <= bound, with a penalty of 3."""
    problem = vi.structured(power, [[1, 1, 1]], fixed=-4, C=[1], d=bound, lower=0, upper=10)

    def breaches(excess, z):
        return (max(excess[0], 0.0) if z[0] < highest else 0.0), float(z[0] * max(-excess[0], 0.0))

    problem.relaxation = Relaxation(np.full(1, 3.0), np.full(1, highest), np.ones(1), breaches, 1.0, np.zeros(0), 0.0)
    return problem


@pytest.mark.parametrize("method", ["newton", "adm", "adm-fast"])
@pytest.mark.parametrize(("highest", "x", "z"), [(np.inf, 1.5, 2.5), (2.0, 2.0, 2.0)])
def test_a_relaxed_problem_takes_one_step_of_the_method_of_multipliers(method, highest, x, z):
    """From z = 1, x - 4 + z = 0 with z = 1 + 3 (x - 1), unless z is capped."""
    solution = vi.solve(relaxed(highest), method, start=vi.Point([0.0], [], [1.0]), tolerance=1e-10)
    assert (solution.status, solution.method) == ("solved", method)
    assert_allclose([*solution.x, *solution.z], [x, z], atol=1e-6)


def test_a_trace_of_a_multiplier_on_a_slack_inequality_is_none():
    step = MultiplierStep(relaxed(bound=9.0), last=np.zeros(1))
    lifted = vi.Point(np.array([4.0, 0.0]), np.zeros(0), np.zeros(1))
    assert [step.restored(lifted._replace(z=np.array([z]))).z[0] for z in (1e-13, 0.5)] == [0.0, 0.5]


def test_descent_steps_a_relaxed_problem_for_as_long_as_that_pays():
    solution = vi.solve(relaxed(), tolerance=1e-6, workspace=Workspace())
    assert solution.method == DESCENT
    assert_allclose([*solution.x, *solution.z], [1, 3], atol=1e-8)


@pytest.mark.parametrize("method", [DESCENT, "newton"])
def test_a_relaxed_problem_that_no_x_meets_raises_its_multiplier(method):
    solution = vi.solve(relaxed(bound=-2.0), method, start=vi.Point([0.0], [], [5.0]))
    assert solution.x == pytest.approx(0)
    assert solution.z[0] >= 5 + 3 * 2 - 1e-6


def test_the_core_loads_numba_only_for_descent():
    code = (
        "import sys; from transeq import vi\n"
        "problem = vi.Problem([1, 2], A=[1, 1], b=1, lower=0)\n"
        "for method in ('auto', 'newton', 'adm', 'adm-fast'): vi.solve(problem, method, max_iterations=3)\n"
        "print('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "False\n"
