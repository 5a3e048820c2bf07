"""The transportation and spatial-price models, from checked tables to an outcome."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from transeq.arrays import Flags
from transeq.errors import Fault, Findings, InputError
from transeq.models.commodity import results
from transeq.models.commodity.books import Books
from transeq.models.commodity.economy import Economy, read_economy
from transeq.models.commodity.explain import explain
from transeq.models.commodity.feasibility import Breach, least_breach, needs_flow
from transeq.models.commodity.markets import HIGHEST_PRICE
from transeq.models.commodity.monotone import modulus, warn_if_not_monotone
from transeq.models.commodity.network import Trade
from transeq.models.commodity.prices import Settled, as_found, settle
from transeq.models.commodity.residuals import typical_of
from transeq.models.commodity.search import Effort, Found, search
from transeq.models.commodity.spec import CommoditySpec, SpatialPriceSpec
from transeq.models.commodity.start import first_trade, saved
from transeq.models.commodity.unbounded import refuse_unbounded
from transeq.models.commodity.working_set import every_arc, first_arcs
from transeq.models.outcome import Outcome, State
from transeq.tables.ids import listed
from transeq.tables.table import Table
from transeq.vi.driver import Progress, Record


def build(spec: CommoditySpec, tables: Mapping[str, Table], findings: Findings) -> "CommodityModel":
    """Raises InputError with every fault of the input."""
    if spec.cost_derivative and not spec.cost:
        findings.add(Fault("cost_derivative is given without cost"))
    economy = read_economy(spec, tables, findings)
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
        economy, network, effort = self._economy, self._economy.network, Effort(self._spec.solver, progress)
        trade = first_trade(economy, start, self._findings)
        working = self._first_arcs() | (trade.flows > 0)
        if needs_flow(network):
            breach = least_breach(network, effort, working)
            if breach.cut_short:
                return self._unfinished(breach.found, trade)
            if breach.needed:
                return self._infeasible(breach, effort)
            working = breach.working
        refuse_unbounded(economy, effort, working)

        found = search(network, effort, working, trade)
        for notice in found.notices:
            self._findings.notice(notice)
        if found.ending != "solved":
            return self._outcome(found, as_found(network, found.trade), "not-converged")
        settled = settle(network, found.trade, self._spec.solver.tolerance)
        self._refuse_endless_prices(settled)
        return self._outcome(found, settled, "solved")

    def _first_arcs(self) -> Flags:
        """The paper's methods are run on the whole problem, as is a cost function that must see every link."""
        whole = self._spec.cost is not None or self._spec.solver.method in ("adm", "adm-fast")
        return (every_arc if whole else first_arcs)(self._economy.network)

    def _refuse_endless_prices(self, settled: Settled) -> None:
        economy, markets = self._economy, self._economy.markets
        books = Books(economy, settled.trade)
        if (beyond := markets.constant_elasticity & (books.price >= HIGHEST_PRICE * markets.slope)).any():
            message = f"the price of {listed(economy.market_labels[beyond])} would rise over a million-fold"
            raise InputError(Fault(message, suggestion="Check its units and elasticity, or use a linear curve."))

    def _unfinished(self, found: Found, trade: Trade) -> Outcome:
        """The start, for a run that was stopped before it came to the costs."""
        settled = as_found(self._economy.network, trade)
        history = [Record(0, found.history[-1].seconds, *settled.residuals)]
        return self._outcome(replace(found, history=history), settled, "not-converged")

    def _infeasible(self, breach: Breach, effort: Effort) -> Outcome:
        network, explanation = self._economy.network, explain(self._economy, effort, breach)
        settled = as_found(network, network.idle()._replace(flows=explanation.flows))
        settled = settled._replace(priced=np.zeros_like(settled.priced))
        outcome = self._outcome(replace(breach.found, reason=explanation.reason), settled, "infeasible")
        unknown = {"gap", "complementarity", "objective", "welfare", "accounts", "typical_price"} & set(outcome.summary)
        facts = {
            "violation": explanation.violation,
            "shortfall": explanation.shortfall,
            "conflict": explanation.conflict,
        }
        tables = {"constraint_links": outcome.tables["constraint_links"], "loosening": explanation.loosening}
        return replace(outcome, summary=outcome.summary | dict.fromkeys(unknown) | facts, tables=tables, state={})

    def _outcome(self, found: Found, settled: Settled, status: str) -> Outcome:
        economy, topology = self._economy, self._economy.geography.topology
        books = Books(economy, settled.trade)
        prices = results.price_table(books, settled)
        welfare = results.welfare_table(books, prices)
        summary = {
            "status": status,
            "reason": found.reason,
            "method": found.method,
            "iterations": len(found.history) - 1,
            **settled.residuals._asdict(),
            **self._totals(books, settled),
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
            convergence=pd.DataFrame(found.history, columns=list(Record._fields)),
            links=topology.links.frame.reset_index(drop=True),
            nodes=topology.nodes,
            crs=topology.crs,
            tables=tables,
            state=saved(settled.trade),
        )

    def _totals(self, books: Books, settled: Settled) -> dict[str, Any]:
        markets, typical = self._economy.markets, typical_of(self._economy.network, settled.trade)
        totals: dict[str, Any] = {"total_cost": books.flow @ books.cost, "objective": books.objective()}
        if isinstance(self._spec, SpatialPriceSpec):
            totals["welfare"] = books.welfare()
        totals["quantity"] = books.quantity[markets.is_demand].sum()
        if markets.may_go_short.any():
            totals["shortage"] = books.shortage.sum()
        if np.isfinite(self._economy.limits.penalty).any():
            totals["penalties"] = books.penalties
        totals |= {"typical_flow": typical.flow, "typical_price": typical.price}
        return {name: float(value) + 0.0 if np.isfinite(value) else None for name, value in totals.items()}
