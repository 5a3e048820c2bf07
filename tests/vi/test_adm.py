"""Algorithm 3.1: its equations, the bound of Lemma 3.4, and the estimates that stand in for what is not given."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from tests.vi.problems import SOLVABLE, planted
from transeq import vi
from transeq.errors import InputError
from transeq.vi.adm import Algorithm
from transeq.vi.modulus import Estimate
from transeq.vi.scaling import squared_norm


class Printed(NamedTuple):
    tilde: np.ndarray
    following: np.ndarray
    least_fall: float


def as_printed(known, w, beta, delta, mu):
    """One iteration, from the page: dense matrices, and w = (x, y, z) as one vector."""
    A, b, C, d, lower, upper = (known.parts[key] for key in ("A", "b", "C", "d", "lower", "upper"))
    m, n = A.shape

    def project(w):
        return np.concatenate([np.clip(w[:n], lower, upper), w[n : n + m], np.maximum(w[n + m :], 0)])

    def residual(w, ahead):
        x, y, z = np.split(w, [n, n + m])
        Q = np.concatenate([known.f(x) - A.T @ (y - ahead * beta * (A @ x - b)) + C.T @ z, A @ x - b, d - C @ x])
        return np.split(w - project(w - beta * Q), [n, n + m])

    e1, e2, e3 = residual(w, ahead=0)
    weight = 1 + beta**2 * np.linalg.norm(C, 2) ** 2 if len(C) else 1
    alpha = (1 - beta / (4 * mu)) / weight
    size = weight * (e1 @ e1 + e3 @ e3)
    eta = delta * size / (size + np.sum((e2 - beta * A @ e1) ** 2))
    tilde = project(w - eta * alpha * np.concatenate([e1 - beta * C.T @ e3, e2 - beta * A @ e1, e3 + beta * C @ e1]))

    r1, r2, r3 = residual(tilde, ahead=1)
    top = (np.eye(n) + beta**2 * A.T @ A) @ r1 - beta * C.T @ r3
    direction = np.concatenate([top, r2 - beta * A @ r1, beta * C @ r1 + r3])
    descent = (1 - beta / (4 * mu)) * r1 @ r1 + r2 @ r2 + r3 @ r3
    t = descent / (direction @ direction)
    least_fall = (2 - delta) * eta * alpha**2 * size + delta * (2 - delta) * t * descent
    return Printed(tilde, project(tilde - delta * t * direction), least_fall)


def draw(seed):
    """A problem with any part absent, a start, and any beta and delta that the paper allows."""
    rng = np.random.default_rng([seed, 1])
    size = rng.integers(3, 12)
    known = planted(seed, size, rng.integers(0, 3), rng.integers(0, 6), rng.integers(1, size + 1))
    start = vi.Point(rng.uniform(0, 5, size), rng.normal(0, 5, len(known.y)), rng.uniform(0, 5, len(known.z)))
    return known, start, {"beta": rng.uniform(0.02, 3.98) * known.mu, "delta": rng.uniform(0.05, 1.95), "mu": known.mu}


def visited(problem, iterations, **options):
    points = []

    def record(point, _):
        points.append(np.concatenate(point))
        return vi.Residuals(1, 1, 1)

    vi.solve(problem, "adm", max_iterations=iterations, measure=record, certify=False, **options)
    return np.array(points)


@pytest.mark.parametrize("seed", range(10))
def test_solve_visits_the_intermediate_points_of_the_paper(seed):
    known, start, settings = draw(seed)
    w = np.concatenate(start)
    for point in visited(known.problem(), 10, start=start, **settings)[1:]:
        tilde, w, _ = as_printed(known, w, **settings)
        assert_allclose(point, tilde, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("seed", range(60))
def test_the_distance_to_a_solution_falls_by_the_bound_of_lemma_3_4(seed):
    known, w, settings = draw(seed)
    problem, solution = known.problem(), np.concatenate([known.x, known.y, known.z])
    algorithm = Algorithm(problem)
    for _ in range(30):
        before = np.sum((np.concatenate(w) - solution) ** 2)
        if before < 1e-12:
            break
        least_fall = as_printed(known, np.concatenate(w), **settings).least_fall
        w = algorithm.iterate(w, problem.f(w.x), **settings).following
        assert least_fall > 0
        assert np.sum((np.concatenate(w) - solution) ** 2) <= before * (1 + 1e-9) - least_fall


@pytest.mark.parametrize("seed", range(30))
def test_with_mu_alone_the_distance_to_a_solution_never_grows(seed):
    known, start, _ = draw(seed)
    points = visited(known.problem(), 150, start=start, mu=known.mu)
    distances = np.linalg.norm(points - np.concatenate([known.x, known.y, known.z]), axis=1)
    assert (np.diff(distances) <= 1e-12).all()
    assert distances[-1] < distances[0]


def test_a_solution_is_a_fixed_point_though_13_is_0_over_0():
    problem = SOLVABLE["only equations"].problem()
    points = visited(problem, 3, start=vi.Point([2, 1], [2], []), beta=0.5, mu=0.5)
    assert (points == [2, 1, 2]).all()


def test_an_iteration_takes_two_values_of_f():
    never = vi.Residuals(1, 1, 1)
    solution = vi.solve(planted(0).problem(), "adm", beta=0.1, mu=0.1, max_iterations=25, measure=lambda *_: never)
    assert solution.evaluations == 50


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("times_mu", [None, 1e3])
def test_with_no_mu_any_beta_is_safe(seed, times_mu):
    known = planted(seed)
    solution = vi.solve(known.problem(), "adm", beta=times_mu and times_mu * known.mu, tolerance=1e-6)
    assert solution.status == "solved"
    assert_allclose(solution.x, known.x, atol=1e-4)


@pytest.mark.parametrize("units", [(1e6, 1), (1, 1e6), (1e-6, 1e6)], ids=str)
def test_with_mu_given_the_units_still_do_not_matter(units):
    solution = vi.solve(SOLVABLE["two roads"].in_units(*units).problem(), "adm", mu=10 * units[0] / units[1])
    assert solution.iterations < 2_000
    assert_allclose(solution.z / units[1], [4.5], rtol=1e-6)


def test_the_estimate_of_mu_falls_at_once_and_recovers_from_a_steep_visit():
    problem = vi.Problem(lambda x: 2 * x + 1 + 98 * np.maximum(x - 10, 0), size=1)
    estimate = Estimate(problem, np.zeros(1), np.ones(1), step=1.0)
    assert 0.4 < estimate.value <= 0.5
    for x in np.array([[11.0], [12.0]]):
        estimate.observe(x, problem.f(x))
    assert 0.008 < estimate.value <= 0.01
    for x in np.linspace(0, 1, 300)[:, None]:
        estimate.observe(x, problem.f(x))
    assert 0.4 < estimate.value <= 0.5


@pytest.mark.parametrize("name", ["rotation", "rock, paper, scissors"])
def test_costs_that_are_not_co_coercive_are_named(name):
    problem = SOLVABLE[name].problem()
    solution = vi.solve(problem, "adm", start=np.arange(problem.size))
    assert solution.status == "not-converged"
    assert "not co-coercive" in solution.message
    assert "adm-fast" in solution.message


@pytest.mark.parametrize("shape", [(0, 4), (1, 4), (4, 1), (2, 2), (30, 7), (7, 30), (200, 200)])
def test_the_norm_of_c_is_right(shape):
    C = np.random.default_rng(0).standard_normal(shape)
    assert squared_norm(sparse.csr_array(C)) == pytest.approx(np.linalg.norm(C, 2) ** 2 if C.size else 0, rel=1e-6)


def test_the_norm_of_c_needs_no_dense_matrix():
    size = 200_000  # C^T C is full, and would take 320 GB
    C = sparse.vstack([np.ones((1, size)), sparse.eye_array(size)], format="csr")
    assert squared_norm(C) == pytest.approx(size + 1)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"beta": 0}, "beta must lie between"),
        ({"beta": np.nan}, "beta must lie between"),
        ({"delta": 2}, "delta must lie between 0 and 2"),
        ({"mu": -1}, "mu must be above 0"),
        ({"beta": 0.4, "mu": 0.1}, "beta must be below 4 mu = 0.4"),
    ],
)
def test_settings_outside_the_theorem_are_refused(settings, words):
    with pytest.raises(InputError, match=words):
        vi.solve(planted(0).problem(), "adm", **settings)
