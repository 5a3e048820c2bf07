"""HiGHS on the link-by-origin linear program of a network with constant costs and hard limits."""

import time
from dataclasses import replace

import numpy as np
from scipy import sparse

from .graph import arrival, vertices
from .network import Network
from .peers import Task
from .runs import Run, in_fresh_process


def highs(task: Task) -> Run:
    """The faster of its interior-point and simplex methods. The second gets only as long as the first took."""
    interior = in_fresh_process(solve, task, "ipm")
    simplex = in_fresh_process(solve, replace(task, time_limit=min(interior.seconds, task.time_limit)), "simplex")
    return min(interior, simplex, key=lambda run: (not run.finished, run.seconds))


def formulate(network: Network) -> tuple[np.ndarray, sparse.csc_array, np.ndarray, np.ndarray]:
    """Costs, matrix, and lower and upper bounds of rows: a limit for each link, then each origin's node balances."""
    links, demand = network.links, network.demand
    origins, block = np.unique(demand["origin"], return_inverse=True)
    at_vertex = sparse.eye_array(vertices(network), format="csc")
    incidence = at_vertex[:, links["from"].to_numpy()] - at_vertex[:, arrival(network, links["to"])]
    supply = np.zeros((len(origins), vertices(network)))
    np.add.at(supply, (block, demand["origin"]), demand["trips"])
    np.add.at(supply, (block, arrival(network, demand["destination"])), -demand["trips"])
    totals = sparse.hstack([sparse.eye_array(len(links))] * len(origins))
    return (
        np.tile(links["free_flow_time"] + network.fixed_cost, len(origins)),
        sparse.vstack([totals, sparse.block_diag([incidence] * len(origins))], format="csc"),
        np.concatenate([np.full(len(links), -np.inf), supply.ravel()]),
        np.concatenate([links["max_flow"], supply.ravel()]),
    )


def solve(task: Task, method: str) -> Run:
    import highspy

    cost, matrix, lower, upper = formulate(task.network)
    model = highspy.HighsLp()
    model.num_row_, model.num_col_ = matrix.shape
    model.col_cost_, model.col_lower_, model.col_upper_ = cost, np.zeros(len(cost)), np.full(len(cost), np.inf)
    model.row_lower_, model.row_upper_ = lower, upper
    model.a_matrix_.start_, model.a_matrix_.index_, model.a_matrix_.value_ = matrix.indptr, matrix.indices, matrix.data
    solver = highspy.Highs()
    options = {"output_flag": False, "solver": method, "threads": task.threads, "time_limit": task.time_limit}
    for option, value in options.items():
        solver.setOptionValue(option, value)
    solver.passModel(model)

    began = time.perf_counter()
    solver.run()
    run = Run(f"HiGHS ({method})", time.perf_counter() - began)
    if solver.getModelStatus() == highspy.HighsModelStatus.kTimeLimit:
        return run
    solution, links = solver.getSolution(), len(task.network.links)
    return replace(run, flow=np.array(solution.row_value[:links]), price=-np.array(solution.row_dual[:links]))
