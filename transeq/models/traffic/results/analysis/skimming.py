"""Skims: the time, distance, toll and limit price between all zones, for each class."""

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.results.analysis.routes import pair_totals
from transeq.models.traffic.results.links import LinkResults
from transeq.models.traffic.solve.round import Round, search
from transeq.network.assignment import Assignment, Router


def skims(problem: TrafficProblem, last: Round, links: LinkResults) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """As a long table and as matrices: the mean over a pair's trips, or the least-cost route where it has none."""
    classes = problem.classes
    zones = _zones(problem)
    ids = pd.Index(zones.array)
    cubes = _cubes(problem, last, links, zones.index.to_numpy())

    group, origin, destination = _cells(len(classes), len(zones))
    keys = {"origin": ids[origin], "destination": ids[destination], **classes.column(group)}
    columns = {name: cube.ravel() for name, cube in cubes.items()}
    table = pd.DataFrame({**keys, **columns})

    suffixes = [f"_{name}" for name in classes.names] or [""]
    matrices = {}
    for name, cube in cubes.items():
        for suffix, square in zip(suffixes, cube, strict=True):
            matrices[name + suffix] = pd.DataFrame(square, ids, ids)
    return table, matrices


def _cubes(problem: TrafficProblem, last: Round, links: LinkResults, nodes: Ints) -> dict[str, Floats]:
    """Each skim as (classes, origins, destinations), between the zones at these nodes. No route: NaN."""
    demand = problem.demand
    travels = last.trips > 0
    origin = np.searchsorted(nodes, demand.origin[travels])
    destination = np.searchsorted(nodes, demand.destination[travels])
    cells_with_trips = demand.group[travels], origin, destination
    diagonal = np.arange(len(nodes))

    best = _best_routes(problem, last, links, nodes)
    cubes = {}
    for name, values in _measures(problem, links).items():
        cube = np.full((len(problem.classes), len(nodes), len(nodes)), np.nan)
        cube.flat[best.pair] = best.sums(values)
        cube[cells_with_trips] = pair_totals(last.assignment, values)[travels] / last.trips[travels]
        cube[:, diagonal, diagonal] = 0.0
        cubes[name] = cube
    return cubes


def _cells(classes: int, zones: int) -> Ints:
    """(3, cells): the class, the origin and the destination of each cell of a skim."""
    return np.indices((classes, zones, zones)).reshape(3, -1)


def _best_routes(problem: TrafficProblem, last: Round, links: LinkResults, nodes: Ints) -> Assignment:
    """The least-cost route of each cell that has one, limit prices included."""
    group, origin, destination = _cells(len(problem.classes), len(nodes))
    trips = np.ones(len(group))
    elastic = np.zeros(len(group), bool)
    workers = last.assignment.router.workers
    allowed = problem.classes.allowed
    router = Router(problem.graph, allowed, group, nodes[origin], nodes[destination], trips, elastic, workers)
    costs = problem.by_class(last.costs.at(last.flows))
    return search(problem, router.empty(), costs.ravel(), links.limit_price.ravel()).assignment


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


def _zones(problem: TrafficProblem) -> "pd.Series[str]":
    """The id of every zone by its node: those that the demand names, and the nodes that cannot be passed."""
    topology = problem.roads.topology
    named = problem.demand.zones
    node_ids = topology.nodes["node"]
    zone_ids = topology.nodes["zone"].fillna(node_ids) if "zone" in topology.nodes else node_ids

    other_nodes = np.setdiff1d(np.flatnonzero(~topology.through), named.index)
    others = zone_ids.iloc[other_nodes].set_axis(other_nodes)
    is_new = ~others.isin(named) & ~others.duplicated()
    zones: pd.Series[str] = pd.concat([named, others[is_new]])
    return zones.sort_index()
