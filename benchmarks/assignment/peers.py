"""Runs of other solvers, each a program outside this project.

Each is timed by its own clock, which leaves out reading and writing, and stops by its own measure of the gap.
Where that differs from ours, the doubt goes to the peer.
"""

import re
import subprocess
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from .network import Network, write_tntp
from .runs import Run


@dataclass(frozen=True)
class Task:
    """What a peer is asked to do, and the folder where it may work."""

    network: Network
    tolerance: float
    threads: int
    time_limit: float
    folder: Path


def tap_b(binary: Path, task: Task, whole_process: bool = False) -> Run:
    """TAP-B, as its `make` builds it. Its gap is the same as ours.

    Its clock also leaves out the first bushes and every measurement of the gap. It writes flows to six decimals.
    """
    write_tntp(task.network, task.folder)
    (task.folder / "parameters.txt").write_text(
        "<FILE PATH> ./\n<NETWORK FILE> input_net.tntp\n<TRIPS FILE> input_trips.tntp\n<FLOWS FILE> flows.txt\n"
        f"<CONVERGENCE GAP> {task.tolerance}\n<MAX RUN TIME> {task.time_limit}\n<NUMBER OF THREADS> {task.threads}\n"
    )
    began = time.perf_counter()
    log = subprocess.run([binary, "parameters.txt"], cwd=task.folder, capture_output=True, text=True, check=True).stdout
    wall = time.perf_counter() - began
    gap, clock = map(float, re.findall(r"Iteration \d+: gap (\S+),.* time (\S+),", log)[-1])
    run = Run("TAP-B", wall if whole_process else clock)
    flow = np.array(re.findall(r"\) (\S+)", (task.folder / "flows.txt").read_text()), dtype=float)
    return replace(run, last_flow=flow) if gap > task.tolerance else replace(run, flow=flow)


def alm_greedy(binary: Path, task: Task) -> Run:
    """ALM-Greedy, which has one thread and takes each link's capacity as its limit.

    Its source has no command line. Build it to run as `BINARY STEM GAP EXCESS`, passing the last two to
    `SetRGCriterion` and `SetFICriterion`, and to write each link's multiplier in full in the `Toll` column of its
    link report. Make `long double` a `double`, as it is in Visual Studio, for which it was written.

    It keeps its authors' gap of 1e-6, since its inner loop stops there. Its limit on the norm of excess flow, which
    is absolute, is eased to our relative tolerance.
    """
    write_tntp(task.network, task.folder)
    excess = task.tolerance * task.network.links["capacity"].median()
    command = [str(binary), "input", str(max(task.tolerance, 1e-6)), str(excess)]
    log, report = task.folder / "log.txt", task.folder / "input_ALM_GREEDY.lfp"
    report.unlink(missing_ok=True)
    with log.open("w") as file, suppress(subprocess.TimeoutExpired):
        subprocess.run(command, cwd=task.folder, stdout=file, timeout=task.time_limit, check=True)
    clock = max(map(float, re.findall(r"current time(?:=| is )(\S+)\n", log.read_text())), default=0.0)
    if not report.exists():
        return Run("ALM-Greedy", clock)
    links = pd.read_csv(report, sep=r"\s+")
    return Run("ALM-Greedy", clock, links["Flow"].to_numpy(), 60 * links["Toll"].to_numpy())  # it counts in hours


def aequilibrae(python: Path, task: Task) -> Run:
    """AequilibraE's bi-conjugate Frank-Wolfe, under an interpreter that has it.

    Its gap compares new flows at the last iteration's costs, and so can stop it short of ours.
    """
    network = task.network
    network.links.assign(fixed_cost=network.fixed_cost).to_csv(task.folder / "links.csv", index=False)
    network.demand.to_csv(task.folder / "demand.csv", index=False)
    script = Path(__file__).with_name("run_aequilibrae.py")
    settings = [network.first_through, task.tolerance, task.threads, task.time_limit]
    command = [python, "-P", script, *map(str, settings)]
    subprocess.run(command, cwd=task.folder, capture_output=True, text=True, check=True)
    answer = np.load(task.folder / "answer.npz")
    run = Run("AequilibraE", float(answer["seconds"]))
    return (
        replace(run, last_flow=answer["flow"]) if answer["gap"] > task.tolerance else replace(run, flow=answer["flow"])
    )
