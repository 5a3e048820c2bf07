"""A run's last round as the summary and the tables of its outcome."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from transeq.errors import Findings
from transeq.models.limits.report import constraint_links
from transeq.models.outcome import Outcome
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.results import analysis, tables
from transeq.models.traffic.results.duals import share_out_prices
from transeq.models.traffic.results.links import LinkResults, link_results, objective
from transeq.models.traffic.results.proportion import split_by_rule
from transeq.models.traffic.solve.column_generation import ColumnGeneration
from transeq.models.traffic.solve.round import Round
from transeq.models.traffic.solve.warm_start import saved_state
from transeq.vi.driver import Record, Run


class _Further(NamedTuple):
    tables: dict[str, pd.DataFrame]
    matrices: dict[str, pd.DataFrame]


def outcome_of(problem: TrafficProblem, rounds: ColumnGeneration, run: Run[Round], findings: Findings) -> Outcome:
    is_solved = run.ending == "solved"
    last = run.best
    shared_with: pd.Index | None = None
    if is_solved and last.prices.any():
        last, shared_with = share_out_prices(problem, last, findings)
    if is_solved:
        last = split_by_rule(problem, last, findings)
    links = link_results(problem, last)
    further = _further(problem, last, links, is_feasible=rounds.proof is None)
    summary: dict[str, Any] = {
        "status": "solved" if is_solved else "not-converged",
        "reason": rounds.reason(run),
        "method": rounds.methods[-1] if rounds.methods else "none",
        "methods": list(dict.fromkeys(rounds.methods)),
        "iterations": len(run.history) - 1,
        **{name: None if np.isnan(value) else value for name, value in last.residuals._asdict().items()},
        "total_cost": links.total_cost,
        "objective": objective(problem, last, links),
        "trips": tables.trip_counts(problem, last),
    }
    topology = problem.roads.topology
    return Outcome(
        summary=summary,
        flows=tables.flow_table(problem, links),
        prices=tables.price_table(problem, last),
        constraints=tables.limit_table(problem, last).assign(shared_with="" if shared_with is None else shared_with),
        convergence=pd.DataFrame(run.history, columns=list(Record._fields)),
        links=topology.links.frame.reset_index(drop=True),
        nodes=topology.nodes,
        crs=topology.crs,
        tables=further.tables,
        matrices=further.matrices,
        state=saved_state(problem, last, rounds.master.penalties.growth),
    )


def _further(problem: TrafficProblem, last: Round, links: LinkResults, is_feasible: bool) -> _Further:
    """The tables beyond the four that every run has. Flows that break the limits are not analysed."""
    wanted = problem.spec.analysis
    made = {"constraint_links": constraint_links(problem.limits, problem.roads.links)}
    matrices: dict[str, pd.DataFrame] = {}
    if problem.roads.turn_penalty.any():
        made["turn_flows"] = tables.turn_table(problem, links)
    if not is_feasible:
        return _Further(made, matrices)
    if len(problem.limits) or problem.marginal:
        made["tolls"] = tables.toll_table(problem, links)
    if wanted.skims:
        made["skims"], matrices = analysis.skims(problem, last, links)
    if wanted.routes:
        made["routes"] = analysis.route_table(problem, last, links)
    if wanted.select_links:
        made["select_links"] = analysis.select_link_table(problem, last)
    return _Further(made, matrices)
