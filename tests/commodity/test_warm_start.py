"""A saved state is matched by id, and never changes the answer. All data is invented."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import transeq
from tests.commodity.instances import dense, economy, frame, run
from tests.commodity.test_features import MILL, TOWN
from tests.release.surface import FORMAT_1

CASE = economy(1, "spatial_price", bent=True) | {"nodes": frame("node through", *((f"n{n}", n != 2) for n in range(7)))}


@pytest.fixture(scope="module")
def first():
    return run(CASE)


def start_of(result):
    [notice] = [notice for notice in result.notices if notice.code in ("warm-start", "cold-start")]
    return notice


def shuffled(case):
    tables = {key: table.sample(frac=1, random_state=1) for key, table in case.items() if hasattr(table, "sample")}
    return case | tables | {"constraints": case.get("constraints", [])[::-1]}


def test_reordered_rows_start_at_the_answer(first):
    result = run(shuffled(CASE), start_from=first)
    assert (result.status, result.summary["iterations"]) == ("solved", 0)
    assert result.summary["objective"] == approx(first.summary["objective"])


def test_reordered_links_with_no_ids_are_known_by_their_ends():
    case = dense(1, 6, 6, congested=True)
    case["links"] = case["links"].drop(columns=["link_id", "max_flow"])
    assert run(shuffled(case), start_from=run(case)).summary["iterations"] == 0


def test_parallel_and_two_way_links_keep_their_own_flows():
    rows = ("a", "Mill", "Town", 1, 1, True), ("b", "Town", "Mill", 1, 3, False), ("c", "Mill", "Town", 2, 2, True)
    links = frame("link_id from to cost cost_slope directed", *rows)
    first = transeq.transportation(links, MILL, TOWN)
    assert np.count_nonzero(first.flows["flow"]) == 3
    assert transeq.transportation(links[::-1], MILL, TOWN, start_from=first).summary["iterations"] == 0


def test_an_idle_link_market_and_limit_may_be_added(first):
    spur = frame("link_id from to cost km", ("spur", "far", "n3", 1e3, 1))
    seller = frame("node commodity intercept slope", ("far", "wheat", 5, 1))
    result = run(
        CASE,
        links=pd.concat([spur, CASE["links"]]),
        supply=pd.concat([seller, CASE["supply"]]),
        nodes=pd.concat([frame("node through", ("far", True)), CASE["nodes"]]),
        constraints=[{"name": "roomy", "max": 1e6}, *CASE["constraints"]],
        start_from=first,
    )
    assert (result.status, result.summary["iterations"]) == ("solved", 0)


def test_the_notice_says_how_much_was_reused():
    rows = ("a", "Mill", "Town", 1, 1), ("b", "Mill", "Port", 1, 1), ("c", "Port", "Town", 1, 1)
    links = frame("link_id from to cost cost_slope", *rows)
    limit = {"name": "direct", "links": ["a", "b"], "weight": "cost_slope", "max": 9, "penalty": 2}
    first = transeq.transportation(links, MILL, TOWN, constraints=[limit])
    result = transeq.transportation(links[:1], MILL, TOWN, start_from=first)
    assert result.flows["flow"].tolist() == approx([10])
    assert start_of(result).code == "warm-start"
    assert "reusing 3 of its 6 flows, 2 of its 3 prices and 0 of its 1 multipliers." in start_of(result)


@pytest.mark.parametrize(
    "changes",
    [
        {"links": CASE["links"][:-6], "constraints": []},
        {"demand": CASE["demand"][1:]},
        {"constraints": CASE["constraints"][1:]},
    ],
    ids=["links", "market", "limit"],
)
def test_after_a_removal_the_rest_is_reused_and_the_answer_is_the_same(changes, first):
    cold, warm = run(CASE, **changes), run(CASE, **changes, start_from=first)
    assert (warm.status, start_of(warm).code) == ("solved", "warm-start")
    assert warm.summary["objective"] == approx(cold.summary["objective"], rel=1e-7)
    assert warm.state["flow"].sum() == approx(cold.state["flow"].sum(), rel=1e-5)


def test_a_state_of_other_places_is_not_used(first):
    result = transeq.spatial_price(frame("from to cost", ("Mill", "Town", 1)), MILL[:1], TOWN[:1].assign(quantity=20))
    other = run(CASE, start_from=result)
    assert (start_of(other).code, other.summary["iterations"]) == ("cold-start", first.summary["iterations"])


def test_flow_that_a_lifted_limit_made_circle_is_not_kept():
    rows = ("rail", "Mill", "Town", 1), ("out", "Town", "Yard", 0), ("back", "Yard", "Town", 0)
    links = frame("link_id from to cost", *rows)
    forced = transeq.transportation(links.assign(min_flow=[0, 3, 0]), MILL, TOWN)
    assert transeq.transportation(links, MILL, TOWN, start_from=forced).flows["flow"].tolist() == [10, 0, 0]


@pytest.mark.parametrize(
    "damage",
    [
        lambda state: state | {"flow": state["flow"][1:]},
        lambda state: state | {"price": state["price"] * np.nan},
        lambda state: state | {"name_label": state["name_label"].astype(str)},
        lambda state: {name: values for name, values in state.items() if name != "row_label"},
    ],
)
def test_a_damaged_state_is_not_used(damage):
    links = frame("from to cost", ("Mill", "Town", 1))
    first = transeq.transportation(links, MILL, TOWN)
    result = transeq.transportation(links, MILL, TOWN, start_from=replace(first, state=damage(dict(first.state))))
    assert (result.status, start_of(result).code) == ("solved", "cold-start")


def test_the_state_holds_only_numbers_and_only_the_lanes_in_use():
    result = run(dense(1, 30, 30, congested=False))
    assert {values.dtype.kind for values in result.state.values()} == {"u", "f"}
    assert len(result.state["flow"]) == np.count_nonzero(result.flows["flow"]) + 60


@pytest.mark.parametrize(("order", "code"), [(1, "warm-start"), (-1, "cold-start")])
def test_a_state_with_no_labels_is_used_only_where_its_flows_still_balance(order, code):
    folder = FORMAT_1 / "spatial-price"
    links = pd.read_csv(folder / "links.csv")[::order]
    result = transeq.run(folder / "scenario.toml", overrides={"data.links": links}, start_from=folder / "saved")
    assert (result.status, start_of(result).code) == ("solved", code)
    assert result.summary["total_cost"] == approx(transeq.load_results(folder / "saved").summary["total_cost"])


def test_saving_and_reusing_a_state_loads_no_numba():
    scenario = str(FORMAT_1 / "transportation" / "scenario.toml")
    program = f"import sys, transeq; transeq.run({scenario!r}, start_from=transeq.run({scenario!r})); "
    assert subprocess.run([sys.executable, "-c", program + "sys.exit('numba' in sys.modules)"]).returncode == 0
