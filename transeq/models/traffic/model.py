"""The traffic model: built from checked tables, solved in rounds, and reported."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from transeq.errors import Findings
from transeq.jit import Workers, announce_compiling
from transeq.models.limits.report import constraint_links
from transeq.models.outcome import Outcome, State
from transeq.models.own_cost import OwnCost
from transeq.models.traffic.build.costs import build_costs, check_co_coercive
from transeq.models.traffic.build.problem import TrafficProblem, build_problem
from transeq.models.traffic.results import analysis
from transeq.models.traffic.results import tables as results
from transeq.models.traffic.results.duals import share_out_prices
from transeq.models.traffic.results.links import LinkResults, link_results, objective
from transeq.models.traffic.results.proportion import proportional
from transeq.models.traffic.solve.column_generation import Equilibrium
from transeq.models.traffic.solve.round import Round, measure
from transeq.models.traffic.solve.warm_start import saved_state, start
from transeq.models.traffic.spec import TrafficSpec
from transeq.network.assignment import Router
from transeq.network.prepare import prepare_kernels
from transeq.tables.table import Table
from transeq.vi.clock import Clock
from transeq.vi.driver import Progress, Record, Run, Stop, drive

MOST_ROUNDS = 1000
PATIENCE = 80


def build(spec: TrafficSpec, tables: Mapping[str, Table], findings: Findings) -> "TrafficModel":
    """Raises `InputError` with every fault found."""
    return TrafficModel(build_problem(spec, tables, findings), findings)


@dataclass(frozen=True)
class TrafficModel:
    problem: TrafficProblem
    findings: Findings

    def describe(self) -> dict[str, float]:
        problem = self.problem
        return {
            "nodes": len(problem.roads.topology.node_ids),
            "links": len(problem.roads.links),
            "zones": len(problem.demand.zones),
            "pairs": len(problem.trips),
            "trips": float(problem.demand.trips.sum()),
            "limits": len(problem.limits),
        }

    def solve(self, progress: Progress | None = None, start: State | None = None) -> Outcome:
        solver = self.problem.spec.solver
        with announce_compiling(progress), Workers(solver.threads) as workers:
            prepare_kernels()
            router, clock = self.problem.router(workers), Clock(solver.time_limit)
            equilibrium, run = self._run(self.problem, router, clock, start, progress)
            if equilibrium.proof:
                return self._infeasible(equilibrium, run, progress)
            outcome = self._outcome(equilibrium, run)
            if self.problem.spec.analysis.price_of_anarchy and run.ending == "solved":
                outcome.summary["price_of_anarchy"] = self._price_of_anarchy(outcome, router, clock)
            return outcome

    def _run(
        self,
        problem: TrafficProblem,
        router: Router,
        clock: Clock,
        state: State | None,
        progress: Progress | None,
    ) -> tuple[Equilibrium, Run[Round]]:
        spec = problem.spec
        own = OwnCost(spec, len(problem.roads.links)) if spec.cost else None
        costs = build_costs(problem.roads, problem.classes, problem.magnitudes, problem.marginal, own)
        first = start(problem, router, costs, state, self.findings)
        if spec.solver.method == "adm":
            check_co_coercive(first.costs)
        equilibrium = Equilibrium(problem, first, clock)
        stop = Stop(spec.solver.tolerance, spec.solver.max_iterations or MOST_ROUNDS, clock.left, PATIENCE)
        run = drive(equilibrium, stop, progress)
        # Charges make the swaps' costs fall here and there by their very form, which says nothing about the user's.
        # The delay curves all rise, so only interactions or a cost function can fail to be monotone.
        if problem.inequalities.symmetric and (own or not costs.symmetric):
            for notice in equilibrium.balancer.notices:
                self.findings.tell(notice)
        return equilibrium, equilibrium.conclude(run)

    def _outcome(self, equilibrium: Equilibrium, run: Run[Round]) -> Outcome:
        problem, last, partners = self.problem, run.best, None
        if run.ending == "solved" and last.prices.any():
            last, partners = share_out_prices(problem, last, self.findings)
        if not equilibrium.proof:
            last = self._proportional(last, run.ending == "solved")
        links = link_results(problem, last)
        constraints = results.limit_table(problem, last)
        tables, matrices = self._further_tables(last, links, on_request=not equilibrium.proof)
        summary: dict[str, Any] = {
            "status": "solved" if run.ending == "solved" else "not-converged",
            "reason": equilibrium.reason(run),
            "method": equilibrium.method,
            "iterations": len(run.history) - 1,
            **{name: None if np.isnan(value) else value for name, value in last.residuals._asdict().items()},
            "total_cost": links.total_cost,
            "objective": objective(problem, last, links),
            "trips": results.trip_counts(problem, last),
        }
        topology = problem.roads.topology
        return Outcome(
            summary,
            results.flow_table(problem, links),
            results.price_table(problem, last),
            constraints.assign(shared_with="" if partners is None else partners),
            pd.DataFrame(run.history, columns=list(Record._fields)),
            topology.links.frame.reset_index(drop=True),
            topology.nodes,
            topology.crs,
            tables,
            matrices,
            saved_state(problem, last, equilibrium.balancer.springs.stiffening),
        )

    def _proportional(self, last: Round, solved: bool) -> Round:
        """Only where some result tells pairs or classes apart, since it takes a few more searches."""
        problem, wanted = self.problem, self.problem.spec.analysis
        by_route = wanted.routes or wanted.skims or bool(wanted.select_links)
        if not solved or not (by_route or len(problem.classes) > 1):
            return last
        even = measure(problem, proportional(problem, last, 6 if by_route else 1), last.costs, last.prices)
        if even.residuals.worst <= problem.spec.solver.tolerance:
            return even
        self.findings.notice(
            "not-proportional", "Route and class flows are not proportional, as that would have missed the tolerance."
        )
        return last

    def _further_tables(
        self, last: Round, links: LinkResults, on_request: bool
    ) -> tuple[dict[str, pd.DataFrame], dict[str, pd.DataFrame]]:
        problem, wanted = self.problem, self.problem.spec.analysis
        tables = {"constraint_links": constraint_links(problem.limits, problem.roads.links)}
        matrices: dict[str, pd.DataFrame] = {}
        if problem.roads.turn_penalty.any():
            tables["turn_flows"] = results.turn_table(problem, links)
        if on_request and (len(problem.limits) or problem.marginal):
            tables["tolls"] = results.toll_table(problem, links)
        if on_request and wanted.skims:
            tables["skims"], matrices = analysis.skims(problem, last, links)
        if on_request and wanted.routes:
            tables["routes"] = analysis.route_table(problem, last, links)
        if on_request and wanted.select_links:
            tables["select_links"] = analysis.select_link_table(problem, last)
        return tables, matrices

    def _infeasible(self, equilibrium: Equilibrium, run: Run[Round], progress: Progress | None) -> Outcome:
        """The flows nearest to the limits, with no prices: those grow without bound."""
        assert equilibrium.proof is not None
        if progress:
            progress("No flow can meet the limits. Finding which are to blame.")
        why = equilibrium.feasibility.explain(equilibrium.proof)
        unpriced = measure(self.problem, run.best.assignment, run.best.costs, 0 * run.best.prices)
        outcome = self._outcome(equilibrium, replace(run, best=unpriced))
        summary: dict[str, Any] = {"status": "infeasible", "reason": "No flow can meet the limits.", "objective": None}
        summary |= {"shortfall": why.shortfall, "conflict": list(dict.fromkeys(why.proof["name"]))}
        if why.brimful:
            summary["reason"] = (
                "The demand fills a capacity exactly, and Kleinrock delay is infinite there. "
                "Any less demand, or any more capacity, would do."
            )
        tables = {**outcome.tables, "proof": why.proof}
        if why.cut_short:
            self.findings.notice(
                "explanation-cut-short", "The run was stopped before it had found the shortfall or the least loosening."
            )
        if why.loosening is not None:
            tables["loosening"] = why.loosening
        return replace(outcome, summary=outcome.summary | summary, tables=tables, state={})

    def _price_of_anarchy(self, outcome: Outcome, router: Router, clock: Clock) -> float | None:
        """Total cost in user equilibrium over that at the system optimum, under the same limits."""
        other = self.problem.under_other_principle()
        equilibrium, run = replace(self, findings=Findings())._run(other, router, clock, None, None)
        if run.ending != "solved":
            why = equilibrium.reason(run)
            self.findings.notice(
                "no-price-of-anarchy", f"There is no price of anarchy, as the other principle was not solved. {why}"
            )
            return None
        totals = [outcome.summary["total_cost"], link_results(other, run.best).total_cost]
        optimum, selfish = totals if self.problem.marginal else reversed(totals)
        return float(selfish / optimum) if optimum > 0 else None
