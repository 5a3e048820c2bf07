"""One far value blinds nothing: the rest of the answer is that of the model without it. All data here is invented."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import transeq
from tests.traffic.towns import by_link, grid, roads, trips, two_roads, with_widening_ladder
from tests.verify.folders import assert_verified, edit_cells, edit_table, failures, run_from_files

NEW_LINK = {"free_flow_time": 1.0, "length": 1.0}


@dataclass
class Town:
    """A model, and the flows on its links of the same model without its far value."""

    scenario: dict
    wanted: pd.Series


def town(seed):
    """A busy grid. By the seed, it has limits on its busiest links, and elastic demand."""
    links, demand = grid(4, 6, seed)
    links[["from", "to"]] = links[["from", "to"]].astype(str)
    demand[["origin", "destination"]] = demand[["origin", "destination"]].astype(str)
    demand["trips"] *= 2
    demand["elasticity"] = -0.3 * (seed % 3 == 2)
    if seed % 2:
        free = by_link(transeq.traffic(links, demand)).to_numpy()
        links["max_flow"] = np.where(free >= np.sort(free)[-2], 0.9 * free, np.nan)
    return links.assign(toll=0.0), demand


def scenario_of(links, demand, **sections):
    return {"model": "traffic", "data": {"links": links, "demand": demand}, **sections}


def exactly(links, demand):
    result = transeq.traffic(links, demand, solver={"tolerance": 1e-12})
    assert result.status == "solved"
    return by_link(result)


def with_rows(table, *rows):
    return pd.concat([table, pd.DataFrame(rows)], ignore_index=True)


def link(name, tail, head, **columns):
    return {"link_id": name, "from": tail, "to": head} | NEW_LINK | columns


def with_far_cost(links, demand, far, kind, name):
    """The scenario in which link `name`, which has the link `to-<name>` before it, has a far cost of this kind."""
    links, is_far = links.copy(), links["link_id"].str.startswith(name)
    if kind in ("free_flow_time", "toll"):
        links.loc[is_far, kind] = far
    if kind == "congested":
        links.loc[is_far, ["free_flow_time", "capacity"]] = far, 100.0
    scenario = scenario_of(links, demand)
    names = links["link_id"][is_far].tolist()
    if kind == "turn":
        scenario["data"]["turns"] = pd.DataFrame({"from_link": f"to-{name}", "to_link": names, "penalty": far})
    if kind == "soft":
        scenario["constraints"] = [{"name": "far", "links": names, "max": 0, "penalty": far}]
    return scenario


def unused(seed, far, kind):
    links, demand = town(seed)
    origin, destination = demand.iloc[0][["origin", "destination"]]
    if kind == "soft":  # A limit's price is no part of the empty network, so the new link would move the curves.
        demand["reference_price"] = np.where(demand["elasticity"] < 0, 5.0, np.nan)
    more = with_rows(links, link("to-far", origin, "x", free_flow_time=0.1), link("far", "x", destination))
    return Town(with_far_cost(more, demand, far, kind, "far"), exactly(links, demand))


def forced(seed, far, kind, ways=1):
    """A pair must take a far link, and then chooses its way across the town."""
    links, demand = town(seed)
    gates = [link(f"far{way}", "x", gate) for way, gate in enumerate(["0", "3"][:ways])]
    more = with_rows(links, link("to-far", "outside", "x"), *gates)
    demand = with_rows(demand, {"origin": "outside", "destination": "14", "trips": 60.0, "elasticity": 0.0})
    return Town(with_far_cost(more, demand, far, kind, "far"), exactly(more, demand)[links["link_id"]])


def vast_pair(seed, far, kind):
    """Its road leaves the town, so that they are one network."""
    links, demand = town(seed)
    ways = [link("out", "0", "y"), link("other", "0", "y", free_flow_time=1.1)]
    more = with_rows(links, *({**way, "capacity": far / 3} if kind == "choosing" else way for way in ways))
    vast = trips(("0", "y", far))
    if kind == "jammed":
        more.loc[len(links) :, "capacity"] = 100.0
    scenario = scenario_of(more, pd.concat([demand, vast]))
    if kind == "class":
        scenario["classes"] = [{"name": "car", "demand": demand}, {"name": "vast", "demand": vast}]
        del scenario["data"]["demand"]
    return Town(scenario, exactly(links, demand))


def second_town(seed, far, kind):
    """Another town, in other units of flow or of time. The first of them is also joined by one unused link."""
    links, demand = town(seed)
    others, their_demand = town(seed + 7)
    others[["link_id", "from", "to"]] = "other " + others[["link_id", "from", "to"]]
    their_demand[["origin", "destination"]] = "other " + their_demand[["origin", "destination"]]
    if kind == "time":
        others["free_flow_time"] *= far
    else:
        others[others.columns.intersection(["capacity", "max_flow"])] *= far
        their_demand["trips"] *= far
    if kind == "joined":
        others = with_rows(others, link("bridge", "0", "other 0"))
    return Town(scenario_of(pd.concat([links, others]), pd.concat([demand, their_demand])), exactly(links, demand))


def gates(seed, far, kind):
    """All trips pay to enter the town. So would any on the idle roads, which outnumber its own."""
    links, demand = town(seed)
    demand["elasticity"] = 0.0  # A toll in the links table would move the curves.
    wanted, random = exactly(links, demand), np.random.default_rng(seed)
    costs = far * random.uniform(1, 2, 2 * len(links))
    if kind == "rising":
        costs = np.geomspace(100, far, len(costs))
    column = "free_flow_time" if kind == "time" else "toll"
    idle = [link(f"idle{k}", "0", "5", capacity=100.0, **{column: cost}) for k, cost in enumerate(costs)]
    ways_in = [link(f"gate{node}", f"z{node}", node, **{column: far}) for node in demand["origin"].unique()]
    demand["origin"] = "z" + demand["origin"]
    return Town(scenario_of(with_rows(links, *idle, *ways_in), demand), wanted)


def ladder(seed, far, kind):
    """Pairs on roads of their own rise from the town's size to a far one, in small steps of trips or of cost."""
    links, demand = town(seed)
    steps = np.geomspace(10, far, 12) * np.random.default_rng(seed).uniform(0.5, 1, 12)
    times, counts = (steps, np.full(12, 100.0)) if kind == "cost" else (np.ones(12), 100 * steps)
    ways = [link(f"rung{k}", "0", f"y{k}", free_flow_time=time) for k, time in enumerate(times)]
    more = with_rows(links, *ways)
    if kind == "choosing":
        more.loc[len(links) :, "capacity"] = counts / 3
        more = with_rows(more, *(link(f"other{k}", "0", f"y{k}", capacity=q / 2) for k, q in enumerate(counts)))
    rungs = trips(*(("0", f"y{k}", count) for k, count in enumerate(counts)))
    # With no tier to be found, the town is promised only 1,000 times the tolerance.
    return Town(scenario_of(more, pd.concat([demand, rungs]), solver={"tolerance": 1e-10}), exactly(links, demand))


CASES = [
    *((gates, kind, (1e9, 1e15, 1e30)) for kind in ("toll", "time", "rising")),
    *((ladder, kind, (1e7, 1e10, 1e13)) for kind in ("trips", "cost", "choosing")),
    *((unused, kind, (1e9, 1e15, 1e30)) for kind in ("free_flow_time", "congested", "toll", "turn", "soft")),
    *((forced, kind, (1e9, 1e15, 1e30)) for kind in ("free_flow_time", "congested", "toll", "turn", "soft")),
    *((vast_pair, kind, (1e9, 1e12, 1e15)) for kind in ("constant", "choosing", "jammed", "class")),
    *((second_town, kind, (1e6, 1e12, 1e30)) for kind in ("flow", "time", "joined")),
]


def assert_right(case, folder):
    results = run_from_files(case.scenario, folder)
    flows = by_link(transeq.load_results(results))[case.wanted.index]
    np.testing.assert_allclose(flows, case.wanted, atol=1e-4 * case.wanted.max())
    assert_verified(results)


@pytest.mark.parametrize("place", range(3))
@pytest.mark.parametrize(("make", "kind", "sizes"), CASES, ids=[f"{make.__name__}-{kind}" for make, kind, _ in CASES])
def test_a_far_value_changes_nothing_else(make, kind, sizes, place, tmp_path):
    assert_right(make(len(kind) + place, sizes[place], kind), tmp_path)


@pytest.mark.parametrize(("seed", "far"), [(0, 1e9), (1, 1e15), (2, 1e30)])
def test_equal_far_tolls_on_every_way_in_leave_the_choice_to_the_rest(seed, far, tmp_path):
    for kind in "turn", "toll", "free_flow_time":
        assert_right(forced(seed, far, kind, ways=2), tmp_path / kind)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(("columns", "wanted"), [({}, [150, 200]), ({"alpha": 0, "max_flow": [149, None]}, [149, 201])])
def test_a_ladder_whose_rungs_hold_ever_more_pairs_hides_nothing(columns, wanted, seed, tmp_path):
    links, demand = with_widening_ladder(two_roads(**columns), trips((1, 2, 350)), seed)
    assert_right(Town(scenario_of(links, demand), pd.Series(wanted, ["A", "B"])), tmp_path)


@pytest.mark.parametrize("seed", range(6))
def test_a_tiny_cost_that_makes_all_others_far_changes_nothing(seed, tmp_path):
    links, demand = town(seed)
    wanted = exactly(links, demand)
    ways_in = [link(f"in{node}", f"z{node}", node, free_flow_time=1e-9) for node in demand["origin"].unique()]
    demand["origin"] = "z" + demand["origin"]
    assert_right(Town(scenario_of(with_rows(links, *ways_in), demand), wanted), tmp_path)


def test_equal_far_tolls_do_not_round_away_the_fixed_costs_between_them():
    """Either way in pays the toll. By x the time is 2 + 8 + flow / 10, and by y it is 15 + flow / 20."""
    ways = [("a", "x", 0), ("x", "m", 2), ("m", "b", 8), ("a", "y", 0), ("y", "n", 7), ("n", "b", 8)]
    links = roads(*ways, toll=[0, 0, 1e30] * 2, capacity=[None, None, 80, None, None, 160], alpha=1, beta=1)
    result = transeq.traffic(links, trips(("a", "b", 350)))
    assert result.status == "solved"
    assert by_link(result)[["mb", "nb"]].tolist() == approx([150, 200])


@pytest.mark.parametrize(("seed", "far"), [(0, 1e6), (1, 1e9), (2, 1e9)])
def test_an_overflow_link_at_a_far_cost_takes_only_the_overflow(seed, far, tmp_path):
    links, demand = town(seed)
    more = with_rows(links, link("gate", "x", "0", max_flow=40.0), link("overflow", "x", "0"))
    demand = with_rows(demand, {"origin": "x", "destination": "14", "trips": 60.0, "elasticity": 0.0})
    wanted = exactly(more, demand)
    wanted[["gate", "overflow"]] = 40, 20
    more.loc[more["link_id"] == "overflow", "free_flow_time"] = far
    assert_right(Town(scenario_of(more, demand), wanted), tmp_path)


def beside(kind, links, demand):
    """The scenario with one far value added, on links from node 2 onwards."""
    onward = link("onward", 2, 3, free_flow_time=1e30 if kind == "forced" else 1.0)
    if kind == "apart":
        onward["from"] = 4
    vast = trips((1 if kind == "forced" else onward["from"], 3, 1e-3 if kind == "forced" else 1e12))
    if kind == "class":
        classes = [{"name": "car", "demand": demand}, {"name": "vast", "demand": vast}]
        return {"model": "traffic", "data": {"links": with_rows(links, onward)}, "classes": classes}
    return scenario_of(with_rows(links, onward), pd.concat([demand, vast]))


KINDS = ["forced", "pair", "class", "apart"]


@pytest.mark.parametrize("kind", KINDS)
def test_verify_sees_a_wrong_split_beside_a_far_value(kind, tmp_path):
    results = run_from_files(beside(kind, two_roads(), trips((1, 2, 350))), tmp_path)
    assert_verified(results)
    flows = by_link(transeq.load_results(results))
    for column in ["flow_car"] * (kind == "class") + ["flow"]:
        edit_cells(results / "flows.csv", column, {"A": flows["A"] - 10, "B": flows["B"] + 10})
    assert "FAIL  gap with far values set apart" in failures(results)


@pytest.mark.parametrize("kind", KINDS)
def test_verify_sees_trips_off_their_curve_and_a_price_on_a_slack_limit(kind, tmp_path):
    scenario = beside(kind, two_roads(max_flow=[300, None]), trips((1, 2, 350)).assign(elasticity=-0.5))
    results = run_from_files(scenario, tmp_path)
    edit_table(results / "prices.csv", lambda table: table.assign(trips=["100", *table["trips"][1:]]))
    edit_cells(results / "constraints.csv", "multiplier", {"max_flow[A]": 0.5})
    assert "FAIL  elastic trips against their own curves" in failures(results)
    assert "FAIL  complementarity" in failures(results)


@pytest.mark.parametrize("constant", [False, True])
@pytest.mark.parametrize("kind", KINDS)
def test_a_limit_holds_and_a_near_miss_is_proved_beside_a_far_value(kind, constant, tmp_path):
    links = two_roads(alpha=0.0 if constant else 1.0)
    demand = trips((1, 2, 350 - 1e-3 * (kind == "forced")))
    results = run_from_files(beside(kind, links.assign(max_flow=[120, 240]), demand), tmp_path / "met")
    assert_verified(results)
    limits = transeq.load_results(results).constraints
    assert limits["value"].tolist() == approx([120, 230])
    assert limits["multiplier"].tolist() == approx([5 if constant else 4.5, 0])
    assert limits["status"].tolist() == ["binding", "slack"]

    results = run_from_files(beside(kind, links.assign(max_flow=[120, 229.9]), demand), tmp_path / "not", "infeasible")
    assert_verified(results)
    assert transeq.load_results(results).summary["shortfall"] == approx(0.1)


def tiny_and_whole(bound, constant=False, **columns):
    """A limit of `bound` on A's flow times 1e-10 and C's times 1. C is as quick as A when it is empty."""
    links = with_rows(two_roads(alpha=0.0 if constant else 1.0, **columns), link("C", 1, 2, free_flow_time=10.0))
    coefficients = pd.DataFrame({"link_id": ["A", "C"], "coefficient": [1e-10, 1]})
    limit = {"name": "mixed", "coefficients": coefficients, "max": bound}
    return scenario_of(links, trips((1, 2, 350)), constraints=[limit])


@pytest.mark.parametrize(("constant", "queue"), [(False, 29.5 - 16), (True, 5)])
def test_a_limit_whose_coefficients_are_far_apart_holds(constant, queue, tmp_path):
    results = run_from_files(tiny_and_whole(60e-10, constant), tmp_path)
    assert_verified(results)
    result = transeq.load_results(results)
    assert by_link(result).tolist() == approx([60, 290, 0], abs=1e-5)
    assert result.constraints[["multiplier", "status"]].iloc[0].tolist() == [approx(queue * 1e10), "binding"]
    edit_cells(results / "flows.csv", "flow", {"A": 70, "B": 280})
    assert "FAIL  violation of the limits" in failures(results)


def test_such_a_limit_is_slack_when_its_small_terms_leave_room():
    scenario = tiny_and_whole(200e-10)
    scenario["data"]["links"].loc[2, "free_flow_time"] = 99.0
    row = transeq.run(scenario).constraints.iloc[0]
    assert [row["value"] * 1e10, row["status"]] == [approx(150), "slack"]


def test_such_a_limit_can_make_a_model_infeasible(tmp_path):
    results = run_from_files(tiny_and_whole(60e-10, max_flow=[None, 200]), tmp_path, "infeasible")
    assert_verified(results)
    assert transeq.load_results(results).summary["shortfall"] == approx(90)


@pytest.mark.parametrize("penalty", [1e9, 1e30])
def test_a_prohibitive_penalty_makes_a_limit_as_good_as_hard(penalty, tmp_path):
    limit = {"name": "A", "links": ["A"], "max": 120, "penalty": penalty}
    results = run_from_files(scenario_of(two_roads(), trips((1, 2, 350)), constraints=[limit]), tmp_path)
    assert_verified(results)
    result = transeq.load_results(results)
    assert [result.constraints["multiplier"][0], result.summary["objective"]] == approx([4.5, 6692.5])


@pytest.mark.parametrize("seed", range(3))
def test_an_ordinary_network_reports_the_usual_gap(seed):
    links, demand = grid(6, 12, seed)
    demand["trips"] *= np.random.default_rng(seed).lognormal(0, 1, len(demand))
    result = transeq.traffic(links, demand, solver={"tolerance": 1e-3})
    least = result.prices["trips"] @ result.prices["price"]
    assert result.summary["gap"] == approx(result.summary["total_cost"] / least - 1, rel=1e-5)
    assert result.summary["gap"] > 1e-9
