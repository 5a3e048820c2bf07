"""Assign `links.csv` and `demand.csv` with AequilibraE, into `answer.npz`. Runs under that package's interpreter."""

import signal
import sys
import time

import numpy as np
import pandas as pd
from aequilibrae.matrix import AequilibraeMatrix  # type: ignore[import-not-found]
from aequilibrae.paths import Graph, TrafficAssignment, TrafficClass  # type: ignore[import-not-found]

LEAST_TIME = 1e-12


def build_cars(links: pd.DataFrame, demand: pd.DataFrame, first_through: int) -> TrafficClass:
    zones = np.arange(1, demand[["origin", "destination"]].to_numpy().max() + 1)
    graph = Graph()
    graph.network = links.rename(columns={"from": "a_node", "to": "b_node"}).assign(
        link_id=links.index + 1,
        direction=1,
        free_flow_time=links["free_flow_time"].clip(lower=LEAST_TIME),  # it refuses a time of zero
    )
    graph.prepare_graph(zones)
    graph.set_graph("free_flow_time")
    graph.set_skimming([])
    graph.set_blocked_centroid_flows(first_through > 1)

    matrix = AequilibraeMatrix()
    matrix.create_empty(zones=len(zones), matrix_names=["trips"], memory_only=True)
    matrix.index[:] = zones
    matrix.matrices[:] = 0.0
    matrix.matrices[demand["origin"] - 1, demand["destination"] - 1, 0] = demand["trips"]
    matrix.computational_view(["trips"])

    cars = TrafficClass("cars", graph, matrix)
    cars.set_fixed_cost("fixed_cost")
    return cars


def main(first_through: int, tolerance: float, threads: int, time_limit: float) -> None:
    links = pd.read_csv("links.csv", float_precision="round_trip")
    assignment = TrafficAssignment()
    assignment.set_classes([build_cars(links, pd.read_csv("demand.csv"), first_through)])
    assignment.set_vdf("BPR")
    assignment.set_vdf_parameters({"alpha": "alpha", "beta": "beta"})
    assignment.set_capacity_field("capacity")
    assignment.set_time_field("free_flow_time")
    assignment.set_cores(threads)
    assignment.set_algorithm("bfw")
    assignment.max_iter = 10**6
    assignment.rgap_target = tolerance

    # It has no time limit of its own. Once any gap will do, it stops at the end of the iteration.
    signal.signal(signal.SIGALRM, lambda *_: setattr(assignment.assignment, "rgap_target", np.inf))
    signal.setitimer(signal.ITIMER_REAL, time_limit)
    began = time.perf_counter()
    assignment.execute(log_specification=False)
    seconds = time.perf_counter() - began
    signal.setitimer(signal.ITIMER_REAL, 0)
    flow = assignment.results()["trips_tot"].reindex(links.index + 1).fillna(0.0)
    np.savez("answer.npz", seconds=seconds, flow=flow.to_numpy(), gap=assignment.assignment.rgap)


if __name__ == "__main__":
    main(int(sys.argv[1]), float(sys.argv[2]), int(sys.argv[3]), float(sys.argv[4]))
