"""The price through which each elastic pair's demand curve passes.

A policy must not move the curve that it is judged by. So a price that the user does not give is the pair's cost on the
empty network as it was before the link edits.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.errors import Fault, Findings, InputError
from transeq.jit import Workers
from transeq.models.own_cost import OwnCost
from transeq.models.traffic.build.classes import Classes, build_classes
from transeq.models.traffic.build.demand import Demand
from transeq.models.traffic.build.roads import Roads, build_roads, cycle_refusal, road_graph
from transeq.models.traffic.columns import UNEDITED_LINKS
from transeq.models.traffic.spec import TrafficSpec
from transeq.network.assignment import Router
from transeq.network.curves import evaluate
from transeq.network.graph import Graph
from transeq.network.potentials import NegativeCycle
from transeq.network.reach import reachable
from transeq.tables.ids import locate
from transeq.tables.table import MOST_FAULTS_OF_A_KIND, Table
from transeq.tables.topology import Topology, build_topology

# Two prices that differ by less than this share are one number, written in two ways.
ROUNDING = 1e-9


@dataclass(frozen=True)
class EmptyNetwork:
    """A network that gives the reference prices of some `pairs` of the demand. Their ends are its own nodes."""

    roads: Roads
    classes: Classes
    graph: Graph
    pairs: Ints
    origin: Ints
    destination: Ints

    def least_costs(self, group: Ints, own: OwnCost | None, workers: Workers) -> Floats:
        """`group` is the class of each of the pairs."""
        roads, count = self.roads, len(self.pairs)
        links = len(roads.links)
        # Added links come last, so the unedited ones are the first of a cost function's.
        times = own(np.zeros(own.count))[:links] if own else evaluate(roads.curves, np.zeros(links))[0]
        costs = self.classes.fixed_cost + np.pad(times, (0, len(roads.turn_penalty)))
        trips = np.ones(count)
        elastic = np.zeros(count, bool)
        router = Router(self.graph, self.classes.allowed, group, self.origin, self.destination, trips, elastic, workers)
        try:
            return router.empty().with_shortest_paths(costs.ravel())[1]
        except NegativeCycle as cycle:
            advice = "Check their tolls: a subsidy there outweighs the cost of driving round."
            raise cycle_refusal(roads, cycle, "on the empty network, before any link edits, ", advice) from None


def reference_prices(demand: Demand, networks: list[EmptyNetwork], own: OwnCost | None, workers: Workers) -> Floats:
    """The reference price of each elastic pair."""
    prices = demand.reference_price.copy()
    for network in networks:
        prices[network.pairs] = network.least_costs(demand.group[network.pairs], own, workers)
    if len(free := np.flatnonzero(demand.elastic & (prices <= 0))):
        shown = free[:MOST_FAULTS_OF_A_KIND]
        ends = zip(demand.zone_ids(demand.origin[shown]), demand.zone_ids(demand.destination[shown]), strict=True)
        message = "elastic trips from {} to {} cost nothing on the empty network, before any link edits"
        raise InputError([Fault(message.format(*end), suggestion="Give a reference_price.") for end in ends], len(free))
    return prices[demand.elastic]


def with_base_prices(demand: Demand, table: Table, topology: Topology, classes: Classes, findings: Findings) -> Demand:
    """The demand with the reference prices of a base run, where its own table gives none."""
    if not demand.elastic.any():
        findings.warn("reference-prices-unused", "data.reference_prices is not used, since no pair has an elasticity.")
        return demand
    if "reference_price" not in table and "price" not in table:
        advice = "Name a folder of traffic results, or its prices.csv."
        findings.add(Fault("has no column reference_price or price", table.file, suggestion=advice))
        return demand
    row = _rows_of_pairs(demand, table, topology, classes, findings)
    references = table.numbers("reference_price")
    # A pair that was not elastic in the base run has no curve there, only the price at which its trips were made.
    in_table = np.where(np.isnan(references), table.numbers("price"), references)
    base_price = np.append(in_table, np.nan)[row]
    is_found = demand.elastic & ~np.isnan(base_price)
    is_blank = demand.elastic & np.isnan(demand.reference_price)
    taken = is_found & is_blank

    not_positive = np.isin(np.arange(len(table)), row[taken & (base_price <= 0)])
    table.report(findings, not_positive, "price", "is not above zero, so it can be no reference price")
    if from_price := int(np.isnan(references[row[taken]]).sum()):
        findings.notice(
            "reference-from-price",
            f"{table.file}: `price` is the reference price of the pairs that have none ({from_price:,}).",
        )
    if (lacking := is_blank & ~is_found).any():
        findings.warn(
            "reference-prices-missing",
            f"{table.file} has no price for these elastic pairs, which take their cost on the empty network: "
            f"{demand.named(lacking)}.",
        )
    if (overruled := is_found & (np.abs(demand.reference_price - base_price) > ROUNDING * base_price)).any():
        findings.warn(
            "reference-prices-overridden",
            f"{table.file} is not used for these pairs, whose own reference_price differs from it: "
            f"{demand.named(overruled)}.",
        )
    return replace(demand, reference_price=np.where(taken, base_price, demand.reference_price))


def _rows_of_pairs(demand: Demand, table: Table, topology: Topology, classes: Classes, findings: Findings) -> Ints:
    """Each pair's row of the table, or -1. A row that names no class is for all that have no row of their own."""
    # The base run may have zones and classes that this one lacks.
    origin, destination = (topology.find_zones(table, end, Findings()) for end in ("origin", "destination"))
    names = table.frame["class"] if "class" in table else pd.Series(None, table.frame.index, "str")
    group = locate(names, pd.Index(classes.names, dtype="str"))
    usable = (origin >= 0) & (destination >= 0) & ((group >= 0) | names.isna().to_numpy())
    keys = pd.MultiIndex.from_arrays([group, origin, destination])
    repeated = usable & keys.duplicated()
    table.report(findings, repeated, "destination", "repeats an earlier row of the same pair")
    rows = np.flatnonzero(usable & ~repeated)

    def rows_for(groups: Ints) -> Ints:
        found = keys[rows].get_indexer(pd.MultiIndex.from_arrays([groups, demand.origin, demand.destination]))
        return np.asarray(np.append(rows, -1)[found])

    own = rows_for(demand.group)
    return np.where(own >= 0, own, rows_for(np.full(len(own), -1)))


def empty_networks(
    spec: TrafficSpec,
    tables: Mapping[str, Table],
    roads: Roads,
    classes: Classes,
    graph: Graph,
    demand: Demand,
    findings: Findings,
) -> list[EmptyNetwork]:
    """The networks that price the elastic pairs that have no reference price yet."""
    pairs = np.flatnonzero(demand.elastic & np.isnan(demand.reference_price))
    if not len(pairs):
        return []
    links = tables.get(UNEDITED_LINKS, roads.links)
    if links.numbers("toll").any() and classes.toll_weight[demand.group[pairs]].any():
        findings.notice(
            "reference-includes-tolls",
            f"The default reference prices include the tolls of {links.file}, so a change of toll there moves the "
            "demand curves. To keep them, make the change in data.link_edits, or set data.reference_prices.",
        )
    if UNEDITED_LINKS not in tables:
        return [EmptyNetwork(roads, classes, graph, pairs, demand.origin[pairs], demand.destination[pairs])]

    before = _before_edits(spec, tables, roads.topology, demand, pairs)
    networks = [before] if len(before.pairs) else []
    if len(new := np.setdiff1d(pairs, before.pairs)):
        findings.warn(
            "reference-after-edits",
            "these elastic pairs have no route before the link edits, so their reference price is their cost "
            f"after them, leaving out edited tolls: {demand.named(new)}. Give a reference_price to fix their curves.",
        )
        tolls = np.pad(links.numbers("toll"), (0, len(roads.links) - len(links)))
        untolled = replace(roads.links, frame=roads.links.frame.assign(toll=tolls))
        classes = build_classes(spec, replace(roads, topology=replace(roads.topology, links=untolled)), Findings())
        networks.append(EmptyNetwork(roads, classes, graph, new, demand.origin[new], demand.destination[new]))
    return networks


def _before_edits(
    spec: TrafficSpec, tables: Mapping[str, Table], edited: Topology, demand: Demand, pairs: Ints
) -> EmptyNetwork:
    """The unedited network, with those of the pairs that have a route in it."""
    # Its faults are either the edited network's too, or mended by an edit, as is a turn into an added link.
    mended = Findings()
    topology = build_topology(tables[UNEDITED_LINKS], tables.get("nodes"), spec.data.crs, mended)
    roads = build_roads(spec, topology, tables.get("turns"), None, mended)
    classes = build_classes(spec, roads, mended)
    graph = road_graph(roads, spec.assignment.max_hops)

    node = topology.node_ids.get_indexer(edited.node_ids)
    origin = node[demand.origin]
    destination = node[demand.destination]
    pairs = pairs[(origin[pairs] >= 0) & (destination[pairs] >= 0)]
    pairs = pairs[np.lexsort((origin[pairs], demand.group[pairs]))]
    routed = np.zeros(len(pairs), bool)
    for group, allowed in enumerate(classes.allowed):
        own = demand.group[pairs] == group
        routed[own] = reachable(graph, allowed, origin[pairs[own]], destination[pairs[own]])
    pairs = pairs[routed]
    return EmptyNetwork(roads, classes, graph, pairs, origin[pairs], destination[pairs])
