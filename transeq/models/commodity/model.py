"""The transportation and spatial-price models, from checked tables to an outcome."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from transeq.clock import Clock
from transeq.errors import Findings, Notice
from transeq.models.commodity.build.economy import Economy, read_economy
from transeq.models.commodity.build.ignored import warn_of_ignored
from transeq.models.commodity.build.methods import suited_solver, warn_if_not_monotone
from transeq.models.commodity.results import tables as results
from transeq.models.commodity.results.oddities import warn_of_oddities
from transeq.models.commodity.results.welfare.accounts import TradeAccounts
from transeq.models.commodity.solve.budget import RunBudget
from transeq.models.commodity.solve.duals.prices import without_prices
from transeq.models.commodity.solve.equilibrium import FinalTrade, find_equilibrium
from transeq.models.commodity.solve.infeasibility import InfeasibleTrade
from transeq.models.commodity.solve.warm_start import cold_start, saved_state, warm_start
from transeq.models.commodity.spec import CommoditySpec, SpatialPriceSpec
from transeq.models.memory import MemoryShare
from transeq.models.outcome import STATE, Keeper, Outcome, State
from transeq.models.own_cost import check_own_cost
from transeq.tables.table import Table
from transeq.vi.driver import Progress, Record
from transeq.vi.monitor import NOT_MONOTONE, RAN_AWAY

# The keys of a summary that mean nothing without an equilibrium.
_OF_AN_EQUILIBRIUM = ("gap", "complementarity", "objective", "welfare", "accounts", "typical_price")


def build(spec: CommoditySpec, tables: Mapping[str, Table], findings: Findings) -> "CommodityModel":
    """Raises InputError with every fault of the input."""
    check_own_cost(spec, findings)
    economy = read_economy(spec, tables, findings)
    warn_of_ignored(spec, tables, economy, findings)
    warn_if_not_monotone(economy, findings)
    solver = suited_solver(spec.solver, economy, findings)
    return CommodityModel(spec.model_copy(update={"solver": solver}), economy, findings)


class CommodityModel:
    def __init__(self, spec: CommoditySpec, economy: Economy, findings: Findings) -> None:
        self._spec = spec
        self._economy = economy
        self._findings = findings

    def describe(self) -> dict[str, float]:
        geography = self._economy.geography
        is_demand = self._economy.markets.is_demand
        return {
            "nodes": len(geography.topology.node_ids),
            "links": len(geography.topology.links),
            "commodities": len(geography.weights),
            "supply rows": int((~is_demand).sum()),
            "demand rows": int(is_demand.sum()),
            "limits": len(self._economy.limits),
        }

    def memory(self) -> list[MemoryShare]:
        return []

    def solve(
        self,
        progress: Progress | None = None,
        start: State | None = None,
        clock: Clock | None = None,
        keep: Keeper | None = None,
    ) -> Outcome:
        economy = self._economy
        solver = self._spec.solver
        clock = clock or Clock(solver.time_limit)
        clock.restart()
        budget = RunBudget(solver, clock, progress)
        saved = None if start is None else warm_start(economy, start, solver.tolerance, self._findings)
        final = find_equilibrium(economy, budget, saved or cold_start(economy))
        is_solved = isinstance(final, FinalTrade) and final.solved
        for notice in budget.notices:
            if not (is_solved and self._is_moot(notice)):
                self._findings.tell(notice)

        if isinstance(final, InfeasibleTrade):
            final.explanation.tell(self._findings)
            return self._infeasible_outcome(budget, final)
        if final.solved:
            warn_of_oddities(economy, final.priced.trade, self._findings)
        state = {} if STATE in self._spec.omitted else saved_state(economy, final.priced.trade)
        outcome = replace(self._outcome(budget, final), state=state)
        if keep:
            keep(lambda: outcome)
        return outcome

    def _is_moot(self, notice: Notice) -> bool:
        """Whether the core said this of a round that failed, and it tells nothing of a run that was then solved."""
        # Any ad valorem tariff makes f a little less than monotone, which is worth telling only if that did harm.
        return notice.code == RAN_AWAY.code or (notice.code == NOT_MONOTONE.code and self._economy.network.has_markups)

    def _infeasible_outcome(self, budget: RunBudget, infeasible: InfeasibleTrade) -> Outcome:
        explanation = infeasible.explanation
        unpriced = without_prices(self._economy.network, infeasible.flows)
        outcome = self._outcome(budget, FinalTrade(unpriced, solved=False, reason=explanation.reason))
        unknown = {key: None for key in _OF_AN_EQUILIBRIUM if key in outcome.summary}
        summary = {**outcome.summary, **unknown, **explanation.summary, "violation": infeasible.violation}
        tables = {"constraint_links": outcome.tables["constraint_links"], **explanation.tables}
        if self._economy.markets.has_numbered_rows:  # Only this table says which row is `demand[Gary#2]`.
            tables["markets"] = outcome.tables["markets"]
        return replace(outcome, summary=summary, tables=tables)

    def _outcome(self, budget: RunBudget, final: FinalTrade) -> Outcome:
        economy = self._economy
        topology = economy.geography.topology
        priced = final.priced
        accounts = TradeAccounts(economy, priced.trade, is_equilibrium=final.solved)
        prices = results.price_table(accounts, priced)
        welfare = results.welfare_table(accounts, prices)
        history = budget.history or [Record(0, 0.0, *priced.residuals)]
        summary = {
            "status": "solved" if final.solved else "not-converged",
            "reason": final.reason,
            "method": budget.round_methods[-1] if budget.round_methods else "none",
            "methods": list(dict.fromkeys(budget.round_methods)),
            "iterations": budget.iterations,
            **priced.residuals._asdict(),
            **self._totals(accounts),
            "accounts": {name: float(welfare[name].sum()) for name in results.ACCOUNTS},
        }
        tables = {
            "constraint_links": results.limit_links(economy),
            "markets": results.market_table(accounts),
            "welfare": welfare,
        }
        return Outcome(
            summary=summary,
            flows=results.flow_table(accounts, priced),
            prices=prices,
            constraints=results.limit_table(economy, priced.trade, final.shared_with, budget.solver.tolerance),
            convergence=pd.DataFrame(history, columns=list(Record._fields)),
            links=topology.links.frame.reset_index(drop=True),
            nodes=topology.nodes,
            crs=topology.crs,
            tables=tables,
        )

    def _totals(self, accounts: TradeAccounts) -> dict[str, Any]:
        markets = self._economy.markets
        totals = {"total_cost": accounts.total_cost(), "objective": accounts.objective()}
        if isinstance(self._spec, SpatialPriceSpec):
            totals["welfare"] = accounts.welfare()
        totals["quantity"] = accounts.quantity[markets.is_demand].sum()
        if markets.may_go_short.any():
            totals["shortage"] = accounts.shortage.sum()
        if np.isfinite(self._economy.limits.penalty).any():
            totals["penalties"] = accounts.penalties
        totals["typical_flow"] = accounts.mean_demand()
        totals["typical_price"] = accounts.mean_price()
        return {name: _for_json(value) for name, value in totals.items()}


def _for_json(value: float) -> float | None:
    """A plain float, with no negative zero; None if it is not finite."""
    return float(value) + 0.0 if np.isfinite(value) else None
