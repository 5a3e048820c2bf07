"""Skims: the time, distance, toll and limit price between all zones, for each class."""

from functools import partial

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.results.links import LinkResults
from transeq.models.traffic.solve.round import Round, search
from transeq.network.assignment import Assignment
from transeq.network.loading import all_or_nothing
from transeq.network.router import Router


def class_skims(problem: TrafficProblem, last: Round, links: LinkResults, nodes: Ints, group: int) -> dict[str, Floats]:
    """Each skim of one class as (origins, destinations), between the zones at these nodes. No route: NaN."""
    demand = problem.demand
    travels = (demand.group == group) & (last.trips > 0)
    origin = np.searchsorted(nodes, demand.origin[travels])
    destination = np.searchsorted(nodes, demand.destination[travels])

    best = _best_routes(problem, last, links, nodes, group)
    squares = {}
    for name, values in _measures(problem, links).items():
        square = best.means(values).reshape(len(nodes), len(nodes))
        square[origin, destination] = last.assignment.means(values)[travels]
        np.fill_diagonal(square, 0.0)
        squares[name] = square
    return squares


def _best_routes(problem: TrafficProblem, last: Round, links: LinkResults, nodes: Ints, group: int) -> Assignment:
    """The least-cost route of each cell that has one, limit prices included."""
    origin = np.repeat(nodes, len(nodes))
    destination = np.tile(nodes, len(nodes))
    groups = np.full(len(origin), group)
    trips = np.ones(len(origin))
    elastic = np.zeros(len(origin), bool)
    workers = last.assignment.router.workers
    router = Router(problem.graph, problem.classes.allowed, groups, origin, destination, trips, elastic, workers)
    costs = problem.by_class(last.costs.at(last.flows))
    shortest, _ = search(problem, partial(all_or_nothing, router), costs.ravel(), links.limit_price.ravel())
    return shortest.assignment


def _measures(problem: TrafficProblem, links: LinkResults) -> dict[str, Floats]:
    """What each element adds to each skim."""
    roads = problem.roads
    measures = {
        "time": np.append(links.time, roads.turn_penalty),
        "distance": roads.with_zero_on_turns(roads.links.numbers("length")),
        "toll": roads.with_zero_on_turns(roads.links.numbers("toll")),
        "limit_price": links.limit_price,
    }
    shape = problem.classes.allowed.shape
    return {name: np.broadcast_to(values, shape).ravel() for name, values in measures.items()}
