"""A bound that stands for "no limit" changes no verdict of infeasibility. All data is invented."""

from itertools import permutations

import numpy as np
import pytest

from tests.verify.examples import frame
from tests.verify.test_infeasible import economy, failed_checks

POWERS = range(9, 31)
TIGHT = {"AB": 15, "BC": 17, "CA": 6, "DA": 25, "EB": 10}


def mesh(bounds, spot=0.0):
    """Five towns need 278. B has 189, and A meets its own 31 and may send out 40, so 18 go short."""
    ends = zip(permutations("ABCDE", 2), np.resize(bounds, 20), strict=True)
    rows = [(tail, head, 1, TIGHT.get(tail + head, bound)) for (tail, head), bound in ends]
    links = frame("from to cost max_flow", *rows, ("Well", "Spot", 1, None))
    supply = frame("node quantity", ("A", 200), ("B", 189), ("Well", 2 * spot))
    demand = frame("node quantity", ("A", 31), ("B", 92), ("C", 5), ("D", 84), ("E", 66), ("Spot", spot))
    return economy(links, supply, demand, constraints=[{"name": "quota", "where": {"from": "A"}, "max": 40}])


def assert_short_by_18(lanes):
    conflict = ["quota", "supply[B]"]
    assert failed_checks(lanes, 18.0, conflict, ("quota", 40, 18.0)) == ""
    too_little = failed_checks(lanes, 17.999, conflict, ("quota", 40, 17.999))
    assert "agrees on shortfall" in too_little
    assert "make the model feasible" in too_little
    too_much = failed_checks(lanes, 18.001, conflict, ("quota", 40, 18.001))
    assert "agrees on shortfall" in too_much
    assert "is the least" in too_much


@pytest.mark.parametrize("spot", [0.0, 1e12])
@pytest.mark.parametrize("power", POWERS)
def test_a_remote_bound_changes_no_verdict(power, spot):
    assert_short_by_18(mesh([10.0**power], spot))


def test_remote_bounds_of_many_sizes_change_no_verdict():
    assert_short_by_18(mesh([10.0**power for power in POWERS]))


@pytest.mark.parametrize("power", POWERS)
def test_a_far_bound_that_binds_is_kept(power):
    size = 10.0**power
    links = frame("link_id from to cost max_flow", ("rail", "Mill", "City", 1, None), ("pipe", "Mill", "Spot", 1, size))
    demand = frame("node quantity", ("City", 10), ("Spot", 3 * size))
    lanes = economy(links, frame("node quantity", ("Mill", np.inf)), demand)
    step = ("max_flow[pipe]", size, 2 * size)
    assert failed_checks(lanes, 2 * size, ["max_flow[pipe]"], step) == ""
    assert "agrees on shortfall" in failed_checks(lanes, size, ["max_flow[pipe]"], step)
