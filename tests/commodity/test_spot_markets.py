"""Spot markets of 1e12 that really trade, and curves that are driven to their ends. All data is invented."""

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import transeq
from tests.verify.folders import run_from_files
from transeq.errors import InputError
from transeq.verify import verify


def lanes(*rows, **columns):
    return pd.DataFrame(rows, columns=["from", "to", "cost"]).assign(**columns)


def curves(*rows):
    return pd.DataFrame(rows, columns=["node", "intercept", "slope", "capacity"])


def through_a_town(vast, loss=0.0):
    """A world supply at 40 sells through a town to a world demand at 70, which the town's own trade leaves short."""
    return {
        "links": lanes(("port", "town", 14.7), ("town", "city", 8.4), ("city", "town", 2.3), loss=[0, 0, loss]),
        "supply": curves(("town", 35, 1.62, None), ("port", 40, None, vast)),
        "demand": curves(("town", 62, -0.25, None), ("city", 161, -0.59, None), ("city", 70, None, vast)),
    }


@pytest.mark.parametrize("loss", [0.0, 0.02])
@pytest.mark.parametrize("vast", [1e6, 1e10, 1e11, 1e12])
def test_small_markets_set_the_prices_between_two_vast_ones(vast, loss):
    result = transeq.spatial_price(**through_a_town(vast, loss))
    assert (result.status, result.notices) == ("solved", [])
    assert result.prices.set_index("node")["price"].to_dict() == approx({"port": 46.9, "town": 61.6, "city": 70})


@pytest.mark.parametrize("seed", range(8))
def test_a_vast_market_at_the_margin_adds_nothing_to_the_surplus(seed, tmp_path):
    rng = np.random.default_rng(seed)
    data = through_a_town(1e12)
    data["links"] = data["links"].assign(loss=[0.02, 0.2, 0], tariff_rate=rng.uniform(0, 0.01, 3), cost=[1, 2, 3])
    folder = run_from_files({"model": "spatial-price", "data": data}, tmp_path)
    welfare = transeq.load_results(folder).tables["welfare"].set_index("node")
    assert welfare["consumer_surplus"]["city"] == approx((161 - 70) ** 2 / 0.59 / 2, rel=1e-6)
    assert verify(folder).passed
    table = pd.read_csv(folder / "welfare.csv", dtype=str)
    table.loc[table["node"] == "city", "consumer_surplus"] = "7000"
    table.to_csv(folder / "welfare.csv", index=False)
    assert not verify(folder).passed


def test_a_solved_run_is_not_told_that_its_flows_grew_without_end():
    supply = curves(("A", 40, None, 1e12), ("H", 10, 1, None))
    demand = curves(("B", 70, None, 1e12), ("H", 120, -1, None), ("B", 100, -1, None))
    result = transeq.spatial_price(lanes(("A", "H", 5), ("H", "B", 5)), supply, demand)
    assert (result.status, result.notices) == ("solved", [])
    assert result.prices["price"].tolist() == approx([60, 65, 70])


@pytest.mark.parametrize("far", [1e15, 1e20, 1e30])
def test_a_far_cost_under_a_duty_is_not_called_unstable(far):
    links = lanes(("A", "H", 1), ("B", "H", 4), ("H", "Z", far), tariff_rate=[0, 0, 0.2], loss=[0, 0, 0.1])
    demand = pd.DataFrame({"node": ["Z"], "quantity": [10]})
    result = transeq.spatial_price(links, curves(("A", 10, 1, None), ("B", 10, 1, None)), demand)
    assert result.status == "solved"
    assert "not-monotone" not in [notice.code for notice in result.notices]


def inelastic(node, elasticity):
    point = {"price": 50, "quantity": 100, "elasticity": elasticity, "curve": "constant-elasticity"}
    return pd.DataFrame([{"node": node, **point}])


def test_demand_that_could_fall_far_enough_only_past_the_end_of_its_curve_is_not_called_infeasible():
    """At a million times the price it is still 25."""
    model = curves(("farm", 10, 1, None)), inelastic("city", -0.1)
    with pytest.raises(InputError, match=r"the price of demand\[city\] would rise over a million-fold"):
        transeq.spatial_price(lanes(("farm", "city", 1), max_flow=20), *model)
    assert transeq.spatial_price(lanes(("farm", "city", 1), max_flow=30), *model).status == "solved"
    assert transeq.spatial_price(lanes(("farm", "city", 1), max_flow=0), *model).status == "infeasible"


def test_supply_that_could_rise_far_enough_only_past_the_end_of_its_curve_is_not_called_infeasible():
    demand = pd.DataFrame({"node": ["city"], "quantity": [500]})
    with pytest.raises(InputError, match=r"the price of supply\[farm\] would rise over a million-fold"):
        transeq.spatial_price(lanes(("farm", "city", 1)), inelastic("farm", 0.1), demand)
