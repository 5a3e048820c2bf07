"""A policy does not move the demand curve. All data here is invented.

On the one road, time is 10 + q / 10 and demand is q = 150 - 5 p, so a toll of t leaves (100 - 5 t) / 1.5 trips.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import transeq
from tests.traffic.oracle_cases import make_case
from tests.traffic.towns import by_link, roads, trips
from tests.verify.folders import assert_verified, edit_table, failures, run_from_files
from transeq.api import prepare
from transeq.cli import main

ROAD = roads(("a", "b", 10), capacity=100, alpha=1, beta=1)
NEW = {"add": True, "from": "a", "to": "b"}


def one_road(links=ROAD, demand=None, **data):
    data = {"links": links, "demand": trips(("a", "b", 100)) if demand is None else demand, **data}
    return {"model": "traffic", "data": data, "assignment": {"elasticity": -0.5, "toll_weight": 1}}


def verified(scenario, folder):
    results = run_from_files(scenario, folder)
    assert_verified(results)
    return transeq.load_results(results)


def warnings_of(result):
    return [notice for notice in result.notices if notice.startswith("Warning:")]


@pytest.mark.parametrize(
    ("edits", "made"),
    [
        ({"ab": {"toll": 5}}, 50),
        ({"ab": {"toll": -4}}, 80),
        ({"ab": {"free_flow_time": 20, "capacity": 200}}, 100 / 3),
        ({"ab": {"preload": 50}}, 50),
        ({"new": NEW | {"free_flow_time": 4}}, 130),
        ({"ab": {"closed": True}, "new": NEW | {"free_flow_time": 24}}, 30),
        ({"ab": {"to": "x"}, "new": NEW | {"from": "x", "free_flow_time": 2}}, 60),
    ],
)
def test_no_edit_moves_the_curve(edits, made, tmp_path):
    result = verified(one_road(link_edits=edits), tmp_path)
    assert result.prices[["trips", "reference_price"]].iloc[0].tolist() == approx([made, 10])
    assert not warnings_of(result)


def test_edits_that_are_swept_set_or_in_variants_keep_the_curve(tmp_path):
    scenario = one_road() | {"variants": {"toll": {"data": {"link_edits": {"ab": {"toll": 5}}}}}}
    assert transeq.run(scenario, variant="toll").flows["flow"][0] == approx(50)
    assert transeq.run(scenario, overrides=["data.link_edits.ab.toll=8"]).flows["flow"][0] == approx(40)
    scenario = one_road() | {"output": {"formats": ["csv"]}}
    transeq.sweep(scenario, {"data.link_edits.ab.toll": [2, 11]}, out=tmp_path, workers=1)
    made = [pd.read_csv(path)["flow"][0] for path in tmp_path.rglob("flows.csv")]
    assert sorted(made) == approx([30, 60])


def test_bans_and_turns_are_those_before_the_edits(tmp_path):
    """Before, a truck must go by x, for 2 + 3 + a turn of 1. The edits open ab to it and add a link with a turn."""
    links = roads(("a", "b", 1), ("a", "x", 2), ("x", "b", 3), kind=["lane", "road", "road"])
    turns = pd.DataFrame({"from_link": "ax", "to_link": ["xb", "new"], "penalty": 1})
    edits = {"ab": {"kind": "road"}, "new": NEW | {"from": "x", "free_flow_time": 0, "kind": "lane"}}
    scenario = one_road(links, turns=turns, link_edits=edits)
    scenario["classes"] = [{"name": "truck", "demand": scenario["data"].pop("demand"), "banned": {"kind": "lane"}}]
    assert verified(scenario, tmp_path).prices[["price", "reference_price"]].iloc[0].tolist() == approx([1, 6])


def test_a_cost_function_gives_the_price_before_the_edits():
    scenario = one_road(roads(("a", "b", 0)), link_edits={"ab": {"toll": 5}, "new": NEW | {"free_flow_time": 0}})
    result = transeq.run(scenario | {"cost": lambda flows: [10 + flows[0] / 10, 6 + flows[1]]})
    assert result.prices["reference_price"][0] == approx(10)


@pytest.mark.parametrize("before", [roads(("b", "a", 1)), roads(("a", "x", 1)), roads(("a", "b", 3), capacity=0)])
def test_a_pair_with_a_route_only_after_the_edits_is_named_and_its_toll_still_deters(before, tmp_path):
    edits = {"new": NEW | {"free_flow_time": 10, "toll": 4}, before["link_id"][0]: {"closed": True}}
    result = verified(one_road(before, link_edits=edits), tmp_path)
    assert result.prices["trips"][0] == approx(150 - 5 * 14)
    [warning] = warnings_of(result)
    assert "no route before the link edits" in warning
    assert "a to b" in warning


@pytest.mark.parametrize("given", ["folder", "file", "table", "result"])
def test_a_base_run_keeps_the_curve_where_the_links_table_differs(given, tmp_path):
    folder = run_from_files(one_road(), tmp_path / "base")
    base = transeq.load_results(folder)
    source = {"folder": folder, "file": folder / "prices.csv", "table": base.prices, "result": base}[given]
    result = transeq.traffic(
        ROAD.assign(toll=5), trips(("a", "b", 100)), reference_prices=source, assignment=one_road()["assignment"]
    )
    assert result.flows["flow"][0] == approx(50)
    assert not transeq.compare(base, result).warnings


def test_the_base_run_is_an_input_of_check_sweeps_and_verify(tmp_path):
    base = run_from_files(one_road(), tmp_path / "base")
    results = run_from_files(one_road(ROAD.assign(toll=5), reference_prices=str(base)), tmp_path / "toll")
    assert_verified(results)
    scenario = tmp_path / "toll" / "scenario.toml"
    scenario.write_text(
        'model = "traffic"\nassignment.elasticity = -0.5\noutput.formats = ["csv"]\n[data]\n'
        'links = "data-links.csv"\ndemand = "data-demand.csv"\nreference_prices = "../base/results"\n'
    )
    assert main(["check", str(scenario)]) == 0
    transeq.sweep(scenario, {"assignment.toll_weight": [1, 2]}, out=tmp_path / "sweep", workers=1)
    made = [pd.read_csv(path)["flow"][0] for path in (tmp_path / "sweep").rglob("flows.csv")]
    assert sorted(made) == approx([100 / 3, 50])
    edit_table(base / "prices.csv", lambda table: table.assign(reference_price="11"))
    assert "prices.csv has changed" in failures(results)
    assert "FAIL  gap" in failures(results)


def test_a_base_run_of_fixed_demand_gives_its_prices(tmp_path):
    fixed = run_from_files(one_road() | {"assignment": {}}, tmp_path / "fixed")
    result = verified(one_road(reference_prices=str(fixed)), tmp_path / "elastic")
    assert result.prices[["trips", "reference_price"]].iloc[0].tolist() == approx([100, 20])
    assert any("`price` is the reference price" in notice for notice in result.notices)
    assert not transeq.compare(fixed, result).warnings


def test_a_row_is_for_its_class_or_for_all_and_a_pair_without_one_is_named(tmp_path):
    prices = pd.DataFrame({"origin": "a", "destination": "b", "class": [None, "van", "bus"], "price": [7, 8, 9]})
    scenario = one_road(roads(("a", "b", 10), ("b", "c", 2)), reference_prices=prices)
    demand = pd.concat([scenario["data"].pop("demand"), trips(("b", "c", 5))])
    scenario["classes"] = [{"name": name, "demand": demand} for name in ("car", "van")]
    result = verified(scenario, tmp_path)
    assert result.prices["reference_price"].tolist() == [7, 2, 8, 2]
    [warning] = warnings_of(result)
    assert warning.endswith("take their cost on the empty network: b to c.")


def test_a_pairs_own_reference_price_comes_first_with_a_warning(tmp_path):
    prices = trips(("a", "b", 1)).assign(reference_price=7)
    result = verified(one_road(demand=prices.assign(reference_price=12), reference_prices=prices), tmp_path)
    assert result.prices["reference_price"][0] == 12
    assert "whose own reference_price differs" in warnings_of(result)[0]


@pytest.mark.parametrize(
    ("prices", "said"),
    [
        (trips(("a", "b", 1)), "has no column reference_price or price"),
        (trips(("a", "b", 1)).assign(price=0), "is not above zero"),
        (trips(("a", "b", 1), ("a", "b", 1)).assign(price=3), "repeats an earlier row"),
    ],
)
def test_a_table_that_gives_no_one_price_is_refused(prices, said):
    with pytest.raises(transeq.InputError, match=said):
        prepare(one_road(reference_prices=prices))


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"data.links": ROAD.assign(toll=5)}, "in reference price. So"),
        ({"assignment.demand_scale": 2}, "in reference trips. So"),
        ({"data.demand": trips(("a", "b", 100)).assign(elasticity=-1)}, "in elasticity. So"),
        ({"assignment.demand_curve": "exponential"}, "in shape. So"),
        ({"assignment.elasticity": 0}, "in reference price. So"),
    ],
)
def test_compare_warns_of_curves_that_differ(changes, said):
    [warning] = transeq.compare(transeq.run(one_road()), transeq.run(one_road(), overrides=changes)).warnings
    assert f"The demand curves of 1 pair differ between the runs, {said}" in warning


def test_compare_reads_the_elasticity_of_results_that_do_not_list_it():
    base = transeq.run(one_road())
    base = replace(base, prices=base.prices.drop(columns="elasticity"))
    assert not transeq.compare(base, transeq.run(one_road(link_edits={"ab": {"toll": 5}}))).warnings
    assert transeq.compare(base, transeq.run(one_road(), overrides={"assignment.elasticity": -1})).warnings


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("way", ["edits", "table"])
def test_exported_tolls_bring_about_the_same_flows_and_trips(seed, way):
    scenario = make_case(700 + seed, always=["each", "elastic"], never=["classes", "interactions"]).scenario
    limited = transeq.run(scenario)
    links = scenario["data"]["links"].drop(columns="max_flow", errors="ignore")
    tolls = links["toll"] + limited.tables["tolls"]["toll"]
    changes = {"constraints": [], "assignment.principle": "user-equilibrium", "data.links": links}
    if way == "edits":
        changes["data.link_edits"] = {link: {"toll": toll} for link, toll in zip(links["link_id"], tolls, strict=True)}
    else:
        changes |= {"data.links": links.assign(toll=tolls), "data.reference_prices": limited}
    tolled = transeq.run(scenario, overrides=changes)
    assert (limited.status, tolled.status) == ("solved", "solved")
    np.testing.assert_allclose(by_link(tolled), by_link(limited), atol=1e-3)
    np.testing.assert_allclose(tolled.prices["trips"], limited.prices["trips"], atol=1e-3)
