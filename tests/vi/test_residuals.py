"""Wrong points that a careless measure would pass."""

import numpy as np
import pytest

from tests.vi.problems import METHODS, SOLVABLE, affine, planted
from transeq import vi
from transeq.vi.residuals import ResidualMeter


def measured(problem, x, y=(), z=()):
    point = vi.Point(*(np.array(part, float) for part in (x, y, z)))
    return ResidualMeter(problem)(point, problem.f(point.x))


def test_a_solution_has_no_residuals():
    known = planted(3)
    assert measured(known.problem(), known.x, known.y, known.z).worst < 1e-14


@pytest.mark.parametrize("units", [(1e6, 1, 1), (1, 1e-6, 1), (1, 1, 1e6), (1e-9, 1e9, 1e-3)], ids=str)
def test_residuals_do_not_change_with_the_units(units):
    known, (amount, price, row) = planted(3), units
    x, y, z = known.x * 0.99, known.y * 1.01, known.z + 0.01
    before = measured(known.problem(), x, y, z)
    after = measured(known.in_units(*units).problem(), x * amount, y * price / row, z * price / row)
    assert min(before) > 1e-4
    assert after == pytest.approx(before, rel=1e-9)


@pytest.mark.parametrize("huge", [1, 50])
def test_unused_huge_costs_do_not_hide_a_dear_choice(huge):
    problem = vi.Problem([1.0, 1.001, *[1e15] * huge], A=np.ones(2 + huge), b=1, lower=0.0)
    assert measured(problem, [0, 1, *[0] * huge], [1.001]).gap > 1e-4


def test_a_huge_cost_in_use_does_not_hide_a_dear_choice():
    problem = vi.Problem([1.0, 1.001, 1e15], A=[[1, 1, 0], [0, 0, 1]], b=[1, 1], lower=0.0)
    assert measured(problem, [0, 1, 1], [1.001, 1e15]).gap > 1e-4


def test_a_trickle_at_a_huge_cost_counts():
    problem = vi.Problem([1.0, 1e15], A=[1, 1], b=1, lower=0.0)
    assert measured(problem, [1 - 1e-12, 1e-12], [1]).gap > 0.1


def test_a_pole_at_the_bound_does_not_set_the_size_of_a_cost():
    problem = vi.Problem(lambda x: 1 - 1 / x**2, lower=1e-9, size=1)
    assert measured(problem, [1.1]).gap > 1e-2


def test_huge_multipliers_that_cancel_hide_nothing():
    problem = affine([1, 2], [0, 0], A=[[1, 1], [1, 1]], b=[3, 3]).problem()
    assert measured(problem, [1.5, 1.5], [1e12 + 2, -1e12]).gap > 0.1


@pytest.mark.parametrize(
    ("parts", "y"),
    [({"lower": 0.0}, []), ({"lower": 0.0, "upper": 1e-13}, []), ({"A": [1], "b": 1e-12}, [-1e-12])],
    ids=["free", "in a tiny box", "by an equation"],
)
def test_zero_does_not_pass_for_a_tiny_solution(parts, y):
    assert measured(affine([1], [-1e-12], **parts).problem(), [0], y).worst > 0.1


def test_zero_does_not_pass_in_a_tiny_set():
    problem = vi.Problem([-1.0], projection=lambda x: np.clip(x, 0, 1e-13))
    assert measured(problem, [0]).gap > 0.1


def test_a_huge_flow_does_not_hide_a_small_market():
    problem = vi.Problem([1.0, 1.0], A=np.eye(2), b=[1e9, 1])
    assert measured(problem, [1e9, 0.9], [1, 1]).violation > 1e-6


def test_a_huge_flow_does_not_put_a_small_one_on_its_bound():
    assert measured(affine([1, 1], [-1e9, -1], lower=0.0).problem(), [1e9, 1.1]).gap > 1e-6


def test_a_price_on_a_slack_limit_is_seen():
    problem = affine([1], [-2], C=[1], d=5).problem()
    residuals = measured(problem, [1], z=[1])
    assert (residuals.gap, residuals.violation) == (0, 0)
    assert residuals.complementarity > 0.1


def test_a_negative_price_on_a_limit_is_seen():
    assert measured(affine([1], [-2], C=[1], d=5).problem(), [5], z=[-3]).complementarity > 0.1


def test_a_point_outside_the_box_is_seen():
    assert measured(affine([1], [-2], upper=1.0).problem(), [2]).violation > 0.1


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.parametrize("part", range(4))
def test_a_value_that_is_not_finite_is_never_good(part, bad):
    known = planted(3)
    parts = [known.x.copy(), known.y.copy(), known.z.copy(), known.f(known.x)]
    parts[part][0] = bad
    assert ResidualMeter(known.problem())(vi.Point(*parts[:3]), parts[3]).worst == np.inf


@pytest.mark.parametrize("residuals", [(np.nan, 0, 0), (0, np.nan, 0), (0, 0, np.nan)])
def test_nan_is_the_worst_wherever_it_stands(residuals):
    assert vi.Residuals(*residuals).worst == np.inf


@pytest.mark.parametrize("method", METHODS)
def test_the_residuals_reported_are_those_of_the_point_returned(method):
    problem = SOLVABLE["two roads"].in_units(1e6, 1e-3).problem()
    solution = vi.solve(problem, method)
    assert solution.residuals == measured(problem, *solution.point)


@pytest.mark.parametrize(("method", "name"), [("adm", "adm"), ("adm-fast", "adm_fast"), ("newton", "newton")])
def test_a_method_cannot_claim_to_have_solved(method, name, monkeypatch):
    def claims(problem, *_):
        point = vi.Point(np.array([175.0, 175.0]), np.array([25.0]), np.zeros(1))
        yield point, problem.f(point.x)

    monkeypatch.setitem(vi.solve.__globals__, name, claims)
    assert vi.solve(SOLVABLE["two roads"].problem(), method).status == "not-converged"
