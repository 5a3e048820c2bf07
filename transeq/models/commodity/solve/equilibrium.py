"""The whole course of a solve: rule out that there is no equilibrium, find one, and settle its prices."""

from dataclasses import replace

from transeq.errors import Notice
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.network import Trade
from transeq.models.commodity.solve.budget import Effort
from transeq.models.commodity.solve.column_generation import Found, search
from transeq.models.commodity.solve.feasibility import Breach, least_breach, needs_flow
from transeq.models.commodity.solve.price_level import search_lowest_level
from transeq.models.commodity.solve.prices import Settled, as_found, settle
from transeq.models.commodity.solve.unbounded import refuse_endless_prices, refuse_endless_trade
from transeq.models.commodity.solve.working_set import every_arc, first_arcs

# Prices that are moved far lose digits on the way, which takes another search to win back.
MOST_RESUMES = 4


def find_equilibrium(economy: Economy, effort: Effort, start: Trade) -> tuple[Found, Settled] | Breach:
    """The best trade found, or the breach that proves that there is none. Raises InputError if it is unbounded."""
    network = economy.network
    values_only = effort.solver.method in ("adm", "adm-fast")
    # The paper's methods are run on the whole problem, as is a cost function that must see every link.
    if network.curves is not None and network.curves.own is not None:
        working = every_arc(network)
    else:
        working = ~network.prohibitive if values_only else first_arcs(network)
    working = working | (start.flows > 0)
    refuse_endless_trade(economy, effort, working)

    # A linear program shows by itself whether its working set is feasible. Any other problem is made sure of first.
    if network.has_constant_costs and not network.has_markups and not values_only:
        found = search(network, effort, working, start)
        if not found.infeasible:
            return _settled(economy, effort, found)
    if needs_flow(network):
        breach = least_breach(network, effort, working)
        if breach.cut_short:
            return replace(breach.found, trade=start), as_found(network, start)
        if breach.needed:
            return breach
        working = breach.working
    lowest = search_lowest_level(economy, effort, working, start) if network.has_markups else None
    return _settled(economy, effort, lowest or search(network, effort, working, start))


def _settled(economy: Economy, effort: Effort, found: Found) -> tuple[Found, Settled]:
    network, tolerance = economy.network, effort.solver.tolerance
    if found.ending != "solved":
        return found, as_found(network, found.trade)
    settled = settle(network, found.trade, tolerance)
    for _ in range(MOST_RESUMES):
        if settled.residuals.worst <= tolerance:
            break
        resumed = search(network, effort, found.working, network.without_bounds(settled.trade))
        if resumed.ending != "solved":
            break
        found, settled = resumed, settle(network, resumed.trade, tolerance)
    if settled.residuals.worst > tolerance:
        text = "Some prices could lie anywhere in a range. Those given hold, but may not be at its end."
        effort.notices.append(Notice("prices-not-unique", text))
        settled = as_found(network, found.trade)._replace(priced=settled.priced)
    refuse_endless_prices(economy, settled.trade)
    return found, settled
