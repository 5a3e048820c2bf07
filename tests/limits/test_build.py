import numpy as np
import pytest

from tests.limits.networks import limits_of, refusal, roads, table, weights_of
from transeq.errors import Findings
from transeq.models.limits.report import constraint_links, constraint_table

INF, NAN = np.inf, np.nan
CLASSES = {"groups": ["car", "truck"]}
GOODS = {"groups": ["coils", "plate"], "group_key": "commodities"}
TWO_WAY = {"link_id": ["1", "1", "2"], "from": list("abb"), "to": list("bac"), "direction": ["ab", "ba", None]}
LANES = {"link_id": ["1", "1", "2"], "from": list("aab"), "to": list("bbc"), "commodity": ["coils", "plate", None]}


def test_no_limits_still_has_a_column_for_each_group_on_each_link():
    limits = limits_of(roads(), **CLASSES)
    assert limits.weights.shape == (0, 8)
    assert constraint_table(limits, np.zeros(0), np.zeros(0), sizes=limits.scales(1.0), tolerance=1e-8).empty
    assert constraint_links(limits, table(roads())).empty


def test_columns_give_a_row_for_each_bound():
    limits = limits_of(roads(max_flow=[5, NAN, INF, 0], min_flow=[1, 0, 2, NAN]))
    assert list(limits.names) == ["max_flow[A]", "max_flow[D]", "min_flow[A]", "min_flow[C]"]
    assert limits.upper.tolist() == [5, 0, INF, INF]
    assert limits.lower.tolist() == [-INF, -INF, 1, 2]
    assert limits.weights.indices.tolist() == [0, 3, 0, 2]


@pytest.mark.parametrize(("each", "count"), [(False, 1), (True, 4)])
@pytest.mark.parametrize(
    ("bounds", "lower", "upper"), [({"max": 5}, -INF, 5), ({"min": 2}, 2, INF), ({"min": 2, "max": 5}, 2, 5)]
)
def test_a_bound_that_is_not_given_is_open(bounds, lower, upper, each, count):
    limits = limits_of(roads(), bounds | {"each": each})
    assert (limits.lower.tolist(), limits.upper.tolist()) == ([lower] * count, [upper] * count)


@pytest.mark.parametrize(("given", "advice"), [("widht", "Did you mean 'width'"), ("zzz", "There are: link_id, from")])
def test_an_unknown_column_is_met_with_the_nearest_or_else_with_those_there_are(given, advice):
    assert advice in refusal(roads(width=[2.0] * 4), {"weight": given, "max": 1})


def test_only_a_two_way_link_is_named_by_direction():
    assert list(limits_of(TWO_WAY | {"max_flow": [1.0, 2, 3]}).names) == [
        "max_flow[1/ab]",
        "max_flow[1/ba]",
        "max_flow[2]",
    ]


def test_max_flow_acts_on_what_its_row_carries_and_each_on_the_whole_link():
    limits = limits_of(LANES | {"max_flow": [1, NAN, 3]}, {"each": True, "max": 9}, **GOODS)
    assert list(limits.names) == ["max_flow[1/coils]", "max_flow[2]", "limit[1]", "limit[2]"]
    assert limits.in_equivalents.tolist() == [False, True, True, True]
    whole = [[1, 0, 0, 0, 1, 0], [0, 0, 1, 0, 0, 1]]
    assert limits.weights.toarray().tolist() == [[1, 0, 0, 0, 0, 0], whole[1], *whole]
    assert constraint_links(limits, table(LANES))["link_id"].tolist() == ["1", "2", "1", "2"]


@pytest.mark.parametrize(
    ("selector", "wanted"),
    [
        ({}, [1, 1, 1, 1]),
        ({"links": ["A", "C", "A"]}, [1, 0, 1, 0]),
        ({"where": {"type": [1, 3]}}, [1, 0, 1, 1]),
        ({"where": {"type": "1"}}, [1, 0, 0, 1]),
        ({"where": {"code": 7}}, [0, 1, 0, 0]),
        ({"where": {"code": "007"}}, [1, 0, 0, 0]),
        ({"where": {"code": ""}}, [0, 0, 0, 1]),
        ({"where": {"Toll Road": True}}, [1, 0, 1, 0]),
        ({"where": {"type": 1, "from_node": 1, "to": 4}}, [0, 0, 0, 1]),
        ({"where": {"type": 1}, "links": ["A", "B"]}, [1, 0, 0, 0]),
        ({"nodes": [2, 3], "movement": "entering"}, [1, 0, 0, 0]),
        ({"nodes": [2, 3], "movement": "leaving"}, [0, 0, 1, 0]),
        ({"nodes": [2, 3], "movement": "crossing"}, [1, 0, 1, 0]),
        ({"nodes": [2, 3], "movement": "inside"}, [0, 1, 0, 0]),
    ],
)
def test_selectors(selector, wanted):
    links = roads(type=[1.0, 2, 3, 1], code=["007", "7", "x", None], toll_road=["Yes", "no", "TRUE", None])
    assert weights_of(links, selector | {"max": 1}) == [wanted]


def test_a_link_is_both_directions_unless_one_is_named():
    assert weights_of(TWO_WAY, {"links": [1], "max": 1}) == [[1, 1, 0]]
    assert weights_of(TWO_WAY, {"links": ["1/ba", "2"], "max": 1}) == [[0, 1, 1]]


def test_a_decimal_id_finds_a_whole_one_only_without_an_exact_match():
    links = roads() | {"link_id": ["1", "1.0", "2.0", "3"]}
    assert weights_of(links, {"links": ["1.0", "2", "3.0"], "max": 1}) == [[0, 1, 1, 1]]


def test_a_value_that_no_link_has_is_noticed_when_others_match():
    findings = Findings()
    limits_of(roads(type=[1, 2, 3, 1]), {"where": {"type": [1, 9]}, "max": 1}, findings=findings)
    assert findings.notices == ["constraints.limit.where: no row of links.csv has type = 9."]


def test_a_blank_length_is_noticed():
    findings = Findings()
    assert weights_of(roads(length=[1, NAN, 3, 4]), {"weight": "length", "max": 1}, findings=findings) == [[1, 0, 3, 4]]
    assert findings.notices == ["constraints.limit.weight: a blank length counts as 0 (links: 1)."]


def test_each_takes_bounds_from_columns_and_skips_blanks():
    links = roads(capacity=[10, NAN, 30, INF], least=["1", None, None, "4"])
    limits = limits_of(links, {"each": True, "max": "capacity", "min": "least", "factor": 2, "penalty": 7})
    assert list(limits.names) == ["limit[A]", "limit[C]", "limit[D]"]
    assert (limits.lower.tolist(), limits.upper.tolist()) == ([2, -INF, 8], [20, 60, INF])
    assert limits.weights.indices.tolist() == [0, 2, 3]
    assert limits.penalty.tolist() == [7, 7, 7]


def test_emissions_are_factors_by_class_and_link_times_length():
    links = roads(length=[1.0, 2, 3, 4], truck_co2=[10, 20, 30, 40])
    budget = {"weight": {"car": 0.5, "truck": "truck_co2"}, "times_length": True, "max": 1}
    assert weights_of(links, budget, **CLASSES) == [[0.5, 1, 1.5, 2, 10, 40, 90, 160]]


@pytest.mark.parametrize(
    ("keys", "in_equivalents"),
    [
        ({}, True),
        ({"classes": ["truck"]}, True),
        ({"count": "units"}, False),
        ({"weight": "length"}, False),
        ({"weight": "distance"}, False),
        ({"weight": "width"}, True),
        ({"weight": "length", "count": "equivalents"}, True),
        ({"times_length": True}, False),
        ({"weight": {"car": 1, "truck": 3}}, False),
    ],
)
def test_budgets_count_vehicles_and_road_space_counts_equivalents(keys, in_equivalents):
    links = roads(length=[1.0] * 4, width=[2.0] * 4)
    assert limits_of(links, keys | {"max": 1}, **CLASSES).in_equivalents.tolist() == [in_equivalents]


def test_a_limit_on_some_classes():
    assert weights_of(TWO_WAY, {"classes": ["truck"], "max": 1}, **CLASSES) == [[0, 0, 0, 1, 1, 1]]


def test_coefficients_by_link_direction_and_class():
    listed = {"link_id": ["1/ba", "2", "1"], "coefficient": [2, -1, 5], "direction": [None, None, "ab"]}
    junction = {"coefficients": {"content": listed | {"class": [None, None, "truck"]}}, "weight": 10, "max": 1}
    assert weights_of(TWO_WAY, junction, **CLASSES) == [[0, 20, -10, 50, 20, -10]]


def coefficients(**columns):
    return {"coefficients": {"content": {"coefficient": 1.0, **columns}}, "max": 1}


@pytest.mark.parametrize(
    ("constraint", "said"),
    [
        ({}, "it has no bound"),
        ({"min": 2, "max": 1}, "min (2) is above max (1)"),
        ({"max": "capacity"}, "each = true"),
        ({"max": 1, "links": ["A", "Z"]}, "'Z' is not a link of links.csv"),
        ({"max": 1, "links": []}, "it selects no link"),
        ({"max": 1, "where": {"knd": "road"}}, "no column 'knd'. Did you mean 'kind'?"),
        ({"max": 1, "where": {"kind": "Rail"}}, "has kind = 'Rail'. Did you mean 'rail'?"),
        ({"max": 1, "where": {"kind": []}}, "has kind = []"),
        ({"max": 1, "where": {"kind": "rail", "from": 1}}, "all of these conditions"),
        ({"max": 1, "where": {"kind": "rail"}, "links": ["A"]}, "it selects no link"),
        ({"max": 1, "weight": "length"}, "no column 'length'"),
        ({"max": 1, "times_length": True}, "no column 'length'"),
        ({"max": 1, "weight": "kind"}, "row 2, column kind: 'road' is not a number"),
        ({"max": 1, "weight": "capacity"}, "row 3, column capacity: the cell is blank"),
        ({"max": 1, "weight": 0}, "its weight is zero"),
        ({"max": 1, "weight": {"car": 1}}, "there is none for 'truck'"),
        ({"max": 1, "weight": {"car": 1, "truck": 1, "bus": 1}}, "'bus' is not a class"),
        ({"max": 1, "classes": ["trucks"]}, "Did you mean 'truck'?"),
        ({"max": 1, "commodities": ["coal"]}, "this model has no commodities"),
        ({"each": True, "max": "capacity", "min": 15}, "row 2, column capacity: '10' puts min above max"),
        ({"each": True, "max": "capacity", "links": ["B"]}, "gives no bound"),
        ({"each": True, "max": "capasity"}, "Did you mean 'capacity'?"),
        ({"max": 1, "nodes": [9], "movement": "entering"}, "'9' is not a node"),
        ({"max": 1, "nodes": [2]}, "Add movement"),
        ({"max": 1, "movement": "inside"}, "there is no area"),
        (coefficients(link_id=["A", "Z"]), "row 3, column link_id: 'Z' is not a link"),
        (coefficients(link_id=["A", "A"]), "row 3, column link_id: 'A' already has a coefficient"),
        (coefficients(link_id=["A"], direction=["ba"]), "'A' is not a two-way link"),
        (coefficients(link_id=["A"], **{"class": ["Car"]}), "Did you mean 'car'?"),
    ],
)
def test_a_fault_is_named_once(constraint, said):
    links = roads(kind=["road", "rail", "road", "road"], capacity=[10, NAN, 30, 40])
    message = refusal(links, constraint, **CLASSES)
    assert said in message
    assert "\n" not in message or "is not a number" in said


def test_faults_of_names_and_columns():
    assert "2 of them are named 'limit'" in refusal(roads(), {"max": 1}, {"max": 2})
    assert "'max_flow[A]'" in refusal(roads(max_flow=[1.0] * 4), {"name": "max_flow", "each": True, "max": 1})
    assert "row 3, column min_flow" in refusal(roads(max_flow=[1.0] * 4, min_flow=[0.0, 2, 0, 0]))
    assert "is not a class" in refusal(roads(), {"classes": ["car"], "max": 1})
    assert "differs between" in refusal(LANES | {"room": [1, 2, 3]}, {"each": True, "max": "room"}, **GOODS)


def test_the_table_shows_the_nearer_bound_and_the_excess():
    bounds = [{"min": 0, "max": 10}] * 2 + [{"min": 5, "max": 5}, {"max": 10, "penalty": 3}, {"min": 4}]
    limits = limits_of(roads(), *({"name": str(row), **keys} for row, keys in enumerate(bounds)))
    shown = constraint_table(
        limits, np.array([2, 10, 5, 12, 9.0]), np.array([0, 4, -1, 3, 0.0]), sizes=limits.scales(1), tolerance=1e-8
    )
    assert shown["sense"].tolist() == [">=", "<=", ">=", "<=", ">="]
    assert shown["slack"].tolist() == [2, 0, 0, -2, 5]
    assert shown["multiplier"].tolist() == [0, 4, 1, 3, 0]
    assert shown["status"].tolist() == ["slack", "binding", "binding", "binding", "slack"]
    assert shown["excess"].fillna(-1).tolist() == [-1, -1, -1, 2, -1]
