"""A run says why it has no answer, and says so only where that is true. All data here is invented."""

import numpy as np
import pytest
from pytest import approx

import transeq
from tests.traffic.towns import by_link, roads, trips, two_roads
from tests.verify.folders import assert_verified, run_from_files
from transeq.models.traffic.solve import sorting
from transeq.vi import Problem
from transeq.vi.monitor import CostMonitor

ONE_ROAD = roads(("a", "b", 10), capacity=100)
CURVES = ["exponential", "constant-elasticity"]


def mixed_counts(truck_leaning, vehicles=100, pce=130, **columns):
    """100 cars and 100 trucks of 2 PCE. A takes few vehicles and B few PCE, so most trucks must take A.

    Trucks find A dearer than cars do by `truck_leaning`.
    """
    demand = trips((1, 2, 100))
    lengths = [max(truck_leaning, 0), max(-truck_leaning, 0)]
    return {
        "model": "traffic",
        "data": {"links": two_roads(length=lengths, **columns)},
        "classes": [
            {"name": "car", "demand": demand},
            {"name": "truck", "demand": demand, "pce": 2, "distance_weight": 1 if truck_leaning else 0},
        ],
        "constraints": [
            {"name": "gate", "links": ["A"], "max": vehicles, "count": "units"},
            {"name": "bridge", "links": ["B"], "max": pce},
        ],
    }


@pytest.mark.parametrize("alpha", [0.0, 1.0])
@pytest.mark.parametrize("leaning", [0.01, 3])
def test_no_queue_can_sort_classes_that_lean_the_wrong_way(leaning, alpha):
    """If any truck takes A then every car does, which fills the gate."""
    result = transeq.run(mixed_counts(leaning, alpha=alpha))
    assert result.status == "not-converged"
    assert result.summary["reason"].startswith("The limits can be met, but no equilibrium exists")
    assert "Vehicles are counted in gate but PCE in bridge" in result.summary["reason"]
    assert "tolerance" not in repr(result)


@pytest.mark.parametrize("alpha", [0.0, 1.0])
@pytest.mark.parametrize("leaning", [0, -1])
@pytest.mark.parametrize(("vehicles", "pce"), [(100, 130), (110, 100), (101, 100)])
def test_classes_that_are_indifferent_or_lean_the_right_way_are_sorted(vehicles, pce, leaning, alpha, tmp_path):
    assert_verified(run_from_files(mixed_counts(leaning, vehicles, pce, alpha=alpha), tmp_path))


def test_the_proof_covers_several_origins_and_routes():
    links = roads(
        ("p", "a", 1), ("q", "a", 2), ("a", "x", 4), ("x", "b", 4), ("a", "b", 12), ("b", "c", 1), capacity=99
    )
    scenario = mixed_counts(1)
    scenario["data"]["links"] = links.assign(length=[1, 1, 2, 2, 1, 1])
    for group in scenario["classes"]:
        group["demand"] = trips(("p", "b", 30), ("q", "c", 70))
    for limit, link in zip(scenario["constraints"], ["xb", "ab"], strict=True):
        limit["links"] = [link]
    assert "no equilibrium exists" in transeq.run(scenario).summary["reason"]


def test_without_a_proof_the_run_only_says_what_it_knows(monkeypatch):
    monkeypatch.setattr(sorting, "MOST_ARCS", 0)
    result = transeq.run(mixed_counts(3))
    assert result.status == "not-converged"
    assert "no equilibrium was found within them, and there may be none" in result.summary["reason"]


def test_an_optimum_needs_no_sorting_and_its_price_of_anarchy_says_why_it_is_missing():
    sections = {"assignment": {"principle": "system-optimum"}, "analysis": {"price_of_anarchy": True}}
    result = transeq.run(mixed_counts(3) | sections)
    assert (result.status, result.summary["price_of_anarchy"]) == ("solved", None)
    assert any("no equilibrium exists" in notice for notice in result.notices)


@pytest.mark.parametrize("tolerance", [1e-8, 1e-5])
@pytest.mark.parametrize("fixed", [0, 1e4])
@pytest.mark.parametrize("curve", CURVES)
def test_no_finite_price_keeps_out_demand_that_never_falls_to_zero(curve, fixed, tolerance):
    links = roads(("a", "b", 10), ("c", "a", 1), ("a", "d", 1), max_flow=[fixed, None, None])
    demand = trips(("a", "b", 100), ("a", "d", 100), ("c", "b", fixed)).assign(elasticity=[-2, -2, 0])
    result = transeq.traffic(links, demand, assignment={"demand_curve": curve}, solver={"tolerance": tolerance})
    assert result.status == "not-converged"
    assert result.summary["reason"].startswith("No finite price exists. No room is left within max_flow[ab] for")
    assert "trips from a to b, and" in result.summary["reason"]


@pytest.mark.parametrize(
    ("curve", "room", "price"),
    [
        ("linear", 0, 15),
        ("exponential", 1e-4, 10 * (1 + np.log(1e6) / 2)),
        ("constant-elasticity", 1e-4, 10 * 1e3),
    ],
)
def test_a_little_room_or_a_linear_curve_has_a_price(curve, room, price):
    assignment = {"demand_curve": curve, "elasticity": -2}
    result = transeq.traffic(ONE_ROAD.assign(max_flow=room), trips(("a", "b", 100)), assignment=assignment)
    assert (result.status, result.prices["price"][0]) == ("solved", approx(price))


def test_a_route_that_pays_draws_endless_trips_of_constant_elasticity():
    settings = {"assignment": {"demand_curve": CURVES[1], "elasticity": -1}, "link_edits": {"ab": {"toll": -12}}}
    result = transeq.traffic(roads(("a", "b", 10)), trips(("a", "b", 100)), **settings)
    assert result.summary["reason"].startswith("No equilibrium exists. Trips from a to b have a route that costs")
    assert transeq.traffic(ONE_ROAD, trips(("a", "b", 100)), **settings).status == "solved"


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize(("amount", "status"), [(150, "infeasible"), (149, "solved")])
def test_the_tolerance_of_a_limit_makes_no_room_under_a_kleinrock_capacity(amount, status, tolerance):
    links = two_roads(delay="kleinrock", max_flow=[None, 50])
    assert transeq.traffic(links, trips((1, 2, amount)), solver={"tolerance": tolerance}).status == status


@pytest.mark.parametrize("principle", ["user-equilibrium", "system-optimum"])
@pytest.mark.parametrize(
    ("columns", "amount", "conflict"),
    [
        ({}, 400, ["capacity[A]", "capacity[B]"]),
        ({"preload": [0.1, 0.2]}, 399.7, ["capacity[A]", "capacity[B]"]),
        ({"max_flow": [None, 50]}, 150, ["max_flow[B]", "capacity[A]"]),
    ],
)
def test_demand_equal_to_a_kleinrock_capacity_is_infeasible(columns, amount, conflict, principle, tmp_path):
    data = {"links": two_roads(delay="kleinrock", **columns), "demand": trips((1, 2, amount))}
    scenario = {"model": "traffic", "data": data, "assignment": {"principle": principle}}
    results = run_from_files(scenario, tmp_path, "infeasible")
    assert_verified(results)
    result = transeq.load_results(results)
    assert (result.summary["conflict"], result.summary["shortfall"]) == (conflict, 0)
    assert "Kleinrock delay is infinite there" in repr(result)
    assert "would not help" not in repr(result)


def test_so_is_a_minimum_equal_to_a_kleinrock_capacity():
    result = transeq.traffic(two_roads(delay="kleinrock", min_flow=[100, 0]), trips((1, 2, 150)))
    assert (result.status, result.summary["conflict"]) == ("infeasible", ["min_flow[A]", "capacity[A]"])


def test_demand_just_below_a_kleinrock_capacity_is_solved():
    result = transeq.traffic(ONE_ROAD.assign(delay="kleinrock"), trips(("a", "b", 99.999)))
    assert (result.status, result.flows["time"][0]) == ("solved", approx(1010))


def test_elastic_trips_can_stay_at_home_so_they_prove_nothing():
    """The fixed trips fit, with 1 to spare. The price climbs slowly, so the run looks for a proof on its way."""
    demand = trips(("a", "b", 1000), ("c", "b", 59)).assign(elasticity=[-1e-4, 0])
    result = transeq.traffic(roads(("a", "b", 10), ("c", "a", 1), max_flow=[60, None]), demand)
    assert result.status == "solved"
    assert result.prices[["trips", "price"]].iloc[0].tolist() == approx([1, 10 * (1 + 0.999e4)], rel=1e-5)


def test_elastic_trips_can_be_many_so_they_can_meet_a_minimum():
    """Only a subsidy that draws 50 times the trips meets it. The fixed pair alone could never."""
    demand = trips(("a", "b", 10), ("c", "b", 5)).assign(elasticity=[-1e-3, 0])
    result = transeq.traffic(roads(("a", "b", 10), ("c", "a", 1), min_flow=[505, 0]), demand)
    assert result.status == "solved"
    assert by_link(result)["ab"] == approx(505)


def test_only_the_fixed_trips_count_in_a_shortfall():
    demand = trips(("a", "b", 1000), ("c", "b", 70)).assign(elasticity=[-0.5, 0])
    result = transeq.traffic(roads(("a", "b", 10), ("c", "a", 1), max_flow=[60, None]), demand)
    assert (result.status, result.summary["shortfall"]) == ("infeasible", approx(10))


@pytest.mark.parametrize(
    ("penalties", "advice"),
    [
        ([50, 50], "Lower it, or lower its penalty."),
        ([None, None], "Lower it, or give it a penalty."),
        ([50, None], "Lower them, or give a penalty to cb."),
    ],
)
def test_a_soft_limit_that_makes_a_cycle_pay_is_not_told_to_take_a_penalty(penalties, advice):
    limits = [
        {"name": name, "links": [name], "min": 5, "penalty": penalty}
        for name, penalty in zip(["bc", "cb"], penalties, strict=True)
    ]
    with pytest.raises(transeq.InputError, match=advice):
        transeq.traffic(roads(("a", "b", 1), ("b", "c", 1), ("c", "b", 1)), trips(("a", "b", 1)), constraints=limits)


@pytest.mark.parametrize(("penalty", "is_advised"), [(5, False), (None, True)])
def test_an_infeasible_run_advises_a_penalty_only_for_a_hard_constraint(penalty, is_advised):
    limit = {"name": "both", "each": True, "max": 100, "penalty": penalty}
    result = transeq.traffic(two_roads(max_flow=[120, 200]), trips((1, 2, 350)), constraints=[limit])
    assert result.status == "infeasible"
    assert ("penalty" in repr(result)) == is_advised


def test_rounding_is_not_taken_for_costs_that_fall():
    """Two roads near their equilibrium: f is the difference of their times, and x a move from one to the other."""

    def difference(x):
        flows = np.array([150 + x[0], 200 - x[0]])
        times = (flows + 1e3) ** 2 / 1e3 - flows**2 / 1e3 - flows
        return np.array([times[0] - times[1] + 50])

    moves = np.linspace(0, 1e-12, 200)[:, None]
    assert np.diff([difference(move)[0] for move in moves]).min() < 0
    for sign, notices in (1, 0), (-1, 1):
        watch = CostMonitor(Problem(lambda x, sign=sign: sign * difference(x), lower=-150.0, upper=200.0, size=1), True)
        for move in moves:
            watch.problem.f(move)
        assert not watch.notices(unsolved=False)
        watch.problem.f(np.array([1e-3]))
        assert len(watch.notices(unsolved=False)) == notices
