"""All three models with a cost function of the user's own.

Each has two parallel links, of which the first is limited to 120. Their costs act on each other, and unequally, so
there is no objective to minimise. The answers follow from the costs at the flows (120, 230): 46.3 and 54.2.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import transeq

SLOPES = np.array([[0.1, 0.01], [0.06, 0.1]])
FLOWS = [120, 230]
COSTS = [46.3, 54.2]


def cost(flows):
    return np.array([17.6, 24.0]) + SLOPES @ flows + [1e-3 * flows[0] ** 2, 0]


def derivative(flows):
    return SLOPES + np.diag([2e-3 * flows[0], 0])


def links(**columns):
    return pd.DataFrame({"link_id": ["A", "B"], "from": "1", "to": "2", "max_flow": [120, None], **columns})


def at(node, **columns):
    return pd.DataFrame({"node": [node], **columns})


def traffic(**settings):
    trips = pd.DataFrame({"origin": ["1"], "destination": ["2"], "trips": [350]})
    return transeq.traffic(links(free_flow_time=[17.6, 24.0]), trips, **settings)


def transportation(**settings):
    return transeq.transportation(links(cost=0.0), at("1", quantity=500), at("2", quantity=350), **settings)


def spatial_price(**settings):
    # At 350 the seller asks 45 and the buyer offers 99.2: apart by the cost of the free link.
    supply, demand = at("1", intercept=10, slope=0.1), at("2", intercept=169.2, slope=-0.2)
    return transeq.spatial_price(links(cost=0.0), supply, demand, **settings)


MODELS = {traffic: [54.2], transportation: [0, 54.2], spatial_price: [45, 99.2]}
WAYS = [("auto", None), ("adm", None), ("adm-fast", None), ("auto", derivative), ("newton", derivative)]


@pytest.mark.parametrize(("method", "slopes"), WAYS)
@pytest.mark.parametrize("model", MODELS)
def test_flows_prices_and_multipliers_are_right(model, method, slopes):
    result = model(cost=cost, cost_derivative=slopes, solver={"method": method})
    assert result.status == "solved"
    assert result.summary["method"] == {"auto": "newton" if slopes else "adm-fast"}.get(method, method)
    assert_allclose(result.flows["flow"], FLOWS, rtol=1e-6)
    assert_allclose(result.flows["cost"], COSTS, rtol=1e-6)
    assert_allclose(result.prices["price"], MODELS[model], atol=1e-4)
    limit = result.constraints.set_index("name").loc["max_flow[A]"]
    assert (limit["status"], limit["multiplier"]) == ("binding", pytest.approx(COSTS[1] - COSTS[0], rel=1e-5))


@pytest.mark.parametrize("model", MODELS)
def test_the_derivative_may_be_one_slope_for_each_link(model):
    result = model(cost=lambda flows: [34.3, 31.2] + 0.1 * flows, cost_derivative=lambda _: np.full(2, 0.1))
    assert_allclose(result.flows["limit_price"], [COSTS[1] - COSTS[0], 0], atol=1e-5)


@pytest.mark.parametrize("method", ["adm", "adm-fast"])
@pytest.mark.parametrize("model", MODELS)
def test_the_function_never_sees_a_negative_flow(model, method):
    seen = []
    model(cost=lambda flows: seen.append(flows.min()) or cost(flows), solver={"method": method})
    assert min(seen) >= 0


@pytest.mark.parametrize("model", MODELS)
def test_a_function_that_fails_for_good_leaves_the_last_good_point(model):
    calls = []
    model(cost=lambda flows: calls.append(flows) or cost(flows))
    left = iter(range(len(calls) // 2))

    def tiring(flows):
        if next(left, None) is None:
            raise OSError("the licence has expired")
        return cost(flows)

    result = model(cost=tiring)
    assert result.status == "not-converged"
    assert "the licence has expired" in result.summary["reason"]
    assert np.isfinite(result.flows["flow"]).all()


@pytest.mark.parametrize("model", MODELS)
def test_costs_that_are_not_monotone_get_a_notice(model):
    result = model(cost=lambda flows: [60, 80] - 0.1 * np.minimum(flows, 400), solver={"max_iterations": 200})
    assert any("not monotone" in notice for notice in result.notices)
