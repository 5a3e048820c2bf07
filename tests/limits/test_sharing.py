"""One pair's routes are given as rows of links; every link has a limit of 10."""

import numpy as np
import pytest
from scipy import optimize, sparse

from tests.limits.networks import limits_of, roads
from transeq.models.limits.sharing import share


def shared(prices, used, unused=(), values=(10, 10, 10, 10), keys=({}, {}, {}, {})):
    """`unused` pairs each route with what it costs, at `prices`, over the used ones."""
    limits = limits_of(roads(), *({"name": n, "links": [n], "max": 10, **k} for n, k in zip("ABCD", keys, strict=True)))
    prices, used = np.array(prices, float), np.array(used) @ limits.weights.T
    effects = np.array([route for route, _ in unused]).reshape(-1, 4) @ limits.weights.T - used[0]

    def undercut(trial):
        extra = np.array([cost for _, cost in unused]) + effects @ (trial - prices)
        return sparse.csr_array(effects[extra < -1e-9]), extra[extra < -1e-9]

    response = sparse.csr_array((used[1:] - used[0]).T)
    values = np.array(values, float)
    sharing = share(limits, values, prices, response, undercut, sizes=values + 1, tolerance=1e-8)
    split, partners = sharing.prices, sharing.shared_with
    return pytest.approx(split.tolist(), abs=1e-9), list(partners)


SERIES = [[1, 1, 1, 0], [0, 0, 0, 0]]
THREE = (10, 10, 10, 3)


def test_limits_in_series_get_equal_shares():
    assert shared([9, 0, 0, 0], SERIES, values=THREE) == ([3, 3, 3, 0], ["B; C", "A; C", "A; B", ""])


def test_a_limit_with_slack_gets_no_share():
    assert shared([8, 0, 0, 0], SERIES, values=(10, 10, 9, 3)) == ([4, 4, 0, 0], ["B", "A", "", ""])


def test_independent_limits_are_left_alone():
    assert shared([8, 1, 0, 0], [[1, 1, 0, 0], [0, 1, 0, 0], [0, 0, 0, 0]], values=(10, 10, 0, 0)) == (
        [8, 1, 0, 0],
        [""] * 4,
    )


def test_no_unused_route_becomes_the_cheapest():
    by_a_alone = ([1, 0, 0, 0], 2.0)
    assert shared([9, 0, 0, 0], SERIES, [by_a_alone], values=THREE)[0] == [7, 1, 1, 0]


def test_shares_are_equal_in_cost_whatever_the_units_of_a_limit():
    keys = ({"weight": 1e6, "max": 1e7}, {}, {}, {})
    assert shared([0, 9, 0, 0], SERIES, values=(1e7, 10, 10, 3), keys=keys)[0] == [3e-6, 3, 3, 0]


def test_a_soft_limit_takes_no_more_than_its_penalty_and_keeps_it_when_exceeded():
    keys = ({}, {"penalty": 1}, {}, {})
    assert shared([9, 0, 0, 0], SERIES, values=THREE, keys=keys)[0] == [4, 1, 4, 0]
    assert shared([2, 5, 0, 0], SERIES, values=THREE, keys=({}, {"penalty": 5, "max": 8}, {}, {}))[0] == [1, 5, 1, 0]


def test_opposed_limits_do_not_inflate_each_other():
    keys = ({}, {"min": 10, "max": None}, {}, {})
    assert shared([7, -2, 0, 0], SERIES, values=(10, 10, 0, 0), keys=keys)[0] == [5, 0, 0, 0]


def test_a_closed_link_gets_the_least_price_that_keeps_it_empty():
    keys = ({}, {}, {}, {"max": 0})
    found = shared([0, 0, 0, 50], [[0, 0, 0, 0]], [([0, 0, 0, 1], 44.0)], values=(1, 1, 1, 0), keys=keys)
    assert found == ([0, 0, 0, 6], [""] * 4)


def test_a_soft_minimum_takes_no_more_than_its_penalty_and_the_others_share_the_rest():
    floor = {"min": 10, "max": None}
    keys = (floor, floor | {"penalty": 1}, floor, {})
    assert shared([-9, 0, 0, 0], SERIES, values=THREE, keys=keys)[0] == [-4, -1, -4, 0]


def test_limits_are_in_series_however_much_more_often_one_is_passed():
    """Least squares give each limit a price in proportion to its passes."""
    split, partners = shared([14, 0, 0, 0], [[1, 2, 3, 0], [0, 0, 0, 0]], values=THREE)
    assert (split, partners) == ([1, 2, 3, 0], ["B; C", "A; C", "A; B", ""])


def sharing_of(prices, response):
    limits = limits_of(roads(), *({"name": name, "links": [name], "max": 10} for name in "ABCD"))
    full, response = np.full(4, 10.0), sparse.csr_array(np.array(response, float).T)

    def undercut(_):
        return sparse.csr_array((0, 4)), np.zeros(0)

    return share(limits, full, np.array(prices, float), response, undercut, sizes=full, tolerance=1e-8)


def test_the_notice_names_only_the_limits_whose_price_has_a_range():
    """A is unique, B and C are in series, and D has no price to share."""
    sharing = sharing_of([1, 4, 0, 0], [[1, 0, 0, 0], [1, 1, 1, 0]])
    assert sharing.prices.tolist() == pytest.approx([1, 2, 2, 0])
    assert sharing.notice(applied=True).startswith("The multipliers of B, C could lie anywhere in a range")
    assert sharing_of([1, 0, 0, 0], [[1, 0, 0, 0]]).notice(applied=True) is None


def test_what_is_left_of_weights_that_cancel_fixes_no_price():
    sharing = sharing_of([4, 0, 0, 0], [[1, 1, 0, 0], [0.1 + 0.2 - 0.3, 0, 0, 0]])
    assert sharing.prices.tolist() == pytest.approx([2, 2, 0, 0])


def test_a_failure_of_least_squares_leaves_the_prices_unsettled(monkeypatch):
    def exhausted(*_, **__):
        raise RuntimeError("Maximum number of iterations reached.")

    monkeypatch.setattr(optimize, "nnls", exhausted)
    assert sharing_of([4, 0, 0, 0], [[1, 1, 0, 0]]).prices is None
