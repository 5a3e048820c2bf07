"""The demand: one row for each class and pair of zones, with every trip that was read accounted for."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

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

    @cached_property
    def elastic(self) -> Flags:
        return self.elasticity < 0

    def zone_ids(self, nodes: Ints) -> pd.Index:
        places = np.searchsorted(self.zones.index, nodes)
        return pd.Index(self.zones.array.take(places))

    def named(self, pairs: Ints | Flags) -> str:
        """The first few of these pairs, in words."""
        origins = self.zone_ids(self.origin[pairs])
        destinations = self.zone_ids(self.destination[pairs])
        names = origins + " to " + destinations
        return listed(names.unique())


def build_demand(
    tables: Mapping[str, Table],
    topology: Topology,
    graph: Graph | None,
    classes: Classes,
    settings: AssignmentSettings,
    findings: Findings,
) -> Demand:
    """With no `graph`, as when the network has faults, routes are not looked for."""
    demand_tables = [tables[classes.demand_key(group)] for group in range(len(classes))]
    counts = {"read": 0.0, "intrazonal": 0.0}
    if settings.no_route == "drop":
        counts["dropped"] = 0.0
    pairs_of_classes = []
    zones = []
    for group, table in enumerate(demand_tables):
        rows = _rows(table, topology, classes.elasticity[group], settings.demand_scale, findings)
        zones.append(_zones(table, rows, "origin"))
        zones.append(_zones(table, rows, "destination"))
        is_intrazonal = rows["origin"] == rows["destination"]
        counts["read"] += float(rows["trips"].sum())
        counts["intrazonal"] += float(rows["trips"][is_intrazonal].sum())

        travelling = rows[~is_intrazonal & (rows["trips"] > 0)]
        pairs = _add_up(travelling, len(topology.node_ids), table, findings)
        has_route = _has_route(pairs, graph, classes.allowed[group])
        if not has_route.all():
            stranded = pairs[~has_route]
            pairs = pairs[has_route]
            if settings.no_route == "drop":
                counts["dropped"] += float(stranded["trips"].sum())
                _tell_of_dropped(stranded, table, classes.of_class(group), findings)
            else:
                _refuse_stranded(stranded, table, classes.of_class(group), settings.max_hops, findings)
        pairs_of_classes.append(pairs.assign(group=group))

    pairs = pd.concat(pairs_of_classes)
    if pairs.empty and not findings.count:
        files = dict.fromkeys(table.file for table in demand_tables)
        findings.add(Fault("there are no trips to assign between different zones", ", ".join(files)))
    every_mention = pd.concat(zones).sort_index(kind="stable")
    first_mentions = every_mention[~every_mention.index.duplicated()]
    columns = {name: pairs[name].to_numpy(copy=True) for name in pairs.columns}
    return Demand(**columns, zones=first_mentions, counts=counts)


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
    """The table's own id for each node at this end of the rows, indexed by the node."""
    nodes = rows[end].drop_duplicates()
    ids = table.frame[end].iloc[nodes.index]
    return ids.set_axis(nodes.to_numpy())


def _add_up(rows: pd.DataFrame, nodes: int, table: Table, findings: Findings) -> pd.DataFrame:
    """The first row of each pair, in order, with the trips of all its rows."""
    keys = rows["origin"] * nodes + rows["destination"]
    _, first_row, pair = np.unique(keys, return_index=True, return_inverse=True)
    for column in ("elasticity", "reference_price"):
        values = rows[column].fillna(0.0).to_numpy()
        differs = np.zeros(len(table), bool)
        differs[rows.index] = values != values[first_row[pair]]
        table.report(findings, differs, column, "differs from an earlier row of the same pair")
    trips = np.bincount(pair, rows["trips"], len(first_row))
    return rows.iloc[first_row].assign(trips=trips)


def _has_route(pairs: pd.DataFrame, graph: Graph | None, allowed: Flags) -> Flags:
    if graph is None:
        return np.ones(len(pairs), bool)
    return reachable(graph, allowed, pairs["origin"].to_numpy(), pairs["destination"].to_numpy())


def _tell_of_dropped(pairs: pd.DataFrame, table: Table, of_class: str, findings: Findings) -> None:
    trips = pairs["trips"].sum()
    text = f"{table.file}: dropped {trips:,.10g} trips{of_class}, of {len(pairs):,} pairs that have no route."
    findings.notice("trips-dropped", text)


def _refuse_stranded(
    pairs: pd.DataFrame, table: Table, of_class: str, max_hops: int | None, findings: Findings
) -> None:
    within = f" within {max_hops} hops" if max_hops else ""
    advice = 'Check one-way links, bans and closed zones, or set assignment.no_route = "drop".'
    shown = pairs["trips"].sort_index().head(MOST_FAULTS_OF_A_KIND)
    faults = []
    for position, trips in zip(shown.index, shown, strict=True):
        origin = table.frame["origin"].iloc[position]
        destination = table.frame["destination"].iloc[position]
        row = int(table.frame.index[position])
        message = f"{trips:,.10g} trips{of_class} have no route{within} from {origin} to {destination}"
        faults.append(Fault(message, table.file, row, suggestion=advice))
    findings.add(*faults, count=len(pairs))
