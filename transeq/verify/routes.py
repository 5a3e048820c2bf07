"""The checks of routes.csv. Routes that are permitted and add up to the flows show that every pair is carried."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.verify.analysis import check_rows_have_a_class, limit_terms
from transeq.verify.assignment import Assignment
from transeq.verify.audit import ROUNDING, Audit, Unusable, numbers, share, sums, texts
from transeq.verify.roads import Roads
from transeq.verify.travellers import Travellers

FILE = "routes.csv"


class Routes(NamedTuple):
    """One class's rows of the table. `pair` is a row of its pairs, `links` is (routes, links), `turns` likewise."""

    rows: pd.DataFrame
    names: pd.Index
    pair: Ints
    flow: Floats
    links: sparse.csr_array
    turns: sparse.csr_array
    turn_time: Floats
    permitted: Flags


def check_routes(assignment: Assignment, audit: Audit) -> list[Routes] | None:
    """Returns the routes of each class, or None if they cannot be told apart."""
    roads, table = assignment.roads, assignment.result.tables["routes"]
    if roads.names.str.contains(";").any():
        audit.lines.append(f"      {FILE} is not checked, since a link's id holds the ; that parts its links")
        return None
    check_rows_have_a_class(assignment, table, FILE)
    found = [_read(assignment, group, table) for group in assignment.classes]
    names = pd.Index([], dtype="str").append([own.names for own in found])
    audit.holds(f"every route of {FILE} is permitted", np.concatenate([own.permitted for own in found]), names)

    on_links = np.array([own.flow @ own.links for own in found])
    _check_sums(
        "link flows", on_links, assignment.vehicles, roads.names.append([roads.names] * (len(found) - 1)), audit
    )
    pairs = assignment.pair_names(pd.concat([group.pairs for group in assignment.classes]))
    served = [sums(own.pair, own.flow, len(trips)) for own, trips in zip(found, assignment.trips, strict=True)]
    _check_sums("trips", np.concatenate(served), np.concatenate(assignment.trips), pairs, audit)
    if roads.turns is not None:
        timed = roads.turns["penalty"].to_numpy() > 0
        turns = (roads.names[roads.turns["before"]] + ";" + roads.names[roads.turns["after"]])[timed]
        made = np.array([own.flow @ own.turns for own in found])[:, timed]
        shown = np.array(assignment.turn_flows)[:, timed]
        _check_sums("turn flows", made, shown, turns.append([turns] * (len(found) - 1)), audit)

    def along(on_links: Floats) -> Floats:
        return np.concatenate([own.links @ values for own, values in zip(found, on_links, strict=True)])

    turning = np.concatenate([own.turn_time for own in found])
    columns = {
        "cost": (along(assignment.costs) + turning, along(np.abs(assignment.costs) + assignment.times)),
        "limit_price": (along(assignment.limit_prices), along(limit_terms(assignment))),
    }
    audit.agree(FILE, pd.concat([own.rows for own in found]), columns, names)
    return found


def _check_sums(what: str, found: Floats, wanted: Floats, places: pd.Index, audit: Audit) -> None:
    """Each sum is measured against itself, however large the others are."""
    errors = share(np.abs(found - wanted), np.maximum(found, wanted)).ravel()
    audit.holds(f"route flows against {what}", errors <= max(audit.tolerance, ROUNDING), places)


def _read(assignment: Assignment, group: Travellers, table: pd.DataFrame) -> Routes:
    roads = assignment.roads
    rows, names = assignment.rows_of(group, table)
    paths = texts(rows, "links", FILE)
    steps = pd.Series(paths).str.split(";").explode()
    route = steps.index.to_numpy()
    link = roads.names.get_indexer(pd.Index(steps))
    flow = numbers(rows, "flow", FILE)
    pair = assignment.pair_names(group.pairs).get_indexer(names)
    if (link < 0).any() or (pair < 0).any() or not (flow > 0).all():
        raise Unusable(f"{FILE} has an unknown link or pair, or a flow that is not a positive number")

    topology, before = roads.topology, np.roll(link, 1)
    first = np.diff(route, prepend=-1) != 0
    last = np.diff(route, append=-1) != 0
    follows = (topology.heads[before] == topology.tails[link]) & topology.through[topology.tails[link]]
    turn, penalties = _turns_made(roads, before, link)
    if roads.turns is not None:
        follows = turn >= 0
    starts = topology.tails[link] == group.pairs["origin"].to_numpy()[pair[route]]
    arrives = topology.heads[link] == group.pairs["destination"].to_numpy()[pair[route]]
    wrong_steps = ~(np.where(first, starts, follows) & (arrives | ~last))
    short = np.bincount(route, minlength=len(rows)) <= (roads.settings.max_hops or np.inf)
    permitted = short & (sums(route, wrong_steps, len(rows)) == 0)

    links = sparse.csr_array((np.ones(len(link)), (route, link)), (len(rows), len(roads.links)))
    turned = ~first & (turn >= 0)
    turns = sparse.csr_array((np.ones(turned.sum()), (route[turned], turn[turned])), (len(rows), len(penalties)))
    return Routes(rows, names, pair, flow, links, turns, turns @ penalties, permitted)


def _turns_made(roads: Roads, before: Ints, after: Ints) -> tuple[Ints, Floats]:
    """The permitted turn that leads from each link to the next, or -1; and the penalty of each permitted turn."""
    if roads.turns is None:
        return np.full(len(after), -1), np.zeros(0)
    known = pd.Index(roads.turns["before"] * len(roads.links) + roads.turns["after"])
    return known.get_indexer(pd.Index(before * len(roads.links) + after)), roads.turns["penalty"].to_numpy()
