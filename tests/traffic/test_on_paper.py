"""Reported numbers and notices against their values on paper. All data here is invented."""

import math

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import quad

import transeq
from tests.traffic.towns import roads, trips, two_roads
from transeq.models.traffic.solve.infeasibility import FeasibilityCheck


def test_each_class_is_skimmed_over_its_own_trips():
    """Both roads take 25 with 150 on A and 200 on B. Vans may use only A, so the cars fill the rest of it."""
    classes = [
        {"name": "van", "demand": trips((1, 2, 50)), "banned": {"link_id": ["B"]}},
        {"name": "car", "demand": trips((1, 2, 300))},
    ]
    result = transeq.traffic(two_roads(length=[4, 1]), classes=classes, analysis={"skims": True})
    for name, distance in {"van": 4, "car": (100 * 4 + 200 * 1) / 300}.items():
        assert result.matrices[f"distance_{name}"].to_numpy().ravel() == approx([0, distance, np.nan, 0], nan_ok=True)


@pytest.mark.parametrize("preload", [0, 30])
@pytest.mark.parametrize(
    ("delay", "flow", "time"),
    [
        ("bpr", 120, lambda x: 10 * (1 + 0.15 * x**4)),
        ("conical", 120, lambda x: 10 * (2 + math.hypot(4 * (1 - x), 7 / 6) - 4 * (1 - x) - 7 / 6)),
        ("akcelik", 120, lambda x: 10 + 15 * (x - 1 + math.sqrt((x - 1) ** 2 + 0.8 * x / 100))),
        ("kleinrock", 60, lambda x: 10 + 1 / (100 - 100 * x)),
    ],
)
def test_the_objective_is_the_area_under_each_delay_curve(delay, flow, time, preload):
    links = roads(("a", "b", 10), capacity=100, delay=delay, preload=preload)
    result = transeq.traffic(links, trips(("a", "b", flow)))
    area = quad(lambda load: time(load / 100), preload, preload + flow)[0]
    assert result.summary["objective"] == approx(area, rel=1e-8)


def test_turns_that_share_a_link_are_not_repeats_of_each_other():
    links = roads(("a", "x", 1), ("b", "x", 1), ("x", "c", 1), ("x", "d", 1))
    turns = pd.DataFrame({"from_link": ["ax", "ax", "bx", "bx"], "to_link": ["xc", "xd"] * 2, "penalty": [1, 2, 3, 4]})
    demand = trips(("a", "c", 1), ("a", "d", 1), ("b", "c", 1), ("b", "d", 1))
    assert transeq.traffic(links, demand, turns=turns).prices["price"].tolist() == approx([3, 4, 5, 6])
    with pytest.raises(transeq.InputError, match="repeats an earlier turn"):
        transeq.traffic(links, demand, turns=turns.assign(to_link="xc"))


@pytest.mark.parametrize(
    ("columns", "count"), [({}, 0), ({"free_flow_time": [np.inf, 15]}, 1)], ids=["none closed", "one closed"]
)
def test_links_of_infinite_time_are_said_to_be_closed(columns, count):
    notices = transeq.traffic(two_roads(**columns), trips((1, 2, 350))).notices
    assert sum("1 links are closed" in notice for notice in notices) == count


@pytest.mark.parametrize(("slowed", "other", "warned"), [("A", "B", False), ("B", "A", True)])
def test_an_interaction_is_unused_only_on_a_link_of_constant_time(slowed, other, warned):
    interactions = pd.DataFrame({"link_id": [slowed], "other_link": other, "weight": 0.5})
    result = transeq.traffic(two_roads(alpha=[1, 0]), trips((1, 2, 350)), interactions=interactions)
    assert any("their time is constant" in notice for notice in result.notices) == warned


def test_a_minimum_that_can_be_met_leaves_the_shortfall_known():
    """Even on the light road only 300 fit the budget, and those meet its minimum."""
    links = two_roads(min_flow=[50, None], wear=[1, 10])
    budget = {"name": "budget", "weight": "wear", "max": 300}
    result = transeq.traffic(links, trips((1, 2, 350)), constraints=[budget])
    assert (result.status, result.summary["shortfall"]) == ("infeasible", approx(50))


@pytest.mark.parametrize("count", [1e-12, 1, 1e6])
def test_a_bound_of_zero_keeps_out_trips_however_few_they_are(count):
    links = two_roads(alpha=0, barred=[1, 0])
    result = transeq.traffic(links, trips((1, 2, count)), constraints=[{"name": "ban", "weight": "barred", "max": 0}])
    assert result.status == "solved"
    assert (result.flows["flow"] / count).tolist() == approx([0, 1], abs=1e-7)


@pytest.mark.parametrize(("tolerance", "status"), [(1e-8, "infeasible"), (1e-4, "solved")])
def test_limits_that_miss_by_less_than_the_tolerance_are_never_proved_infeasible(tolerance, status, monkeypatch):
    """Not even if a proof is sought from the first round on."""
    monkeypatch.setattr(FeasibilityCheck, "_stuck", lambda self, rounds: True)
    links = two_roads(max_flow=[120, 230 - 1e-3])
    assert transeq.traffic(links, trips((1, 2, 350)), solver={"tolerance": tolerance}).status == status


@pytest.mark.parametrize("weight", [1e-9, 1, 1e9])
def test_no_finite_price_is_found_whatever_the_units_of_the_limit(weight):
    """The fixed trips fill the limit, and the others never fall to zero."""
    links = roads(("a", "x", 1), ("b", "x", 1), ("x", "y", 1))
    demand = trips(("a", "y", 100), ("b", "y", 50)).assign(elasticity=[0, -1])
    limit = {"name": "bridge", "links": ["xy"], "weight": weight, "max": 100 * weight}
    result = transeq.traffic(links, demand, constraints=[limit], assignment={"demand_curve": "exponential"})
    assert result.status == "not-converged"
    assert result.summary["reason"].startswith("No finite price exists. No room is left within bridge")


@pytest.mark.parametrize(("credit", "count", "bound"), [(-1.1, 3, -3.3), (-0.55, 100, -55)])
def test_no_finite_price_is_found_where_the_room_is_only_the_rounding_of_a_credit(credit, count, bound):
    """In floats, the fixed trips earn a little more than the limit asks for."""
    links = roads(("a", "y", 1), ("b", "y", 1), credit=[credit, 1.0])
    demand = trips(("a", "y", count), ("b", "y", 50)).assign(elasticity=[0, -1])
    limit = {"name": "budget", "weight": "credit", "max": bound}
    result = transeq.traffic(links, demand, constraints=[limit], assignment={"demand_curve": "exponential"})
    assert result.summary["reason"].startswith("No finite price exists. No room is left within budget")
