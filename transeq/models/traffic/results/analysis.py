"""Results on request: skims, route flows and select-link analysis."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from transeq.arrays import Floats, Ints
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.results.links import LinkResults
from transeq.models.traffic.results.tables import pair_keys
from transeq.models.traffic.solve.round import Round, search
from transeq.network.assignment import Assignment, Router
from transeq.tables.ids import text_array
from transeq.tables.topology import link_names


def skims(problem: TrafficProblem, last: Round, links: LinkResults) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """As a long table and as matrices: the mean over a pair's trips, or the least-cost route where it has none."""
    zones, classes, demand = _zones(problem), problem.classes, problem.demand
    nodes, count = zones.index.to_numpy(), len(zones)
    group, origin, destination = np.indices((len(classes), count, count)).reshape(3, -1)
    everyone = Router(
        problem.graph,
        classes.allowed,
        group,
        nodes[origin],
        nodes[destination],
        np.ones(len(group)),
        group < 0,
        last.assignment.router.workers,
    )
    costs = problem.by_class(last.costs.at(last.flows)).ravel()
    best = search(problem, everyone.empty(), costs, links.limit_price.ravel())[0]
    travelled = last.trips > 0
    place = (demand.group * count + np.searchsorted(nodes, demand.origin)) * count + np.searchsorted(
        nodes, demand.destination
    )
    columns = {}
    for name, values in _measures(problem, links).items():
        column = np.full(len(group), np.nan)
        column[best.pair] = best.sums(values)
        column[place[travelled]] = _pair_totals(last.assignment, values)[travelled] / last.trips[travelled]
        columns[name] = np.where(origin == destination, 0.0, column)
    ids = pd.Index(zones.array)
    table = pd.DataFrame({"origin": ids[origin], "destination": ids[destination], **classes.column(group), **columns})
    matrices = {
        f"{name}_{user_class}" if user_class else name: pd.DataFrame(square, ids, ids)
        for name, column in columns.items()
        for user_class, square in zip(classes.names or [""], column.reshape(-1, count, count), strict=True)
    }
    return table, matrices


def route_table(problem: TrafficProblem, last: Round, links: LinkResults) -> pd.DataFrame:
    """Each used route, with its vehicles, its cost without limit prices, and its links in order."""
    assignment, names = last.assignment, link_names(problem.roads.links)
    used = np.flatnonzero(assignment.flow > 0)
    route, to_go, element = assignment.steps(used)
    link = element % problem.roads.elements
    order = np.lexsort((-to_go, route))
    order = order[link[order] < len(names)]
    lists = pa.LargeListArray.from_arrays(
        np.searchsorted(route[order], np.arange(len(used) + 1)), text_array(names).take(link[order])
    )
    sums = {
        name: assignment.sums(values.ravel())[used]
        for name, values in (("cost", links.cost), ("limit_price", links.limit_price))
    }
    table = pair_keys(problem).iloc[assignment.pair[used]].reset_index(drop=True)
    flow = assignment.flow[used] / problem.classes.pce[problem.demand.group[assignment.pair[used]]]
    return table.assign(flow=flow, **sums, links=pc.binary_join(lists, pa.scalar(";", pa.large_string())).to_pandas())


def select_link_table(problem: TrafficProblem, last: Round) -> pd.DataFrame:
    """For each selected link, the pairs that use it. Their `flow`, in equivalents, sums to the link's."""
    keys, frame, parts = pair_keys(problem), problem.roads.links.frame, []
    for link in problem.selected_links:
        on_link = np.zeros(problem.classes.allowed.shape)
        on_link[:, link] = 1.0
        flow = _pair_totals(last.assignment, on_link.ravel())
        own = {name: frame[name].iloc[link] for name in ("link_id", "direction") if name in frame}
        part = keys.assign(**own, flow=flow, vehicles=flow / problem.classes.pce[problem.demand.group])
        parts.append(part.loc[flow > 0, [*own, *keys, "flow", "vehicles"]])
    return pd.concat(parts, ignore_index=True)


def _measures(problem: TrafficProblem, links: LinkResults) -> dict[str, Floats]:
    """What each element adds to each skim."""
    roads, shape = problem.roads, problem.classes.allowed.shape
    on_turns = np.zeros(len(roads.turn_penalty))
    measures = {
        "time": np.append(links.time, roads.turn_penalty),
        "distance": np.append(roads.links.numbers("length"), on_turns),
        "toll": np.append(roads.links.numbers("toll"), on_turns),
        "limit_price": links.limit_price,
    }
    return {name: np.broadcast_to(values, shape).ravel() for name, values in measures.items()}


def _pair_totals(assignment: Assignment, values: Floats) -> Floats:
    return np.bincount(assignment.pair, assignment.flow * assignment.sums(values)).astype(float)


def _zones(problem: TrafficProblem) -> "pd.Series[str]":
    """The id of every zone by its node: those that the demand names, and the nodes that cannot be passed."""
    topology, named = problem.roads.topology, problem.demand.zones
    others: Ints = np.setdiff1d(np.flatnonzero(~topology.through), named.index)
    ids = (
        topology.nodes.get("zone", topology.nodes["node"]).fillna(topology.nodes["node"]).iloc[others].set_axis(others)
    )
    zones: pd.Series[str] = pd.concat([named, ids[~ids.isin(named) & ~ids.duplicated()]])
    return zones.sort_index()
