"""The checks of a traffic assignment."""

from collections.abc import Mapping

from transeq.errors import Findings
from transeq.models.limits.build import build_limits
from transeq.models.traffic.spec import TrafficSpec
from transeq.result import Result
from transeq.tables.table import Table
from transeq.verify.analysis import check_analysis
from transeq.verify.assignment import Assignment
from transeq.verify.audit import Audit
from transeq.verify.infeasible import check_proof
from transeq.verify.roads import Roads
from transeq.verify.travellers import read_travellers


def check_traffic(spec: TrafficSpec, tables: Mapping[str, Table], result: Result, audit: Audit) -> None:
    findings = Findings()
    roads = Roads(spec, tables, findings)
    classes = read_travellers(spec, tables, roads, findings)
    limits = build_limits(spec.constraints, roads.topology, tables, findings, groups=[c.name for c in spec.classes])
    findings.raise_faults()
    if result.status == "infeasible":
        check_proof(roads, classes, limits, result, audit)
        return
    assignment = Assignment(roads, classes, limits, result)
    assignment.check_flows(audit)
    assignment.check_costs(audit)
    assignment.check_equilibrium(audit)
    assignment.check_totals(audit)
    check_analysis(assignment, audit)
