"""All data here is invented."""

import numpy as np
import pandas as pd
import pytest

from tests.verify.folders import (
    assert_verified,
    edit_cells,
    edit_summary,
    failures,
    nudge_a_number,
    run_from_files,
)


def two_lanes(**links):
    """Rail is full at 6, so road carries 4, the town pays 3, and the rail limit is worth 2."""
    lanes = {"link_id": ["rail", "road"], "from": "Mill", "to": "Town", "cost": [1, 3], "max_flow": [6, None]}
    supply, demand = {"node": ["Mill"], "quantity": [20]}, {"node": ["Town"], "quantity": [10]}
    tables = {"links": lanes | links, "supply": supply, "demand": demand}
    return {"model": "transportation", "data": {key: pd.DataFrame(table) for key, table in tables.items()}}


def random_trade(seed):
    """Two goods among five places, with a different mix of the models' features for each seed."""
    random = np.random.default_rng(seed)
    spatial, goods, nodes = seed % 2, ["grain", "ore"], list("ABCDE")

    def some(count, low, high):
        return random.uniform(low, high, count) * (random.random(count) < 0.5) * (random.random() < 0.4)

    ends = [(a, b) for a in nodes for b in nodes if a != b and (random.random() < 0.4 or (a in "AB" and b in "DE"))]
    links, count = pd.DataFrame(ends, columns=["from", "to"]), len(ends)
    links = links.assign(
        cost=random.uniform(3, 9, count), cost_slope=some(count, 0, 0.2), cost_power=random.choice([1, 2])
    )
    links = links.assign(tariff=some(count, 0, 3), tariff_rate=some(count, 0, 0.3), loss=some(count, 0, 0.1))
    links = links.assign(export_tax=some(count, -1, 2), export_tax_rate=some(count, 0, 0.1), min_flow=some(count, 0, 1))
    links["max_flow"] = np.where(random.random(count) < 0.2, random.uniform(5, 30, count), np.nan)
    links["commodity"] = random.choice([*goods, None], count, p=[0.1, 0.1, 0.8])
    places = pd.DataFrame({"node": [*nodes, "Island"], "through": random.random(6) < 0.8})
    places["max_throughput"] = np.where(random.random(6) < 0.2, random.uniform(20, 60, 6), np.nan)
    supply = pd.DataFrame({"node": list("AABBAD"), "commodity": goods * 3})
    demand = pd.DataFrame({"node": list("DDEEB"), "commodity": (goods * 3)[:5], "quantity": random.uniform(5, 20, 5)})
    data = {"links": links, "nodes": places, "supply": supply, "demand": demand}
    if spatial:
        supply[["intercept", "slope"]] = random.uniform([2, 0.1], [10, 0.6], (6, 2))
        supply["capacity"] = [np.nan] * 4 + [5, 3]
        demand.loc[:3, ["price", "elasticity"]] = random.uniform([25, -2], [40, -0.5], (4, 2))
        demand.loc[:3, "curve"] = random.choice(["linear", "constant-elasticity"], 4)
        effects = {"side": "supply", "node": "A", "commodity": goods, "other_node": "A", "other_commodity": goods[::-1]}
        data["cross_effects"] = pd.DataFrame(effects | {"slope": some(2, 0, 0.03)})
    else:
        supply = supply.assign(quantity=random.uniform([30] * 4 + [1, 1], [50] * 4 + [8, 8]), cost=some(6, 0, 4))
        data["supply"] = supply
    quota = {"name": "quota", "nodes": ["E"], "movement": "entering", "commodities": ["ore"], "max": 12.0}
    return {
        "model": "spatial-price" if spatial else "transportation",
        "data": data,
        "commodities": [{"name": "ore", "weight": 1.5}],
        "market": {"shortage_cost": 60.0} if random.random() < 0.6 else {},
        "constraints": [quota | ({"penalty": 2.0} if random.random() < 0.7 else {})],
    }


@pytest.mark.parametrize("seed", [*range(12), 105])
def test_true_results_pass_and_any_edited_number_fails(seed, tmp_path):
    results = run_from_files(random_trade(seed), tmp_path, status=None)
    assert_verified(results)
    if "infeasible" in (results / "summary.json").read_text():
        edit_summary(results, conflict=[], shortfall=0.0)
        assert "shortfall" in failures(results)
        return
    nudge_a_number(results, seed)
    assert failures(results)


def test_flows_that_balance_and_are_not_the_cheapest_fail(tmp_path):
    results = run_from_files(two_lanes(max_flow=None), tmp_path)
    edit_cells(results / "flows.csv", "flow", {"rail": 9, "road": 1})
    assert failures(results).splitlines()[0] == "FAIL  gap: 1.0e-01 at road"


def test_flows_over_a_limit_fail(tmp_path):
    results = run_from_files(two_lanes(), tmp_path)
    edit_cells(results / "flows.csv", "flow", {"rail": 7, "road": 3})
    assert "violation of the limits: 1.4e-01 at max_flow[rail]" in failures(results)


def test_a_price_on_a_slack_limit_fails(tmp_path):
    results = run_from_files(two_lanes(), tmp_path)
    edit_cells(results / "constraints.csv", "multiplier", {"supply[Mill]": 1})
    edit_cells(results / "markets.csv", "rent", {"supply": 1})
    edit_cells(results / "prices.csv", "price", {"Mill": 1, "Town": 4})
    assert failures(results).splitlines()[0] == "FAIL  complementarity: 5.0e-01 at supply[Mill]"


def test_blanking_the_prices_hides_nothing(tmp_path):
    results = run_from_files(two_lanes(), tmp_path)
    edit_cells(results / "prices.csv", "price", {"Town": ""})
    assert "gap" in failures(results)


def test_infeasibility_is_proved_again(tmp_path):
    results = run_from_files(two_lanes(max_flow=[6, 1]), tmp_path, "infeasible")
    assert_verified(results)
    edit_summary(results, conflict=["max_flow[rail]"])
    assert failures(results).startswith("FAIL  no flow can meet the limits of the conflict")


def test_lanes_from_coordinates(tmp_path):
    scenario = two_lanes() | {"lanes": {"rate": 0.5}}
    del scenario["data"]["links"]
    scenario["data"] |= {"nodes": pd.DataFrame({"node": ["Mill", "Town"], "x": [24, 25], "y": 60}), "crs": "EPSG:4326"}
    assert_verified(run_from_files(scenario, tmp_path))
