"""The demand side: one row for each class and pair of zones, with every trip that was read accounted for."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.errors import Fault, Findings
from transeq.models.traffic.build.classes import Classes
from transeq.models.traffic.spec import AssignmentSettings
from transeq.network.graph import Graph
from transeq.network.reach import reachable
from transeq.tables.ids import listed
from transeq.tables.table import MOST_FAULTS_OF_A_KIND, Table
from transeq.tables.topology import Topology


@dataclass(frozen=True)
class Demand:
    """The pairs to assign, sorted by class, origin and destination, which are nodes. `trips` are vehicles.

    `zones` gives the demand tables' own id for each node that they name. `counts` has the trips that were `read`, and
    those left out as `intrazonal` or `dropped`. A reference price is NaN where the empty network is to give it.
    """

    group: Ints
    origin: Ints
    destination: Ints
    trips: Floats
    elasticity: Floats
    reference_price: Floats
    zones: "pd.Series[str]"
    counts: dict[str, float]

    @property
    def elastic(self) -> Flags:
        return self.elasticity < 0

    def zone_ids(self, nodes: Ints) -> pd.Index:
        return pd.Index(self.zones.array.take(np.searchsorted(self.zones.index, nodes)))

    def named(self, pairs: Ints | Flags) -> str:
        """The first few of these pairs, in words."""
        names = self.zone_ids(self.origin[pairs]) + " to " + self.zone_ids(self.destination[pairs])
        return listed(names.unique())


def demand_keys(classes: Classes) -> list[str]:
    """The key of each class's table of trips."""
    return [f"classes.{name}.demand" for name in classes.names] or ["demand"]


def build_demand(
    tables: Mapping[str, Table],
    topology: Topology,
    graph: Graph | None,
    classes: Classes,
    assignment: AssignmentSettings,
    findings: Findings,
) -> Demand:
    """With no `graph`, as when the network has faults, routes are not looked for."""
    keys = demand_keys(classes)
    parts, zones = [], []
    counts = dict.fromkeys(["read", "intrazonal"] + ["dropped"] * (assignment.no_route == "drop"), 0.0)
    for group, key in enumerate(keys):
        table = tables[key]
        rows = _rows(table, topology, classes.elasticity[group], assignment.demand_scale, findings)
        zones += [_zones(table, rows, end) for end in ("origin", "destination")]
        within = rows["origin"] == rows["destination"]
        counts["read"] += float(rows["trips"].sum())
        counts["intrazonal"] += float(rows["trips"][within].sum())
        pairs = _add_up(rows[~within & (rows["trips"] > 0)], len(topology.node_ids), table, findings)
        if graph is not None:
            routed = reachable(
                graph, classes.allowed[group], pairs["origin"].to_numpy(), pairs["destination"].to_numpy()
            )
            if not routed.all():
                who = f" of class {classes.names[group]!r}" if classes.names else ""
                _no_route(pairs[~routed], table, who, assignment, counts, findings)
                pairs = pairs[routed]
        parts.append(pairs.assign(group=group))
    pairs = pd.concat(parts)
    if pairs.empty and not findings.count:
        files = ", ".join(dict.fromkeys(tables[key].file for key in keys))
        findings.add(Fault("there are no trips to assign between different zones", files))
    named = pd.concat(zones).sort_index(kind="stable")
    columns = {name: pairs[name].to_numpy(copy=True) for name in pairs.columns}
    return Demand(**columns, zones=named[~named.index.duplicated()], counts=counts)


def _rows(table: Table, topology: Topology, elasticity: float, scale: float, findings: Findings) -> pd.DataFrame:
    """The rows whose zones are known, indexed by their position in the table."""
    rows = pd.DataFrame(
        {
            "origin": topology.find_zones(table, "origin", findings),
            "destination": topology.find_zones(table, "destination", findings),
            "trips": table.numbers("trips", 0.0) * scale,
            "elasticity": table.numbers("elasticity", elasticity),
            "reference_price": table.numbers("reference_price"),
        }
    )
    advice = "Trips fall as their price rises, so an elasticity is negative."
    table.report(findings, rows["elasticity"].to_numpy() > 0, "elasticity", "is positive", advice)
    return rows[(rows["origin"] >= 0) & (rows["destination"] >= 0)]


def _zones(table: Table, rows: pd.DataFrame, end: str) -> "pd.Series[str]":
    nodes = rows[end].drop_duplicates()
    return table.frame[end].iloc[nodes.index].set_axis(nodes.to_numpy())


def _add_up(rows: pd.DataFrame, nodes: int, table: Table, findings: Findings) -> pd.DataFrame:
    """The first row of each pair, in order, with the trips of all its rows."""
    _, first, pair = np.unique(rows["origin"] * nodes + rows["destination"], return_index=True, return_inverse=True)
    for column in ("elasticity", "reference_price"):
        values, differs = rows[column].fillna(0.0).to_numpy(), np.zeros(len(table), bool)
        differs[rows.index] = values != values[first[pair]]
        table.report(findings, differs, column, "differs from an earlier row of the same pair")
    return rows.iloc[first].assign(trips=np.bincount(pair, rows["trips"], len(first)))


def _no_route(
    pairs: pd.DataFrame,
    table: Table,
    who: str,
    assignment: AssignmentSettings,
    counts: dict[str, float],
    findings: Findings,
) -> None:
    total = float(pairs["trips"].sum())
    if assignment.no_route == "drop":
        counts["dropped"] += total
        findings.notice(
            "trips-dropped",
            f"{table.file}: dropped {total:,.10g} trips{who}, of {len(pairs):,} pairs that have no route.",
        )
        return
    within = f" within {assignment.max_hops} hops" if assignment.max_hops else ""
    advice = 'Check one-way links, bans and closed zones, or set assignment.no_route = "drop".'
    shown = pairs.sort_index().head(MOST_FAULTS_OF_A_KIND)
    cells = table.frame.iloc[shown.index]
    faults = [
        Fault(
            f"{trips:,.10g} trips{who} have no route{within} from {start} to {end}",
            table.file,
            int(row),
            suggestion=advice,
        )
        for row, start, end, trips in zip(
            cells.index, cells["origin"], cells["destination"], shown["trips"], strict=True
        )
    ]
    findings.add(*faults, count=len(pairs))
