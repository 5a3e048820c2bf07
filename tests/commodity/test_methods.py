"""A named method is the one that runs, and the summary names what ran. All data is invented."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import transeq
from tests.commodity import far
from tests.commodity.exact import assert_cheapest
from tests.commodity.instances import dense, economy, frame, run
from tests.commodity.test_features import CITY, FARM, MILL, TOWN, ship
from tests.commodity.test_refusals import RAIL
from transeq import vi
from transeq.api import prepare
from transeq.errors import InputError
from transeq.models.commodity.solve import formulation

NEWTON = {"method": "newton"}


@pytest.fixture
def ran(monkeypatch):
    """The method of each call of the core that solved a round of the model itself, in which some arc has a cost."""
    methods, real = [], vi.solve

    def spy(problem, *arguments, measure=None, **options):
        solution = real(problem, *arguments, measure=measure, **options)
        master = getattr(measure, "__self__", None)
        if isinstance(master, formulation.Formulation) and master._network.curves is not None:
            methods.append(solution.method)
        return solution

    monkeypatch.setattr(vi, "solve", spy)
    return methods


@pytest.mark.parametrize(("named", "runs"), [("auto", "highs"), ("highs", "highs"), ("newton", "newton")])
def test_constant_costs_are_solved_by_the_named_method_in_every_round(named, runs, ran):
    case = dense(1, 50, 50, congested=False)
    case["links"]["cost"] += 10 * np.add(*np.divmod(np.arange(2500), 50))  # misleads the choice of first columns
    result = run(case, solver={"method": named})
    assert len(ran) > 1
    assert set(ran) == {runs}
    assert (result.status, result.summary["method"], result.summary["methods"]) == ("solved", runs, [runs])
    assert result.summary["objective"] == approx(run(case).summary["objective"], rel=1e-8)


def test_auto_may_change_its_method_between_rounds(ran):
    """The only congested lane is too dear to be among the first columns, and is needed."""
    case = dense(1, 50, 50, congested=False)
    dear = frame("link_id from to cost cost_slope", ("dear", "S0", "D1", 1e9, 1.0))
    links = case["links"].assign(max_flow=np.where(case["links"]["to"] == "D1", 0.01, np.nan))
    case["demand"]["shortage_cost"] = 2e9
    result = run(case, links=pd.concat([links, dear]))
    assert result.status == "solved"
    assert (result.summary["methods"], result.summary["method"]) == (["highs", "newton"], ran[-1])


def test_a_start_that_needs_no_round_names_no_method():
    first = transeq.spatial_price(ship(), FARM, CITY)
    summary = transeq.spatial_price(ship(), FARM, CITY, start_from=first).summary
    assert (summary["status"], summary["method"], summary["methods"]) == ("solved", "none", [])


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("family", [far.forced_lanes, far.dear_shortage, far.balanced, far.spot_market])
def test_newton_solves_constant_costs_with_far_values(family, seed):
    case = family(np.random.default_rng(seed))
    case["links"]["cost_slope"] = 0.0
    result = run(case, solver=NEWTON)
    assert result.summary["methods"] == ["newton"]
    assert_cheapest(case, result)


def test_newton_solves_constant_costs_with_every_feature():
    case = economy(1, "transportation", congested=False)
    assert run(case, solver=NEWTON).summary["objective"] == approx(run(case).summary["objective"], rel=1e-8)


@pytest.mark.parametrize("most", [50, 1e12])
def test_newton_finds_a_shared_limit_that_alone_bounds_the_trade(most):
    links = frame("link_id from to cost", ("a", "Farm", "City", 1), ("b", "Farm", "City", 2))
    supply, demand = frame("node intercept", ("Farm", 10)), frame("node intercept", ("City", 17))
    result = transeq.spatial_price(links, supply, demand, constraints=[{"name": "all", "max": most}], solver=NEWTON)
    assert result.status == "solved"
    assert (result.flows["flow"].tolist(), result.constraints["multiplier"][0]) == (approx([most, 0]), approx(6))


@pytest.mark.parametrize("cost", [1, 1e20])
def test_under_newton_an_infeasible_linear_model_is_explained_by_phase_one_alone(cost):
    summary = transeq.transportation(RAIL.assign(max_flow=6, cost=cost), MILL, TOWN, solver=NEWTON).summary
    assert (summary["status"], summary["shortfall"], summary["conflict"]) == ("infeasible", 4, ["max_flow[rail]"])
    assert (summary["method"], summary["methods"]) == ("none", [])


@pytest.mark.parametrize("cost", [1, 1e20])
def test_under_newton_an_unbounded_linear_model_is_refused(cost):
    rows = ("rail", "Mill", "Town", cost), ("out", "Town", "Yard", 1), ("back", "Yard", "Town", -2)
    with pytest.raises(InputError, match=r"unbounded.*cycle.*out, back"):
        transeq.transportation(frame("link_id from to cost", *rows), MILL, TOWN, solver=NEWTON)


@pytest.mark.parametrize(
    ("method", "links", "keys", "said"),
    [
        ("coordinate-descent", RAIL, {}, "for the traffic model only"),
        ("highs", RAIL.assign(cost_slope=1), {}, "highs needs a linear program.*moves with quantity"),
        ("highs", RAIL, {"cost": np.sqrt}, "highs needs a linear program.*moves with quantity"),
        ("highs", RAIL.assign(tariff_rate=0.1), {}, "highs needs a linear program.*ad valorem"),
        ("newton", RAIL, {"cost": np.sqrt}, "newton needs the derivative"),
    ],
)
def test_a_method_that_cannot_suit_is_refused_before_solving(method, links, keys, said):
    data = {"links": links, "supply": MILL, "demand": TOWN}
    with pytest.raises(InputError, match=said):
        prepare({"model": "transportation", "data": data, "solver": {"method": method}, **keys})
