"""The whole course of a solve: rule out that there is no equilibrium, find one, and choose its duals."""

from dataclasses import dataclass, replace

import pandas as pd

from transeq.arrays import Flags
from transeq.errors import Notice
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.methods import goes_to_highs, uses_only_values
from transeq.models.commodity.build.network import Network, Trade
from transeq.models.commodity.solve.budget import RunBudget
from transeq.models.commodity.solve.column_generation import TradeResult, every_arc, first_columns, generate_columns
from transeq.models.commodity.solve.duals.multipliers import share_multipliers
from transeq.models.commodity.solve.duals.price_level import solve_at_lowest_level
from transeq.models.commodity.solve.duals.prices import PricedTrade, as_found, settle
from transeq.models.commodity.solve.infeasibility import InfeasibleTrade, explain
from transeq.models.commodity.solve.phase_one import needs_flow, phase_one
from transeq.models.commodity.solve.unbounded import refuse_curves_cut_off, refuse_endless_prices, refuse_endless_trade
from transeq.models.spec import Solver

# Prices that are moved far lose digits on the way, which takes further rounds to win back.
MOST_RESUMES = 4


@dataclass(frozen=True)
class FinalTrade:
    """The trade to report, whether it is an equilibrium, why the run ended, and any limits that share a price."""

    priced: PricedTrade
    solved: bool
    reason: str
    shared_with: pd.Index | None = None


def find_equilibrium(economy: Economy, budget: RunBudget, start: Trade) -> FinalTrade | InfeasibleTrade:
    """The best trade found, or the account of why there is none. Raises InputError if the model is unbounded."""
    network = economy.network
    working = _first_working_set(network, budget.solver) | (start.flows > 0)
    refuse_endless_trade(economy, budget, working)

    # HiGHS shows by itself whether its working set is feasible. Any other method is given one that surely is.
    if goes_to_highs(budget.solver, network):
        result = generate_columns(network, budget, working, start)
        if not result.infeasible:
            return _finished(economy, budget, result)
    if needs_flow(network):
        nearest = phase_one(network, budget, working)
        if nearest.cut_short:
            return FinalTrade(as_found(network, start), solved=False, reason=nearest.result.reason)
        if nearest.breaks_rules:
            refuse_curves_cut_off(economy, budget, nearest)
            return explain(economy, budget, nearest)
        working = nearest.working

    lowest = solve_at_lowest_level(economy, budget, working, start) if network.has_markups else None
    result = lowest or generate_columns(network, budget, working, start)
    return _finished(economy, budget, result)


def _first_working_set(network: Network, solver: Solver) -> Flags:
    """A cost function of the user's own must see every link, and the paper's methods are run on the whole problem."""
    if network.curves is not None and network.curves.own is not None:
        return every_arc(network)
    if uses_only_values(solver, network):
        return ~network.prohibitive
    return first_columns(network)


def _finished(economy: Economy, budget: RunBudget, result: TradeResult) -> FinalTrade:
    if result.ending != "solved":
        return FinalTrade(as_found(economy.network, result.trade), solved=False, reason=result.reason)
    priced = _with_settled_prices(economy.network, budget, result)
    refuse_endless_prices(economy, priced.trade)
    priced, shared_with = share_multipliers(economy, budget, priced)
    return FinalTrade(priced, solved=True, reason=result.reason, shared_with=shared_with)


def _with_settled_prices(network: Network, budget: RunBudget, result: TradeResult) -> PricedTrade:
    tolerance = budget.solver.tolerance
    settled = settle(network, result.trade, tolerance)
    for _ in range(MOST_RESUMES):
        if settled.residuals.worst <= tolerance:
            break
        resumed = generate_columns(network, budget, result.working, network.without_bound_multipliers(settled.trade))
        if resumed.ending != "solved":
            break
        result = resumed
        settled = settle(network, result.trade, tolerance)
    if settled.residuals.worst <= tolerance:
        return settled
    text = "Some prices could lie anywhere in a range. Those given hold, but may not be at its end."
    budget.notices.append(Notice("prices-not-unique", text))
    return replace(as_found(network, result.trade), has_price=settled.has_price)
