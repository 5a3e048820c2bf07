"""Small cases whose answers are worked out by algebra."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import quad

import transeq
from tests.traffic.towns import by_link, grid, roads, trips, two_roads

TRIPS = trips((1, 2, 350))
TIMES = {
    "bpr": lambda load: 2 * (1 + 1.5 * (load / 100) ** 0.5),
    "conical": lambda load: 2 * (np.hypot(1.5 * (1 - load / 100), 2) - 1.5 * (1 - load / 100)),
    "akcelik": lambda load: 2 + 15 * (load / 100 - 1 + np.sqrt((load / 100 - 1) ** 2 + 12 * load / 100**2)),
    "kleinrock": lambda load: 2 + 1 / (100 - load),
}


@pytest.mark.parametrize("curve", TIMES)
def test_each_delay_curve_and_its_area_above_the_preload(curve):
    links = roads(("a", "b", 2), capacity=100, alpha=1.5, beta=0.5, preload=20, delay=curve)
    result = transeq.traffic(links, trips(("a", "b", 79.9)))
    assert result.flows["time"][0] == approx(TIMES[curve](99.9))
    assert result.summary["objective"] == approx(quad(TIMES[curve], 20, 99.9)[0])


def test_a_power_of_zero_is_a_constant_time():
    result = transeq.traffic(two_roads(beta=[0, 1]), TRIPS)
    assert by_link(result).tolist() == approx([250, 100])
    assert result.prices["price"][0] == approx(20)


def test_routes_do_not_pass_through_a_closed_zone():
    links, nodes = roads(("a", "z", 0), ("z", "b", 0), ("a", "b", 5)), pd.DataFrame({"node": ["z"], "through": False})
    result = transeq.traffic(links, trips(("a", "b", 7), ("a", "z", 1), ("z", "b", 2)), nodes=nodes)
    assert by_link(result).tolist() == [1, 2, 7]


def test_a_best_route_may_pass_a_node_twice():
    links = roads(("a", "x", 1), ("x", "b", 1), ("x", "y", 1), ("y", "x", 1))
    turns = pd.DataFrame({"from_link": ["ax", "xy"], "to_link": ["xb", "yx"], "banned": [True, False], "penalty": 0.5})
    result = transeq.traffic(links, trips(("a", "b", 10)), turns=turns, analysis={"routes": True})
    assert result.tables["routes"][["links", "cost"]].to_numpy().tolist() == [["ax;xy;yx;xb", 4.5]]
    assert result.summary["objective"] == 45


@pytest.mark.parametrize("method", ["auto", "newton", "adm", "adm-fast"])
def test_every_method_solves_a_limited_grid_alike(method):
    links, demand = grid(3, 4)
    free = transeq.traffic(links, demand)
    limit = {"name": "busiest", "links": [by_link(free).idxmax()], "max": 0.9 * by_link(free).max()}
    wanted = transeq.traffic(links, demand, constraints=[limit], solver={"tolerance": 1e-12})
    result = transeq.traffic(links, demand, constraints=[limit], solver={"method": method, "tolerance": 1e-7})
    assert result.status == "solved"
    assert method in ("auto", result.summary["method"])
    assert result.constraints["multiplier"][0] == approx(wanted.constraints["multiplier"][0], rel=1e-4)


@pytest.mark.parametrize(
    ("curve", "price"),
    [("linear", 20 * 1.4), ("exponential", 20 * (1 - 2 * np.log(0.8))), ("constant-elasticity", 20 / 0.8**2)],
)
def test_a_cordon_suppresses_elastic_trips(curve, price):
    settings = {"assignment": {"demand_curve": curve, "elasticity": -0.5}, "constraints": [{"name": "all", "max": 280}]}
    result = transeq.traffic(two_roads(), TRIPS.assign(reference_price=20), **settings)
    assert result.prices["price"][0] == approx(price)
    assert result.constraints["multiplier"][0] == approx(price - 68 / 3)
    assert result.summary["trips"] == approx({"read": 350, "assigned": 280, "intrazonal": 0, "suppressed": 70})


@pytest.mark.parametrize(("enforced_by", "rich", "multiplier"), [("queue", 60, 4.5), ("charge", 120, 4.5 / 2)])
def test_a_queue_moves_all_alike_and_a_charge_moves_those_who_mind_money(enforced_by, rich, multiplier):
    classes = [{"name": name, "demand": trips((1, 2, 175)), "toll_weight": w} for name, w in [("rich", 2), ("poor", 9)]]
    limit = {"name": "A", "links": ["A"], "max": 120, "enforced_by": enforced_by}
    result = transeq.traffic(two_roads(), classes=classes, constraints=[limit])
    assert by_link(result, "flow_rich")["A"] == approx(rich)
    assert result.constraints["multiplier"][0] == approx(multiplier)
    assert result.constraints["revenue"][0] == approx(270 if enforced_by == "charge" else np.nan, nan_ok=True)


@pytest.mark.parametrize("principle", ["user-equilibrium", "system-optimum"])
def test_the_price_of_anarchy_on_pigous_roads_is_four_thirds(principle):
    links = two_roads(free_flow_time=[1e-9, 1], capacity=[1e-9, None])
    settings = {"assignment": {"principle": principle}, "analysis": {"price_of_anarchy": True}}
    assert transeq.traffic(links, trips((1, 2, 1)), **settings).summary["price_of_anarchy"] == approx(4 / 3)


def test_marginal_cost_tolls_bring_about_the_system_optimum():
    links, demand = grid(4, 6)
    best = transeq.traffic(links, demand, assignment={"principle": "system-optimum"}, solver={"tolerance": 1e-12})
    tolled = transeq.traffic(links.assign(toll=best.tables["tolls"]["toll"]), demand, solver={"tolerance": 1e-12})
    assert by_link(tolled).tolist() == approx(by_link(best).tolist(), abs=1e-4)
    assert best.summary["objective"] == approx(best.summary["total_cost"])


def test_a_subsidy_may_make_a_cost_negative():
    result = transeq.traffic(two_roads(toll=[0, -40]), TRIPS)
    assert by_link(result).tolist() == [0, 350]
    assert result.prices["price"][0] == approx(-7.5)


def test_trips_with_no_route_can_be_dropped_and_are_counted():
    demand = trips((1, 2, 100), (2, 1, 27), (1, 1, 3), (1, 2, 75))
    result = transeq.traffic(two_roads(), demand, assignment={"no_route": "drop", "demand_scale": 2})
    assert result.summary["trips"] == {"read": 410, "assigned": 350, "intrazonal": 6, "dropped": 54}


def test_turns_and_selected_links_count_vehicles_and_not_their_pce():
    classes = [{"name": name, "demand": trips(("a", "b", 10)), "pce": pce} for name, pce in (("car", 1), ("bus", 2.5))]
    turns = pd.DataFrame({"from_link": ["ax"], "to_link": "xb", "penalty": 1})
    links = roads(("a", "x", 1), ("x", "b", 1))
    tables = transeq.traffic(links, classes=classes, turns=turns, analysis={"select_links": ["xb"]}).tables
    assert tables["turn_flows"].set_index("class")["flow"].to_dict() == {"car": 10, "bus": 10}
    selected = tables["select_links"].set_index("class")
    assert selected[["flow", "vehicles"]].to_dict("list") == {"flow": [10, 25], "vehicles": [10, 10]}
