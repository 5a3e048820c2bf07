"""Stating a problem, choosing a method, and the driver's limits."""

import itertools
import time

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import sparse

from tests.vi.problems import INFEASIBLE, SOLVABLE, planted
from transeq import vi
from transeq.vi import infeasibility
from transeq.vi.driver import Failure, Stop, drive

METHODS = ["newton", "adm-fast", "adm"]


def steps_of(*errors):
    return ((step, vi.Residuals(error, 0, 0)) for step, error in enumerate(errors))


@pytest.mark.parametrize(
    ("errors", "stop", "best", "ending"),
    [
        ([1, 0.1, 0], Stop(0.1, 9), 1, "solved"),
        ([1, 0.5, 0.7, 0], Stop(0.1, 2), 1, "iterations"),
        ([1, 0.5, 0.7], Stop(0.1, 9), 1, "stalled"),
        ([1, 0.5, 0.7, 0.6, 0], Stop(0.1, 9, patience=2), 1, "stalled"),
        ([1, 0], Stop(0.1, 9, time_limit=0), 0, "time"),
        ([np.nan, 1, np.nan], Stop(0.1, 9), 1, "stalled"),
    ],
)
def test_the_driver_keeps_the_best_step_and_says_why_it_stopped(errors, stop, best, ending):
    run = drive(steps_of(*errors), stop)
    assert (run.best, run.ending) == (best, ending)


def test_after_a_failure_the_driver_keeps_the_last_good_step():
    def steps():
        yield from steps_of(1, 0.5, 0.7, np.nan)
        raise Failure("it broke")

    run = drive(steps(), Stop(0.1, 9))
    assert (run.best, run.ending) == (2, "failed")
    assert "it broke" in run.message


@pytest.mark.parametrize(
    ("problem", "method"),
    [
        (vi.Problem([1.0], lower=0.0), "highs"),
        (vi.Problem(lambda x: x - 1, size=1, jacobian=np.ones_like), "newton"),
        (vi.Problem(lambda x: x - 1, size=1), "adm-fast"),
    ],
)
def test_auto_chooses(problem, method):
    assert vi.solve(problem).method == method


def test_settings_of_another_method_are_not_dropped_silently():
    assert "not used" in vi.solve(planted(0).problem(), "newton", beta=0.1).message


@pytest.mark.parametrize("method", METHODS)
def test_the_iteration_limit_returns_the_best_point_and_its_history(method):
    records = []
    solution = vi.solve(planted(0).problem(), method, max_iterations=2, progress=records.append)
    assert (solution.status, solution.ending, solution.iterations) == ("not-converged", "iterations", 2)
    assert "max_iterations" in solution.message
    assert records == solution.history
    assert solution.residuals.worst == min(max(record[2:]) for record in records)


@pytest.mark.parametrize("method", METHODS)
def test_the_time_limit_holds(method, monkeypatch):
    monkeypatch.setattr(time, "perf_counter", itertools.count().__next__)
    solution = vi.solve(planted(0).problem(), method, time_limit=3)
    assert (solution.status, solution.ending) == ("not-converged", "time")


def test_a_proof_is_sought_before_the_time_runs_out(monkeypatch):
    monkeypatch.setattr(time, "perf_counter", itertools.count().__next__)
    assert vi.solve(INFEASIBLE["too little room"].problem(), "adm", time_limit=100).status == "infeasible"


@pytest.mark.parametrize("method", METHODS)
def test_an_interruption_keeps_the_best_point(method):
    known, records = planted(0), []

    def f(x):
        if len(records) == 3:
            raise KeyboardInterrupt
        return known.f(x)

    solution = vi.solve(vi.Problem(f, jacobian=known.jacobian, **known.parts), method, progress=records.append)
    assert (solution.status, solution.ending, solution.iterations) == ("not-converged", "interrupted", 2)


@pytest.mark.parametrize("method", METHODS)
def test_a_start_at_the_solution_takes_no_iterations(method):
    known = planted(0)
    solution = vi.solve(known.problem(), method, start=vi.Point(known.x, known.y, known.z))
    assert (solution.status, solution.iterations) == ("solved", 0)


@pytest.mark.parametrize("method", METHODS)
def test_no_proof_is_sought_by_a_healthy_run_or_against_the_callers_wish(method, monkeypatch):
    monkeypatch.setattr(infeasibility, "refute", lambda *_: pytest.fail("a proof was sought"))
    assert vi.solve(SOLVABLE["two roads"].problem(), method).status == "solved"
    solution = vi.solve(INFEASIBLE["too little room"].problem(), method, max_iterations=20, certify=False)
    assert solution.status == "not-converged"


@pytest.mark.parametrize("method", METHODS)
def test_the_callers_arrays_are_left_alone(method):
    A = sparse.csr_array(([1.0, 0.5, 0.5], [1, 0, 0], [0, 3]))  # unsorted, with a repeated entry
    start = np.array([9.0, -9.0])
    solution = vi.solve(vi.Problem(lambda x: x * [1, 2], A=A, b=3, jacobian=lambda _: [1, 2]), method, start=start)
    assert_allclose(solution.x, [2, 1], rtol=1e-6)
    assert (A.indices.tolist(), A.data.tolist(), start.tolist()) == ([1, 0, 0], [1, 0.5, 0.5], [9, -9])


@pytest.mark.parametrize(
    ("parts", "words"),
    [
        ({}, "give size"),
        ({"A": np.ones((1, 2)), "b": 1, "lower": np.zeros(3)}, "disagree on the length"),
        ({"A": np.ones((1, 2))}, "both A and b"),
        ({"C": np.ones((2, 2)), "d": [1]}, "C has 2 rows"),
        ({"C": [1, np.nan], "d": 1}, "must be finite"),
        ({"lower": [0, 2], "upper": 1}, r"x\[1\]"),
        ({"lower": [0, np.nan]}, r"x\[1\]"),
        ({"lower": np.zeros((2, 2))}, "a number or a vector"),
        ({"size": 2, "lower": 0, "projection": abs}, "not both"),
        ({"size": 2, "jacobian": np.eye(2)}, "must be a function"),
    ],
)
def test_a_faulty_problem_is_refused(parts, words):
    with pytest.raises(ValueError, match=words):
        vi.Problem(abs, **parts)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"method": "simplex"}, "no method 'simplex'"),
        ({"tolerance": np.nan}, "tolerance"),
        ({"start": [1, 2]}, "lengths"),
        ({"start": np.full(8, np.nan)}, "finite"),
    ],
)
def test_faulty_options_are_refused(options, words):
    with pytest.raises(ValueError, match=words):
        vi.solve(planted(0).problem(), **options)
