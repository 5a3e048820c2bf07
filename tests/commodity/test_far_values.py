"""One far value hides no error, and changes nothing that it has no part in. All data is invented."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from pytest import approx

import transeq
from tests.commodity import far
from tests.commodity.exact import assert_cheapest, assert_landed_prices
from tests.commodity.instances import dense, frame, run
from tests.commodity.oracle import assert_equilibrium
from tests.commodity.test_properties import KINDS, draw, in_other_units
from transeq.errors import InputError

seeded = pytest.mark.parametrize("seed", range(16))


@seeded
@pytest.mark.parametrize("family", far.CHEAPEST)
def test_no_change_to_the_flows_would_save_money(family, seed):
    case = family(np.random.default_rng(seed))
    assert_cheapest(case, run(case))


@pytest.mark.parametrize("seed", range(60))
def test_duties_on_two_way_lanes_give_the_least_landed_prices(seed):
    case = far.duties(np.random.default_rng(seed))
    result = run(case)
    assert_landed_prices(case, result)
    assert_equilibrium(case, result)


@seeded
def test_duties_on_scarce_goods_reach_an_equilibrium(seed):
    case = far.scarce_duties(np.random.default_rng(seed))
    assert_equilibrium(case, run(case))


def any_economy(seed):
    return draw(list(KINDS)[seed % len(KINDS)], seed), np.random.default_rng(seed)


def joined(case, **tables):
    return case | {key: pd.concat([case[key], table], ignore_index=True) for key, table in tables.items()}


def assert_same(base, other, prefix="", amount=1.0, money=1.0):
    """What is unique in `base` recurs in `other`: the markets' trade and prices, the link costs, and their total."""
    assert (base.status, other.status) == ("solved", "solved"), other.summary["reason"]
    bought = base.prices[base.prices["demand"] > 0].set_index(["node", "commodity"])
    again = other.prices.set_index(["node", "commodity"]).loc[[(prefix + node, good) for node, good in bought.index]]
    assert again["price"].to_numpy() / money == approx(bought["price"].to_numpy(), rel=2e-6)
    assert again["demand"].to_numpy() / amount == approx(bought["demand"].to_numpy(), rel=2e-6, abs=2e-5)
    lanes = other.flows[other.flows["link_id"].isin(prefix + base.flows["link_id"])]
    assert lanes["cost"].to_numpy() / money == approx(base.flows["cost"].to_numpy(), rel=1e-5)
    assert lanes["flow"] @ lanes["cost"] / amount / money == approx(base.summary["total_cost"], rel=1e-5)


@seeded
def test_forbidden_lanes_change_nothing(seed):
    case, rng = any_economy(seed)
    count = rng.choice([1, 10, 100])
    tails = rng.integers(7, size=count)
    ends = {"from": [f"n{n}" for n in tails], "to": [f"n{n}" for n in (tails + rng.integers(1, 7, count)) % 7]}
    costs = np.where(rng.random(count) < 0.2, np.inf, 10 ** rng.uniform(9, 30, count))
    lanes = pd.DataFrame({"link_id": [f"ban{lane}" for lane in range(count)], **ends, "cost": costs})
    base, other = run(case), run(joined(case, links=lanes))
    assert_same(base, other)
    assert not other.flows["flow"][len(base.flows) :].any()
    assert other.summary["total_cost"] == approx(base.summary["total_cost"], rel=1e-5)


@seeded
def test_idle_markets_change_nothing(seed):
    case, rng = any_economy(seed)
    size, dear = 10 ** rng.uniform(-12, 15, 2), 10 ** rng.uniform(4, 30)
    supply, demand = (case[side][["node", "commodity"]].sample(1, random_state=seed) for side in ("supply", "demand"))
    if case["model"] == "transportation":
        supply, demand = supply.assign(quantity=size[0], cost=dear), demand.assign(quantity=size[1], shortage_cost=0.0)
    else:
        supply = supply.assign(intercept=dear, slope=dear / size[0])
        demand = demand.assign(intercept=-1e3, slope=-1e3 / size[1])
    case.pop("cross_effects", None)
    base = run(case)
    assume_dear = base.prices.merge(demand[["node", "commodity"]])["price"].min() > 0
    assert_same(base, run(joined(case, supply=supply, demand=demand if assume_dear else None)))


def renamed(case, prefix):
    ids = ["link_id", "from", "to", "node", "other_node"]
    tables = {key: table for key, table in case.items() if isinstance(table, pd.DataFrame)}
    tables = {key: table.assign(**{c: prefix + table[c] for c in ids if c in table}) for key, table in tables.items()}
    limits = [
        limit | {"name": prefix + limit["name"], "links": [prefix + link for link in limit["links"]]}
        for limit in case["constraints"]
    ]
    return tables, limits


@seeded
def test_an_unconnected_economy_of_any_size_changes_nothing(seed):
    case, rng = any_economy(seed)
    amount, money = 10.0 ** rng.integers(-12, 13, 2)
    twin = case | {"links": case["links"].assign(cost=case["links"]["cost"].to_numpy()[::-1])}
    tables, limits = renamed(in_other_units(twin, amount, money), "far ")
    both = run(joined(case, **tables), constraints=case["constraints"] + limits)
    assert_same(run(case), both)
    assert_same(run(twin), both, "far ", amount, money)


@seeded
def test_commodities_far_apart_in_size_share_links_and_limits(seed):
    """One commodity is restated in a unit a million or more times smaller, with a weight to match."""
    case, rng = any_economy(seed)
    case.pop("cross_effects", None)
    case["links"] = case["links"].assign(commodity=None, tariff=0.0, export_tax=0.0)
    good, factor = case["commodities"][0], 10.0 ** rng.choice([-9, -6, 6, 9])
    restated = case | {"commodities": [good | {"weight": good["weight"] / factor}, *case["commodities"][1:]]}
    for side in ("supply", "demand"):
        own = case[side]["commodity"] == good["name"]
        restated[side] = case[side].copy()
        powers = {
            "quantity": 1,
            "capacity": 1,
            "cost": -1,
            "shortage_cost": -1,
            "intercept": -1,
            "price": -1,
            "slope": -2,
        }
        for column in powers.keys() & set(case[side]):
            restated[side].loc[own, column] *= factor ** powers[column]
    base, other = run(case), run(restated)
    assert other.status == "solved"
    units = np.where(base.prices["commodity"] == good["name"], factor, 1.0)[bought := base.prices["demand"] > 0]
    assert (other.prices["price"][bought] * units).tolist() == approx(base.prices["price"][bought].tolist(), rel=1e-5)
    assert (other.prices["demand"][bought] / units).tolist() == approx(base.prices["demand"][bought].tolist(), rel=1e-5)


@seeded
def test_commodities_far_apart_in_worth_each_get_their_own_answer(seed):
    """Ore fills the links, where a millionth as much metal pays the same freight and adds nothing to it."""
    rng = np.random.default_rng(seed)
    ore, size = far.mesh(rng), 10.0 ** rng.integers(6, 13)
    ore["links"] = ore["links"].drop(columns="max_flow")
    metal = far.mesh(rng)
    bulk = {
        side: ore[side].assign(commodity="ore", quantity=ore[side]["quantity"] * size) for side in ("supply", "demand")
    }
    metal["supply"]["cost"] += 1e5
    fine = {side: metal[side].assign(commodity="metal") for side in ("supply", "demand")}
    links = ore["links"].assign(cost_slope=ore["links"]["cost_slope"] / size)
    both = run(joined(ore | bulk | {"links": links}, **fine))
    alone = run(metal, links=ore["links"].assign(cost=run(ore).flows["cost"], cost_slope=0.0))
    assert both.status == "solved"
    lanes = both.flows[both.flows["commodity"] == "metal"]
    assert lanes["flow"] @ lanes["cost"] + fine["supply"]["cost"] @ both.tables["markets"]["quantity"][
        3:6
    ].to_numpy() == approx(alone.summary["objective"], abs=0.05)


@seeded
def test_a_limit_holds_its_lightest_link_as_well_as_its_heaviest(seed):
    """A lane that counts 1 is as good as shut by a bound that lets 30 through those that count 1e-10."""
    rng = np.random.default_rng(seed)
    case, light = far.table(rng), 10.0 ** -rng.integers(8, 14)
    links = case["links"].assign(link_id=lambda table: table["from"] + table["to"])
    busiest = run(case).flows["flow"].nlargest(3).index
    ids, most = list(links["link_id"][busiest]), rng.uniform(5, 30)
    links["counts"] = np.where(links.index == busiest[0], 1.0, light)
    weighed = run(
        case, links=links, constraints=[{"name": "cap", "links": ids, "weight": "counts", "max": most * light}]
    )
    shut = links.assign(max_flow=np.where(links.index == busiest[0], 0.0, np.nan))
    plain = run(case, links=shut, constraints=[{"name": "cap", "links": ids, "max": most}])
    assert weighed.status == "solved"
    assert weighed.flows["flow"].tolist() == approx(plain.flows["flow"].tolist(), abs=1e-5)
    row, wanted = (result.constraints.set_index("name").loc["cap"] for result in (weighed, plain))
    assert row["multiplier"] * light == approx(wanted["multiplier"], rel=1e-5, abs=1e-6)
    assert row["status"] == "binding"


@seeded
def test_a_shared_limit_that_keeps_demand_short_is_shared_out_by_cost(seed):
    """At any shortage cost, the flows are those of the cheapest way to deliver what the limit allows."""
    rng = np.random.default_rng(seed)
    case = far.table(rng)
    limit = {"name": "fleet", "max": 0.6 * case["demand"]["quantity"].sum()}
    dear = 10.0 ** rng.integers(7, 31)
    mild, harsh = (run(case, constraints=[limit], market={"shortage_cost": cost}) for cost in (500.0, dear))
    assert harsh.status == "solved"
    assert harsh.flows["flow"].tolist() == approx(mild.flows["flow"].tolist(), abs=1e-5)
    assert harsh.constraints["multiplier"][0] == approx(mild.constraints["multiplier"][0] - 500 + dear, rel=1e-12)


@seeded
def test_a_huge_penalty_acts_as_a_modest_one_that_is_enough(seed):
    rng = np.random.default_rng(seed)
    case = far.table(rng)
    most = rng.choice([0.5, 1.5]) * case["demand"]["quantity"][0]
    limit = {"name": "gate", "where": {"to": "D0"}, "max": most}
    mild, harsh = (run(case, constraints=[limit | {"penalty": each}]) for each in (500.0, 10.0 ** rng.integers(7, 31)))
    assert harsh.status == "solved"
    assert harsh.flows["flow"].tolist() == approx(mild.flows["flow"].tolist(), abs=1e-5)


@seeded
def test_a_small_shortfall_is_found_beside_a_far_value(seed):
    rng = np.random.default_rng(seed)
    case = (far.spot_market, far.forbidden_lanes)[seed % 2](rng)
    short, hub = 10.0 ** -rng.integers(0, 4), case["supply"]["node"].iloc[-1]
    links = frame("link_id from to cost max_flow", ("only", hub, "Town", 1, 1 - short), ("own", "Well", hub, 1, None))
    case["links"] = case["links"].assign(link_id=[f"L{link}" for link in range(len(case["links"]))])
    supply, demand = frame("node quantity", ("Well", 1)), frame("node quantity", ("Town", 1))
    result = run(joined(case, links=links, supply=supply, demand=demand))
    assert (result.status, result.summary["shortfall"]) == ("infeasible", approx(short))
    assert result.summary["conflict"] == ["max_flow[only]"]
    assert result.tables["loosening"][["name", "loosen_by"]].to_numpy().tolist() == [["max_flow[only]", approx(short)]]


@seeded
def test_a_small_endless_profit_is_found_beside_a_far_value(seed):
    rng = np.random.default_rng(seed)
    case, price = far.curves(rng), 10.0 ** rng.integers(-6, 7)
    case["links"] = case["links"].drop(columns="link_id", errors="ignore")
    links = frame("from to cost", ("Pit", "Yard", price), ("Pit", case["links"]["to"][0], 1e25))
    supply = frame("node intercept", ("Pit", price))
    with pytest.raises(InputError, match=r"unbounded: trade between supply\[Pit\], demand\[Yard\] gains"):
        run(joined(case, links=links, supply=supply, demand=frame("node intercept", ("Yard", 2.001 * price))))
    demand = frame("node intercept", ("Yard", 1.999 * price))
    assert run(joined(case, links=links, supply=supply, demand=demand)).status == "solved"


@seeded
def test_no_flow_circles_on_free_links(seed):
    rng = np.random.default_rng(seed)
    case = far.mesh(rng)
    links, free = case["links"], rng.random(len(case["links"])) < rng.choice([0.5, 1.0])
    links.loc[free, "cost"] = 0.0
    links["cost_slope"] *= ~free | (rng.random(len(links)) < 0.2)
    links["cost_power"] = rng.choice([1, 2])
    result = run(case)
    assert_cheapest(case, result)
    used = result.flows[result.flows["flow"] > 0]
    assert nx.is_directed_acyclic_graph(nx.DiGraph(list(zip(used["from"], used["to"], strict=True))))


@pytest.mark.parametrize("congested", [False, True])
@pytest.mark.parametrize("short", [False, True])
def test_a_working_set_is_not_misled(congested, short):
    case = far.forbid(np.random.default_rng(3), dense(4, 50, 50, congested=congested), 0.7)
    case["links"] = case["links"].drop(columns="max_flow")
    if short:
        case |= {"market": {"shortage_cost": 1e12}, "supply": case["supply"].assign(quantity=30.0)}
    assert_cheapest(case, run(case))


def test_a_forbidden_lane_is_no_way_to_have_one_more_unit():
    links = frame(
        "from to cost max_flow", ("Mill", "Town", 2, 10), ("Mill", "Town", 1e15, None), ("Mill", "Moor", 1e15, None)
    )
    result = transeq.transportation(links, frame("node quantity", ("Mill", 20)), frame("node quantity", ("Town", 10)))
    assert result.prices.set_index("node")["price"].to_dict() == {"Mill": 0, "Town": 2, "Moor": 1e15}


def test_an_infinite_cost_closes_a_lane():
    links = frame("from to cost tariff_rate", ("A", "X", np.inf, 0.1), ("B", "X", 5, 0), ("B", "Y", np.inf, 0))
    supply, demand = frame("node quantity", ("A", 100), ("B", 100)), frame("node quantity", ("X", 50))
    result = transeq.transportation(links, supply, demand)
    assert (result.summary["total_cost"], result.flows["flow"].tolist()) == (250, [0, 50, 0])
    assert result.flows.loc[[0, 2], ["cost", "duty", "cost_cut_needed"]].isna().all(axis=None)
    assert np.isnan(result.prices.set_index("node")["price"]["Y"])
    assert transeq.transportation(links, supply.assign(quantity=[100, 40]), demand).summary["shortfall"] == approx(10)


def test_a_prohibitive_cost_that_is_paid_is_told_of():
    links = frame("link_id from to cost max_flow", ("road", "Mill", "Town", 2, 6), ("ban", "Mill", "Town", 1e15, None))
    supply, demand = frame("node quantity", ("Mill", 20)), frame("node quantity", ("Town", 10))
    (warning,) = transeq.transportation(links, supply, demand).notices
    assert warning.code == "prohibitive-cost-paid"
    assert warning.startswith("Warning: 4 units pay a prohibitive cost, on the links ban.")
    assert not transeq.transportation(links, supply, demand.assign(quantity=5)).notices


@seeded
def test_prices_with_a_range_stay_put_beside_forbidden_lanes_and_a_dear_supplier(seed):
    """Whole numbers, with supply equal to demand, leave the prices as much freedom as they can have."""
    rng = np.random.default_rng(seed)
    case = far.table(rng, 5)
    case["links"] = case["links"].assign(cost=case["links"]["cost"].round())
    case["demand"]["quantity"] = 10.0 * rng.integers(1, 4, 5)
    case["supply"]["quantity"] = rng.permutation(case["demand"]["quantity"])
    dear = 10.0 ** rng.integers(9, 31)
    links = case["links"].sample(12, random_state=seed).assign(cost=dear)
    supply = frame("node quantity cost", ("S0", np.inf, dear))
    base, other = run(case), run(joined(case, links=links, supply=supply))
    assert other.summary["objective"] == approx(base.summary["objective"])
    assert other.prices["price"].tolist() == approx(base.prices["price"].tolist(), abs=1e-5)
    assert not other.notices


@seeded
def test_an_idle_big_m_sets_no_scale_where_all_else_starts_from_zero(seed):
    """Suppliers whose price is slope x quantity share a free market in inverse proportion to their slopes."""
    rng = np.random.default_rng(seed)
    slopes, dear = rng.uniform(0.01, 1, 3), 10.0 ** rng.integers(5, 31)
    links = frame("from to cost", ("A", "X", 0), ("B", "X", 0), ("C", "X", 0), ("A", "X", dear))
    supply = pd.DataFrame({"node": list("ABC"), "intercept": 0.0, "slope": slopes})
    demand = frame("node quantity shortage_cost", ("X", 100, dear if seed % 2 else None))
    result = transeq.spatial_price(links, supply, demand)
    assert result.flows["flow"].tolist() == approx([*(100 / slopes / (1 / slopes).sum()), 0], rel=1e-5)


@seeded
@pytest.mark.parametrize("column", ["cost", "tariff", "export_tax"])
def test_a_far_charge_on_every_lane_changes_no_flow(column, seed):
    rng = np.random.default_rng(seed)
    case = far.table(rng, 4)
    links = case["links"] = case["links"].assign(cost=(8 * case["links"]["cost"]).round() / 8)
    # A float holds a cost of eighths beside 1e14, and no more. A duty has a column of its own.
    dear = 10.0 ** rng.integers(6, 15 if column == "cost" else 31)
    base, other = run(case), run(case, links=links.assign(**{column: links.get(column, 0) + dear}))
    assert other.status == "solved"
    assert _area(links, other.flows["flow"]) == approx(base.summary["objective"], rel=1e-6)


def _area(links, flows):
    return links["cost"] @ flows + links["cost_slope"] @ flows**2 / 2


def test_the_least_loosening_of_a_limit_with_far_coefficients():
    links = frame("from to cost counts", ("A", "X", 1, 1e-10), ("A", "Y", 1, 1), ("B", "Y", 2, 0))
    supply, demand = frame("node quantity", ("A", 900), ("B", 900)), frame("node quantity", ("X", 600), ("Y", 300))
    result = transeq.transportation(
        links, supply, demand, constraints=[{"name": "cap", "weight": "counts", "max": 5e-8}]
    )
    assert result.summary["shortfall"] == approx(100)
    assert result.tables["loosening"]["loosen_by"].tolist() == approx([1e-8], rel=1e-6, abs=0)
