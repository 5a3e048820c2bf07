"""A system optimum is the least total cost, whatever a limit counts and however it is enforced.

All data here is invented.
"""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

import transeq
from tests.traffic.oracle_cases import make_case
from tests.traffic.towns import by_link, trips
from tests.verify.folders import assert_verified, edit_cells, failures, run_from_files


def carbon_budget(principle="system-optimum", truck_toll_weight=1.0, **limit):
    """A move to the fast road saves 10 for 1 of the budget if it is a car's, and 2 x 10 for 1.5 if it is a truck's."""
    links = {"link_id": ["fast", "short"], "from": "a", "to": "b", "free_flow_time": [10, 20], "length": [2, 1]}
    demand = trips(("a", "b", 100))
    truck = {"name": "truck", "demand": demand, "pce": 2, "toll_weight": truck_toll_weight}
    return {
        "model": "traffic",
        "data": {"links": pd.DataFrame(links)},
        "assignment": {"principle": principle},
        "classes": [{"name": "car", "demand": demand}, truck],
        "constraints": [{"name": "co2", "weight": {"car": 1, "truck": 1.5}, "times_length": True, "max": 340} | limit],
    }


@pytest.mark.parametrize(
    ("enforced_by", "toll_weight", "multiplier"),
    [("queue", 1, 40 / 3), ("charge", 1, 40 / 3), ("charge", 0.25, 80 / 3)],
)
def test_a_budget_in_vehicles_goes_to_the_class_that_saves_most(enforced_by, toll_weight, multiplier, tmp_path):
    results = run_from_files(carbon_budget(truck_toll_weight=toll_weight, enforced_by=enforced_by), tmp_path)
    assert_verified(results)
    result = transeq.load_results(results)
    assert by_link(result, "flow_truck").tolist() == approx([60, 40])
    assert [result.summary["total_cost"], result.summary["objective"]] == approx([4800, 4800])

    # A unit of the budget is worth 20 / 1.5, which a truck pays over its 2 PCE.
    tolls = result.tables["tolls"]
    assert tolls["delay_car"].tolist() == approx([80 / 3, 40 / 3])
    assert tolls["delay_truck"].tolist() == approx([20, 10])
    assert tolls["toll"].isna().all()
    row = result.constraints.iloc[0]
    assert row["multiplier"] == approx(multiplier)
    assert row[["queue", "toll"]].isna().all()
    assert row["revenue"] == approx(100 * 40 / 3 + (60 * 20 + 40 * 10) / toll_weight)
    assert "the most that any class pays" in result._repr_html_()

    edit_cells(results / "constraints.csv", "revenue", {"co2": 1})
    assert "revenue of co2" in failures(results)


def test_a_penalty_is_weighed_against_total_cost():
    """At 12 for each unit, every truck gains by the fast road and no car does."""
    result = transeq.run(carbon_budget(penalty=12))
    assert result.summary["total_cost"] == approx(4000)
    assert result.summary["objective"] == approx(4000 + 12 * 60)


@pytest.mark.parametrize("principle", ["user-equilibrium", "system-optimum"])
def test_the_price_of_anarchy_is_measured_against_the_true_optimum(principle):
    """A queue gives the 90 spare units to cars, which save 900. Trucks would save 1,200."""
    result = transeq.run(carbon_budget(principle) | {"analysis": {"price_of_anarchy": True}})
    assert result.summary["price_of_anarchy"] == approx(5100 / 4800)


def mixed_case(seed):
    always = ["optimum", "classes", "distance", "emissions", "charge"]
    cases = (make_case([seed, attempt], always=always, never=["soft", "elastic"]) for attempt in range(100))
    return next(case for case in cases if np.ptp(case.oracle.pce))


@pytest.mark.parametrize("seed", range(8))
def test_total_cost_is_the_least_that_clarabel_finds(seed, tmp_path):
    case = mixed_case(seed)
    results = run_from_files(case.scenario, tmp_path)
    assert_verified(results)
    assert transeq.load_results(results).summary["total_cost"] == approx(case.oracle.minimise(case.feasible), rel=1e-7)


@pytest.mark.parametrize("seed", range(8))
def test_with_constant_times_total_cost_is_that_of_a_linear_program(seed):
    case = mixed_case(100 + seed)
    oracle, links = case.oracle, case.scenario["data"]["links"]
    links[["delay", "alpha"]] = "bpr", 0.0
    costs = oracle.pce[oracle.class_of] * (oracle.uses @ links["free_flow_time"].to_numpy() + oracle.fixed_costs)
    counts = np.array([oracle.on_routes(row.counts) for row in oracle.rows])
    limits = optimize.LinearConstraint(counts, [row.lower for row in oracle.rows], [row.upper for row in oracle.rows])
    demand = optimize.LinearConstraint(oracle.serves, oracle.pairs["trips"], oracle.pairs["trips"])
    result = transeq.run(case.scenario)
    assert result.status == "solved"
    assert result.summary["total_cost"] == approx(optimize.milp(costs, constraints=[limits, demand]).fun, rel=1e-8)
