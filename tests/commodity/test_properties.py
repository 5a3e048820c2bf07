"""Random economies, against another solver and against the conditions of an equilibrium."""

import numpy as np
import pandas as pd
import pytest

from tests.commodity.instances import dense, economy, run
from tests.commodity.oracle import assert_equilibrium, optimum

OPTIMISATIONS = {
    "linear": ("transportation", {"congested": False}),
    "congested": ("transportation", {}),
    "curves": ("spatial_price", {}),
    "symmetric": ("spatial_price", {"cross": "symmetric"}),
}
OTHERS = {
    "powers": ("transportation", {"bent": True}),
    "linear, ad valorem": ("transportation", {"congested": False, "ad_valorem": True}),
    "asymmetric, ad valorem": ("spatial_price", {"cross": "asymmetric", "ad_valorem": True}),
    "everything": ("spatial_price", {"cross": "asymmetric", "ad_valorem": True, "bent": True}),
}
KINDS = OPTIMISATIONS | OTHERS


def draw(kind, seed):
    model, options = KINDS[kind]
    return economy(seed, model, **options)


def consumed(result):
    """The markets with buyers, whose prices and quantities are unique."""
    table = result.prices.set_index(["node", "commodity"]).sort_index()
    return table.loc[table["demand"] > 1e-6 * table["demand"].max(), ["price", "demand"]].to_numpy()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("kind", KINDS)
def test_the_answer_is_an_equilibrium_whose_accounts_balance(kind, seed):
    case = draw(kind, seed)
    result = run(case)
    assert_equilibrium(case, result)
    if kind in OPTIMISATIONS:
        assert result.summary["objective"] == pytest.approx(optimum(case), rel=1e-7)
    elif kind != "powers":
        assert result.summary["objective"] is None

    books = result.tables["welfare"].groupby("commodity").sum(numeric_only=True)
    received = books[["producer_revenue", "freight", "tariff_revenue", "export_tax_revenue", "quota_rent"]].sum(axis=1)
    assert books["consumer_spending"].to_numpy() == pytest.approx(received.to_numpy(), rel=1e-6, abs=1e-5)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", ["curves", "symmetric"])
def test_the_surpluses_add_up_to_welfare(kind, seed):
    result = run(draw(kind, seed))
    parts = result.tables["welfare"].filter(regex="surplus|tariff|tax|rent")
    assert parts.to_numpy().sum() == pytest.approx(result.summary["welfare"], rel=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_the_order_of_rows_makes_no_difference(kind):
    case = draw(kind, 10)
    shuffled = {key: table.sample(frac=1, random_state=1) for key, table in case.items() if hasattr(table, "sample")}
    assert consumed(run(case, **shuffled)) == pytest.approx(consumed(run(case)), rel=1e-5)


def in_other_units(case, amount, money):
    """Quantities times `amount`, and prices times `money`."""
    factors = dict.fromkeys(["max_flow", "min_flow", "quantity", "capacity", "max"], amount)
    factors |= dict.fromkeys(["cost", "tariff", "export_tax", "intercept", "price", "shortage_cost", "penalty"], money)
    factors["slope"] = money / amount

    def converted(table):
        return table.assign(**{name: table[name] * factor for name, factor in factors.items() if name in table})

    changed = {key: converted(table) for key, table in case.items() if isinstance(table, pd.DataFrame)}
    changed["links"]["cost_slope"] *= money / amount ** changed["links"].get("cost_power", 1)
    changed["constraints"] = [
        limit | {key: limit[key] * factors[key] for key in factors.keys() & limit} for limit in case["constraints"]
    ]
    return case | changed


@pytest.mark.parametrize(("amount", "money"), [(1e6, 1e-6), (1e-6, 1), (1, 1e6)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_units_make_no_difference(kind, amount, money):
    case = draw(kind, 11)
    result = run(in_other_units(case, amount, money))
    assert result.status == "solved"
    assert consumed(result) / [money, amount] == pytest.approx(consumed(run(case)), rel=1e-5)


@pytest.mark.parametrize("kind", OPTIMISATIONS)
def test_a_multiplier_is_the_fall_in_the_objective(kind):
    case, step = draw(kind, 3), 1e-3
    multipliers = run(case).constraints.set_index("name")["multiplier"]
    assert (multipliers[["group", "haul", "soft"]] > 0).any()
    for limit in case["constraints"]:
        others = [other for other in case["constraints"] if other is not limit]
        tighter, looser = (
            run(case, constraints=[*others, limit | {"max": limit["max"] + change}]).summary["objective"]
            for change in (-step, step)
        )
        assert (tighter - looser) / (2 * step) == pytest.approx(multipliers[limit["name"]], abs=2e-3)


@pytest.mark.parametrize("congested", [False, True])
def test_a_price_is_the_cost_of_one_more_unit_even_where_nothing_flows(congested):
    case, step = economy(4, "transportation", congested=congested), 1e-3
    result = run(case)
    for place in result.prices.sample(6, random_state=0).itertuples():
        extra = pd.DataFrame({"node": [place.node], "commodity": [place.commodity], "quantity": [step]})
        more = run(case, demand=pd.concat([case["demand"], extra]))
        assert (more.summary["objective"] - result.summary["objective"]) / step == pytest.approx(place.price, abs=2e-2)


@pytest.mark.parametrize("congested", [False, True])
def test_a_working_set_finds_the_optimum_over_all_lanes(congested):
    case = dense(2, 60, 70, congested=congested)
    result = run(case)
    assert_equilibrium(case, result)
    assert result.summary["objective"] == pytest.approx(optimum(case), rel=1e-8)
    assert result.constraints.query("kind == 'supply'")["multiplier"].min() == pytest.approx(0, abs=1e-7)


@pytest.mark.parametrize("congested", [False, True])
def test_a_working_set_grows_when_the_cheapest_lanes_cannot_meet_the_demand(congested):
    """Along a line with the suppliers at one end, nearly every node's cheapest lanes lead to the same few."""
    case = dense(3, 50, 60, congested=congested)
    tails, heads = np.divmod(np.arange(50 * 60), 60)
    case["links"] = case["links"].assign(cost=(heads + 50 - tails) ** 2 / 100, max_flow=np.nan)
    result = run(case)
    assert_equilibrium(case, result)
    assert result.summary["objective"] == pytest.approx(optimum(case), rel=1e-8)


def test_a_large_working_set_is_solved_by_conjugate_gradients_to_the_same_conditions():
    case = dense(5, 520, 520, congested=True)
    result = run(case)
    flows, price = result.flows, result.prices.set_index("node")["price"]
    margins = price[flows["from"]].to_numpy() + flows["cost"] + flows["limit_price"] - price[flows["to"]].to_numpy()
    assert np.abs(np.minimum(margins, flows["flow"])).max() < 1e-6
    received = flows.groupby("to")["flow"].sum()[case["demand"]["node"]]
    assert received.to_numpy() == pytest.approx(case["demand"]["quantity"].to_numpy(), abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("congested", [False, True])
def test_tariffs_on_balanced_supply_leave_the_smallest_rent_at_zero(congested, seed):
    case = dense(seed, 8, 20, congested=congested)
    case["links"] = case["links"].assign(max_flow=np.nan, tariff_rate=np.resize([0, 0.2, 0.1], 160))
    result = run(case)
    assert_equilibrium(case, result)
    assert result.constraints["multiplier"].min() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("method", ["adm", "adm-fast"])
@pytest.mark.parametrize("kind", ["linear", "curves"])
def test_methods_that_use_only_values_reach_the_same_optimum(kind, method):
    model, options = KINDS[kind]
    case = economy(1, model, nodes=4, **options)
    result = run(case, solver={"method": method, "tolerance": 1e-5})
    assert (result.status, result.summary["method"]) == ("solved", method)
    assert result.summary["objective"] == pytest.approx(optimum(case), rel=1e-3)
