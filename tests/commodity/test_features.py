"""Small cases whose answers can be worked out on paper."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import transeq
from tests.commodity.instances import dense, economy, frame, run
from transeq.models.commodity.results.welfare import gains

FARM = frame("node intercept slope", ("Farm", 10, 1))
CITY = frame("node intercept slope", ("City", 100, -1))
MILL, TOWN = frame("node quantity", ("Mill", 20)), frame("node quantity", ("Town", 10))


def ship(**columns):
    return frame("link_id from to cost", ("ship", "Farm", "City", 5)).assign(**columns)


def column(table, name):
    return table.set_index(table.columns[0])[name].to_dict()


def test_dantzigs_canneries():
    """From Dantzig, Linear Programming and Extensions (1963), section 3.3."""
    markets, miles = ["New York", "Chicago", "Topeka"], {"Seattle": [2.5, 1.7, 1.8], "San Diego": [2.5, 1.8, 1.4]}
    lanes = [(plant, market, 0.09 * far) for plant in miles for market, far in zip(markets, miles[plant], strict=True)]
    supply = frame("node quantity", ("Seattle", 350), ("San Diego", 600))
    demand = frame("node quantity", *zip(markets, [325, 300, 275], strict=True))
    result = transeq.transportation(frame("from to cost", *lanes), supply, demand)
    assert result.summary["objective"] == approx(153.675)
    assert result.flows["cost_cut_needed"].tolist() == approx([0, 0, 0.036, 0, 0.009, 0])


@pytest.mark.parametrize(
    ("terms", "flow", "farm_price", "booked"),
    [
        ({}, 42.5, 52.5, {}),
        ({"tariff": 15}, 35, 45, {"tariff_revenue": 525}),
        ({"tariff_rate": 0.5}, 31, 41, {"tariff_revenue": 31 * 23}),
        ({"export_tax": -5}, 45, 55, {"export_tax_revenue": -225}),
        ({"export_tax_rate": 0.5}, 32, 42, {"export_tax_revenue": 32 * 21}),
        ({"max_flow": 30}, 30, 40, {"quota_rent": 750}),
        ({"min_flow": 50}, 50, 60, {"quota_rent": -750}),
        ({"loss": 0.5}, 28, 38, {}),
        ({"cost_slope": 35, "cost_power": 0}, 25, 35, {}),
        ({"tariff": 200}, 0, 10, {}),
    ],
)
def test_each_instrument_on_one_link(terms, flow, farm_price, booked):
    result = transeq.spatial_price(ship(**terms), FARM, CITY)
    assert result.flows["flow"][0] == approx(flow)
    assert column(result.prices, "price")["Farm"] == approx(farm_price)
    wedges = dict.fromkeys(["tariff_revenue", "export_tax_revenue", "quota_rent"], 0)
    assert {name: result.summary["accounts"][name] for name in wedges} == approx(wedges | booked)


def test_tariffs_compound_along_a_route_and_at_idle_nodes():
    route = [("Farm", "Port", 5, 0.1), ("Port", "City", 0, 0.2), ("City", "Hill", 1, 0.5), ("Hill", "Peak", 1, 0.5)]
    supply = frame("node intercept", ("Farm", 10))
    result = transeq.spatial_price(frame("from to cost tariff_rate", *route), supply, CITY)
    assert column(result.prices, "price") == approx(
        {"Farm": 10, "Port": 16.5, "City": 19.8, "Hill": 31.2, "Peak": 48.3}
    )


def test_a_soft_limit_is_a_tariff_rate_quota():
    quota = {"name": "quota", "max": 20, "penalty": 15}
    result = transeq.spatial_price(ship(), FARM, CITY, constraints=[quota])
    assert result.constraints.loc[0, ["value", "multiplier", "excess"]].tolist() == approx([35, 15, 15])
    accounts = result.summary["accounts"]
    assert (result.summary["penalties"], accounts["tariff_revenue"], accounts["quota_rent"]) == approx((225, 225, 300))


def test_the_rent_of_an_export_quota_is_the_exporters():
    links = frame("from to cost", ("Farm", "City", 5), ("Farm", "Town", 5))
    demand = CITY.loc[[0, 0]].assign(node=["City", "Town"])
    result = transeq.spatial_price(links, FARM, demand, constraints=[{"name": "exports", "max": 20}])
    assert column(result.tables["welfare"], "quota_rent") == approx({"Farm": 20 * 55, "City": 0, "Town": 0})


def test_stepped_supply_fills_in_order_and_earns_rents():
    steps = frame("node intercept capacity", ("Farm", 10, 20), ("Farm", 40, 20), ("Farm", 70, 20))
    result = transeq.spatial_price(ship(), steps, CITY)
    assert result.tables["markets"]["quantity"].tolist() == approx([20, 20, 0, 40])
    rents = {"supply[Farm#1]": 45, "supply[Farm#2]": 15, "supply[Farm#3]": 0}
    assert column(result.constraints, "multiplier") == approx(rents)


def test_a_fixed_supply_is_all_sold_even_at_a_loss():
    result = transeq.spatial_price(ship(), frame("node quantity", ("Farm", 98)), CITY)
    assert column(result.prices, "price") == approx({"Farm": -3, "City": 2})


def test_fixed_supply_and_demand_price_the_cheapest_supplier_at_zero():
    links = frame("from to cost cost_slope", ("A", "Town", 1, 1), ("B", "Town", 3, 1))
    result = transeq.spatial_price(links, frame("node quantity", ("A", 5), ("B", 5)), TOWN)
    assert column(result.prices, "price") == approx({"A": 2, "B": 0, "Town": 8})


def test_shortage_at_a_stated_cost():
    links = frame("from to cost max_flow", ("Mill", "Town", 1, 6))
    result = transeq.transportation(links, MILL, TOWN, market={"shortage_cost": 50})
    assert (result.summary["shortage"], result.summary["objective"]) == approx((4, 206))
    assert column(result.prices, "price") == approx({"Mill": 0, "Town": 50})


@pytest.mark.parametrize("node", ["Port", "Mill"])
def test_a_throughput_limit_at_a_transit_node_or_a_supplier(node):
    names = [f"max_throughput[{node}]"]
    links = frame("from to cost", ("Mill", "Port", 1), ("Port", "Town", 1), ("Other", "Town", 5))
    supply, nodes = frame("node quantity", ("Mill", 20), ("Other", 20)), frame("node max_throughput", (node, 6))
    result = transeq.transportation(links, supply, TOWN, nodes=nodes)
    assert result.flows["flow"].tolist() == approx([6, 6, 4])
    assert column(result.constraints.query("kind == 'max_throughput'"), "multiplier") == approx(dict.fromkeys(names, 3))
    assert result.tables["constraint_links"]["name"].tolist() == names


def test_goods_start_and_end_at_a_closed_node_but_do_not_pass():
    links = frame("from to cost", ("Mill", "Zone", 1), ("Zone", "Town", 1), ("Mill", "Town", 9))
    supply = frame("node quantity", ("Mill", 20), ("Zone", 4))
    demand = frame("node quantity", ("Zone", 3), ("Town", 10))
    result = transeq.transportation(links, supply, demand, nodes=frame("node through", ("Zone", False)))
    assert result.flows["flow"].tolist() == approx([3, 4, 6])
    assert result.prices.set_index("node").loc["Zone", ["price", "departure_price"]].tolist() == approx([1, 8])


@pytest.mark.parametrize("slope", [0, 1e-9])
def test_the_cost_cut_of_an_unused_route_is_what_brings_it_into_use(slope):
    lanes = [("Mill", "Town", 3), ("Mill", "Depot", 2), ("Depot", "Town", 5), ("Island", "Town", 1), ("Mill", "End", 1)]
    links = frame("from to cost", *lanes).assign(cost_slope=slope)
    result = transeq.transportation(links, MILL, TOWN)
    assert result.flows["cost_cut_needed"].tolist() == approx([0, 4, 4, np.nan, np.nan], nan_ok=True)
    prices = {"Mill": 0, "Depot": 2, "Town": 3, "End": 1, "Island": np.nan}
    assert column(result.prices, "price") == approx(prices, nan_ok=True, abs=1e-7)


@pytest.mark.parametrize(
    ("crs", "far", "kilometres"), [("EPSG:4326", 1, 111.195), ("EPSG:3857", 50_000, 50), ("EPSG:2263", 1e4, 3.048)]
)
def test_lanes_from_coordinates(crs, far, kilometres):
    nodes = frame("node x y", ("Mill", 0, 0), ("Town", far, 0))
    lanes = {"rate": 2, "handling": 1, "detour": 1.5}
    result = transeq.transportation(None, MILL, TOWN, nodes=nodes, crs=crs, lanes=lanes)
    assert column(result.flows, "cost") == approx({"Mill>Town": 1 + 3 * kilometres}, rel=1e-5)


@pytest.mark.parametrize("derivative", [None, lambda flow: np.array([1.0, 2.0]), lambda flow: [[1, 0.5], [0, 2]]])
def test_a_cost_function_of_ones_own_still_gives_multipliers(derivative):
    links = frame("link_id from to max_flow", ("a", "Mill", "Town", 4), ("b", "Mill", "Town", None))

    def cost(flow):
        return np.array([1 + flow[0] + 0.5 * flow[1], 2 + 2 * flow[1]])

    result = transeq.transportation(links, MILL, TOWN, cost=cost, cost_derivative=derivative)
    assert result.summary["method"] == ("newton" if derivative else "adm-fast")
    assert result.flows["cost"].tolist() == approx([8, 14], rel=1e-6)
    assert column(result.constraints, "multiplier")["max_flow[a]"] == approx(6, rel=1e-6)


@pytest.mark.parametrize("elasticity", [-0.3, -1, -2.5, 0])
def test_the_change_in_consumer_surplus_is_known_even_where_its_level_is_not(elasticity):
    demand = frame("node price quantity elasticity curve", ("City", 20, 50, elasticity, "constant-elasticity"))
    supply = frame("node intercept", ("Farm", 15))
    free, taxed = (transeq.spatial_price(ship(tariff=tariff), supply, demand) for tariff in (0, 10))
    prices = np.linspace(20, 30, 2001)
    change = gains(free.tables["welfare"], taxed.tables["welfare"]).set_index("node").loc["City"]
    assert change["consumers"] == approx(-np.trapezoid(50 * (prices / 20) ** elasticity, prices), rel=1e-6)
    assert change["tariffs"] == approx(500 * 1.5**elasticity)
    assert (free.summary["welfare"] is None) == (elasticity >= -1)
    assert free.tables["welfare"]["note"].str.contains("infinite").any() == (elasticity >= -1)


def test_gains_know_an_inelastic_demand_in_the_tables_of_the_first_release():
    """Spending stays at 1000 as the price doubles, so consumers lose 1000 log 2. A straight line would give 750."""
    base = transeq.spatial_price(ship(), FARM, CITY).tables["welfare"][1:].assign(consumer_surplus=np.nan)
    base = base.assign(price=20.0, demand=50.0, note="consumer surplus infinite: inelastic demand")
    other = base.assign(price=40.0, demand=25.0)
    assert gains(base, other)["consumers"].tolist() == approx([-1000 * np.log(2)])
    asymmetric = other.assign(note="surplus undefined: asymmetric cross effects")
    assert gains(base, asymmetric)["consumers"].tolist() == approx([-750])


def test_the_gains_add_up_to_the_change_in_welfare():
    case = economy(2, "spatial_price")
    base, other = run(case), run(case, links=case["links"].assign(tariff=0.0))
    net = gains(base.tables["welfare"], other.tables["welfare"])["net"]
    assert net.to_numpy().sum() == approx(other.summary["welfare"] - base.summary["welfare"], rel=1e-6)


@pytest.mark.parametrize(("solver", "said"), [({"max_iterations": 3}, "iteration"), ({"time_limit": 1e-9}, "time")])
def test_a_run_that_is_cut_short_says_why(solver, said):
    result = run(dense(1, 50, 50, congested=True), solver=solver)
    assert result.status == "not-converged"
    assert f"{said} limit" in result.summary["reason"]
    assert result.summary["iterations"] <= 3


def test_an_interrupted_run_keeps_its_best_point():
    def interrupt(record):
        if record.iteration == 4:
            raise KeyboardInterrupt

    result = run(economy(1, "transportation"), progress=interrupt)
    assert (result.status, result.summary["reason"]) == ("not-converged", "The run was interrupted.")
    assert result.flows["flow"].sum() > 0


@pytest.mark.parametrize("name", ["capacitated", "spatial-price", "trade"])
def test_the_shipped_scenarios_solve_with_limits_that_bind(name):
    result = transeq.run(Path(__file__).parents[2] / "scenarios" / f"{name}.toml")
    assert (result.status, result.notices) == ("solved", [])
    assert (result.constraints["multiplier"] > 0).sum() >= 2


def test_prices_far_above_the_costs_do_not_stall_newton():
    result = run(economy(0, "transportation", nodes=300))
    assert (result.status, result.summary["method"]) == ("solved", "newton")
