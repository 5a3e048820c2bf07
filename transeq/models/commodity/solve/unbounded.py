"""Finds trade that gains without end, and prices that rise without end. Either way there is no equilibrium.

Endless trade is a ray of the feasible set along which the cost falls. The rays are the flows on the arcs that nothing
slows or stops, under limits with their bounds at zero. Cutting them off at a typical flow leaves a linear program, and
no prices can make all of its arcs break even exactly when it has a profit.
"""

from dataclasses import replace

import numpy as np

from transeq.arrays import Flags, Ints
from transeq.errors import Fault, InputError
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.markets import HIGHEST_PRICE, LEAST_QUANTITY
from transeq.models.commodity.build.network import Network, Trade, used_arcs
from transeq.models.commodity.solve.budget import RunBudget
from transeq.models.commodity.solve.column_generation import generate_columns
from transeq.models.commodity.solve.phase_one import PhaseOneTrade, phase_one
from transeq.models.commodity.solve.residuals import Terms
from transeq.tables.ids import listed

# Buyers of constant elasticity always pay something. This share of the least price in their part stands for that.
LEAST_BID = 1e-6
# A profit counts from this share of that price.
LEAST_PROFIT = 1e-8


def refuse_endless_trade(economy: Economy, budget: RunBudget, working: Flags) -> None:
    """Raise InputError if some flow could grow for ever at a profit."""
    program = _ray_program(economy.network)
    if program is None:
        return
    result = generate_columns(program, budget.auxiliary(), working)
    if result.ending == "interrupted":
        raise KeyboardInterrupt
    if result.ending != "solved":
        return

    # The whole profit falls on the arcs that the program's own bounds hold back.
    used = used_arcs(result.trade.flows)
    homes = program.arcs.home[used]
    profits = -Terms(program, result.trade).reduced_costs[used]
    held_back = profits > LEAST_PROFIT * program.sizes.least_price[homes]
    if held_back.any():
        parts = program.sizes.part[homes]
        ray = used[np.isin(parts, parts[held_back])]
        raise InputError(_fault_of_ray(economy, ray))


def refuse_endless_prices(economy: Economy, trade: Trade) -> None:
    """Raise InputError if a market of constant elasticity has been pushed to the end of its curve."""
    markets = economy.markets
    at_end = markets.constant_elasticity & (economy.market_prices(trade) >= HIGHEST_PRICE * markets.slope)
    if at_end.any():
        raise InputError(_fault_of_curve_end(economy, at_end))


def refuse_curves_cut_off(economy: Economy, budget: RunBudget, nearest: PhaseOneTrade) -> None:
    """Raise InputError if no flow fits only because curves of constant elasticity end at their highest price."""
    network = economy.network
    markets = economy.markets
    is_short = economy.market_prices(nearest.result.trade) > 0
    at_end = markets.constant_elasticity & is_short
    if not at_end.any():
        return
    lower = network.arcs.lower.copy()
    upper = network.arcs.upper.copy()
    lower[economy.market_arcs][at_end] = (LEAST_QUANTITY * markets.scale * markets.is_demand)[at_end]
    upper[economy.market_arcs][at_end] = np.inf
    whole_curves = replace(network, arcs=replace(network.arcs, lower=lower, upper=upper))
    trial = phase_one(whole_curves, budget, nearest.working)
    if not (trial.cut_short or trial.breaks_rules):
        raise InputError(_fault_of_curve_end(economy, at_end))


def _fault_of_curve_end(economy: Economy, at_end: Flags) -> Fault:
    message = f"the price of {listed(economy.market_labels[at_end])} would rise over a million-fold"
    return Fault(message, suggestion="Check its units and elasticity, or use a linear curve.")


def _ray_program(network: Network) -> Network | None:
    """The arcs that nothing slows or stops, each with room for one typical flow; None if none of them pays."""
    arcs = network.arcs
    curves = network.curves
    assert curves is not None
    if arcs.base.min() >= 0 and curves.power.min() >= 0:
        return None
    never_sated = curves.power[arcs.curve] * arcs.weight < 0
    never_slowed = curves.flat[arcs.curve] | never_sated | (arcs.weight == 0)
    endless = never_slowed & np.isinf(network.box.upper)
    costs = arcs.base - LEAST_BID * network.sizes.least_price[arcs.home] * never_sated
    if not (endless & (costs < 0)).any():
        return None

    # Dividing an arc by its markup leaves its price condition as it is, and makes it one of a linear program.
    rays = replace(
        arcs,
        base=costs / arcs.markup,
        kept=arcs.kept / arcs.markup,
        markup=np.ones(len(arcs)),
        lower=np.zeros(len(arcs)),
        upper=endless * network.sizes.flow.median[arcs.home],
    )
    rows = network.rows.multiply(1 / arcs.markup).tocsr()
    return replace(network, arcs=rays, curves=None, rows=rows, bounds=np.zeros_like(network.bounds))


def _fault_of_ray(economy: Economy, ray: Ints) -> Fault:
    market_arcs = economy.market_arcs
    is_lane = ray < market_arcs.start
    is_market = ~is_lane & (ray < market_arcs.stop)
    links = economy.geography.listed_links(ray[is_lane])
    markets = economy.market_labels[ray[is_market] - market_arcs.start]
    if not len(markets):
        message = f"the model is unbounded: goods gain by going round a cycle of links with a negative cost ({links})"
        return Fault(message, suggestion="Correct those costs or subsidies, or give one of the links a max_flow.")
    route = f", over the links {links}" if links else ""
    message = f"the model is unbounded: trade between {listed(markets)} gains on every unit, however many{route}"
    return Fault(message, suggestion="Give one of the curves a slope or a capacity, or a link a max_flow.")
