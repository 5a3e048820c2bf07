"""The transportation and spatial-price models, from checked tables to an outcome."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from transeq.errors import Findings
from transeq.models.commodity.build.economy import Economy, read_economy
from transeq.models.commodity.build.ignored import warn_of_ignored
from transeq.models.commodity.build.monotone import modulus, warn_if_not_monotone
from transeq.models.commodity.results import tables as results
from transeq.models.commodity.results.books import Books
from transeq.models.commodity.results.oddities import oddities
from transeq.models.commodity.solve.budget import Effort
from transeq.models.commodity.solve.column_generation import Found
from transeq.models.commodity.solve.equilibrium import find_equilibrium
from transeq.models.commodity.solve.explain import explain
from transeq.models.commodity.solve.feasibility import Breach
from transeq.models.commodity.solve.leeway import rows_with_leeway
from transeq.models.commodity.solve.prices import Settled, unpriced
from transeq.models.commodity.solve.warm_start import first_trade, saved
from transeq.models.commodity.spec import CommoditySpec, SpatialPriceSpec
from transeq.models.outcome import Outcome, State
from transeq.models.own_cost import check_own_cost
from transeq.tables.ids import listed
from transeq.tables.table import Table
from transeq.vi.driver import Progress, Record


def build(spec: CommoditySpec, tables: Mapping[str, Table], findings: Findings) -> "CommodityModel":
    """Raises InputError with every fault of the input."""
    check_own_cost(spec, findings)
    economy = read_economy(spec, tables, findings)
    warn_of_ignored(spec, tables, economy, findings)
    warn_if_not_monotone(economy, findings)
    if spec.solver.method == "adm" and spec.solver.mu is None:
        spec = spec.model_copy(update={"solver": spec.solver.model_copy(update={"mu": modulus(economy, findings)})})
    return CommodityModel(spec, economy, findings)


class CommodityModel:
    def __init__(self, spec: CommoditySpec, economy: Economy, findings: Findings) -> None:
        self._spec, self._economy, self._findings = spec, economy, findings

    def describe(self) -> dict[str, float]:
        geography, markets = self._economy.geography, self._economy.markets
        return {
            "nodes": len(geography.topology.node_ids),
            "links": len(geography.topology.links),
            "commodities": len(geography.weights),
            "supply rows": int((~markets.is_demand).sum()),
            "demand rows": int(markets.is_demand.sum()),
            "limits": len(self._economy.limits),
        }

    def solve(self, progress: Progress | None = None, start: State | None = None) -> Outcome:
        effort = Effort(self._spec.solver, progress)
        answer = find_equilibrium(self._economy, effort, first_trade(self._economy, start, self._findings))
        outcome = self._infeasible(effort, answer) if isinstance(answer, Breach) else self._outcome(effort, *answer)
        if not isinstance(answer, Breach) and answer[0].ending == "solved":
            self._tell_of_leeway(answer[1])
            for warning in oddities(self._economy, answer[1].trade):
                self._findings.warn("odd-equilibrium", warning)
        for notice in effort.notices:
            self._findings.tell(notice)
        return outcome

    def _tell_of_leeway(self, settled: Settled) -> None:
        limits = self._economy.limits
        if len(rows := rows_with_leeway(self._economy.network, settled, self._spec.solver.tolerance)):
            self._findings.notice(
                "multipliers-not-unique",
                f"The multipliers of {listed(limits.names[limits.sides()[0][rows]])} could lie anywhere in a range, "
                "and so could the prices that they shape. Those given hold, but loosening may gain less.",
            )

    def _infeasible(self, effort: Effort, breach: Breach) -> Outcome:
        explanation = explain(self._economy, effort, breach)
        outcome = self._outcome(effort, breach.found, unpriced(self._economy.network, explanation.flows))
        unknown = {"gap", "complementarity", "objective", "welfare", "accounts", "typical_price"} & set(outcome.summary)
        facts = {
            "status": "infeasible",
            "reason": explanation.reason,
            "violation": explanation.violation,
            "shortfall": explanation.shortfall,
            "conflict": explanation.conflict,
        }
        tables = {"constraint_links": outcome.tables["constraint_links"], "loosening": explanation.loosening}
        return replace(outcome, summary=outcome.summary | dict.fromkeys(unknown) | facts, tables=tables, state={})

    def _outcome(self, effort: Effort, found: Found, settled: Settled) -> Outcome:
        economy, topology = self._economy, self._economy.geography.topology
        books, history = Books(economy, settled.trade), effort.history or [Record(0, 0.0, *settled.residuals)]
        prices = results.price_table(books, settled)
        welfare = results.welfare_table(books, prices)
        summary = {
            "status": "solved" if found.ending == "solved" else "not-converged",
            "reason": found.reason,
            "method": found.method,
            "iterations": len(history) - 1,
            **settled.residuals._asdict(),
            **self._totals(books),
            "accounts": {name: float(welfare[name].sum()) for name in results.ACCOUNTS},
        }
        tables = {
            "constraint_links": results.limit_links(economy),
            "markets": results.market_table(books),
            "welfare": welfare,
        }
        return Outcome(
            summary=summary,
            flows=results.flow_table(books, settled),
            prices=prices,
            constraints=results.limit_table(economy, settled, self._spec.solver.tolerance),
            convergence=pd.DataFrame(history, columns=list(Record._fields)),
            links=topology.links.frame.reset_index(drop=True),
            nodes=topology.nodes,
            crs=topology.crs,
            tables=tables,
            state=saved(settled.trade),
        )

    def _totals(self, books: Books) -> dict[str, Any]:
        markets = self._economy.markets
        totals: dict[str, Any] = {"total_cost": books.used.flow @ books.used.cost, "objective": books.objective()}
        if isinstance(self._spec, SpatialPriceSpec):
            totals["welfare"] = books.welfare()
        totals["quantity"] = books.quantity[markets.is_demand].sum()
        if markets.may_go_short.any():
            totals["shortage"] = books.shortage.sum()
        if np.isfinite(self._economy.limits.penalty).any():
            totals["penalties"] = books.penalties
        totals |= {"typical_flow": books.mean_demand(), "typical_price": books.mean_price()}
        return {name: float(value) + 0.0 if np.isfinite(value) else None for name, value in totals.items()}
