"""Warnings of input that is read and has no effect, since the user who gave it expects one."""

from collections.abc import Iterator, Mapping

import numpy as np
import pandas as pd

from transeq.arrays import Flags
from transeq.errors import Findings
from transeq.models.traffic.build.classes import Classes
from transeq.models.traffic.build.demand import Demand, demand_keys
from transeq.models.traffic.build.roads import Roads, curve_kinds
from transeq.models.traffic.spec import TrafficSpec
from transeq.network.curves import AKCELIK, BPR, CONSTANT, KLEINROCK
from transeq.tables.ids import listed
from transeq.tables.table import Table
from transeq.tables.topology import link_names

CURVE_COLUMNS = ("delay", "alpha", "beta", "preload")


def warn_of_unused(
    spec: TrafficSpec, tables: Mapping[str, Table], roads: Roads, classes: Classes, demand: Demand, findings: Findings
) -> None:
    warnings = [
        *(_beside_own_cost(spec, roads) if spec.cost else _of_curves(spec, roads)),
        *_of_links(spec, roads),
        *_of_turns(tables.get("turns"), roads),
        *_of_interactions(tables.get("interactions"), roads),
        *_of_demand(spec, tables, classes, demand),
    ]
    if spec.solver.method != "adm" and (spec.solver.beta or spec.solver.delta or spec.solver.mu):
        warnings.append('solver.beta, delta and mu are not used, since they belong to the method "adm"')
    for warning in warnings:
        findings.warn("input-unused", f"{warning}.")


def _beside_own_cost(spec: TrafficSpec, roads: Roads) -> Iterator[str]:
    links = roads.links
    columns = [name for name in ("capacity", *CURVE_COLUMNS) if _given(links, name).any()]
    if columns:
        yield f"{links.file}: the cost function gives the times, so these do not shape them: {listed(columns)}"
    if spec.assignment.delay != "bpr":
        yield "assignment.delay is not used, since the cost function gives the times"
    if spec.states_another_period:
        yield "assignment.period is not used, since the cost function gives the times"


def _of_curves(spec: TrafficSpec, roads: Roads) -> Iterator[str]:
    links = roads.links
    kind = curve_kinds(links, spec.assignment)
    has_capacity = np.isfinite(links.numbers("capacity", np.inf))
    unused = [
        ("beta", has_capacity & (kind != BPR), "only the BPR curve has one"),
        ("alpha", has_capacity & (kind == KLEINROCK), "the Kleinrock curve has none"),
        *((name, ~has_capacity, "time is constant where there is no capacity") for name in CURVE_COLUMNS),
    ]
    for name, idle, why in unused:
        if (rows := idle & _given(links, name) & ~roads.closed).any():
            header = links.headers.get(name, name)
            yield f"{links.file}: {header} is not used on these links, since {why}: {listed(link_names(links)[rows])}"
    if spec.assignment.delay != "bpr" and not (has_capacity & ~_given(links, "delay")).any():
        yield "assignment.delay is not used, since every link names its own curve or has no capacity"
    if spec.states_another_period and not (roads.curves["kind"] == AKCELIK).any():
        yield "assignment.period is not used, since no link has an Akcelik curve"
    if spec.data.period_hours and not has_capacity.any():
        yield "data.period_hours is not used, since no link has a capacity"


def _of_links(spec: TrafficSpec, roads: Roads) -> Iterator[str]:
    links, topology = roads.links, roads.topology
    # Where turns have rules, a loop can be the way round one.
    has_rules = np.isin(topology.tails, topology.heads[roads.turns.from_link])
    if (loops := (topology.tails == topology.heads) & ~has_rules & ~roads.closed).any():
        names = listed(link_names(links)[loops])
        yield f"{links.file}: no route uses these links, since each leads from a node to itself: {names}"
    weighs_distance = spec.assignment.distance_weight or any(given.distance_weight for given in spec.classes)
    if weighs_distance and not links.numbers("length").any():
        yield f"distance_weight is not used, since {links.file} gives no length"
    has_cost = "cost" in links and pd.to_numeric(links.frame["cost"], errors="coerce").abs().gt(0).any()
    if has_cost and "cost" not in _columns_of_constraints(spec):
        yield f"{links.file}: cost is not used. In traffic a link's cost comes from free_flow_time, toll and length"


def _columns_of_constraints(spec: TrafficSpec) -> Iterator[object]:
    for constraint in spec.constraints:
        yield from constraint.weight.values() if isinstance(constraint.weight, dict) else [constraint.weight]
        yield from (constraint.min, constraint.max, *(constraint.where or ()))


def _of_turns(table: Table | None, roads: Roads) -> Iterator[str]:
    topology = roads.topology
    nodes = np.unique(topology.heads[roads.turns.from_link])
    if table is not None and len(ends := nodes[~topology.through[nodes]]):
        names = listed(topology.node_ids[ends])
        yield f"{table.file}: the turns at these nodes are not used, since no route may pass them: {names}"


def _of_interactions(table: Table | None, roads: Roads) -> Iterator[str]:
    if table is None or roads.loading is None:
        return
    # Each row of the loading has the link's own flow, with a weight of 1.
    slowed = roads.loading.sum(axis=1) > 1
    if (constant := slowed & (roads.curves["kind"] == CONSTANT) & ~roads.closed).any():
        names = listed(link_names(roads.links)[constant])
        yield f"{table.file}: the rows of these links are not used, since their time is constant: {names}"


def _of_demand(spec: TrafficSpec, tables: Mapping[str, Table], classes: Classes, demand: Demand) -> Iterator[str]:
    for key, elasticity in zip(demand_keys(classes), classes.elasticity, strict=True):
        table = tables[key]
        is_fixed = table.numbers("elasticity", elasticity) == 0
        if (rows := is_fixed & _given(table, "reference_price")).any():
            whose = f" of class {key.split('.', 1)[1].removesuffix('.demand')!r}" if classes.names else ""
            numbers = listed(pd.unique(table.frame.index[rows]))
            yield f"{table.file}: reference_price is not used in these rows{whose}, which have no elasticity: {numbers}"
        if (header := table.column("class")) and table.frame[header].nunique() > 1:
            yield f"{table.file}: {header} is not used, so all its trips count alike. Give each class its own table"
    if spec.assignment.demand_curve != "linear" and not demand.elastic.any():
        yield "assignment.demand_curve is not used, since no pair has an elasticity"


def _given(table: Table, name: str) -> Flags:
    """The rows that have a value. A preload of zero is none."""
    if name not in table:
        return np.zeros(len(table), bool)
    return table.numbers(name) > 0 if name == "preload" else table.frame[name].notna().to_numpy()
