"""The checks of a traffic run's further tables: tolls, routes, skims and select-link flows."""

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.verify.assignment import Assignment
from transeq.verify.audit import Audit, Unusable, in_order, labels, numbers
from transeq.verify.roads import Roads


def check_analysis(assignment: Assignment, audit: Audit) -> None:
    checks = {"tolls": _check_tolls, "routes": _check_routes, "skims": _check_skims, "select_links": _check_selected}
    for name, check in checks.items():
        if (table := assignment.result.tables.get(name)) is not None:
            check(assignment, table, audit)


def _check_tolls(assignment: Assignment, table: pd.DataFrame, audit: Audit) -> None:
    names, columns = assignment.roads.names, {}
    for group, due in zip(assignment.classes, assignment.tolls_due, strict=True):
        columns[group.column("delay")] = (due, assignment.typical_cost)
        columns[group.column("toll")] = (due / group.toll_weight, assignment.typical_cost / (group.toll_weight or 1.0))
    audit.agree("tolls.csv", in_order(table, labels(table, "link_id", "direction"), names, "tolls.csv"), columns, names)


def _check_routes(assignment: Assignment, table: pd.DataFrame, audit: Audit) -> None:
    """Routes that are permitted, serve the trips and add up to the link flows show that every pair is carried."""
    roads, broken, off_links, off_trips = assignment.roads, [], [], []
    if roads.names.str.contains(";").any():
        audit.lines.append("      routes.csv is not checked, since a link's id holds the ; that parts its links")
        return
    for group, vehicles, trips in zip(assignment.classes, assignment.vehicles, assignment.trips, strict=True):
        rows, pairs = assignment.rows_of(group, table)
        steps = pd.Series(labels(rows, "links")).str.split(";").explode()
        route, link = steps.index.to_numpy(), roads.names.get_indexer(pd.Index(steps))
        flow, pair = numbers(rows, "flow", "routes.csv"), assignment.pair_names(group.pairs).get_indexer(pairs)
        if (link < 0).any() or (pair < 0).any() or not (flow >= 0).all():
            raise Unusable("routes.csv has an unknown link or pair, or a flow that is negative or not a number")
        ends = group.pairs[["origin", "destination"]].to_numpy()[pair]
        broken += list(pairs[route[~_permitted(roads, route, link, ends)]][:1])
        off_links.append(np.abs(np.bincount(link, flow[route], len(vehicles)) - vehicles))
        off_trips.append(np.abs(np.bincount(pair, flow, len(trips)) - trips))
    audit.record("every route of routes.csv is permitted", not broken, ", ".join(broken))
    sizes = np.maximum(assignment.vehicles, assignment.typical_flow)
    audit.within("route flows against link flows", np.array(off_links) / sizes, roads.names)
    audit.within("route flows against trips", np.concatenate(off_trips) / assignment.typical_flow)


def _permitted(roads: Roads, route: Ints, link: Ints, ends: Ints) -> Flags:
    """Whether each step of each route follows on from the last, by a turn that is allowed and within the hop limit."""
    topology, before = roads.topology, np.roll(link, 1)
    first, last = np.diff(route, prepend=-1) != 0, np.diff(route, append=-1) != 0
    follows = (topology.heads[before] == topology.tails[link]) & topology.through[topology.tails[link]]
    if roads.turns is not None:
        follows = pd.MultiIndex.from_arrays([before, link]).isin(
            pd.MultiIndex.from_frame(roads.turns[["before", "after"]])
        )
    starts, arrives = topology.tails[link] == ends[route, 0], topology.heads[link] == ends[route, 1]
    short = np.bincount(route)[route] <= (roads.settings.max_hops or np.inf)
    return np.asarray(np.where(first, starts, follows) & (arrives | ~last) & short)


def _check_skims(assignment: Assignment, table: pd.DataFrame, audit: Audit) -> None:
    """A skim is the mean over a pair's trips, so trips times skims add up to flows times the links' own figures."""
    links, shown, wanted = assignment.roads.links, [], []
    for k, (group, vehicles, trips) in enumerate(
        zip(assignment.classes, assignment.vehicles, assignment.trips, strict=True)
    ):
        rows, pairs = assignment.rows_of(group, table)
        travelled = pairs.isin(names := assignment.pair_names(group.pairs))
        rows = in_order(rows[travelled], pairs[travelled], names, "skims.csv")
        on_links = {"time": assignment.times, "distance": links.numbers("length"), "toll": links.numbers("toll")}
        on_links["limit_price"] = assignment.limit_prices[k]
        shown.append({name: _total(trips, numbers(rows, name, "skims.csv")) for name in on_links})
        wanted.append({name: _total(vehicles, values) for name, values in on_links.items()})
        wanted[-1]["time"] += assignment.turn_times[k]
    totals = pd.DataFrame(wanted)
    columns = {
        name: (totals[name].to_numpy(), totals["time"].to_numpy() * (name == "limit_price")) for name in wanted[0]
    }
    audit.agree("skims.csv", pd.DataFrame(shown), columns, [f"all {g.name or 'the'} trips" for g in assignment.classes])


def _total(amounts: Floats, values: Floats) -> float:
    return float(amounts[amounts > 0] @ values[amounts > 0])


def _check_selected(assignment: Assignment, table: pd.DataFrame, audit: Audit) -> None:
    flows = pd.Series(numbers(table, "flow", "select_links.csv"), labels(table, "link_id", "direction"), name="flow")
    sums = flows.groupby(level=0).sum(skipna=False)
    wanted = pd.Series(assignment.flow, assignment.roads.names).reindex(sums.index).to_numpy()
    audit.agree("select_links.csv", sums.to_frame(), {"flow": (wanted, assignment.typical_flow)}, sums.index)
