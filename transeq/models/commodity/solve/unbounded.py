"""Finds trade that gains without end, and prices that rise without end. Either way there is no equilibrium."""

from dataclasses import replace

import numpy as np

from transeq.arrays import Flags, Ints
from transeq.errors import Fault, InputError
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.markets import HIGHEST_PRICE
from transeq.models.commodity.build.network import Network, Trade
from transeq.models.commodity.solve.budget import Effort
from transeq.models.commodity.solve.column_generation import search
from transeq.tables.ids import listed
from transeq.tables.topology import link_names

# Buyers of constant elasticity always pay something. This share of the least price in their part stands for that.
LEAST_BID = 1e-6
# A profit counts from this share of that price.
LEAST_PROFIT = 1e-8


def refuse_endless_trade(economy: Economy, effort: Effort, working: Flags) -> None:
    """Raise InputError if some flow could grow for ever at a profit."""
    if (program := _endless_part(economy.network)) is None:
        return
    found = search(program, effort.aside(), working)
    if found.ending == "interrupted":
        raise KeyboardInterrupt
    # The whole profit falls on the arcs that the program's own bounds hold back.
    used, sizes = np.flatnonzero(found.trade.flows), program.sizes
    homes = program.arcs.home[used]
    held_back = program.margins(found.trade)[used] < -LEAST_PROFIT * sizes.least_price[homes]
    if found.ending == "solved" and held_back.any():
        raise InputError(_explained(economy, used[np.isin(sizes.part[homes], sizes.part[homes[held_back]])]))


def refuse_endless_prices(economy: Economy, trade: Trade) -> None:
    """Raise InputError if a market of constant elasticity has been pushed to the end of its curve."""
    markets, prices = economy.markets, economy.market_prices(trade)
    if (beyond := markets.constant_elasticity & (prices >= HIGHEST_PRICE * markets.slope)).any():
        message = f"the price of {listed(economy.market_labels[beyond])} would rise over a million-fold"
        raise InputError(Fault(message, suggestion="Check its units and elasticity, or use a linear curve."))


def _endless_part(network: Network) -> Network | None:
    """The arcs that nothing slows or stops, each with room for one typical flow; None if none of them pays.

    No prices can make all of them break even exactly when this program has a profit.
    """
    arcs, curves = network.arcs, network.curves
    assert curves is not None
    if arcs.base.min() >= 0 and curves.power.min() >= 0:
        return None
    never_sated = curves.power[arcs.curve] * arcs.weight < 0
    endless = (curves.flat[arcs.curve] | never_sated | (arcs.weight == 0)) & np.isinf(network.box.upper)
    costs = arcs.base - LEAST_BID * network.sizes.least_price[arcs.home] * never_sated
    if not (endless & (costs < 0)).any():
        return None
    # Dividing an arc by its markup leaves its price condition as it is, and makes it one of a linear program.
    ray = replace(
        arcs,
        base=costs / arcs.markup,
        kept=arcs.kept / arcs.markup,
        markup=np.ones(len(arcs)),
        lower=np.zeros(len(arcs)),
        upper=endless * network.sizes.flow[arcs.home],
    )
    rows = network.rows.multiply(1 / arcs.markup).tocsr()
    return replace(network, arcs=ray, curves=None, rows=rows, bounds=np.zeros_like(network.bounds))


def _explained(economy: Economy, ray: Ints) -> Fault:
    geography, span = economy.geography, economy.market_arcs
    links = listed(link_names(geography.topology.links)[geography.link[ray[ray < span.start]]].unique())
    markets = economy.market_labels[ray[(ray >= span.start) & (ray < span.stop)] - span.start]
    if not len(markets):
        message = f"the model is unbounded: goods gain by going round a cycle of links with a negative cost ({links})"
        return Fault(message, suggestion="Correct those costs or subsidies, or give one of the links a max_flow.")
    route = f", over the links {links}" if links else ""
    message = f"the model is unbounded: trade between {listed(markets)} gains on every unit, however many{route}"
    return Fault(message, suggestion="Give one of the curves a slope or a capacity, or a link a max_flow.")
