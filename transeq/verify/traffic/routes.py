"""The checks of routes.csv. Routes that are permitted and add up to the flows show that every pair is carried."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.verify.shared.arithmetic import share, sums
from transeq.verify.shared.audit import Audit
from transeq.verify.shared.cells import Unusable, numbers, texts
from transeq.verify.traffic.assignment import ReportedAssignment
from transeq.verify.traffic.roads import StatedRoads
from transeq.verify.traffic.travellers import Travellers

FILE = "routes.csv"
BETWEEN_LINKS = ";"


class ReportedRoutes(NamedTuple):
    """One class's rows of the table. `pair` is a row of its pairs, `links` is (routes, links), `turns` likewise."""

    rows: pd.DataFrame
    names: pd.Index
    pair: Ints
    flow: Floats
    links: sparse.csr_array
    turns: sparse.csr_array
    turn_time: Floats
    permitted: Flags


def check_routes(assignment: ReportedAssignment, audit: Audit) -> list[ReportedRoutes] | None:
    """Returns the routes of each class, or None if they cannot be told apart."""
    if assignment.roads.names.str.contains(BETWEEN_LINKS).any():
        audit.remark(f"{FILE} is not checked, since a link's id holds the ; that parts its links")
        return None
    table = assignment.result.tables["routes"]
    assignment.refuse_other_classes(table, FILE)
    by_class = [_read(assignment, group, table) for group in assignment.classes]
    names = pd.Index([], dtype="str").append([routes.names for routes in by_class])
    permitted = np.concatenate([routes.permitted for routes in by_class])
    audit.holds(f"every route of {FILE} is permitted", permitted, names)
    _check_flows(assignment, by_class, audit)

    def along(on_links: Floats) -> Floats:
        return np.concatenate([routes.links @ values for routes, values in zip(by_class, on_links, strict=True)])

    turning = np.concatenate([routes.turn_time for routes in by_class])
    columns = {
        "cost": (along(assignment.costs) + turning, along(np.abs(assignment.costs) + assignment.times)),
        "limit_price": (along(assignment.limit_prices), along(assignment.limit_terms)),
    }
    audit.agree(FILE, pd.concat([routes.rows for routes in by_class]), columns, names)
    return by_class


def _check_flows(assignment: ReportedAssignment, by_class: list[ReportedRoutes], audit: Audit) -> None:
    """The routes add up to the flows on the links, to the trips, and to the flows on the turns."""
    roads = assignment.roads
    on_links = np.array([routes.flow @ routes.links for routes in by_class])
    _check_sums("link flows", on_links, assignment.vehicles, assignment.for_each_class(roads.names), audit)

    with_trips = zip(by_class, assignment.trips, strict=True)
    served = np.concatenate([sums(routes.pair, routes.flow, len(trips)) for routes, trips in with_trips])
    _check_sums("trips", served, np.concatenate(assignment.trips), assignment.pair_names(assignment.pairs), audit)

    if roads.turns is not None:
        is_listed = roads.turn_penalties > 0
        turn_names = roads.names[roads.turns["before"]] + BETWEEN_LINKS + roads.names[roads.turns["after"]]
        on_turns = np.array([routes.flow @ routes.turns for routes in by_class])
        names = assignment.for_each_class(turn_names[is_listed])
        _check_sums("turn flows", on_turns[:, is_listed], assignment.turn_flows[:, is_listed], names, audit)


def _check_sums(what: str, found: Floats, wanted: Floats, places: pd.Index, audit: Audit) -> None:
    """Each sum is measured against itself, however large the others are."""
    errors = share(np.abs(found - wanted), np.maximum(np.abs(found), np.abs(wanted)))
    audit.holds(f"route flows against {what}", errors.ravel() <= audit.precision, places)


def _read(assignment: ReportedAssignment, group: Travellers, table: pd.DataFrame) -> ReportedRoutes:
    roads = assignment.roads
    topology = roads.topology
    rows, names = assignment.rows_of(group, table)
    flow = numbers(rows, "flow", FILE)
    pair = assignment.pair_names(group.pairs).get_indexer(names)

    # A step is one link of one route.
    steps = pd.Series(texts(rows, "links", FILE)).str.split(BETWEEN_LINKS).explode()
    route = steps.index.to_numpy()
    link = roads.names.get_indexer(pd.Index(steps))
    if (link < 0).any() or (pair < 0).any() or not (flow > 0).all():
        raise Unusable(f"{FILE} has an unknown link or pair, or a flow that is not a positive number")
    is_first = np.diff(route, prepend=-1) != 0
    is_last = np.diff(route, append=-1) != 0

    before = np.roll(link, 1)
    tail = topology.tails[link]
    turn = _turns_made(roads, before, link)
    follows = turn >= 0
    if roads.turns is None:
        follows = (topology.heads[before] == tail) & topology.through[tail]
    starts = tail == group.origins[pair[route]]
    arrives = topology.heads[link] == group.destinations[pair[route]]
    is_right = np.where(is_first, starts, follows) & (arrives | ~is_last)
    hops = np.bincount(route, minlength=len(rows))
    permitted = (sums(route, ~is_right, len(rows)) == 0) & (hops <= (roads.settings.max_hops or np.inf))

    turned = ~is_first & (turn >= 0)
    links = _counts(route, link, (len(rows), len(roads.links)))
    turns = _counts(route[turned], turn[turned], (len(rows), len(roads.turn_penalties)))
    return ReportedRoutes(rows, names, pair, flow, links, turns, turns @ roads.turn_penalties, permitted)


def _turns_made(roads: StatedRoads, before: Ints, after: Ints) -> Ints:
    """The permitted turn that leads from each link to the next, or -1."""
    if roads.turns is None:
        return np.full(len(after), -1)
    permitted = pd.Index(roads.turns["before"] * len(roads.links) + roads.turns["after"])
    made = pd.Index(before * len(roads.links) + after)
    return np.asarray(permitted.get_indexer(made))


def _counts(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
