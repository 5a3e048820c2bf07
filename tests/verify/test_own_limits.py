"""`verify` builds the limits, and the lanes of `[lanes]`, for itself. All data here is invented."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely

import transeq
from tests.verify import examples
from tests.verify.folders import assert_verified, failures, run_from_files
from tests.verify.test_commodity import two_lanes
from tests.verify.test_traffic import two_roads
from transeq.models.commodity.build import lanes as lane_maker
from transeq.models.limits import areas, build

MOVEMENTS = ["entering", "leaving", "crossing", "inside"]


def limits_changed(change):
    return lambda real: lambda *arguments: change(real(*arguments))


def always(value):
    return lambda real: lambda *arguments: value


def on_roads(**keys):
    return two_roads(length=[2, 3]) | {"constraints": [{"name": "limit", "links": ["A"], "max": 60.0} | keys]}


def with_trucks(**keys):
    scenario = on_roads(**keys)
    trips = scenario["data"].pop("demand")
    return scenario | {"classes": [{"name": "car", "demand": trips}, {"name": "truck", "demand": trips, "pce": 2.0}]}


def on_lanes(**keys):
    return two_lanes() | {"constraints": [{"name": "limit", "links": ["rail"], "max": 2.0} | keys]}


DOUBLE_BOUND = limits_changed(lambda limits: replace(limits, upper=2 * limits.upper))
HALF_WEIGHT = limits_changed(lambda limits: replace(limits, weights=limits.weights / 2))
BUILDER_FAULTS = {
    "a bound is doubled": (on_roads(), "_constraint_limits", DOUBLE_BOUND, "violation of the limits"),
    "weights are halved": (on_roads(), "_constraint_limits", HALF_WEIGHT, "agrees: value of limit"),
    "weights are halved for goods": (on_lanes(), "_constraint_limits", HALF_WEIGHT, "violation of the limits"),
    "factor is ignored": (
        on_lanes(factor=0.5),
        "_constraint_limits",
        DOUBLE_BOUND,
        "bound of limit is 2, recomputed 1",
    ),
    "a hard limit is made soft": (
        on_roads(),
        "_constraint_limits",
        limits_changed(lambda limits: replace(limits, penalty=np.ones(1))),
        "violation of the limits",
    ),
    "max_flow is left out": (two_lanes(), "_column_limits", always([]), "has no row for max_flow[rail]"),
    "the wrong link is selected": (on_roads(), "named_links", always(np.array([False, True])), "link B of limit"),
    "where selects all": (on_lanes(links=None, where={"cost": 3}, max=20.0), "matching", always(True), "link rail"),
    "length is ignored": (on_roads(times_length=True), "unit_weights", always(np.array([[1.0, 0]])), "violation"),
    "coefficients are ignored": (
        on_roads(coefficients=pd.DataFrame({"link_id": ["A"], "coefficient": [2]})),
        "listed_coefficients",
        always(1.0),
        "violation",
    ),
    "trucks count as cars": (with_trucks(classes=["truck"]), "counts_equivalents", always(False), "violation"),
    "every class counts": (
        with_trucks(classes=["truck"]),
        "counted_groups",
        always(np.ones(2, bool)),
        "limit_price_car",
    ),
}


@pytest.mark.parametrize("fault", BUILDER_FAULTS)
def test_a_fault_in_the_builder_is_found(fault, monkeypatch, tmp_path):
    scenario, function, spoil, said = BUILDER_FAULTS[fault]
    monkeypatch.setattr(build, function, spoil(getattr(build, function)))
    assert said in failures(run_from_files(scenario, tmp_path))


@pytest.mark.parametrize("shape", [shapely.box(24.925, 60.115, 24.94, 60.13), "LINESTRING (24.91 59, 24.91 61)"])
def test_a_fault_in_the_selection_by_an_area_is_found(shape, monkeypatch, tmp_path):
    area = {"content": pd.DataFrame({"geometry": [str(shape)]}), "crs": "network"}
    scenario = examples.town(constraints=[{"name": "cordon", "area": area, "movement": "entering", "max": 900.0}])
    assert_verified(run_from_files(as_files(scenario, tmp_path), tmp_path))
    real = areas.moving
    monkeypatch.setattr(areas, "moving", lambda movement, starts, ends: real(movement, ends, starts))
    assert "FAIL  constraint_links.csv lists the links of each limit" in failures(run_from_files(scenario, tmp_path))


def as_files(scenario, folder):
    """Gives each area as a file, beside the keys that say how to read it."""
    folder.mkdir(exist_ok=True)
    for constraint in scenario["constraints"]:
        if area := constraint.get("area"):
            area["file"] = str(folder / f"{constraint['name']}.csv")
            area.pop("content").to_csv(area["file"], index=False)
    return scenario


def grid(random, traffic):
    """Nine nodes, with two-way streets between neighbours, some of them bent. Two groups cross it from each side."""
    nodes = pd.DataFrame({"node": range(9), "x": np.arange(9) % 3, "y": np.arange(9) // 3})
    ends = [(a, b) for a in range(9) for b in (a + 1, a + 3) if b < 9 and (b == a + 3 or b % 3)]
    links = pd.DataFrame(ends, columns=["a_node", "b_node"]).assign(link_id=range(12), direction=0)
    places = nodes[["x", "y"]].to_numpy()
    bends = (places[links["a_node"]] + places[links["b_node"]]) / 2 + random.choice([-0.5, 0, 0.5], (12, 2))
    lines = [shapely.LineString([places[a], bend, places[b]]) for (a, b), bend in zip(ends, bends, strict=True)]
    links["geometry"] = [(line.reverse() if random.random() < 0.3 else line).wkt for line in lines]
    links["kind"] = random.choice(["main", "side", None], 12)
    links["lit"] = random.choice(["yes", "no"], 12)
    links["grade"] = random.integers(1, 4, 12)
    links["length"] = random.uniform(1, 3, 12)
    links["room"] = np.where(random.random(12) < 0.7, random.uniform(20, 60, 12), np.nan)
    links["max_flow"] = np.where(random.random(12) < 0.2, random.uniform(60, 90, 12), np.nan)
    if traffic:
        links = links.assign(free_flow_time=random.uniform(2, 4, 12), capacity=40)
        trips = pd.DataFrame({"origin": [0, 2, 7], "destination": [8, 6, 1], "trips": random.uniform(5, 15, 3)})
        classes = [{"name": "light", "demand": trips}, {"name": "heavy", "demand": trips, "pce": 2.0}]
        return {"model": "traffic", "data": {"links": links, "nodes": nodes}, "classes": classes}
    links = links.assign(cost=random.uniform(2, 4, 12), min_flow=np.where(random.random(12) < 0.1, 1.0, np.nan))
    split = [links[:3].assign(commodity=name) for name in ("light", "heavy")]
    markets = pd.DataFrame({"commodity": ["light", "heavy"], "quantity": random.uniform(5, 15, 2)})
    tables = {"supply": markets.assign(node=[0, 2], quantity=50), "demand": markets.assign(node=[8, 6])}
    data = {"links": pd.concat([*split, links[3:]]), "nodes": nodes, **tables}
    return {"model": "transportation", "data": data, "commodities": [{"name": "heavy", "weight": 2.0}]}


def random_constraint(random, name, traffic):
    def one(*choices):
        return choices[random.integers(len(choices))]

    def some(count):
        return [int(number) for number in random.choice(count, 3, replace=False)]

    corners = random.integers(-1, 6, (3, 2)) / 2
    shape = one(shapely.LineString(corners), shapely.box(*corners[0], 2, 2), shapely.LinearRing(corners))
    coefficients = pd.DataFrame({"link_id": some(12), "coefficient": random.uniform(0.5, 2, 3)})
    coefficients = coefficients.assign(**one({}, {"direction": ["ab", "ba", None]}))
    coefficients = coefficients.assign(**one({}, {"class" if traffic else "commodity": ["light", None, "heavy"]}))
    selectors = [
        {},
        {"links": [one(link, f"{link}.0", f"{link}/ba") for link in some(12)]},
        {"where": one({"kind": ["main", ""]}, {"Grade": [1.0, "2"]}, {"lit": True, "from_node": [0, 1, 4, 5]})},
        {"nodes": some(9), "movement": one(*MOVEMENTS)},
        {"area": {"content": pd.DataFrame({"geometry": [shape.wkt]})}, "movement": one(*MOVEMENTS)},
        {"coefficients": coefficients},
    ]
    keys = {"name": name} | one(*selectors) | one({}, {}, *selectors)
    keys |= one(
        {}, {"weight": 0.5}, {"weight": one("length", "distance", "grade")}, {"weight": {"light": "grade", "heavy": 3}}
    )
    keys |= one({}, {}, {"times_length": True})
    keys |= one({}, {}, {"classes" if traffic else "commodities": ["heavy"]})
    keys |= one({}, {}, {"count": "units"}, {"count": "equivalents"})
    keys |= one({"max": 15.0}, {"min": -1.0, "max": 30.0}, {"each": True, "max": one("room", 20.0)})
    keys |= one({}, {"factor": 0.75})
    return keys | one({"penalty": 0.25}, {"penalty": 1.0}, {"factor": 50.0})


@pytest.mark.parametrize("seed", range(24))
def test_true_results_pass_under_random_constraints(seed, tmp_path):
    random = np.random.default_rng(seed)
    traffic = seed % 2 == 0
    scenario = grid(random, traffic) | {"constraints": [random_constraint(random, f"c{k}", traffic) for k in range(16)]}
    scenario = as_files(scenario, tmp_path)
    try:
        results = run_from_files(scenario, tmp_path)
    except transeq.InputError as error:  # Such as selectors that no link meets together.
        refused = {fault.message.partition(":")[0].split(".")[1] for fault in error.faults}
        scenario["constraints"] = [keys for keys in scenario["constraints"] if keys["name"] not in refused]
        results = run_from_files(scenario, tmp_path)
    assert len(scenario["constraints"]) >= 6
    assert_verified(results)


def depots(crs, **edits):
    """Only the far mill is out of the first town's reach."""
    step = 1.0 if crs == "EPSG:4326" else 1e5
    nodes = pd.DataFrame({"node": ["Near", "Far", "Town", "City"], "x": [0, 5, 1, 3], "y": [0, 1, 0.5, 1]})
    data = {
        "nodes": nodes.assign(x=nodes["x"] * step, y=nodes["y"] * step),
        "supply": pd.DataFrame({"node": ["Near", "Far", "Town"], "quantity": 20}),
        "demand": pd.DataFrame({"node": ["Town", "City"], "quantity": 25}),
        "crs": crs,
        "link_edits": edits,
    }
    terms = {"rate": 0.1, "handling": 2.0, "detour": 1.2, "max_distance": 450.0}
    return {"model": "transportation", "data": data, "lanes": terms}


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857", "EPSG:2263"])
def test_true_lanes_pass_with_their_edits(crs, tmp_path):
    edits = {"Near>City": {"cost": 3.0}, "canal": {"add": True, "from": "Far", "to": "Near", "cost": 1.0}}
    assert_verified(run_from_files(depots(crs, **edits), tmp_path))


@pytest.mark.parametrize(
    ("terms", "said"),
    [
        ({"max_distance": None}, "within max_distance: Far>Town"),
        ({"max_distance": 400.0}, "[lanes] leaves out no lane: Near>City"),
        ({"detour": 1.19}, "[lanes] agrees: km of Near>Town"),
        ({"handling": 0.0}, "[lanes] agrees: cost of Near>Town"),
    ],
)
def test_a_fault_in_making_lanes_is_found(terms, said, monkeypatch, tmp_path):
    def faulty(spec, tables, findings):
        return lane_maker.make_lanes(
            spec.model_copy(update={"lanes": spec.lanes.model_copy(update=terms)}), tables, findings
        )

    monkeypatch.setattr("transeq.formats.read.make_lanes", faulty)
    assert said in failures(run_from_files(depots("EPSG:4326"), tmp_path))
