"""The skims of all classes, as a long table and as matrices."""

import numpy as np
import pandas as pd

from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.results.analysis.skimming import class_skims
from transeq.models.traffic.results.links import LinkResults
from transeq.models.traffic.solve.round import Round


def skims(problem: TrafficProblem, last: Round, links: LinkResults) -> tuple[pd.DataFrame, dict[str, pd.DataFrame]]:
    """As a long table and as matrices: the mean over a pair's trips, or the least-cost route where it has none."""
    classes = problem.classes
    zones = _zones(problem)
    ids = pd.Index(zones.array)
    by_class = [class_skims(problem, last, links, zones.index.to_numpy(), group) for group in range(len(classes))]
    cubes = {name: np.array([squares[name] for squares in by_class]) for name in by_class[0]}

    group, origin, destination = np.indices((len(classes), len(zones), len(zones))).reshape(3, -1)
    keys = {"origin": ids[origin], "destination": ids[destination], **classes.column(group)}
    columns = {name: cube.ravel() for name, cube in cubes.items()}
    table = pd.DataFrame({**keys, **columns})

    suffixes = [f"_{name}" for name in classes.names] or [""]
    matrices = {}
    for name, cube in cubes.items():
        for suffix, square in zip(suffixes, cube, strict=True):
            matrices[name + suffix] = pd.DataFrame(square, ids, ids)
    return table, matrices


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
