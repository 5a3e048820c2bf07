"""The traffic model against an independent formulation over enumerated routes, on seeded mixes of its features."""

import numpy as np
import pandas as pd
import pytest

import transeq
from tests.traffic.oracle_cases import LIMITS, MODELLING, in_other_units, make_case, with_tables


def solved(scenario):
    result = transeq.run(scenario)
    assert result.summary["status"] == "solved", result.summary["reason"]
    return result


def flows_of(result):
    return result.flows.set_index("link_id")["flow"].sort_index().to_numpy()


def with_objective(seed, **features):
    """A case that minimises something. Its times rise strictly, so its link flows are unique."""
    never = ("interactions", *features.pop("never", ()))
    cases = (make_case([seed, attempt], never=never, **features) for attempt in range(100))
    return next(case for case in cases if case.oracle.has_objective)


def assert_same_flows(result, wanted, factor=1.0):
    np.testing.assert_allclose(flows_of(result) / factor, flows_of(wanted), atol=1e-4 * flows_of(wanted).max())


@pytest.mark.parametrize(("seed", "feature"), [*enumerate(2 * (MODELLING + LIMITS)), (1007, "max_flow")])
def test_the_conditions_of_equilibrium_hold(seed, feature):
    case = make_case(seed, always=[feature])
    result = solved(case.scenario)
    case.oracle.assert_equilibrium(result)
    assert (result.summary["objective"] is not None) == case.oracle.has_objective


@pytest.mark.parametrize("seed", range(12))
def test_the_objective_is_clarabels(seed):
    case = with_objective(seed)
    result = solved(case.scenario)
    wanted = case.oracle.minimise(case.feasible)
    assert result.summary["objective"] == pytest.approx(wanted, abs=1e-7 * result.summary["total_cost"])


@pytest.mark.parametrize("seed", range(6))
def test_the_order_of_rows_does_not_matter(seed):
    case, random = with_objective(100 + seed), np.random.default_rng(seed)
    shuffled = with_tables(case.scenario, lambda _, table: table.sample(frac=1, random_state=random))
    shuffled["constraints"].reverse()
    result, wanted = solved(shuffled), solved(case.scenario)
    case.oracle.assert_equilibrium(result)
    assert_same_flows(result, wanted)
    assert result.summary["objective"] == pytest.approx(wanted.summary["objective"], rel=1e-8)
    multipliers = [run.constraints.sort_values("name")["multiplier"].tolist() for run in (result, wanted)]
    assert multipliers[0] == pytest.approx(multipliers[1], rel=1e-3, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("flow", "time"), [(1e6, 1.0), (1.0, 1e6), (1e6, 1e-6), (1e-6, 1e6)])
def test_units_do_not_matter(seed, flow, time):
    # Kleinrock's delay is one over a flow, which ties the two units together.
    case = with_objective(200 + seed, never=[] if flow * time == 1 else ["curves"])
    result, wanted = solved(in_other_units(case.scenario, flow, time)), solved(case.scenario)
    assert_same_flows(result, wanted, flow)
    assert result.summary["objective"] / (flow * time) == pytest.approx(wanted.summary["objective"], rel=1e-8)
    np.testing.assert_allclose(result.prices["price"] / time, wanted.prices["price"], rtol=1e-4)


@pytest.mark.parametrize("seed", range(6))
def test_a_multiplier_is_the_fall_in_the_objective(seed):
    case, result, limit = with_a_priced_limit(300 + seed)
    side, row = "max" if "max" in limit else "min", next(r for r in case.oracle.rows if r.name == limit["name"])
    step = 1e-4 * abs(row.counts).max() * flows_of(result).max()

    def objective(loosening):
        moved = limit[side] + (loosening if side == "max" else -loosening)
        return transeq.run(case.scenario, overrides={f"constraints.{row.name}.{side}": moved}).summary["objective"]

    # The objective is convex in the bound, so the two differences enclose the multiplier, and meet where it is unique.
    here = result.summary["objective"]
    looser, tighter = (here - objective(step)) / step, (objective(-step) - here) / step
    worth = result.constraints.set_index("name").loc[row.name, "multiplier"] * case.oracle.worth(row)
    assert looser - 1e-3 * worth <= worth <= tighter + 1e-3 * worth
    assert worth == pytest.approx((looser + tighter) / 2, rel=2e-3) or tighter - looser > 0.05 * worth


def with_a_priced_limit(seed):
    for attempt in range(50):
        case = with_objective(1000 * seed + attempt)
        result = solved(case.scenario)
        multipliers = result.constraints.set_index("name")["multiplier"]
        priced = {row.name for row in case.oracle.rows if multipliers[row.name] * abs(row.pays).max() > 0.3}
        for limit in case.scenario["constraints"]:
            if limit["name"] in priced:
                return case, result, limit
    raise AssertionError("no limit had a price")


@pytest.mark.parametrize("seed", range(6))
def test_the_exported_tolls_bring_about_the_same_flows_without_limits(seed):
    case = with_objective(400 + seed, always=["each"], never=["classes"])
    # A toll would move the default reference price, which is the cost on the empty network.
    case.scenario["data"]["demand"]["reference_price"] = case.oracle.curves[1]
    limited = solved(case.scenario)
    links = case.scenario["data"]["links"].drop(columns="max_flow", errors="ignore")
    links["toll"] += links["link_id"].map(limited.tables["tolls"].set_index("link_id")["toll"]).fillna(0.0)
    free = case.scenario | {"constraints": [], "data": case.scenario["data"] | {"links": links}}
    free["assignment"] = free["assignment"] | {"principle": "user-equilibrium"}
    assert_same_flows(solved(free), limited)


def test_limits_in_series_share_their_price_as_far_as_unused_routes_allow():
    """Through A and B takes 2 and the bypass 12, so their limits are worth 10 together. D, unused, goes round B."""
    links = {"link_id": list("ABCD"), "from": list("omom"), "to": list("mddd"), "max_flow": [6, 6, None, None]}
    demand = pd.DataFrame({"origin": ["o"], "destination": ["d"], "trips": [10]})
    for round_b, wanted in ((20, [5, 5]), (4, [7, 3])):
        result = transeq.traffic(pd.DataFrame(links | {"free_flow_time": [1, 1, 12, round_b]}), demand)
        assert result.constraints["multiplier"].tolist() == pytest.approx(wanted)
        assert result.constraints["shared_with"].tolist() == ["max_flow[B]", "max_flow[A]"]


def test_dafermos_asymmetric_equilibrium():
    """Dafermos (1980), Traffic equilibrium and variational inequalities: three roads out, and two of them back.

    Her costs are 10 f1 + 5 f4 + 1000, 15 f2 + 5 f5 + 950, 20 f3 + 3000, 20 f4 + 2 f1 + 1000 and 25 f5 + f2 + 1300.
    """
    times, slopes = np.array([1000, 950, 3000, 1000, 1300.0]), np.array([10, 15, 20, 20, 25.0])
    links = pd.DataFrame({"from": list("xxxyy"), "to": list("yyyxx"), "free_flow_time": times})
    others = {"link_id": [1, 2, 4, 5], "other_link": [4, 5, 1, 2], "weight": [5 / 10, 5 / 15, 2 / 20, 1 / 25]}
    data = {
        "links": links.assign(capacity=times / slopes, alpha=1.0, beta=1.0),
        "demand": pd.DataFrame({"origin": ["x", "y"], "destination": ["y", "x"], "trips": [210, 120]}),
        "interactions": pd.DataFrame(others),
    }
    result = solved({"model": "traffic", "data": data, "solver": {"tolerance": 1e-11}})
    assert flows_of(result) == pytest.approx([120, 90, 0, 70, 50], abs=1e-6)
    assert result.prices["price"].tolist() == pytest.approx([2550, 2640])
    assert result.summary["objective"] is None
