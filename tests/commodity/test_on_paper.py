"""Reported numbers and limits against their values on paper. All data here is invented."""

import numpy as np
import pytest
from pytest import approx

import transeq
from tests.commodity.instances import frame
from tests.commodity.test_features import CITY, FARM, MILL, TOWN, column, ship
from transeq.errors import InputError
from transeq.models.commodity.build.network import Trade


def mills_in_a_row(**lanes):
    """Mills 3, 4 and 10 km from the town in a straight line, of which the farthest is the cheapest."""
    nodes = frame("node x y", ("Town", 0, 0), ("Near", 3000, 0), ("Middle", 4000, 0), ("Far", 10_000, 0))
    supply = frame("node quantity cost", ("Near", 20, 50), ("Middle", 20, 30), ("Far", 20, 0))
    return transeq.transportation(None, supply, TOWN, nodes=nodes, crs="EPSG:3067", lanes={"rate": 1, **lanes})


@pytest.mark.parametrize(
    ("lanes", "flows", "price"),
    [
        ({}, {"Near>Town": 0, "Middle>Town": 0, "Far>Town": 10}, 10),
        ({"max_distance": 5}, {"Near>Town": 0, "Middle>Town": 10}, 34),
        ({"max_distance": 5, "detour": 1.5}, {"Near>Town": 10}, 54.5),
    ],
)
def test_no_lane_is_longer_than_max_distance_with_its_detour(lanes, flows, price):
    result = mills_in_a_row(**lanes)
    assert column(result.flows, "flow") == approx(flows)
    assert column(result.prices, "price")["Town"] == approx(price, rel=1e-3)


def test_a_max_distance_that_leaves_no_lane_is_refused():
    with pytest.raises(InputError, match="makes no lane"):
        mills_in_a_row(max_distance=2)


@pytest.mark.parametrize("weight", [1, 2])
@pytest.mark.parametrize(("node", "shipped", "worth"), [("Port", 8, 9 - 1 - 1 / 0.75), ("Mill", 6, 0.75 * 8 - 1)])
def test_throughput_counts_what_arrives_after_losses_and_what_leaves_before_them(node, shipped, worth, weight):
    lanes = [("Mill", "Port", 1, 0.25), ("Port", "Town", 1, 0), ("Other", "Town", 9, 0)]
    result = transeq.transportation(
        frame("from to cost loss", *lanes).assign(commodity="salt"),
        frame("node quantity", ("Mill", 20), ("Other", 20)).assign(commodity="salt"),
        TOWN.assign(commodity="salt"),
        nodes=frame("node max_throughput", (node, 6 * weight)),
        commodities=[{"name": "salt", "weight": weight}],
    )
    assert result.flows["flow"].tolist() == approx([shipped, 0.75 * shipped, 10 - 0.75 * shipped])
    limit = result.constraints.set_index("name").loc[f"max_throughput[{node}]"]
    assert limit[["value", "multiplier"]].tolist() == approx([6 * weight, worth / weight])


@pytest.mark.parametrize(
    ("terms", "export_tax", "tariff"),
    [
        ({"tariff": 4}, 0, 4),
        ({"tariff_rate": 0.2}, 0, 3),
        ({"export_tax": 2}, 2, 0),
        ({"export_tax": -2}, -2, 0),
        ({"export_tax_rate": 0.3}, 3, 0),
        ({"export_tax": 2, "export_tax_rate": 0.3, "tariff_rate": 0.2, "tariff": 4}, 5, 8),
    ],
)
def test_duty_is_the_sum_of_a_units_export_taxes_and_tariffs(terms, export_tax, tariff):
    result = transeq.spatial_price(ship(**terms), frame("node intercept", ("Farm", 10)), CITY)
    flow = 100 - (10 + 5 + export_tax + tariff)
    assert result.flows.loc[0, ["flow", "duty"]].tolist() == approx([flow, export_tax + tariff])
    assert column(result.tables["welfare"], "export_tax_revenue") == approx({"Farm": flow * export_tax, "City": 0})
    assert column(result.tables["welfare"], "tariff_revenue") == approx({"Farm": 0, "City": flow * tariff})


@pytest.mark.parametrize(
    ("bound", "flow", "beyond"), [({"max": 20}, 37.5, 17.5), ({"min": 60}, 47.5, 12.5), ({"min": 45}, 45, 0)]
)
def test_a_soft_limit_fines_only_what_lies_beyond_either_bound(bound, flow, beyond):
    result = transeq.spatial_price(ship(), FARM, CITY, constraints=[{"name": "soft", "penalty": 10, **bound}])
    welfare = 85 * flow - flow**2
    assert result.flows["flow"][0] == approx(flow)
    totals = [result.summary[name] for name in ("penalties", "welfare", "objective")]
    assert totals == approx([10 * beyond, welfare, 10 * beyond - welfare], abs=1e-5)


def test_surpluses_are_the_areas_beside_bent_curves():
    """Supply is 40 (p / 20)^2 and demand is 40 (p / 30)^-3. Shipping 40 costs 6 + 40^2 / 400, which is 10."""
    header = "node price quantity elasticity curve"
    supply = frame(header, ("Farm", 20, 40, 2, "constant-elasticity"))
    demand = frame(header, ("City", 30, 40, -3, "constant-elasticity"))
    result = transeq.spatial_price(ship(cost=6, cost_slope=1 / 400, cost_power=2), supply, demand)
    surpluses = {"producer_surplus": 20 * 40 / 3, "consumer_surplus": 30 * 40 / 2, "carrier_surplus": 4 * 40 * 2 / 3}
    assert result.tables["welfare"][list(surpluses)].sum().to_dict() == approx(surpluses)
    assert result.summary["welfare"] == approx(sum(surpluses.values()))


def test_surpluses_are_triangles_beside_straight_curves():
    welfare = transeq.spatial_price(ship(), FARM, CITY).tables["welfare"]
    assert column(welfare, "producer_surplus") == approx({"Farm": 42.5**2 / 2, "City": 0})
    assert column(welfare, "consumer_surplus") == approx({"Farm": 0, "City": 42.5**2 / 2})


def test_a_demand_that_may_go_short_shows_its_shortage_even_if_it_has_none():
    links = frame("from to cost", ("Mill", "Town", 1))
    assert "shortage" not in transeq.transportation(links, MILL, TOWN).prices
    prices = transeq.transportation(links, MILL, TOWN.assign(shortage_cost=9)).prices
    assert column(prices, "shortage") == {"Mill": 0, "Town": 0}


@pytest.mark.parametrize(("loss", "cut"), [(0, 5), (0.25, 5.25)])
def test_the_cost_cut_into_an_idle_node_covers_the_loss_on_selling_on(loss, cut):
    """Goods cost 1 at the mill and 4 in town. By the depot, a unit shipped costs 1 + 5 and nets 4 - 3 if it arrives."""
    lanes = [("Mill", "Town", 3, 0), ("Mill", "Depot", 5, loss), ("Depot", "Town", 3, 0)]
    result = transeq.transportation(frame("from to cost loss", *lanes), MILL.assign(cost=1), TOWN)
    assert result.flows["cost_cut_needed"][1] == approx(cut)


@pytest.mark.parametrize(("bid", "bounded"), [(22, True), (23, False)])
def test_flat_curves_gain_without_end_only_if_the_bid_covers_the_tariff(bid, bounded):
    """A unit lands at (10 + 5) x 1.5, which is 22.5."""
    supply, demand = frame("node intercept", ("Farm", 10)), frame("node intercept", ("City", bid))
    if bounded:
        result = transeq.spatial_price(ship(tariff_rate=0.5), supply, demand)
        assert (result.status, result.flows["flow"][0]) == ("solved", 0)
    else:
        with pytest.raises(InputError, match="unbounded"):
            transeq.spatial_price(ship(tariff_rate=0.5), supply, demand)


def test_a_change_may_take_a_price_below_zero_but_stops_a_multiplier_there():
    trade = Trade(np.zeros(1), np.array([1.0, 2.0]), np.array([1.0, 2.0]))
    raised = trade.raised(np.array([-3.0, 1.0]), np.array([-3.0, 1.0]))
    assert (raised.prices.tolist(), raised.multipliers.tolist()) == ([-2, 3], [0, 3])


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"supply": FARM[:0]}, "no supply at all|no rows"),
        ({"demand": frame("node slope", ("City", -1))}, "has no intercept beside it"),
        ({"demand": CITY.assign(curve="constant-elasticity")}, "needs a price, a quantity and an elasticity"),
        ({"demand": frame("node price quantity elasticity", ("City", 5, 0, -1))}, "gives no curve"),
        ({"demand": frame("node quantity capacity", ("City", 5, 3))}, "limits a quantity that is fixed"),
        (
            {
                "links": frame("from to cost", ("Farm", "City", 5), ("Farm", "Town", 5)),
                "demand": frame("node quantity intercept slope", ("City", 5, None, None), ("Town", None, 100, -1)),
                "cross_effects": frame("side node other_node slope", ("demand", "City", "Town", -0.1)),
            },
            "has a fixed quantity, so no price to move",
        ),
    ],
)
def test_a_market_that_makes_no_sense_is_refused(changes, said):
    with pytest.raises(InputError, match=said):
        transeq.spatial_price(**{"links": ship(), "supply": FARM, "demand": CITY} | changes)


def test_a_market_at_an_unknown_node_is_one_fault_and_no_more():
    supply = frame("node quantity", ("Mill", 5), ("Town", 5), ("Nowhere", 5))
    with pytest.raises(InputError) as refusal:
        transeq.transportation(frame("from to cost", ("Mill", "Town", 1)), supply, TOWN)
    assert [fault.column for fault in refusal.value.faults] == ["node"]
