"""verify passes true results that hold far values, and no far value hides a wrong one. All data is invented."""

import numpy as np
import pandas as pd
import pytest

from tests.commodity import far
from tests.commodity.instances import frame
from tests.verify.folders import assert_verified, edit_cells, edit_summary, failures, run_from_files


def scenario_of(case):
    data = {key: table for key, table in case.items() if isinstance(table, pd.DataFrame)}
    rest = {key: value for key, value in case.items() if key not in data}
    return rest | {"model": case["model"].replace("_", "-"), "data": data}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("family", [*far.CHEAPEST, far.duties, far.scarce_duties])
def test_true_results_pass(family, seed, tmp_path):
    assert_verified(run_from_files(scenario_of(family(np.random.default_rng(seed))), tmp_path))


def two_roads(island_cost, mill=500):
    """The city's 100 go 60 by rail and 40 by road. The island's 20 come by a ferry."""
    links = frame(
        "link_id from to cost cost_slope",
        ("rail", "Mill", "City", 10.0, 0.1),
        ("road", "Mill", "City", 12, 0.1),
        ("ferry", "Mill", "Island", island_cost, 0),
    )
    tables = {
        "supply": frame("node quantity", ("Mill", mill)),
        "demand": frame("node quantity", ("City", 100), ("Island", 20)),
    }
    return {"model": "transportation", "data": {"links": links, **tables}}


def shift_to_rail(results):
    edit_cells(results / "flows.csv", "flow", {"rail": 61, "road": 39})
    edit_cells(results / "flows.csv", "cost", {"rail": 16.1, "road": 15.9})


@pytest.mark.parametrize("dear", [1e9, 1e15, 1e30])
def test_a_huge_price_elsewhere_hides_no_dear_route(dear, tmp_path):
    shift_to_rail(results := run_from_files(two_roads(dear), tmp_path))
    assert "FAIL  gap: 6.3e-03 at road" in failures(results)


@pytest.mark.parametrize("dear", [1e15, 1e30])
def test_huge_prices_at_both_ends_hide_no_dear_route(dear, tmp_path):
    results = run_from_files(two_roads(1, mill=120 - 1e-3) | {"market": {"shortage_cost": dear}}, tmp_path)
    assert_verified(results)
    edit_cells(results / "flows.csv", "flow", {"rail": 61 - 5e-4, "road": 39 - 5e-4})
    assert "no other flow is cheaper" in failures(results)


def test_a_huge_market_hides_no_imbalance(tmp_path):
    scenario = two_roads(1, mill=np.inf)
    scenario["data"]["demand"]["quantity"] = [100, 1e12]
    results = run_from_files(scenario, tmp_path)
    edit_cells(results / "flows.csv", "flow", {"rail": 59.99})
    assert "FAIL  imbalance at the nodes: 1.0e-04 at City" in failures(results)


def test_a_trickle_on_a_forbidden_lane_fails(tmp_path):
    scenario = two_roads(1)
    scenario["data"]["links"].loc[1, "cost"] = 1e20
    results = run_from_files(scenario, tmp_path)
    edit_cells(results / "flows.csv", "flow", {"road": 1e-12})
    assert "at road" in failures(results).partition("FAIL  gap")[2]


def test_a_limit_with_far_coefficients_is_held_to_its_own_bound(tmp_path):
    scenario = two_roads(1)
    scenario["data"]["links"]["counts"] = [1e-10, 0, 1]
    scenario["data"]["demand"]["quantity"] = [100, 0]
    results = run_from_files(scenario | {"constraints": [{"name": "cap", "weight": "counts", "max": 5e-9}]}, tmp_path)
    assert_verified(results)
    shift_to_rail(results)
    assert "FAIL  violation of the limits: 1.8e-01 at cap" in failures(results)


def test_a_lane_of_infinite_cost_passes(tmp_path):
    scenario = two_roads(1)
    scenario["data"]["links"].loc[1, "cost"] = np.inf
    assert_verified(run_from_files(scenario, tmp_path))


def test_results_of_the_first_version_have_leeway_for_small_errors_only(tmp_path):
    results = run_from_files(two_roads(1e15), tmp_path)
    edit_cells(results / "prices.csv", "price", {"City": 16 + 1e-5})
    assert "FAIL  gap" in failures(results)
    edit_summary(results, version="0.1.0")
    assert "FAIL  gap" not in failures(results)
    shift_to_rail(results)
    assert "FAIL  gap" in failures(results)


@pytest.mark.parametrize("column", ["cost", "tariff"])
def test_a_far_charge_on_every_lane_hides_no_dear_route(column, tmp_path):
    scenario = two_roads(1)
    links = scenario["data"]["links"]
    links[column] = links.get(column, 0) + (1e14 if column == "cost" else 1e25)
    assert_verified(results := run_from_files(scenario, tmp_path))
    edit_cells(results / "flows.csv", "flow", {"rail": 61, "road": 39})
    assert "no other flow is cheaper" in failures(results)
