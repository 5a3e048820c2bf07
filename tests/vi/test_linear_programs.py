"""Newton's method on linear programs, against HiGHS. All data is invented."""

import numpy as np
import pytest
from pytest import approx

from tests.vi.problems import lanes
from transeq import vi


def general(rng):
    """Small whole numbers make ties, repeated rows and empty ones. Some draws are infeasible and some unbounded."""
    size = rng.integers(1, 10)
    A = rng.integers(-3, 4, (rng.integers(size), size))
    C = rng.integers(-3, 4, (rng.integers(8), size))
    x = rng.integers(4, size=size)
    d = C @ x + rng.integers(-1, 3, len(C))
    lower = np.where(rng.random(size) < 0.8, 0, -np.inf)
    upper = np.where(rng.random(size) < 0.5, x + rng.integers(3, size=size), np.inf)
    return vi.Problem(rng.integers(-3, 4, size), A=A, b=A @ x, C=C, d=d, lower=lower, upper=upper)


def assignment(rng):
    size = rng.integers(2, 9)
    rows = np.vstack(lanes(size, size))
    return vi.Problem(rng.integers(3, size=size**2), A=rows, b=np.ones(2 * size), lower=0.0)


def amounts_far_apart(rng):
    """Supply equals demand, so S has no interior."""
    sources, markets = rng.integers(2, 12, 2)
    out_of, into = lanes(sources, markets)
    wanted = 10 ** rng.uniform(-3, 6, markets)
    offered = 10 ** rng.uniform(-3, 6, sources)
    offered *= wanted.sum() / offered.sum()
    return vi.Problem(rng.uniform(1, 9, sources * markets), A=into, b=wanted, C=out_of, d=offered, lower=0.0)


def costs_far_apart(rng):
    """With 1e20 for "no limit"."""
    sources, markets = rng.integers(2, 12, 2)
    out_of, into = lanes(sources, markets)
    wanted = rng.integers(9, size=markets)
    offered = np.where(rng.random(sources) < 0.3, 1e20, 1.2 * wanted.sum() / sources)
    costs = 10 ** rng.uniform(-4, 6, sources * markets)
    return vi.Problem(costs, A=into, b=wanted, C=out_of, d=offered, lower=0.0, upper=1e20)


DRAWS = {general: 20, assignment: 3, amounts_far_apart: 8, costs_far_apart: 4}


@pytest.mark.parametrize(("draw", "seed"), [(draw, seed) for draw, count in DRAWS.items() for seed in range(count)])
def test_newton_agrees_with_highs(draw, seed):
    problem = draw(np.random.default_rng(seed))
    exact = vi.solve(problem, "highs")
    found = vi.solve(problem, "newton")
    assert (found.method, found.status) == ("newton", exact.status)
    if exact.status == "solved":
        assert problem.costs @ found.x == approx(problem.costs @ exact.x, rel=1e-6, abs=1e-6)
    else:
        assert found.certificate is not None
