"""The checks of select_links.csv."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.verify.analysis import check_rows_have_a_class, gap_allowed
from transeq.verify.assignment import Assignment
from transeq.verify.audit import ROUNDING, Audit, Unusable, labels, numbers, sums
from transeq.verify.routes import Routes
from transeq.verify.selection import links_called

FILE = "select_links.csv"


def check_select_links(
    assignment: Assignment, given: Sequence[str | int], routes: list[Routes] | None, audit: Audit
) -> None:
    roads, table = assignment.roads, assignment.result.tables["select_links"]
    check_rows_have_a_class(assignment, table, FILE)
    chosen = np.flatnonzero(links_called(given, roads.links))
    for k, group in enumerate(assignment.classes):
        file = FILE if group.name is None else f"{FILE} for {group.name}"
        rows, pairs = assignment.rows_of(group, table)
        links = labels(rows, "link_id", "direction")
        names = pairs + " on " + links
        pair = assignment.pair_names(group.pairs).get_indexer(pairs)
        link = roads.names[chosen].get_indexer(links)
        flow = numbers(rows, "flow", FILE)
        if len(wrong := names[(pair < 0) | (link < 0) | names.duplicated() | ~(flow > 0)]):
            raise Unusable(f"{FILE} has a row that is repeated, has no flow, or is not called for: {wrong[0]}")

        vehicles = flow / group.pce
        if routes is not None:
            own = routes[k]
            shape = (len(group.pairs), len(own.flow))
            by_pair = sparse.csr_array((own.flow, (own.pair, np.arange(len(own.flow)))), shape) @ own.links[:, chosen]
            vehicles = by_pair.toarray()[pair, link]
        audit.agree(file, rows, {"flow": (group.pce * vehicles, 0.0), "vehicles": (vehicles, 0.0)}, names)
        totals = pd.DataFrame({"total flow": sums(link, flow, len(chosen))})
        audit.agree(
            file, totals, {"total flow": (group.pce * assignment.vehicles[k, chosen], 0.0)}, roads.names[chosen]
        )
        if routes is None:
            possible = vehicles <= (1 + max(audit.tolerance, ROUNDING)) * assignment.trips[k][pair]
            possible &= flow * _detours(assignment, k, pair, chosen[link]) <= gap_allowed(assignment, audit.tolerance)
            audit.holds(f"each pair of {file} has the trips, and a cheap route by its link", possible, names)


def _detours(assignment: Assignment, k: int, pair: Ints, link: Ints) -> Floats:
    """A lower bound on what each pair of class `k` would spend beyond its price, by way of its link."""
    roads, group = assignment.roads, assignment.classes[k]
    costs = np.where(group.allowed, assignment.costs[k] + assignment.tolls_due[k], np.inf)
    starts = np.r_[group.pairs["origin"].to_numpy()[pair], roads.topology.heads[link]]
    ends = np.r_[roads.topology.tails[link], group.pairs["destination"].to_numpy()[pair]]
    before, after = np.split(np.where(starts == ends, 0.0, roads.least_costs(costs, starts, ends)), 2)
    return np.asarray(before + costs[link] + after - numbers(assignment.prices[k], "price", "prices.csv")[pair])
