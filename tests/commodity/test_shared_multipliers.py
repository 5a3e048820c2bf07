"""Multipliers that are not unique are chosen by the least-squares rule. All data is invented."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import optimize

import transeq
from tests.commodity.instances import frame, run
from tests.commodity.test_features import MILL, TOWN, column
from tests.verify.folders import assert_verified, run_from_files
from transeq.models.commodity.solve.duals import multipliers

PORT = frame(
    "link_id from to cost",
    ("a", "Mill", "Port", 1),
    ("b", "Mill", "Port", 1),
    ("c", "Port", "Town", 1),
    ("d", "Port", "Town", 1),
    ("road", "Mill", "Town", 5),
)
OUT = {"name": "out", "links": ["a", "b"], "max": 6}
IN = {"name": "in", "links": ["c", "d"], "max": 6}


def through_port(*limits, links=PORT, **settings):
    return transeq.transportation(links, MILL, TOWN, constraints=list(limits), **settings)


def codes(result):
    return [notice.code for notice in result.notices]


@pytest.mark.parametrize("method", ["auto", "newton", "adm-fast"])
def test_limits_in_series_get_equal_shares_and_name_each_other(method):
    roomy = {"name": "roomy", "links": ["a", "road"], "max": 99}
    result = through_port(OUT, IN, roomy, solver={"method": method})
    assert column(result.constraints, "multiplier") == approx({"out": 1.5, "in": 1.5, "roomy": 0, "supply[Mill]": 0})
    assert result.constraints["shared_with"].tolist() == ["in", "out", "", ""]
    assert result.prices.set_index("node")["price"].to_dict() == approx({"Mill": 0, "Port": 2.5, "Town": 5}, abs=1e-6)
    assert codes(result) == ["multipliers-not-unique"]
    assert "of out, in could lie anywhere in a range" in result.notices[0]
    assert "Those given are the least" in result.notices[0]


def test_a_unique_multiplier_is_left_alone():
    result = through_port(OUT, IN | {"max": 7})
    assert column(result.constraints, "multiplier") == {"out": 3, "in": 0, "supply[Mill]": 0}
    assert (result.notices, "shared_with" in result.constraints) == ([], False)


def test_no_unused_route_becomes_the_cheapest():
    """The barge passes one limit only, and would pay unless that limit charged 2.5."""
    links = pd.concat([PORT, frame("link_id from to cost", ("barge", "Mill", "Port", 1.5))])
    assert through_port(OUT, IN, links=links).constraints["multiplier"][:2].tolist() == approx([0.5, 2.5])


def test_a_soft_limit_takes_no_more_than_its_penalty():
    assert through_port(OUT, IN | {"penalty": 1}).constraints["multiplier"][:2].tolist() == approx([2, 1])


def test_least_flows_in_series_share_their_subsidy():
    floors = [limit | {"max": None, "min": 6} for limit in (OUT, IN)]
    result = through_port(*floors, links=PORT.assign(cost=[4, 4, 4, 4, 5]))
    assert result.constraints["multiplier"][:2].tolist() == approx([1.5, 1.5])


@pytest.mark.parametrize("method", ["auto", "newton"])
def test_a_limit_at_a_corner_gets_the_gain_from_loosening_it(method):
    """Tightening would lose 3 to the road. Loosening gains 1, by taking the unit that goes by barge."""
    links = pd.concat([PORT, frame("link_id from to cost max_flow", ("barge", "Mill", "Town", 3, 4))])
    result, looser = (through_port(OUT | {"max": most}, links=links, solver={"method": method}) for most in (6, 7))
    assert column(result.constraints, "multiplier")["out"] == approx(1)
    assert result.summary["objective"] - looser.summary["objective"] == approx(1)


def test_a_limit_that_is_felt_only_through_a_tiny_weight_is_unique():
    links = frame(
        "link_id from to cost counts",
        ("a", "Mill", "Town", 1, 1e-10),
        ("b", "Mill", "Town", 5, 0),
        ("c", "Mill", "Town", 6, 1),
        ("d", "Mill", "Town", 2, 0),
        ("e", "Mill", "Town", 3, 0),
    )
    limits = {"name": "tiny", "weight": "counts", "max": 4e-10}, {"name": "plain", "links": ["d", "e"], "max": 3}
    result = through_port(*limits, links=links)
    assert (result.constraints["multiplier"][:2].tolist(), result.notices) == (approx([4e10, 3]), [])


def test_where_the_rule_is_not_applied_the_solvers_own_multipliers_stay_and_a_notice_says_so(monkeypatch):
    monkeypatch.setattr(multipliers, "MOST_LIMITS", 1)
    result = through_port(OUT, IN)
    assert sorted(result.constraints["multiplier"][:2]) == [0, 3]
    assert result.constraints["shared_with"].tolist() == ["in", "out", ""]
    assert "the solver's own" in result.notices[0]


def test_multipliers_that_break_the_equilibrium_are_never_reported(monkeypatch):
    monkeypatch.setattr(multipliers, "MOST_CHALLENGERS", 0)
    links = pd.concat([PORT, frame("link_id from to cost", ("barge", "Mill", "Port", 1.5))])
    result = through_port(OUT, IN, links=links)
    assert column(result.constraints, "multiplier")["out"] <= 0.5
    assert "the solver's own" in result.notices[0]


def degenerate(seed):
    """Whole numbers, and limits that are set at what an optimum under the first few of them carries."""
    rng = np.random.default_rng(seed)
    tails, heads = np.array([(a, b) for a in range(7) for b in range(7) if a != b and rng.random() < 0.45]).T
    count = len(tails)
    links = pd.DataFrame({"link_id": np.arange(count).astype(str), "from": tails, "to": heads})
    links["cost"] = rng.integers(1, 9, count)
    links["cost_slope"] = 0.1 * rng.integers(0, 2, count) * (seed % 2)
    links["loss"] = rng.choice([0, 0, 0.2], count) * (seed % 3 == 1)
    links["tariff_rate"] = rng.choice([0, 0, 0.25], count) * (seed % 4 == 3)
    nodes = rng.permutation(np.union1d(tails, heads))
    supply = pd.DataFrame({"node": nodes[:2], "quantity": 10 * rng.integers(1, 4, 2), "cost": rng.integers(1, 5, 2)})
    demand = pd.DataFrame({"node": nodes[2:5], "quantity": 10, "shortage_cost": 40})
    case = {"model": "transportation", "links": links, "supply": supply, "demand": demand, "constraints": []}
    for shares in ([0.5, 0.5], [1, 1, 1, 1]):
        flows = run(case).flows["flow"].to_numpy()
        for share in shares:
            chosen = np.union1d(rng.choice(np.flatnonzero(flows >= min(flows.max(), 1))), rng.choice(count, 2, False))
            name = f"limit {len(case['constraints'])}"
            case["constraints"].append({"name": name, "links": chosen.tolist(), "max": share * flows[chosen].sum()})
    return case


def least_multipliers(case, result):
    """The rule as a quadratic program over the multipliers and the prices, from the tables alone."""
    links, flows, limits = case["links"], result.flows, case["constraints"]
    nodes, count = np.eye(7), len(limits)
    covers = np.array([np.isin(np.arange(len(links)), limit["links"]) for limit in limits]).T
    markup, kept = 1 + links["tariff_rate"].to_numpy(), 1 - links["loss"].to_numpy()
    lanes = np.hstack([covers, markup[:, None] * nodes[links["from"]] - kept[:, None] * nodes[links["to"]]])
    sellers, buyers = (np.pad(nodes[case[side]["node"]], ((0, 0), (count, 0))) for side in ("supply", "demand"))
    rows = np.vstack([lanes, -sellers, buyers])
    costs = np.concatenate([markup * flows["cost"], case["supply"]["cost"], -case["demand"]["shortage_cost"]])
    amounts = np.concatenate([flows["flow"], result.tables["markets"]["quantity"]])
    most = np.concatenate([np.full(len(links), np.inf), case["supply"]["quantity"], case["demand"]["quantity"]])
    lower = np.where(amounts < most - 1e-6, -costs - 1e-7, -np.inf)
    upper = np.where(amounts > 1e-6, -costs + 1e-7, np.inf)
    binding = result.constraints["slack"][:count] < 1e-6
    found = optimize.minimize(
        lambda x: x[:count] @ x[:count] / 2,
        np.zeros(count + 7),
        jac=lambda x: np.append(x[:count], np.zeros(7)),
        bounds=[(0, None if binds else 0) for binds in binding] + [(None, None)] * 7,
        constraints=optimize.LinearConstraint(rows, lower, upper),
        method="SLSQP",
        options={"ftol": 1e-12, "maxiter": 500},
    )
    return found.x[:count]


@pytest.mark.parametrize("seed", range(8))
def test_the_multipliers_are_the_least_that_keep_the_equilibrium(seed):
    case = degenerate(seed)
    result = run(case)
    assert result.status == "solved"
    assert result.constraints["multiplier"][:6].tolist() == approx(least_multipliers(case, result), abs=1e-4)


@pytest.mark.parametrize("seed", [1])
def test_the_results_pass_verify(seed, tmp_path):
    case = degenerate(seed)
    data = {key: case.pop(key) for key in ("links", "supply", "demand")}
    results = run_from_files(case | {"data": data}, tmp_path)
    assert "shared_with" in transeq.load_results(results).constraints
    assert_verified(results)


@pytest.mark.parametrize("on_offer", [10, 11])
def test_a_quota_keeps_its_rent_where_supply_just_meets_demand_under_a_duty(on_offer):
    """Higher prices all round would let the duty take the rent: 20 = 12 + a fifth of (2 + 12) + 5.2."""
    supply = frame("node commodity quantity cost", ("M", "a", on_offer, 2), ("M", "b", on_offer, 2))
    demand = frame("node commodity quantity", ("T", "a", 10), ("T", "b", 10))
    links = frame("from to cost max_flow tariff_rate", ("M", "T", 12, 15, 0.2), ("M", "T", 20, None, 0))
    result = transeq.transportation(links, supply, demand)
    assert sorted(result.prices["price"]) == approx([2, 2, 22, 22])
    assert sorted(result.constraints["multiplier"]) == approx([0, 0, 5.2])
    assert not result.notices
