"""Models with no answer, and input that makes no model."""

import numpy as np
import pytest
from pytest import approx

import transeq
from tests.commodity.instances import dense, economy, frame, run
from tests.commodity.oracle import optimum
from tests.commodity.test_features import CITY, FARM, MILL, TOWN, column, ship
from transeq.errors import InputError

RAIL = frame("link_id from to cost", ("rail", "Mill", "Town", 1))


@pytest.mark.parametrize("slope", [0, 1])
@pytest.mark.parametrize(
    ("links", "supply", "shortfall", "conflict", "loosening"),
    [
        (RAIL.assign(max_flow=6), MILL, 4, ["max_flow[rail]"], {"max_flow[rail]": 4}),
        (RAIL.assign(loss=0.75), MILL, 5, ["supply[Mill]"], {"supply[Mill]": 20}),
        (RAIL.assign(min_flow=12), MILL, None, ["min_flow[rail]"], {"min_flow[rail]": 2}),
        (RAIL.assign(**{"from": "Town", "to": "Mill"}), MILL, 10, ["demand[Town]"], {"demand[Town]": 10}),
    ],
)
def test_an_infeasible_model_is_explained(links, supply, shortfall, conflict, loosening, slope):
    result = transeq.transportation(links.assign(cost_slope=slope), supply, TOWN)
    assert result.status == "infeasible"
    assert (result.summary["shortfall"], result.summary["conflict"]) == (approx(shortfall), conflict)
    assert column(result.tables["loosening"], "loosen_by") == approx(loosening)


def test_limits_that_contradict_each_other_conflict():
    limits = [{"name": "most", "max": 5}, {"name": "least", "min": 8}]
    result = transeq.spatial_price(ship(), FARM, CITY, constraints=limits)
    assert (result.summary["shortfall"], sorted(result.summary["conflict"])) == (None, ["least", "most"])
    assert result.tables["loosening"]["loosen_by"].sum() == approx(3)


def with_limits(case, most):
    """The case with no other limits than `most`, by name."""
    links, supply = case["links"], case["supply"]
    return case | {
        "links": links.assign(max_flow=("max_flow[" + links["link_id"] + "]").map(most)),
        "supply": supply.assign(quantity=("supply[" + supply["node"] + "]").map(most).fillna(np.inf)),
    }


@pytest.mark.parametrize("seed", range(4))
def test_the_explanation_agrees_with_another_solver(seed):
    case = dense(seed, 5, 6, congested=False)
    case["links"]["max_flow"] = np.random.default_rng(seed).uniform(0, 15, 30)
    result = run(case)
    bounds, conflict = column(result.constraints, "bound"), result.summary["conflict"]

    costless = {"links": case["links"].assign(cost=0.0), "demand": case["demand"].assign(shortage_cost=1.0)}
    assert result.summary["shortfall"] == approx(optimum(case | costless))
    assert optimum(with_limits(case, {name: bounds[name] for name in conflict})) is None
    for spared in conflict:
        assert optimum(with_limits(case, {name: bounds[name] for name in conflict if name != spared})) is not None
    more = column(result.tables["loosening"], "loosen_by")
    for share, feasible in ((1 + 1e-7, True), (0.99, False)):
        loosened = with_limits(case, {name: bound + share * more.get(name, 0) for name, bound in bounds.items()})
        assert (optimum(loosened) is not None) == feasible


def test_infeasibility_is_proved_over_all_lanes_of_a_large_model():
    case = dense(1, 60, 60, congested=True)
    case["demand"].loc[0, "quantity"] = case["supply"]["quantity"].sum() / 10 + 7
    case["supply"]["quantity"] *= 2
    result = run(case)
    assert result.summary["shortfall"] == approx(7)
    assert sorted(result.summary["conflict"]) == sorted(f"max_flow[S{supplier}-D0]" for supplier in range(60))


@pytest.mark.parametrize("slope", [0, 1])
def test_a_negative_cycle_is_unbounded(slope):
    links = frame(
        "link_id from to cost cost_slope",
        ("rail", "Mill", "Town", 1, slope),
        ("out", "Town", "Yard", 1, 0),
        ("back", "Yard", "Town", -2, 0),
    )
    with pytest.raises(InputError, match=r"unbounded.*cycle.*out, back"):
        transeq.transportation(links, MILL, TOWN)
    assert transeq.transportation(links.assign(max_flow=50), MILL, TOWN).flows["flow"].tolist() == approx([10, 50, 50])


def test_flat_curves_are_unbounded_only_if_they_leave_a_profit():
    supply, demand = frame("node intercept", ("Farm", 10)), frame("node intercept", ("City", 17))
    with pytest.raises(InputError, match=r"unbounded.*supply\[Farm\], demand\[City\].*ship"):
        transeq.spatial_price(ship(), supply, demand)
    result = transeq.spatial_price(ship(tariff_rate=0.2), supply, demand)
    assert (result.status, result.summary["quantity"]) == ("solved", 0)


def test_free_goods_never_sate_a_demand_of_constant_elasticity():
    demand = frame("node price quantity elasticity curve", ("City", 20, 50, -0.5, "constant-elasticity"))
    with pytest.raises(InputError, match="unbounded"):
        transeq.spatial_price(ship(cost=0), frame("node intercept", ("Farm", 0)), demand)


def two_grains(there, back):
    goods = {"commodity": ["wheat", "maize"]}
    effects = [("demand", "City", "wheat", "City", "maize", there), ("demand", "City", "maize", "City", "wheat", back)]
    return {
        "model": "spatial_price",
        "links": ship(),
        "supply": FARM.loc[[0, 0]].assign(**goods),
        "demand": CITY.loc[[0, 0]].assign(**goods),
        "cross_effects": frame("side node commodity other_node other_commodity slope", *effects),
    }


def test_strong_cross_effects_bring_a_warning_and_rule_out_adm():
    assert not run(two_grains(-0.2, -0.4)).notices
    assert run(two_grains(-0.2, -0.4), solver={"method": "adm", "tolerance": 1e-6}).status == "solved"
    assert any("not monotone" in notice and "demand[City/" in notice for notice in run(two_grains(-3, 0)).notices)
    with pytest.raises(InputError, match=r"co-coercive.*cross effects"):
        run(two_grains(-3, 0), solver={"method": "adm"})


def test_adm_refuses_an_ad_valorem_tariff_which_adm_fast_solves():
    with pytest.raises(InputError, match=r"co-coercive.*ad valorem"):
        transeq.spatial_price(ship(tariff_rate=0.5), FARM, CITY, solver={"method": "adm"})
    result = transeq.spatial_price(ship(tariff_rate=0.5), FARM, CITY, solver={"method": "adm-fast"})
    assert result.flows["flow"][0] == approx(31)


def test_adm_takes_mu_from_the_steepest_slope():
    with pytest.raises(InputError, match=r"4 mu = 0\.8,"):
        transeq.spatial_price(ship(cost_slope=5), FARM, CITY, solver={"method": "adm", "beta": 0.9})


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"demand": CITY.assign(slope=1)}, "row 1, column slope: '1' is positive"),
        ({"supply": FARM.assign(slope=-1)}, "is negative, but supply rises"),
        ({"supply": FARM.assign(quantity=5)}, "A curve's most is its `capacity`"),
        ({"demand": frame("node price quantity", ("City", 1, 1))}, "column elasticity: the cell is blank"),
        ({"demand": frame("node note", ("City", "x"))}, "has no curve"),
        ({"demand": CITY.assign(shortage_cost=5)}, "only a fixed quantity goes short"),
        ({"demand": CITY.assign(node="Citty")}, "Did you mean 'City'"),
        ({"demand": frame("node quantity", ("City", 0))}, "no demand at all"),
        ({"demand": CITY.assign(commodity="wheat")}, "no column commodity"),
        ({"links": ship(commodity="wheat")}, "no row of supply or demand has"),
        ({"links": ship(loss=2)}, "0.02 is 2%"),
        ({"links": ship(tariff_rate=-1)}, "is not above -1"),
        ({"commodities": [{"name": "wheat"}]}, "has 'wheat'"),
        ({"cost": lambda flow: [1, 2]}, "must return 1 numbers"),
        ({"links": None}, "either as data.links or"),
        ({"links": None, "lanes": {"rate": 1}, "nodes": frame("node x y", ("Farm", 0, 0))}, "unknown system"),
        ({"cross_effects": frame("side node other_node slope", ("supply", "Farm", "City", 1))}, "has no market"),
    ],
)
def test_a_fault_names_its_cause(changes, said):
    with pytest.raises(InputError) as refusal:
        run({"model": "spatial_price", "links": ship(), "supply": FARM, "demand": CITY}, **changes)
    assert said in str(refusal.value)


def test_faults_in_several_tables_come_at_once():
    case = economy(0, "transportation")
    case["links"].loc[0, "loss"], case["supply"].loc[1, "node"], case["demand"].loc[0, "quantity"] = 3, "nowhere", -1
    with pytest.raises(InputError) as refusal:
        run(case)
    assert {fault.column for fault in refusal.value.faults} == {"loss", "node", "quantity"}


LOOP = frame("from to cost", ("Farm", "City", 5), ("City", "City", 2))
CURVE_FOR_A_PLANT = {"model": "transportation", "supply": FARM.assign(quantity=9), "demand": TOWN.assign(node="City")}


@pytest.mark.parametrize(
    ("changes", "code", "said"),
    [
        ({"links": LOOP}, "link-to-itself", "links 2 lead from a node to itself"),
        ({"supply": frame("node quantity cost", ("Farm", 5, 3))}, "column-unused", "cost is not used by the supply"),
        ({"supply": FARM.assign(**{"Unit Cost": 3})}, "column-unused", "column Unit Cost is not used"),
        ({"supply": FARM.assign(shortage_cost=3)}, "column-unused", "column shortage_cost is not used"),
        ({"demand": CITY.assign(tariff=3)}, "column-unused", "column tariff is not used by the demand"),
        ({"links": ship(toll=3)}, "column-unused", "toll is not used by the links of this model. Add it to `cost`."),
        ({"links": ship(cost_power=2)}, "cost-power-unused", "cost_power is not used"),
        ({"nodes": frame("node capacity", ("Farm", 1), ("City", 1))}, "column-unused", "Call it `max_throughput`"),
        ({"market": {"shortage_cost": 9}}, "shortage-cost-unused", "market.shortage_cost is not used"),
        ({"cost": lambda flow: flow + 1}, "cost-columns-replaced", "the cost function takes the place of cost"),
        (CURVE_FOR_A_PLANT, "column-unused", "Curves"),
    ],
)
def test_input_that_has_no_effect_brings_a_warning(changes, code, said):
    result = run({"model": "spatial_price", "links": ship(), "supply": FARM, "demand": CITY}, **changes)
    assert ("warning", code) in [(notice.level, notice.code) for notice in result.notices if said in notice]


def test_a_column_that_is_used_elsewhere_brings_no_warning(tmp_path):
    (tmp_path / "markets.csv").write_text("node,supply,demand,cost\nMill,20,0,1\nTown,0,10,0\n")
    limit = {"name": "tolls", "weight": "toll", "max": 99}
    result = transeq.transportation(RAIL.assign(toll=1), *[tmp_path / "markets.csv"] * 2, constraints=[limit])
    assert (result.notices, result.summary["objective"]) == ([], 20)


GLUT = frame("link_id from to cost loss", ("out", "Mill", "Town", 1, 0.2), ("back", "Town", "Mill", 1, 0.2))


@pytest.mark.parametrize(
    ("links", "named"), [(GLUT, "out, back"), (GLUT.assign(**{"from": "Mill"}, to="Town", loss=[0.8, 0]), "out")]
)
def test_a_surplus_that_is_burnt_is_told_of(links, named):
    result = transeq.spatial_price(links, frame("node quantity", ("Mill", 30)), TOWN)
    (warning,) = result.notices
    assert (result.status, warning.code) == ("solved", "surplus-burnt")
    assert warning.startswith(f"Warning: a surplus is burnt: 20 unwanted units are lost on the links {named}.")


@pytest.mark.parametrize("slope", [0, 0.1])
def test_free_goods_do_not_circle_on_lossy_links(slope):
    links = frame(
        "from to cost loss cost_slope",
        ("Mill", "Yard", 0, 0.2, 0),
        ("Yard", "Mill", 0, 0.2, 0),
        ("Mill", "Town", 1, 0, slope),
    )
    result = transeq.transportation(links, MILL, TOWN)
    assert (result.flows["flow"].tolist(), result.notices) == (approx([0, 0, 10]), [])


def test_an_infeasible_run_is_fined_only_for_the_excess_of_its_flows():
    soft = [{"name": "tight", "max": 2, "penalty": 3}, {"name": "loose", "max": 50, "penalty": 3}]
    result = transeq.transportation(RAIL.assign(max_flow=6), MILL, TOWN, constraints=soft)
    assert (result.status, result.summary["penalties"]) == ("infeasible", approx(12))


@pytest.mark.parametrize(
    ("typed", "is_alike"),
    [
        ("north mill", True),
        ("North\u00a0Mill", True),
        ("North Mill.", True),
        ("\uff2eorth Mill", True),
        ("North Hill", False),
    ],
)
def test_a_node_that_is_a_slip_of_the_pen_from_another_is_named(typed, is_alike):
    links = frame("from to cost", ("North Mill", "Town", 5), (typed, "Town", 1))
    result = transeq.transportation(
        links, frame("node quantity", ("North Mill", 9)), frame("node quantity", ("Town", 9))
    )
    assert [notice.code for notice in result.notices] == ["similar-node-ids"] * is_alike
