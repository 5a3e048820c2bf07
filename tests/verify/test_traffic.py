"""All data here is invented."""

import numpy as np
import pandas as pd
import pytest

from tests.traffic import towns
from tests.traffic.oracle_cases import LIMITS, MODELLING, make_case
from tests.verify.folders import (
    assert_verified,
    edit_cells,
    edit_summary,
    edit_table,
    failures,
    nudge_a_number,
    run_from_files,
)
from transeq.verify.traffic import far_values

ANALYSIS = {"analysis": {"routes": True, "skims": True, "select_links": ["L1"]}}


def roads(links, trips=350, **sections):
    tables = {"links": links, "demand": {"origin": ["o"], "destination": ["d"], "trips": [trips]}}
    tables |= sections.pop("data", {})
    return {"model": "traffic", "data": {key: pd.DataFrame(table) for key, table in tables.items()}, **sections}


def two_roads(**columns):
    links = {"link_id": ["A", "B"], "from": "o", "to": "d", "free_flow_time": [10, 15], "capacity": [100, 300]}
    return roads(links | {"alpha": 1, "beta": 1} | columns)


def diamond(**sections):
    """Two routes of constant and equal time, by n and by s, so that moving flow between them changes no cost."""
    return roads(
        {"link_id": ["on", "nd", "os", "sd"], "from": list("onos"), "to": list("ndsd"), "free_flow_time": 1}, **sections
    )


@pytest.mark.parametrize(("seed", "feature"), list(enumerate(MODELLING + LIMITS)))
def test_true_results_pass_and_any_edited_number_fails(seed, feature, tmp_path):
    results = run_from_files(make_case(500 + seed, always=[feature, "max_flow"]).scenario | ANALYSIS, tmp_path)
    assert_verified(results)
    nudge_a_number(results, seed)
    assert failures(results)


def test_flows_that_are_consistent_and_no_equilibrium_fail(tmp_path):
    results = run_from_files(two_roads(), tmp_path)
    for column, values in {
        "flow": (100, 250),
        "time": (20, 27.5),
        "cost": (20, 27.5),
        "volume_capacity": (1, 250 / 300),
    }.items():
        edit_cells(results / "flows.csv", column, dict(zip("AB", values, strict=True)))
    edit_cells(results / "prices.csv", "price", {"o": 20})
    edit_summary(results, total_cost=8875, objective=6812.5)
    assert failures(results) == "FAIL  gap: 2.7e-01"


def hidden(kind, seed):
    """Two roads and 350 trips, beside far values that are most of the costs or that rise in small steps."""
    links, demand, random = towns.two_roads(), towns.trips((1, 2, 350)), np.random.default_rng(seed)
    steps = np.cumprod(random.uniform(30, 100, 6))
    if kind == "trips":
        return towns.with_ladder(links, demand, 350 * steps)
    if kind == "widening":
        return towns.with_widening_ladder(links, demand, seed)
    tolls = 10 * steps if kind == "rising" else steps[-1] * random.uniform(1, 2, 6)
    idle = pd.DataFrame({"link_id": list("uvwxyz"), "from": 1, "to": 2, "free_flow_time": 20.0, "toll": tolls})
    gate = pd.DataFrame({"link_id": ["gate"], "from": 0, "to": 1, "free_flow_time": 1.0, "toll": tolls.max() / 50})
    return pd.concat([links, idle, gate]), demand.assign(origin=0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("kind", ["most", "rising", "trips", "widening"])
def test_many_far_values_hide_no_wrong_split(kind, seed, tmp_path):
    links, demand = hidden(kind, seed)
    results = run_from_files({"model": "traffic", "data": {"links": links, "demand": demand}}, tmp_path)
    assert_verified(results)
    edit_cells(results / "flows.csv", "flow", {"A": 140, "B": 210})
    assert "FAIL  gap with far values set apart" in failures(results)


def test_a_sample_of_origins_clears_right_flows_and_no_wrong_ones(tmp_path, monkeypatch):
    links, demand = towns.grid(5, 12)[:2]
    demand["trips"] *= 10 ** np.random.default_rng(0).uniform(-8, 1, len(demand))
    results = run_from_files({"model": "traffic", "data": {"links": links, "demand": demand}}, tmp_path)
    strides = []
    has_choice = far_values.OwnGaps._has_choice
    monkeypatch.setattr(far_values.OwnGaps, "_has_choice", lambda *own: strides.append(own[-1]) or has_choice(*own))
    monkeypatch.setattr(far_values, "ORIGINS_IN_A_SAMPLE", 6)
    assert_verified(results)
    assert strides == [2]

    edit_table(results / "flows.csv", lambda rows: rows.assign(flow=rows["flow"].astype(float) + 1))
    by_sample = failures(results)
    assert "gap with far values set apart" in by_sample and strides == [2, 2, 1]
    monkeypatch.undo()
    assert by_sample == failures(results)


@pytest.mark.parametrize("kind", ["most", "rising", "trips", "widening"])
def test_many_far_values_hide_no_price_on_a_slack_limit(kind, tmp_path):
    links, demand = hidden(kind, 0)
    links["max_flow"] = links["link_id"].map({"A": 300})
    results = run_from_files({"model": "traffic", "data": {"links": links, "demand": demand}}, tmp_path)
    assert_verified(results)
    edit_cells(results / "constraints.csv", "multiplier", {"max_flow[A]": 0.5})
    assert "FAIL  complementarity" in failures(results)


def test_a_wrong_multiplier_fails_even_with_its_limit_price(tmp_path):
    results = run_from_files(two_roads(max_flow=[120, None]), tmp_path)
    edit_cells(results / "constraints.csv", "multiplier", {"max_flow[A]": 5})
    edit_cells(results / "flows.csv", "limit_price", {"A": 5})
    assert "FAIL  gap" in failures(results)


@pytest.mark.parametrize(
    ("sections", "said"),
    [
        ({"data": {"nodes": {"node": list("onsd"), "through": [True, False, True, True]}}}, "pass through a zone"),
        ({"data": {"turns": {"from_link": ["on"], "to_link": ["nd"], "banned": [True]}}}, "no permitted turn"),
        ({"data": {"turns": {"from_link": ["on"], "to_link": ["nd"], "penalty": [3]}}}, "no permitted turn"),
    ],
)
def test_flow_moved_to_a_forbidden_route_fails(sections, said, tmp_path):
    results = run_from_files(diamond(**sections), tmp_path)
    assert_verified(results)
    edit_cells(results / "flows.csv", "flow", {"on": 50, "nd": 50, "os": 300, "sd": 300})
    [failure] = failures(results).splitlines()
    assert said in failure


def test_flow_of_a_class_on_a_banned_link_fails(tmp_path):
    scenario = diamond()
    scenario["classes"] = [{"name": "truck", "demand": scenario["data"].pop("demand"), "banned": {"link_id": "on"}}]
    results = run_from_files(scenario, tmp_path)
    for column in ("flow", "flow_truck"):
        edit_cells(results / "flows.csv", column, {"on": 50, "nd": 50, "os": 300, "sd": 300})
    assert failures(results) == "FAIL  flow on closed or banned links: 1.4e-01 at on"


@pytest.mark.parametrize(
    ("file", "column", "value", "said"),
    [
        ("tolls", "toll", "1", "toll of on is 1"),
        ("skims", "time", "3", "time of all the trips is 1050, recomputed 700"),
        ("select_links", "flow", "1", "flow of on is 1, recomputed 100"),
        ("routes", "flow", "175", "route flows against link flows"),
        ("routes", "links", "on;sd", "every route of routes.csv is permitted: o>d"),
        ("routes", "links", "on;nowhere", "unknown link"),
    ],
)
def test_an_edit_of_a_further_table_fails(file, column, value, said, tmp_path):
    fixed = [{"name": "north", "links": ["on"], "min": 100, "max": 100}]
    scenario = diamond(constraints=fixed, analysis=ANALYSIS["analysis"] | {"select_links": ["on"]})
    results = run_from_files(scenario, tmp_path)
    edit_table(results / f"{file}.csv", lambda table: table.assign(**{column: value}))
    assert said in failures(results)


def test_closed_links_two_way_links_and_trips_left_out(tmp_path):
    links = {"a_node": list("oox"), "b_node": list("ddy"), "direction": [0, 1, 1], "free_flow_time": [1, "inf", 1]}
    demand = {"origin": list("oodoo"), "destination": list("ddooy"), "trips": [1, 2, 3, 4, 5]}
    assert_verified(run_from_files(roads(links, data={"demand": demand}, assignment={"no_route": "drop"}), tmp_path))


def test_a_run_that_stopped_early_is_not_verified(tmp_path):
    scenario = make_case(1, always=["each"]).scenario | {"solver": {"max_iterations": 1}}
    assert "its status is not-converged" in failures(run_from_files(scenario, tmp_path, "not-converged"))


@pytest.mark.parametrize(
    "columns", [{"max_flow": [120, 200]}, {"delay": "kleinrock", "capacity": [100, 200]}, {"min_flow": [400, 0]}]
)
def test_infeasibility_is_proved_again(columns, tmp_path):
    results = run_from_files(two_roads(**columns), tmp_path, "infeasible")
    assert_verified(results)
    edit_table(results / "proof.csv", lambda table: table[1:])
    assert failures(results).startswith("FAIL  no flow can meet the limits of the conflict")
