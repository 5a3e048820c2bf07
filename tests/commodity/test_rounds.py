"""The steps of a round, each by itself. The residuals hide a fault in most of them, at the price of time.

All data is invented. A small network's arcs are its lanes, the mill's supply, the town's demand and any excess.
"""

import numpy as np
import pytest
from pytest import approx
from scipy import sparse

import transeq
from tests.commodity.instances import dense, economy, frame, run
from transeq.clock import Clock
from transeq.errors import Findings
from transeq.formats import read_inputs
from transeq.models.commodity.build.curves import Curves
from transeq.models.commodity.build.economy import read_economy
from transeq.models.commodity.build.network import Trade
from transeq.models.commodity.build.sizes import SAMPLE, connected
from transeq.models.commodity.solve import column_generation
from transeq.models.commodity.solve.budget import RunBudget
from transeq.models.commodity.solve.duals.prices import settle
from transeq.models.commodity.solve.focus import focus_on
from transeq.models.commodity.solve.formulation import Formulation
from transeq.models.commodity.solve.residuals import Terms
from transeq.models.commodity.solve.tidy import tidied
from transeq.models.spec import Solver
from transeq.scenario import load
from transeq.vi.problem import Factored

TWO_WAYS = frame("link_id from to cost", ("rail", "Mill", "Town", 4), ("road", "Mill", "Town", 5))
YARD = frame(
    "link_id from to cost", ("rail", "Mill", "Town", 4), ("out", "Town", "Yard", 0), ("back", "Yard", "Town", 0)
)
MARKETS = {"supply": frame("node quantity", ("Mill", np.inf)), "demand": frame("node quantity", ("Town", 10))}


def network_of(links=TWO_WAYS, model="transportation", **keys):
    keys = MARKETS | keys
    data = {key: keys.pop(key) for key in ("supply", "demand", "cross_effects") if key in keys}
    spec = load({"model": model.replace("_", "-"), "data": {"links": links, **data}, **keys})
    return read_economy(spec, read_inputs(spec, Findings()).tables, Findings()).network


def trade_of(flows, prices, multipliers=()):
    return Trade(np.array(flows, float), np.array([*prices, 0], float), np.array(multipliers, float))


def focus_of(network, trade, expected=0.0):
    return focus_on(network, trade, 1e-8, np.full(len(trade.flows), expected), boldly=False)


def master_of(network, trade):
    return Formulation(network, trade, focus_of(network, trade), floored=True, for_newton=False)


def test_only_a_slope_that_is_infinite_at_zero_is_taken_at_the_least_load():
    powers, loads = np.array([0.5, 0.5, 1, 2, 2, -1]), np.array([0, 9, 0, 0, 1, 1.0])
    slopes = Curves(np.full(6, 2.0), np.ones(6), powers).slopes(loads, least=np.full(6, 4.0))
    assert slopes.tolist() == approx([1 / 2, 1 / 3, 2, 0, 4, -2])


def test_an_idle_square_root_has_the_slope_of_a_trace_of_the_least_market():
    network = network_of(TWO_WAYS.assign(cost_slope=2, cost_power=0.5))
    master = master_of(network, trade_of([10, 0, 10, 10], [0, 4]))
    assert master.problem.jacobian(master.start.x)[:2].tolist() == approx([10**-0.5, 1e-10**-0.5])


def test_a_wild_trial_step_raises_no_warning():
    curves, wild = Curves(np.ones(1), np.ones(1), np.array([4.0])), np.array([1e200])
    assert (curves(wild)[0], curves.slopes(wild, np.ones(1))[0]) == (np.inf, np.inf)


def with_rates(tariff_rate, export_tax_rate):
    case = economy(1, "spatial_price")
    return case | {"links": case["links"].assign(tariff_rate=tariff_rate, export_tax_rate=export_tax_rate)}


def of_one_heavy_commodity():
    markets = {side: table.assign(commodity="ore") for side, table in MARKETS.items()}
    return {"links": TWO_WAYS.assign(cost_slope=1), "commodities": [{"name": "ore", "weight": 3}], **markets}


@pytest.mark.parametrize(
    ("case", "form"),
    [
        (of_one_heavy_commodity(), np.ndarray),
        (economy(1, "spatial_price", bent=True), Factored),
        (with_rates(1.0, -0.5), sparse.csr_array),
        (economy(1, "spatial_price", cross="asymmetric", ad_valorem=True), sparse.csr_array),
    ],
    ids=["diagonal", "shared links", "rates that cancel", "asymmetric"],
)
def test_the_jacobian_is_that_of_f(case, form):
    network = network_of(**case)
    problem = master_of(network, network.idle()).problem
    x, direction = np.random.default_rng(0).uniform(1, 2, (2, problem.size))
    jacobian = problem.jacobian(x)
    assert isinstance(jacobian, form)
    if form is Factored:
        change = jacobian.diagonal * direction + jacobian.D.T @ (jacobian.slopes * (jacobian.D @ direction))
    else:
        change = jacobian * direction if form is np.ndarray else jacobian @ direction
    by_differences = (problem.f(x + 1e-6 * direction) - problem.f(x - 1e-6 * direction)) / 2e-6
    assert change == approx(by_differences, rel=1e-5, abs=1e-6)


def test_only_a_lane_that_is_far_from_paying_is_held():
    links = frame("from to cost", *(("Mill", "Town", cost) for cost in (4, 5, 1e20)))
    assert focus_of(network_of(links), trade_of([10, 0, 0, 10, 10], [0, 4])).held[:3].tolist() == [False, False, True]


def test_a_limit_is_remote_only_if_it_is_far_off_and_has_no_price():
    limits = [{"name": name, "max": most} for name, most in (("near", 99), ("far", 1e20), ("priced", 1e20))]
    focus = focus_of(network_of(constraints=limits), trade_of([10, 0, 10, 10], [0, 5], [0, 0, 1]))
    assert focus.remote_rows.tolist() == [False, True, False]


def opposed_limits():
    """Their multipliers cancel, so both can be far above every price."""
    return network_of(constraints=[{"name": "most", "max": 10}, {"name": "least", "min": 10}])


@pytest.mark.parametrize(("multiplier", "relative"), [(1, False), (1e6, True)])
def test_multipliers_far_above_the_errors_are_solved_for_as_changes(multiplier, relative):
    assert focus_of(opposed_limits(), trade_of([0, 10, 10, 10], [0, 5], [multiplier] * 2)).relative == relative


def test_the_slack_of_a_priced_limit_costs_its_price():
    master = master_of(opposed_limits(), trade_of([0, 10, 10, 10], [0, 5], [1e6, 1e6]))
    assert master.problem.costs.tolist() == [-1, 0, 0, 5, 1e6, 1e6]


def test_a_taxed_price_has_the_same_floor_when_it_is_solved_for_as_a_change():
    supply = frame("node quantity cost", ("Mill", np.inf, 1e9))
    network = network_of(TWO_WAYS.assign(export_tax_rate=1e-9), supply=supply)
    master = master_of(network, trade_of([0, 10, 10, 10], [1e9, 1e9 + 6]))
    assert not master.start.y.any()
    assert master.trade(master.start._replace(x=master.problem.lower)).prices[0] == approx(-4e-3, rel=1e-3)


def test_the_unit_of_flow_follows_the_flows_that_are_expected():
    network, trade = network_of(), trade_of([10, 0, 10, 10], [0, 4])
    assert focus_of(network, trade).flow.arc[0] == approx(10)
    assert focus_of(network, trade, expected=1e9).flow.arc[0] >= 1e9


def test_the_first_unit_of_price_allows_for_congestion():
    network = network_of(TWO_WAYS.assign(cost_slope=100))
    assert focus_of(network, network.idle()).price.node[0] == approx(0.1 * 100 * 10)


def test_the_lowest_scores_of_each_node_are_found():
    rng = np.random.default_rng(0)
    nodes, scores = rng.integers(0, 30, 400), rng.random(400)
    wanted = [at for at in range(400) if (scores[nodes == nodes[at]] < scores[at]).sum() < 6]
    assert sorted(column_generation._lowest(nodes, scores, 6)) == wanted


def rounds_on(network, working):
    return column_generation._Rounds(network, RunBudget(Solver(), Clock()), np.array(working, bool))


def test_a_closed_lane_never_enters():
    network = network_of(TWO_WAYS.assign(cost=[4, np.inf]))
    assert not rounds_on(network, [1, 0, 1, 1])._add_columns(Terms(network, trade_of([10, 0, 10, 10], [0, 4])))


def test_only_an_unused_lane_leaves_and_only_once():
    links = frame("from to cost tariff_rate", *(("Mill", "Town", cost, 0.1) for cost in (6, 9, 1, 2)))
    network = network_of(links)
    rounds, terms = rounds_on(network, [1, 1, 0, 0, 1, 1]), Terms(network, trade_of([10, 0, 0, 0, 10, 10], [0, 5]))
    assert rounds._add_columns(terms)
    assert rounds.working[:4].tolist() == [True, False, True, True]
    rounds.working[:4] = True, True, False, False
    rounds._add_columns(terms)
    assert rounds.working.all()


def test_the_history_is_within_the_tolerance_only_when_all_lanes_are():
    case = dense(1, 50, 50, congested=False)
    case["links"]["cost"] += 10 * np.add(*np.divmod(np.arange(2500), 50))  # misleads the choice of first columns
    case["demand"]["shortage_cost"] = 2000.0
    worst = run(case).convergence[["gap", "violation", "complementarity"]].max(axis=1).tolist()
    assert len(worst) > 2
    assert worst[-1] <= 1e-8 < min(worst[:-1])


def test_prices_under_ad_valorem_rates_go_below_zero_where_no_other_equilibrium_exists():
    supply, demand = frame("node quantity", ("Mill", 100)), frame("node intercept slope", ("Town", 50, -1))
    result = transeq.spatial_price(TWO_WAYS[:1].assign(tariff_rate=0.25), supply, demand)
    assert (result.status, result.prices["price"].tolist()) == ("solved", approx([-44, -50]))


def test_a_soft_limits_multiplier_is_brought_back_to_its_penalty():
    network = network_of(constraints=[{"name": "soft", "weight": 2, "max": 8, "penalty": 3}])
    assert tidied(network, trade_of([10, 0, 10, 10, 6], [0, 10], [3.1]), 1e-8).multipliers.tolist() == approx([3])


@pytest.mark.parametrize("links", [["out"], ["out", "back"]], ids=["bound", "row"])
def test_flow_circles_no_more_and_no_less_than_a_minimum_asks(links):
    network = network_of(YARD, constraints=[{"name": "least", "links": links, "min": 3 * len(links)}])
    flows = tidied(network, trade_of([10, 7, 7, 10, 10], [0, 4, 4], [0]), 1e-8).flows
    assert flows.tolist() == approx([10, 3, 3, 10, 10])


def test_an_idle_node_is_brought_down_to_its_cheapest_way_in():
    network = network_of(YARD[:2].assign(cost=[4, 1]))
    assert settle(network, trade_of([10, 0, 10, 10], [0, 4, 9]), 1e-8).trade.prices.tolist() == [0, 4, 5, 0]


@pytest.mark.parametrize("costs", [[1, 3], [3, 1]])
def test_an_idle_node_is_priced_by_the_cheapest_of_parallel_lanes(costs):
    links = frame("from to cost", ("Mill", "Town", 4), *(("Town", "Yard", cost) for cost in costs))
    priced = settle(network_of(links), trade_of([10, 0, 0, 10, 10], [0, 4, 0]), 1e-8)
    assert (priced.trade.prices[2], priced.reduced_costs[1:3].min()) == (5, 0)


def test_the_cost_cut_into_an_idle_node_counts_its_cheapest_way_out():
    rows = ("Mill", "Town", 4), ("Mill", "Yard", 2), ("Yard", "Town", 3), ("Yard", "Town", 9)
    assert transeq.transportation(frame("from to cost", *rows), **MARKETS).flows["cost_cut_needed"][1] == 1


def test_prices_that_a_loss_ties_by_a_ratio_are_not_moved_by_a_constant():
    network = network_of(TWO_WAYS[:1].assign(loss=0.5), supply=frame("node quantity", ("Mill", 20)))
    assert settle(network, trade_of([20, 20, 10], [3, 14], [0]), 1e-8).residuals.worst == 0


def test_a_bounds_multiplier_is_for_a_unit_of_what_it_counts():
    limit = {"name": "wagons", "links": ["rail"], "weight": 4, "max": 24}
    assert transeq.transportation(TWO_WAYS, **MARKETS, constraints=[limit]).constraints["multiplier"][0] == 0.25


def test_parts_are_whole_where_only_a_sample_of_arcs_is_joined_first():
    """Two paths, on which the sample leaves many gaps."""
    tails = np.arange(5 * SAMPLE)
    assert connected(tails, tails + 2, len(tails) + 2).tolist() == [0, 1] * (len(tails) // 2 + 1)
