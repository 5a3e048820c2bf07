"""What a user can count on who has f only as a simulator."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.vi.problems import SOLVABLE, affine, planted
from transeq import vi
from transeq.errors import InputError
from transeq.vi import memory

VALUES_ONLY = ["adm", "adm-fast"]
ALL = [*VALUES_ONLY, "newton"]


def with_f(known, f):
    return vi.Problem(f, jacobian=known.jacobian, **known.parts)


def ball(x):
    return x / max(1.0, np.linalg.norm(x))


def simplex(x):
    levels = (np.cumsum(np.sort(x)[::-1]) - 1) / np.arange(1, len(x) + 1)
    return np.maximum(x - levels.max(), 0.0)


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize("seed", range(5))
def test_every_value_of_f_is_counted_and_in_the_box(method, seed):
    known, calls = planted(seed), []
    solution = vi.solve(with_f(known, lambda x: calls.append(x) or known.f(x)), method, start=np.full(8, 99.0))
    assert solution.status == "solved"
    assert solution.evaluations == len(calls)
    assert np.min(calls) >= 0
    assert np.max(calls) <= 5


@pytest.mark.parametrize("method", ALL)
def test_f_may_write_over_its_input_and_reuse_its_output(method):
    known, output = planted(0), np.empty(8)

    def careless(x):
        output[:] = known.f(x)
        x[:] = -1
        return output

    assert_allclose(vi.solve(with_f(known, careless), method).x, known.x, atol=1e-5)


@pytest.mark.parametrize("method", VALUES_ONLY)
def test_a_simulator_in_single_precision_is_not_taken_for_a_faulty_one(method):
    known = planted(2)
    solution = vi.solve(
        with_f(known, lambda x: known.f(x).astype(np.float32)), method, tolerance=1e-12, max_iterations=600
    )
    assert solution.ending in ("iterations", "stalled")
    assert not solution.notices
    assert_allclose(solution.x, known.x, atol=1e-4)


def nan_in_entry_3(fx):
    return np.where(np.arange(len(fx)) == 3, np.nan, fx)


def crash(_):
    raise OSError("the licence has expired")


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize(("spoil", "words"), [(nan_in_entry_3, "NaN in entry 3"), (crash, "OSError: the licence has")])
def test_a_failing_f_is_reported_with_the_iteration_and_the_last_good_point(method, spoil, words):
    known, records = planted(0), []
    problem = with_f(known, lambda x: spoil(known.f(x)) if len(records) == 3 else known.f(x))
    solution = vi.solve(problem, method, progress=records.append)
    assert (solution.status, solution.ending) == ("not-converged", "failed")
    assert "iteration 3" in solution.message
    assert words in solution.message
    assert isinstance(solution.failure.__cause__, OSError) == (spoil is crash)

    points = []
    vi.solve(known.problem(), method, max_iterations=2, measure=lambda w, _: points.append(w) or vi.Residuals(1, 1, 1))
    assert_allclose(np.concatenate(solution.point), np.concatenate(points[2]))


@pytest.mark.parametrize("method", ALL)
@pytest.mark.parametrize(
    ("f", "words"),
    [(crash, "the licence has expired"), (nan_in_entry_3, "NaN in entry 3"), (lambda x: x[:2], "vector of length 8")],
)
def test_an_f_with_no_good_point_raises(method, f, words):
    with pytest.raises(ValueError, match=words):
        vi.solve(with_f(planted(0), f), method)


def test_adm_fast_backs_away_from_an_infinite_cost():
    problem = vi.Problem(lambda x: np.where(x < 0.5, 1 / (0.5001 - x) - 10, np.inf), lower=0.0, size=1)
    solution = vi.solve(problem)
    assert solution.status == "solved"
    assert_allclose(solution.x, [0.4001])


@pytest.mark.parametrize("method", ALL)
def test_an_f_that_is_not_monotone_is_said_to_be_so(method):
    solution = vi.solve(affine([-1, -2], [-1, -1], lower=0.0, upper=3.0).problem(), method)
    assert "not monotone" in solution.message
    assert "not monotone" in solution.notices[0]


@pytest.mark.parametrize("method", VALUES_ONLY)
def test_flows_that_run_away_are_said_to(method):
    solution = vi.solve(vi.Problem(lambda x: -np.ones(1), lower=0.0, size=1), method, max_iterations=2_500)
    assert solution.status == "not-converged"
    assert "there may be no solution" in solution.message


@pytest.mark.parametrize("seed", range(4))
def test_adm_fast_solves_random_skew_symmetric_problems(seed):
    rng = np.random.default_rng(seed)
    turn, x = rng.standard_normal((12, 12)), np.maximum(rng.standard_normal(12), 0)
    M, C = turn - turn.T, rng.standard_normal((3, 12))
    q = (x == 0) - M @ x - C[0]
    solution = vi.solve(vi.Problem(lambda x: M @ x + q, C=C, d=C @ x + [0, 1, 1], lower=0.0))
    assert (solution.method, solution.status, solution.notices) == ("adm-fast", "solved", ())
    reduced = M @ solution.x + q + C.T @ solution.z
    assert_allclose(np.minimum(solution.x, reduced), 0, atol=1e-6)


def test_adm_fast_learns_a_rotation_in_100_dimensions():
    turn = np.random.default_rng(0).standard_normal((100, 100))
    solution = vi.solve(vi.Problem(lambda x: (turn - turn.T) @ (x - 1), size=100), max_iterations=1_000)
    assert_allclose(solution.x, 1, rtol=1e-5)


def test_the_line_search_converges_with_no_help_from_the_guesses(monkeypatch):
    monkeypatch.setattr("transeq.vi.fast.anderson.Anderson.guess", lambda _: np.array([1e3, -1e3]))
    solution = vi.solve(SOLVABLE["rotation"].in_units(1, 1e3).problem(), "adm-fast")
    assert_allclose(solution.x, [1, 2], rtol=1e-6)


def test_adm_fast_scales_variables_whose_slopes_differ_by_1e8():
    slopes = np.geomspace(1e-4, 1e4, 60)
    solution = vi.solve(vi.Problem(lambda x: slopes * x - np.sqrt(slopes), size=60))
    assert solution.evaluations < 1_000
    assert_allclose(solution.x, slopes**-0.5, rtol=1e-4)


@pytest.mark.parametrize("method", [*VALUES_ONLY, "auto"])
def test_a_ball_with_a_limit(method):
    def f(x):
        assert np.linalg.norm(x) <= 1 + 1e-12
        return x - [3, 4]

    solution = vi.solve(vi.Problem(f, C=[0, 1], d=0.6, projection=ball, jacobian=np.ones_like), method)
    assert solution.status == "solved"
    assert_allclose(solution.x, [0.8, 0.6], atol=1e-6)
    assert_allclose(solution.z, [3.4 - 2.2 * 0.6 / 0.8], atol=1e-6)


@pytest.mark.parametrize("method", [*VALUES_ONLY, "auto"])
def test_constant_costs_on_a_ball_are_not_unbounded(method):
    assert_allclose(vi.solve(vi.Problem([3.0, -4.0], projection=ball), method).x, [-0.6, 0.8], atol=1e-6)


@pytest.mark.parametrize("method", VALUES_ONLY)
def test_a_simplex_by_projection_is_the_same_as_by_an_equation(method):
    f = planted(4).f
    projected = vi.solve(vi.Problem(f, size=8, projection=simplex), method)
    assert projected.status == "solved"
    assert_allclose(projected.x, vi.solve(vi.Problem(f, A=np.ones(8), b=1, lower=0.0)).x, atol=1e-6)


@pytest.mark.parametrize("method", VALUES_ONLY)
def test_rows_that_miss_a_projected_set_are_never_solved(method):
    solution = vi.solve(vi.Problem(lambda x: x, A=[1, 1], b=5, projection=ball), method, max_iterations=30)
    assert solution.status == "not-converged"
    assert solution.residuals.violation > 0.5


def test_newton_says_what_it_lacks():
    with pytest.raises(InputError, match="derivative"):
        vi.solve(vi.Problem(lambda x: x, size=2), "newton")
    with pytest.raises(InputError, match="projection"):
        vi.solve(vi.Problem(lambda x: x, size=2, jacobian=np.ones_like, projection=ball), "newton")


def test_recent_values_are_remembered_within_a_bound(monkeypatch):
    monkeypatch.setattr(memory, "MOST_BYTES", 0)
    asked = []
    doubled = memory.remembering(lambda x: asked.append(x[0]) or 2 * x)
    for value in [0, 1, 0, *range(2, 9), 0, 1]:
        result = doubled(np.array([value], float))
        assert result[0] == 2 * value
        result[0] = np.nan
    assert asked == [*range(9), 1]
