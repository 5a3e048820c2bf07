"""The routes in use, and sums along them."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from transeq.arrays import Floats, Ints
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.build.roads import Roads
from transeq.models.traffic.results.links import LinkResults
from transeq.models.traffic.results.tables import pair_keys
from transeq.models.traffic.solve.round import Round
from transeq.network.assignment import Assignment
from transeq.tables.ids import text_array
from transeq.tables.topology import link_names


def route_table(problem: TrafficProblem, last: Round, links: LinkResults) -> pd.DataFrame:
    """Each used route, with its vehicles, its cost without limit prices, and its links in order."""
    assignment = last.assignment
    used = np.flatnonzero(assignment.flow > 0)
    pair = assignment.pair[used]
    pce = problem.classes.pce[problem.demand.group[pair]]
    columns = {
        "flow": assignment.flow[used] / pce,
        "cost": assignment.sums(links.cost.ravel())[used],
        "limit_price": assignment.sums(links.limit_price.ravel())[used],
        "links": _links_in_order(problem.roads, assignment, used),
    }
    return pd.DataFrame({**pair_keys(problem, pair), **columns})


def pair_totals(assignment: Assignment, values: Floats) -> Floats:
    """For each pair, the sum of the elements' values along all its trips."""
    of_routes = assignment.flow * assignment.sums(values)
    pairs = len(assignment.router.trips)
    return np.bincount(assignment.pair, of_routes, pairs).astype(float)


def _links_in_order(roads: Roads, assignment: Assignment, routes: Ints) -> "pd.Series[str]":
    """The names of each route's links, joined by semicolons."""
    route, steps_to_go, element = assignment.steps(routes)
    link_or_turn = element % roads.elements
    steps = np.lexsort((-steps_to_go, route))
    on_links = steps[link_or_turn[steps] < len(roads.links)]
    names = text_array(link_names(roads.links)).take(link_or_turn[on_links])
    route_starts = np.searchsorted(route[on_links], np.arange(len(routes) + 1))
    names_by_route = pa.LargeListArray.from_arrays(route_starts, names)
    joined: pd.Series[str] = pc.binary_join(names_by_route, pa.scalar(";", pa.large_string())).to_pandas()
    return joined
