"""Verdicts of infeasibility, with numbers that lie far apart. Answers are worked on paper, and all data is invented."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from tests.verify import examples
from tests.verify.examples import frame
from tests.verify.folders import assert_verified, edit_cells, edit_summary, edit_table, failures, run_from_files
from tests.verify.spoiling import restored
from tests.verify.test_commodity import two_lanes
from tests.verify.test_traffic import roads, two_roads
from transeq.errors import Findings
from transeq.formats import read_inputs
from transeq.scenario import load
from transeq.verify import verify
from transeq.verify.commodity.conflict import check_verdict
from transeq.verify.commodity.lanes import StatedLanes
from transeq.verify.shared.audit import Audit
from transeq.verify.traffic import origins


def lanes_of(scenario):
    spec = load(scenario)
    return StatedLanes(spec, read_inputs(spec, Findings()).tables)


def failed_checks(lanes, shortfall, conflict, *steps):
    """Those of a run that makes these claims. Each step is a row of loosening.csv."""
    tables = {"loosening": frame("name bound loosen_by", *steps)}
    result = SimpleNamespace(summary={"shortfall": shortfall, "conflict": conflict}, tables=tables, notices=[])
    audit = Audit(tolerance=1e-8)
    with np.errstate(all="ignore"):
        check_verdict(lanes, result, audit)
    return "\n".join(line for line in audit.lines if line.startswith("FAIL"))


def economy(links, supply, demand, **sections):
    return lanes_of(
        {"model": "transportation", "data": {"links": links, "supply": supply, "demand": demand}} | sections
    )


def beside_a_spot_market(size, rail, shortage_cost=None):
    """The city needs 100 by a railway of its own."""
    links = frame(
        "link_id from to cost max_flow", ("rail", "Mill", "City", 10, rail), ("barge", "Mill", "Spot", 5, None)
    )
    demand = frame("node quantity shortage_cost", ("City", 100, None), ("Spot", size, shortage_cost))
    return economy(links, frame("node quantity", ("Mill", 2 * size)), demand)


def beside_a_bulk_good(size, rail):
    """The same, where the city's good is gems, and the bulk good's supply is just enough."""
    links = frame(
        "link_id from to cost commodity max_flow",
        ("rail", "Mill", "City", 1, "gems", rail),
        ("belt", "Mill", "City", 1, "sand", None),
    )
    supply = frame("node commodity quantity", ("Mill", "gems", 500), ("Mill", "sand", size))
    return economy(links, supply, frame("node commodity quantity", ("City", "gems", 100), ("City", "sand", size)))


FAR = {
    "fixed demand": (beside_a_spot_market, "max_flow[rail]"),
    "optional demand": (lambda size, rail: beside_a_spot_market(size, rail, 8), "max_flow[rail]"),
    "another commodity": (beside_a_bulk_good, "max_flow[rail/gems]"),
}
each_far_value = pytest.mark.parametrize(("kind", "size"), [(kind, size) for kind in FAR for size in (1e8, 1e12, 1e30)])


@each_far_value
def test_a_city_that_is_short_by_one_is_seen_beside_a_far_value(kind, size):
    make, rail = FAR[kind]
    lanes = make(size, rail=99)
    assert failed_checks(lanes, 1.0, [rail], (rail, 99, 1.0)) == ""
    for wrong in (0.0, 0.999, 1.001, 100.0, None):
        assert "agrees on shortfall" in failed_checks(lanes, wrong, [rail], (rail, 99, 1.0))
    assert "make the model feasible" in failed_checks(lanes, 1.0, [rail], (rail, 99, 0.999))
    assert "is the least" in failed_checks(lanes, 1.0, [rail], (rail, 99, 1.001))


@each_far_value
def test_a_false_verdict_fails_beside_a_far_value(kind, size):
    make, rail = FAR[kind]
    failed = failed_checks(make(size, rail=100), 1.0, [rail], (rail, 100, 1.0))
    assert "no flow can meet the limits of the conflict" in failed
    assert "agrees on shortfall" in failed


def with_a_tiny_coefficient(sand, detour=False):
    """A unit of sand takes 1e-10 of the budget of 10, and the city's 9.5 gems take 1 each."""
    rows = [("rail", "Mill", "City", 1), ("belt", "Mill", "Pit", 1)] + [("track", "Mill", "Pit", 2)] * detour
    coefficients = frame("link_id coefficient", ("rail", 1), ("belt", 1e-10))
    budget = {"name": "budget", "coefficients": coefficients, "max": 10.0}
    demand = frame("node quantity", ("City", 9.5), ("Pit", sand))
    return economy(
        frame("link_id from to cost", *rows), frame("node quantity", ("Mill", np.inf)), demand, constraints=[budget]
    )


def test_a_coefficient_of_1e_minus_10_counts():
    lanes = with_a_tiny_coefficient(sand=1e10)
    assert failed_checks(lanes, 0.5, ["budget"], ("budget", 10, 0.5)) == ""
    assert "agrees on shortfall" in failed_checks(lanes, 5e9, ["budget"], ("budget", 10, 0.5))


@pytest.mark.parametrize(("sand", "detour"), [(4e9, False), (1e10, True)])
def test_a_false_verdict_fails_with_a_coefficient_of_1e_minus_10(sand, detour):
    failed = failed_checks(with_a_tiny_coefficient(sand, detour), 0.5, ["budget"], ("budget", 10, 0.5))
    assert "no flow can meet the limits of the conflict" in failed


def test_a_lane_of_infinite_cost_carries_nothing():
    lanes = lanes_of(two_lanes(cost=[1, np.inf]))
    assert lanes.forbidden.tolist() == [False, True]
    assert lanes.costs(np.zeros(2)).tolist() == [1, np.inf]
    assert failed_checks(lanes, 4.0, ["max_flow[rail]"], ("max_flow[rail]", 6, 4.0)) == ""


def test_demand_that_no_route_reaches_is_let_off_and_no_other(tmp_path):
    scenario = two_lanes()
    scenario["data"]["nodes"] = frame("node", ("Mill",), ("Town",), ("Isle",))
    scenario["data"]["demand"] = frame("node quantity", ("Town", 10), ("Isle", 2))
    results = run_from_files(scenario, tmp_path, "infeasible")
    assert_verified(results)
    edit_cells(results / "loosening.csv", "loosen_by", {"demand[Isle]": 3})
    assert failures(results) == "FAIL  no route reaches the demand in loosening.csv: demand[Isle]"


def test_a_shortfall_fails_where_serving_less_cannot_help(tmp_path):
    results = run_from_files(two_lanes(min_flow=[None, 15]), tmp_path, "infeasible")
    assert_verified(results)
    edit_summary(results, shortfall=0.0)
    assert "FAIL  summary.json agrees on shortfall: serving less cannot help" in failures(results)


def test_a_proof_that_leans_on_elastic_trips_fails(tmp_path):
    """The trips on B could stay at home, so its limit proves nothing."""
    links = {"link_id": ["A", "B"], "from": "o", "to": ["d", "e"], "free_flow_time": 1, "max_flow": 100}
    demand = {"origin": "o", "destination": ["d", "e"], "trips": 150, "elasticity": [0, -0.5]}
    results = run_from_files(roads(links, data={"demand": demand}), tmp_path, "infeasible")
    assert_verified(results)
    edit_table(results / "proof.csv", lambda table: table.assign(name="max_flow[B]"))
    edit_summary(results, conflict=["max_flow[B]"])
    assert failures(results).startswith("FAIL  no flow can meet the limits of the conflict")


def test_a_proof_by_a_minimum_that_elastic_trips_could_meet_fails(tmp_path):
    """The trips on B could be as many as its minimum asks, so that proves nothing."""
    links = {"link_id": ["A", "B"], "from": "o", "to": ["d", "e"], "free_flow_time": 1}
    links |= {"max_flow": [100, None], "min_flow": [None, 200]}
    demand = {"origin": "o", "destination": ["d", "e"], "trips": 150, "elasticity": [0, -0.5]}
    results = run_from_files(roads(links, data={"demand": demand}), tmp_path, "infeasible")
    assert_verified(results)
    edit_table(results / "proof.csv", lambda table: table.assign(name="min_flow[B]", weight=-1))
    edit_summary(results, conflict=["min_flow[B]"])
    assert failures(results).startswith("FAIL  no flow can meet the limits of the conflict")


def test_a_minimum_that_no_flow_meets_has_a_null_shortfall_and_no_other(tmp_path):
    results = run_from_files(two_lanes(min_flow=[None, 30]), tmp_path, "infeasible")
    verdict = verify(results)
    assert verdict.passed
    assert "cannot help" not in "\n".join(verdict.lines)
    edit_summary(results, shortfall=0.0)
    assert "FAIL  summary.json agrees on shortfall: serving less cannot help" in failures(results)


def test_a_kleinrock_time_below_the_empty_links_fails(tmp_path):
    results = run_from_files(two_roads(delay="kleinrock", capacity=[100, 200]), tmp_path, "infeasible")
    edit_cells(results / "flows.csv", "time", {"A": 9})
    assert "FAIL  each Kleinrock time is within its bounds: that of A is 9" in failures(results)


@pytest.mark.parametrize(
    ("shortfall", "step", "said"),
    [
        (12.4, 31.25, "the shortfall is within its bounds"),
        (99.0, 31.25, "the shortfall is within its bounds"),
        (None, 31.25, "the shortfall is null only for a reason"),
        (12.5, 31.2, "the steps of loosening.csv undo the proof"),
        (12.5, 900.0, "the steps of loosening.csv are no more than the flows need"),
    ],
)
def test_a_network_too_large_for_a_linear_program_is_bounded(shortfall, step, said, monkeypatch, tmp_path):
    """52.5 trucks of 2.5 PCE must cross a river that takes 100 PCE."""
    monkeypatch.setattr(origins, "MOST_FLOWS", 0)
    results = run_from_files(examples.town_cut_off(), tmp_path, "infeasible")
    assert_verified(results)
    edit_summary(results, shortfall=shortfall)
    edit_cells(results / "loosening.csv", "loosen_by", {"river": step})
    assert failures(results).startswith(f"FAIL  {said}")


def test_a_run_that_was_stopped_need_not_give_its_shortfall(tmp_path):
    results = run_from_files(two_roads(max_flow=[120, 200]), tmp_path, "infeasible")
    edit_summary(results, shortfall=None)
    assert "agrees on shortfall" in failures(results)
    words = ["The run was stopped before it had found the shortfall or the least loosening."]
    edit_summary(results, notices=words, notice_codes=[{"code": "input-unused", "level": "note"}])
    assert "agrees on shortfall" in failures(results)
    edit_summary(results, notices=["Reworded."], notice_codes=[{"code": "explanation-cut-short", "level": "note"}])
    assert_verified(results)
    edit_summary(results, notices=words, notice_codes=None)  # Version 0.1.0 has only the words.
    assert_verified(results)


def test_the_books_of_a_small_town_are_read_beside_a_vast_market(tmp_path):
    scenario = two_lanes(tariff=[0.5, 0])
    data = scenario["data"]
    data["links"] = pd.concat([data["links"], frame("link_id from to cost", ("belt", "Mine", "Spot", 1e6))])
    data["supply"] = frame("node quantity", ("Mill", 20), ("Mine", 2e6))
    data["demand"] = frame("node quantity", ("Town", 10), ("Spot", 1e6))
    results = run_from_files(scenario, tmp_path)
    assert_verified(results)
    edit_cells(results / "welfare.csv", "tariff_revenue", {"Town": 3.00001})
    edit_cells(results / "flows.csv", "duty", {"rail": 0.500001})
    edit_cells(results / "constraints.csv", "bound", {"max_flow[rail]": 6.00001})
    failed = failures(results)
    assert all(f"{cell} is" in failed for cell in ("tariff_revenue of Town", "duty of rail", "bound of max_flow[rail]"))


def test_a_table_with_far_more_lanes_than_nodes_is_sifted():
    """Every mill reaches every town, but all ways into the first town pass one gate."""
    mills = [f"Mill {k}" for k in range(40)]
    towns = [f"Town {k}" for k in range(40)]
    links = pd.MultiIndex.from_product([mills, towns], names=["from", "to"]).to_frame(index=False).assign(cost=1)
    gate = {"name": "gate", "nodes": towns[:1], "movement": "entering", "max": 7.0}
    supply = pd.DataFrame({"node": mills, "quantity": 10})
    lanes = economy(links, supply, pd.DataFrame({"node": towns, "quantity": 10}), constraints=[gate])
    assert failed_checks(lanes, 3.0, ["gate"], ("gate", 7, 3.0)) == ""
    assert "agrees on shortfall" in failed_checks(lanes, 13.0, ["gate"], ("gate", 7, 3.0))


@pytest.fixture(scope="module")
def two_shifts(tmp_path_factory):
    """The mill's two rows can sell 8 and 5, and the railway takes 10 of the 30 that the city needs."""
    data = {
        "links": frame("from to cost max_flow", ("Mill", "City", 1, 10)),
        "supply": frame("node intercept slope capacity", ("Mill", 2, 0.5, 8), ("Mill", 3, 1, 5)),
        "demand": frame("node quantity", ("City", 30)),
    }
    return run_from_files({"model": "spatial-price", "data": data}, tmp_path_factory.mktemp("shifts"), "infeasible")


@pytest.mark.parametrize("column", ["quantity", "marginal", "rent"])
def test_the_market_rows_of_an_infeasible_run_are_checked(two_shifts, column):
    assert_verified(two_shifts)
    with restored(two_shifts / "markets.csv"):
        edit_cells(two_shifts / "markets.csv", column, {"supply": 4.25})
        assert f"markets.csv agrees{' on ' if column == 'quantity' else ': '}{column}" in failures(two_shifts)
