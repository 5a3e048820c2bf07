import numpy as np
import pandas as pd
import pytest
from pytest import approx

import transeq
from tests.traffic.towns import grid, roads, trips, two_roads
from transeq.models.traffic.solve.hard_limits import HardLimits

TRIPS = trips((1, 2, 350))
LOOP = roads(("a", "b", 1), ("b", "c", 1), ("c", "b", 1))
ACROSS = pd.DataFrame({"link_id": ["A"], "other_link": "B", "weight": 0.5})


@pytest.mark.parametrize(
    ("links", "demand", "settings", "said"),
    [
        (two_roads(capacity=[0, 1]), TRIPS, {}, "row 1, column capacity: '0' leaves the delay undefined"),
        (two_roads(delay="conical"), TRIPS, {}, "must exceed 1 for a conical curve"),
        (two_roads(delay="kleinrock", preload=100), TRIPS, {}, "fills the link's capacity"),
        (two_roads(), trips((1, 1, 5), (1, 2, 0)), {}, "no trips to assign"),
        (two_roads(), TRIPS.assign(elasticity=0.3), {}, "'0.3' is positive"),
        (two_roads(), pd.concat([TRIPS, TRIPS]).assign(elasticity=[-1, -2]), {}, "differs from an earlier row"),
        (two_roads(free_flow_time=0), TRIPS.assign(elasticity=-1), {}, "Give a reference_price"),
        (two_roads(free_flow_time=np.inf), TRIPS, {}, "350 trips have no route from 1 to 2"),
        (LOOP, trips(("a", "c", 1)), {"assignment": {"max_hops": 1}}, "no route within 1 hops"),
        (LOOP.assign(toll=[0, -3, 0]), trips(("a", "b", 1)), {}, "links bc, cb form a cycle of negative cost"),
        (LOOP.assign(min_flow=[0, 5, 0]), trips(("a", "b", 1)), {}, r"subsidy that min_flow\[bc\] would need"),
        (LOOP, trips(("a", "b", 1)), {"turns": pd.DataFrame({"from_link": ["ab"], "to_link": "cb"})}, "does not start"),
        (two_roads(), TRIPS, {"interactions": ACROSS.assign(other_link="A")}, "is the link itself"),
        (two_roads(), TRIPS, {"interactions": ACROSS, "assignment": {"principle": "system-optimum"}}, "not convex"),
        (two_roads(beta=0.5), TRIPS, {"solver": {"method": "adm"}}, "adm needs co-coercive costs"),
        (two_roads(), TRIPS, {"analysis": {"select_links": ["C"]}}, "'C' is not a link"),
    ],
)
def test_bad_input_names_its_cause(links, demand, settings, said):
    with pytest.raises(transeq.InputError, match=said):
        transeq.traffic(links, demand, **settings)


def test_a_class_with_no_route_is_named():
    trucks = {"name": "truck", "demand": TRIPS, "banned": {"link_id": ["A", "B"]}}
    with pytest.raises(transeq.InputError, match="350 trips of class 'truck' have no route"):
        transeq.traffic(two_roads(), classes=[{"name": "car", "demand": TRIPS}, trucks])


def test_the_shortfall_counts_vehicles_and_leaves_out_the_largest():
    classes = [{"name": "car", "demand": trips((1, 2, 250))}, {"name": "bus", "demand": trips((1, 2, 50)), "pce": 2}]
    result = transeq.traffic(two_roads(max_flow=[120, 200]), classes=classes)
    assert (result.status, result.summary["conflict"]) == ("infeasible", ["max_flow[A]", "max_flow[B]"])
    assert result.summary["shortfall"] == approx(15)
    assert result.tables["loosening"]["loosen_by"].sum() == approx(30)


def test_a_near_miss_is_proved_and_an_exact_fit_is_solved():
    assert transeq.traffic(two_roads(max_flow=[120, 230 - 1e-3]), TRIPS).summary["shortfall"] == approx(1e-3)
    assert transeq.traffic(two_roads(max_flow=[120, 230]), TRIPS).status == "solved"


def test_serving_less_cannot_help_a_minimum():
    result = transeq.traffic(two_roads(min_flow=[None, 400]), TRIPS)
    assert (result.summary["shortfall"], result.summary["conflict"]) == (None, ["min_flow[B]"])
    assert "Less demand would not help." in repr(result)
    assert result.tables["loosening"]["loosen_by"].tolist() == approx([50])


def test_a_shortfall_that_time_cut_off_is_not_passed_off_as_no_help(monkeypatch):
    cheapest_fit = HardLimits.cheapest_fit

    def too_late_for_the_shortfall(self, assignment, loosening, unserved=np.inf, **options):
        return cheapest_fit(self, assignment, loosening, **options) if np.isinf(unserved).all() else None

    monkeypatch.setattr(HardLimits, "cheapest_fit", too_late_for_the_shortfall)
    result = transeq.traffic(two_roads(max_flow=[120, 200]), TRIPS)
    assert result.summary["shortfall"] is None
    assert result.tables["loosening"]["loosen_by"].sum() == approx(30)
    assert any("stopped before it had found the shortfall" in notice for notice in result.notices)
    assert "would not help" not in repr(result)


def test_kleinrock_capacities_are_hard():
    result = transeq.traffic(two_roads(delay="kleinrock"), trips((1, 2, 450)))
    assert (result.summary["shortfall"], result.summary["conflict"]) == (approx(50), ["capacity[A]", "capacity[B]"])


def test_the_least_loosening_is_enough_and_the_conflict_has_none_to_spare():
    links, demand = grid(4, 8)
    links["max_flow"] = 0.5 * links["capacity"]
    result = transeq.traffic(links, demand)
    names = "max_flow[" + links["link_id"] + "]"
    more = names.map(result.tables["loosening"].set_index("name")["loosen_by"]).fillna(0)
    assert transeq.traffic(links.assign(max_flow=links["max_flow"] + more + 1e-6), demand).status == "solved"
    assert transeq.traffic(links.assign(max_flow=links["max_flow"] + 0.99 * more), demand).status == "infeasible"
    conflict = result.summary["conflict"]
    for left_out in (None, *conflict):
        kept = links.assign(max_flow=links["max_flow"].where(names.isin(conflict) & (names != left_out)))
        assert transeq.traffic(kept, demand).status == ("solved" if left_out else "infeasible")
