"""What each error is measured against, with the sizes worked on paper. All data here is invented."""

import pytest

from tests.verify import test_far_values
from tests.verify.examples import frame
from tests.verify.folders import assert_verified, edit_cells, edit_table, failures, run_from_files
from tests.verify.test_commodity import two_lanes
from tests.verify.test_traffic import roads, two_roads
from transeq.verify import verify


@pytest.mark.parametrize(
    ("terms", "price", "gap"),
    [
        ({}, 101.5, 0.5 / 1),
        ({"loss": 0.5}, 203, 0.5 / (1 + 0.5 * 203)),
        ({"tariff_rate": 0.5}, 152, 0.5 / (1.5 + 0.5 * 100)),
        ({"export_tax_rate": 0.25}, 126.5, 0.5 / (1 + 0.25 * 100)),
    ],
)
def test_a_lanes_gap_is_a_share_of_its_cost_with_its_duties_and_losses(terms, price, gap, tmp_path):
    """Goods cost 100 at the mill, and at each of these prices in town a unit shipped by rail would gain 0.5."""
    scenario = two_lanes(cost=[1, 90], max_flow=[1000, None], **terms)
    scenario["data"]["supply"] = scenario["data"]["supply"].assign(quantity=500, cost=100)
    results = run_from_files(scenario, tmp_path)
    edit_cells(results / "prices.csv", "price", {"Town": price})
    assert f"FAIL  gap: {gap:.1e} at rail" in failures(results)


def test_the_slack_of_a_bound_of_zero_is_held_to_its_own_terms(tmp_path):
    results = run_from_files(two_roads(max_flow=[0, None]), tmp_path)
    assert_verified(results)
    edit_cells(results / "constraints.csv", "slack", {"max_flow[A]": 1e-8})
    assert "slack of max_flow[A] is 1e-08" in failures(results)


def test_a_vast_pair_hides_no_elastic_trips_that_are_off_their_curve(tmp_path):
    links = {"link_id": ["A", "B"], "from": "o", "to": ["d", "e"], "free_flow_time": 1}
    demand = {"origin": "o", "destination": ["d", "e"], "trips": [100, 1e12], "elasticity": [-0.5, 0]}
    results = run_from_files(roads(links, data={"demand": demand}), tmp_path)
    assert_verified(results)
    edit_cells(results / "flows.csv", "flow", {"A": 101})
    edit_table(results / "prices.csv", lambda table: table.assign(trips=[101, 1e12]))
    assert "FAIL  elastic trips against their own curves" in failures(results)


@pytest.mark.parametrize(("moved", "passes"), [(1e2, True), (1e10, False)])
def test_a_vast_pair_with_a_choice_of_routes_is_judged_by_its_own_size(moved, passes, tmp_path):
    """It splits evenly between like roads. Moving 1e2 of its 1e12 trips is within the tolerance, and 1e10 is not."""
    links = {"link_id": ["A", "B", "C"], "from": "o", "to": ["d", "d", "e"], "free_flow_time": 1}
    links |= {"capacity": [5e11, 5e11, 100], "alpha": 1, "beta": 1}
    demand = {"origin": "o", "destination": ["d", "e"], "trips": [1e12, 100]}
    results = run_from_files(roads(links, data={"demand": demand}), tmp_path)
    edit_cells(results / "flows.csv", "flow", {"A": 5e11 + moved, "B": 5e11 - moved})
    assert ("ok    gap with far values set apart" in "\n".join(verify(results).lines)) == passes


@pytest.mark.parametrize(("price", "passes"), [(3.5, True), (4, False)])
def test_an_idle_lane_is_excused_what_a_trace_of_flow_would_add(price, passes, tmp_path):
    """The rail is full, so it bears any price. A trace of 1e-10 adds 1e-10^0.01, or 0.79, to the road's cost of 3."""
    results = run_from_files(two_lanes(max_flow=[10, None], cost_slope=[0, 1], cost_power=[1, 0.01]), tmp_path)
    edit_cells(results / "prices.csv", "price", {"Town": price})
    edit_cells(results / "constraints.csv", "multiplier", {"max_flow[rail]": price - 1})
    assert any(line.startswith("ok    gap:") for line in verify(results).lines) == passes


@pytest.mark.parametrize("unit", [1, 1e-6])
def test_a_price_on_a_limit_with_slack_is_a_share_of_the_cost_that_it_adds_to(unit, tmp_path):
    results = run_from_files(two_lanes(cost=[unit, 3 * unit], max_flow=[6, 100]), tmp_path)
    edit_cells(results / "constraints.csv", "multiplier", {"max_flow[road]": 0.03 * unit})
    assert "FAIL  complementarity: 1.0e-02 at max_flow[road]" in failures(results)


@pytest.mark.parametrize(("price", "passes"), [(3, True), (1, False)])
def test_a_buyer_may_stay_out_only_at_a_price_above_its_bid(price, passes, tmp_path):
    scenario = two_lanes(cost=[5, 6]) | {"model": "spatial-price"}
    scenario["data"]["supply"] = frame("node intercept slope", ("Mill", 1, 1))
    scenario["data"]["demand"] = frame("node intercept slope", ("Town", 2, -1))
    results = run_from_files(scenario, tmp_path)
    edit_cells(results / "prices.csv", "price", {"Town": price})
    assert any(line.startswith("ok    gap:") for line in verify(results).lines) == passes


def test_huge_prices_hide_no_saving_on_a_lane_with_room_under_its_limit(tmp_path):
    scenario = test_far_values.two_roads(1, mill=120 - 1e-3) | {"market": {"shortage_cost": 1e20}}
    scenario["data"]["links"]["max_flow"] = 1000
    results = run_from_files(scenario, tmp_path)
    assert_verified(results)
    edit_cells(results / "flows.csv", "flow", {"rail": 61 - 5e-4, "road": 39 - 5e-4})
    assert "no other flow is cheaper" in failures(results)
