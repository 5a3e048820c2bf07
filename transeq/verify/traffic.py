"""The checks of a traffic assignment."""

from collections.abc import Mapping

import pandas as pd

from transeq.errors import Findings
from transeq.models.limits.rows import Limits
from transeq.models.traffic.spec import TrafficSpec
from transeq.result import Result
from transeq.tables.table import Table
from transeq.tables.topology import Topology
from transeq.verify import analysis
from transeq.verify.assignment import Assignment
from transeq.verify.audit import Audit
from transeq.verify.constraints import stated_limits
from transeq.verify.contents import Contents, check_contents
from transeq.verify.copies import check_ends
from transeq.verify.limits import check_covered_links
from transeq.verify.proof import check_nearest_flows, check_proof
from transeq.verify.roads import Roads
from transeq.verify.routes import check_routes
from transeq.verify.select_links import check_select_links
from transeq.verify.skims import check_skims
from transeq.verify.summary import was_cut_short
from transeq.verify.travellers import Travellers, read_travellers


def check_traffic(spec: TrafficSpec, tables: Mapping[str, Table], result: Result, audit: Audit) -> Topology:
    """Returns the network that the results were checked on."""
    findings = Findings()
    roads = Roads(spec, tables, findings)
    classes = read_travellers(spec, tables, roads, findings)
    findings.raise_faults()
    names = pd.Index([group.name for group in spec.classes], dtype="str")
    limits = stated_limits(spec.constraints, roads.topology, tables, names, "class")
    contents = _contents(spec, tables, classes, limits, result)
    check_contents(contents, result, audit)

    assignment = Assignment(roads, classes, limits, result)
    if result.status == "infeasible":
        check_proof(assignment, audit)
        check_nearest_flows(assignment, audit)
    else:
        assignment.check_flows(audit)
        assignment.check_costs(audit)
        assignment.check_equilibrium(audit)
        analysis.check_objective_given(assignment, audit)
    assignment.check_totals(audit)
    analysis.check_demand(assignment, audit)
    analysis.check_partners(assignment, audit)
    check_ends(assignment.flows, roads.links.frame, roads.names, audit)
    link_of_column = roads.names.append([roads.names] * (len(classes) - 1))
    check_covered_links(limits, link_of_column, result.tables["constraint_links"], audit)

    if contents.tables["turn_flows"]:
        analysis.check_turns(assignment, tables["turns"], audit)
    if contents.tables["tolls"]:
        analysis.check_tolls(assignment, audit)
    routes = check_routes(assignment, audit) if contents.tables["routes"] else None
    if contents.tables["select_links"]:
        check_select_links(assignment, spec.analysis.select_links, routes, audit)
    if contents.tables["skims"]:
        demands = [tables[f"classes.{name}.demand"] for name in names] or [tables["demand"]]
        check_skims(assignment, demands, routes, audit)
    if contents.keys["price_of_anarchy"]:
        analysis.check_price_of_anarchy(assignment, audit)
    return roads.topology


def _contents(
    spec: TrafficSpec, tables: Mapping[str, Table], classes: list[Travellers], limits: Limits, result: Result
) -> Contents:
    infeasible = result.status == "infeasible"
    wanted = spec.analysis
    needs_tolls = len(limits) > 0 or spec.assignment.principle == "system-optimum"
    return Contents(
        tables={
            "turn_flows": "turns" in tables and bool(tables["turns"].numbers("penalty").any()),
            "tolls": needs_tolls and not infeasible,
            "skims": wanted.skims and not infeasible,
            "routes": wanted.routes and not infeasible,
            "select_links": bool(wanted.select_links) and not infeasible,
            "proof": infeasible,
            "loosening": infeasible and ("loosening" in result.tables or not was_cut_short(result)),
        },
        columns=[("constraints", "shared_with")],
        keys={
            "trips": True,
            "trips.dropped": spec.assignment.no_route == "drop",
            "trips.suppressed": any((group.pairs["elasticity"] < 0).any() for group in classes),
            "price_of_anarchy": wanted.price_of_anarchy and result.status == "solved",
        },
    )
