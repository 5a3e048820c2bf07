"""What a curve assumes where the user says nothing, and the warnings of input that has no effect.

All data here is invented.
"""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import transeq
from tests.traffic.towns import roads, trips
from tests.verify.folders import assert_verified, run_from_files
from transeq.api import prepare
from transeq.scenario import load, resolved

SCENARIOS = Path(__file__).parents[2] / "scenarios"
ROAD = roads(("a", "b", 10), capacity=100)
TRIPS = trips(("a", "b", 120))
ONWARD = roads(("a", "x", 1), ("x", "b", 1), ("a", "b", 1))
TURN = pd.DataFrame({"from_link": ["ax"], "to_link": "xb", "penalty": 2})


def scenario_of(links=ROAD, demand=TRIPS, data=None, **sections):
    return {"model": "traffic", "data": {"links": links, "demand": demand, **(data or {})}, **sections}


def warnings_of(scenario):
    return [notice for notice in prepare(scenario).findings.notices if notice.level == "warning"]


@pytest.mark.parametrize(
    ("delay", "time"),
    [
        ("bpr", 10 * (1 + 0.15 * 1.2**4)),
        ("conical", 10 * (2 + math.hypot(4 * 0.2, 7 / 6) + 4 * 0.2 - 7 / 6)),
        ("akcelik", 10 + 15 * (0.2 + math.sqrt(0.04 + 8 * 0.1 * 1.2 / 100))),
    ],
)
def test_the_default_alpha_of_each_curve(delay, time, tmp_path):
    results = run_from_files(scenario_of(assignment={"delay": delay}), tmp_path)
    assert transeq.load_results(results).flows["time"][0] == approx(time)
    assert_verified(results)


@pytest.mark.parametrize(
    ("hours", "unit", "stated", "period", "said"),
    [
        (3, "min", None, 180, "Akcelik's period is 180 min, which is 3 h (data.period_hours)."),
        (3, "Hours", None, 3, "Akcelik's period is 3 Hours, which is 3 h (data.period_hours)."),
        (0.5, "s", None, 1800, "Akcelik's period is 1800 s, which is 0.5 h (data.period_hours)."),
        (None, "h", None, 1, "Akcelik's period is 1 h, which is one hour."),
        (3, "", None, 180, "Warning: Akcelik's period is 180, which is 3 h (data.period_hours) only if times are"),
        (None, "EUR", None, 60, "Warning: Akcelik's period is 60, which is one hour only if times are in minutes."),
        (3, "min", 60, 60, None),
        (3, "", 15, 15, None),
    ],
)
def test_akceliks_period_is_that_of_the_trips_unless_it_is_stated(hours, unit, stated, period, said, tmp_path):
    capacity = 100 * (hours or 1)
    ROAD.to_csv(tmp_path / "links.csv", index=False)
    trips(("a", "b", 1.2 * capacity)).to_csv(tmp_path / "trips.csv", index=False)
    scenario = scenario_of(
        tmp_path / "links.csv",
        tmp_path / "trips.csv",
        {"period_hours": hours},
        assignment={"delay": "akcelik"} | ({"period": stated} if stated else {}),
        output={"units": {"cost": unit}, "formats": ["csv"]},
    )
    result = transeq.run(scenario, out=tmp_path / "results")
    assert result.flows["time"][0] == approx(10 + period / 4 * (0.2 + math.sqrt(0.04 + 0.96 / capacity)))
    assert result.scenario["assignment"]["period"] == period
    assert [notice[: len(said or "")] for notice in result.notices if "Akcelik" in notice] == [said] * bool(said)
    assert_verified(tmp_path / "results")


SLOWED = pd.DataFrame({"link": ["ab"], "other_link": "xb", "weight": 1})
UNUSED = {
    "parameter-unused": [
        (scenario_of(ROAD.assign(beta=2), assignment={"delay": "conical"}), "beta is not used on these links"),
        (scenario_of(ROAD.assign(power=2, delay="akcelik"), assignment={"period": 15}), "power is not used on these"),
        (scenario_of(ROAD.assign(beta=2, delay="kleinrock")), "beta is not used"),
        (scenario_of(ROAD.assign(alpha=2, delay="kleinrock")), "since the Kleinrock curve has none: ab."),
    ],
    "curve-without-capacity": [
        (scenario_of(ROAD.assign(capacity=capacity, **{name: value})), f"{name} is not used on these links")
        for capacity in (np.nan, np.inf)
        for name, value in {"alpha": 1, "beta": 2, "delay": "conical", "preload": 5}.items()
    ],
    "curve-columns-unused": [(scenario_of(ROAD.assign(alpha=1), cost=np.sqrt), "do not shape them: capacity, alpha.")],
    "delay-unused": [
        (scenario_of(ROAD.assign(delay="bpr"), assignment={"delay": "conical"}), "assignment.delay is not used"),
        (scenario_of(ONWARD, cost=np.sqrt, assignment={"delay": "conical"}), "assignment.delay is not used"),
    ],
    "period-unused": [
        (scenario_of(assignment={"period": 15}), "assignment.period is not used"),
        (scenario_of(ONWARD, cost=np.sqrt, assignment={"period": 5}), "assignment.period is not used"),
    ],
    "period-hours-unused": [(scenario_of(ONWARD, data={"period_hours": 2}), "data.period_hours is not used")],
    "distance-weight-unused": [(scenario_of(assignment={"distance_weight": 2}), "distance_weight is not used")],
    "cost-column-unused": [(scenario_of(ROAD.assign(cost=3)), "cost is not used")],
    "loops-unused": [(scenario_of(roads(("a", "b", 1), ("b", "b", 1))), "from a node to itself: bb.")],
    "reference-price-column-unused": [
        (scenario_of(demand=TRIPS.assign(reference_price=9)), "reference_price is not used in these rows, which"),
        (
            scenario_of(demand=None, classes=[{"name": "van", "demand": TRIPS.assign(reference_price=9)}]),
            "in these rows of class 'van', which",
        ),
    ],
    "reference-prices-unused": [
        (scenario_of(data={"reference_prices": TRIPS.assign(price=9)}), "data.reference_prices is not used")
    ],
    "demand-curve-unused": [(scenario_of(assignment={"demand_curve": "exponential"}), "demand_curve is not used")],
    "class-column-unused": [
        (scenario_of(demand=pd.concat([TRIPS] * 2).assign(**{"class": ["car", "van"]})), "class is not used")
    ],
    "adm-settings-unused": [(scenario_of(solver={"delta": 1.2}), "belong to the method")],
    "turns-unused": [
        (
            scenario_of(ONWARD, data={"turns": TURN, "nodes": pd.DataFrame({"node": ["x"], "through": False})}),
            "no route may pass them: x.",
        )
    ],
    "interactions-unused": [(scenario_of(ONWARD, data={"interactions": SLOWED}), "their time is constant: ab.")],
}


@pytest.mark.parametrize(
    ("code", "scenario", "said"), [(code, *case) for code, cases in UNUSED.items() for case in cases]
)
def test_input_that_has_no_effect_gets_one_warning(code, scenario, said):
    [warning] = warnings_of(scenario)
    assert warning.code == code
    assert said in warning


def test_a_speed_unit_without_speeds_gets_one_warning():
    [warning] = warnings_of(scenario_of(data={"speed_unit": "mph"}))
    assert "data.speed_unit is not used" in warning


@pytest.mark.parametrize(
    ("weights", "said"),
    [
        ((None, None), ["toll_weight is not set, so one unit of toll counts as 1 units of time."]),
        ((3, None), ["toll_weight is not set for van, so one unit of toll counts as 1 units of time."]),
        ((3, 0), []),
    ],
)
def test_a_class_that_takes_the_default_toll_weight_is_told_of(weights, said):
    classes = [
        {"name": name, "demand": TRIPS, "toll_weight": weight}
        for name, weight in zip(["car", "van"], weights, strict=True)
    ]
    notices = prepare(scenario_of(ROAD.assign(toll=2), demand=None, classes=classes)).findings.notices
    assert [notice for notice in notices if notice.code == "toll-weight-default"] == said


@pytest.mark.parametrize(
    "scenario",
    [
        scenario_of(ONWARD.assign(delay=["bpr", "conical", None], capacity=[1, 1, None], beta=[2, None, None])),
        scenario_of(ONWARD.assign(preload=0)),
        scenario_of(ROAD.assign(alpha=1, beta=2), data={"link_edits": {"ab": {"toll": 1}}}),
        scenario_of(ROAD.assign(cost=3), constraints=[{"name": "budget", "weight": "cost", "max": 1000}]),
        scenario_of(roads(("a", "x", 1), ("x", "b", 1), ("x", "x", 1)), data={"turns": TURN}),
        resolved(load(SCENARIOS / "cordon.toml")),
        *sorted(SCENARIOS.glob("*.toml")),
    ],
)
def test_input_that_is_all_used_gets_none(scenario):
    assert not warnings_of(scenario)
