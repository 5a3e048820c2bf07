"""The agency benchmark's checks must pass a right answer and catch each kind of wrong one."""

import shutil

import h5py
import numpy as np
import pandas as pd
import pytest

from benchmarks.assignment.agency.check import banned_flow, check, read_vehicles
from benchmarks.assignment.agency.cliffs import CARS, EVERY_ROAD, from_network
from benchmarks.assignment.agency.invented import charges
from benchmarks.assignment.agency.model import Model
from benchmarks.assignment.agency.ours import run_call
from benchmarks.assignment.agency.regions import city_roads
from benchmarks.assignment.agency.search import zone_costs
from benchmarks.assignment.agency.shortfall import least_shortfall, proof_margin
from benchmarks.assignment.network import Network, complete

OUTPUT = {"formats": ["csv"]}


def small_model(folder, links, trips, **columns):
    table = complete(pd.DataFrame(links, columns=["from", "to", "free_flow_time"]).assign(**columns))
    demand = pd.DataFrame(trips, columns=["origin", "destination", "trips"])
    return from_network(folder, Network(table, demand, 1, {}), CARS)


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    model = city_roads(144, tmp_path_factory.mktemp("city"), banned_share=0.3).changed(output=OUTPUT)
    limits = charges(model, read_vehicles(model, run_call(model, "base").results))
    model = model.changed(constraints=limits[1:], analysis={"skims": True})
    return model, run_call(model, "charged").results


def test_a_solved_region_passes_and_its_budget_binds(solved):
    model, results = solved
    found = check(model, results)
    assert set(found.residuals) == {"gap", "imbalance", "banned", "violation", "complementarity", "skims"}
    assert found.worst < 1e-8
    assert found.priced == 1
    assert Model.read(model.folder, "charged") == model


@pytest.mark.parametrize(
    ("table", "column", "factor", "residual"),
    [
        ("flows", "flow_hov2", 1.01, "imbalance"),
        ("flows", "flow_hov2", 1.01, "violation"),
        ("flows", "flow_hov2", 0.99, "complementarity"),
        ("constraints", "multiplier", 0.0, "gap"),
    ],
)
def test_each_wrong_table_shows(solved, tmp_path, table, column, factor, residual):
    model, results = solved
    shutil.copytree(results, tmp_path, dirs_exist_ok=True)
    rows = pd.read_csv(tmp_path / f"{table}.csv")
    rows.assign(**{column: factor * rows[column]}).to_csv(tmp_path / f"{table}.csv", index=False)
    assert check(model, tmp_path).residuals[residual] > 1e-5


def test_a_wrong_skim_shows(solved, tmp_path):
    model, results = solved
    shutil.copytree(results, tmp_path, dirs_exist_ok=True)
    with h5py.File(tmp_path / "skims.omx", "r+") as file:
        file["data/time_hov2"][0, 1] += 1.0
    assert check(model, tmp_path).residuals["skims"] > 1e-5


def test_a_banned_turn_forces_a_detour_and_flow_that_makes_it_shows(tmp_path):
    model = small_model(tmp_path, [(1, 3, 1), (3, 2, 1), (3, 4, 2), (4, 3, 2)], [(1, 2, 10)])
    pd.DataFrame({"from_link": [1], "to_link": [2]}).to_csv(tmp_path / "turns.csv", index=False)
    model = model.changed(data=model.scenario["data"] | {"turns": "turns.csv"})
    assert zone_costs(model, np.array([1.0, 1, 2, 2]), 2)[0, 1] == 6
    assert banned_flow(model, np.array([10.0, 10, 10, 10])) == 0
    assert banned_flow(model, np.array([10.0, 10, 0, 0])) == 1


@pytest.mark.parametrize(("made", "gap"), [(20, 0), (10, 15 * 10 / (10 * 20))])
def test_trips_off_their_demand_curve_show_in_the_gap(tmp_path, made, gap):
    """The time is 10 + flow, and the demand is 30 - (time - 10) / 2."""
    model = small_model(tmp_path, [(1, 2, 10)], [(1, 2, 30)], capacity=10, alpha=1, beta=1)
    model = model.changed(assignment={"elasticity": -1 / 6, "demand_curve": "linear"})
    (tmp_path / "flows.csv").write_text(f"flow_car\n{made}\n")
    (tmp_path / "prices.csv").write_text(f"origin,destination,class,trips\n1,2,car,{made}\n")
    (tmp_path / "constraints.csv").write_text("name,multiplier\n")
    assert check(model, tmp_path).residuals["gap"] == pytest.approx(gap)


@pytest.mark.parametrize(("proof", "margin"), [("road[1],1\nroad[2],1", 10 / 7), ("road[1],1", 0)])
def test_the_shortfall_and_the_proof_are_found_again(tmp_path, proof, margin):
    model = small_model(tmp_path, [(1, 2, 1), (1, 2, 3)], [(1, 2, 10)], capacity=[6, 1])
    model = model.changed(constraints=[EVERY_ROAD | {"max": "capacity"}])
    (tmp_path / "proof.csv").write_text(f"name,weight\n{proof}\n")
    assert least_shortfall(model, 60.0) == pytest.approx(3)
    assert proof_margin(model, tmp_path) == pytest.approx(margin)
