"""The residuals of trades that are wrong by a known amount. All data here is invented."""

import numpy as np
import pytest
from pytest import approx

from tests.commodity.instances import frame
from transeq.errors import Findings
from transeq.formats import read_inputs
from transeq.models.commodity.build.economy import read_economy
from transeq.models.commodity.build.network import Trade
from transeq.models.commodity.solve.residuals import Terms, measure
from transeq.scenario import load


def network_of(quantity=10, constraints=(), **columns):
    """Its arcs are the rail, the road, the mill's supply and the town's demand."""
    links = frame("link_id from to cost", ("rail", "Mill", "Town", 4), ("road", "Mill", "Town", 5)).assign(**columns)
    markets = {"supply": frame("node quantity", ("Mill", np.inf)), "demand": frame("node quantity", ("Town", quantity))}
    spec = load({"model": "transportation", "data": {"links": links, **markets}, "constraints": list(constraints)})
    return read_economy(spec, read_inputs(spec, Findings()).tables, Findings()).network


def trade_of(flows, town_price, multipliers=()):
    return Trade(np.array(flows, float), np.array([0.0, town_price, 0.0]), np.array(multipliers, float))


@pytest.mark.parametrize("quantity", [1e-6, 10, 1e9])
def test_an_imbalance_is_a_share_of_what_passes_through_the_node(quantity):
    trade = trade_of(quantity * np.array([0.99, 0, 0.99, 1]), 4)
    assert measure(Terms(network_of(quantity), trade)).violation == approx(0.01)


@pytest.mark.parametrize(("power", "excused"), [(2, 0), (1, 0), (0.1, 2 * 1e-10**0.1)])
def test_an_idle_lane_is_excused_only_what_a_trace_of_flow_would_add(power, excused):
    """The road would gain 1 on a cost of 3. A trace is 1e-11 of the 10 that the town buys."""
    network = network_of(cost=[4, 3], cost_slope=[0, 2], cost_power=[1, power])
    assert measure(Terms(network, trade_of([10, 0, 10, 10], 4))).gap == approx((1 - excused) / 3)


def test_a_reduced_cost_is_rounded_as_the_prices_and_multipliers_in_it_are():
    network = network_of(constraints=[{"name": "mix", "weight": "counts", "max": 30}], counts=[2, -1])
    magnitudes = network.price_magnitudes(trade_of([10, 0, 10, 10], -4, [100]), slice(2))
    assert magnitudes.tolist() == [4 + 200, 4 + 100]
