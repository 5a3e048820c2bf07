"""Runs of transeq, through its Python API and its command."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import pandas as pd

from .generated import generate
from .graph import hold_busiest
from .network import Network
from .runs import Run, in_fresh_process, peak_bytes


def solve(
    network: Network, solver: dict[str, Any], folder: Path, start_from: Path | None = None, out: Path | None = None
) -> Run:
    """The summary's `seconds.solve`, in a fresh process that has loaded the kernels on a tiny network."""
    tiny = generate(200, folder / "tiny")
    return in_fresh_process(solve_when_loaded, tiny, scenario_for(network, solver), folder, start_from, out)


def scenario_for(network: Network, solver: dict[str, Any]) -> dict[str, Any]:
    return {**network.scenario, "solver": solver, "output": {"formats": ["csv"]}}


def solve_when_loaded(
    tiny: Network, scenario: dict[str, Any], folder: Path, start_from: Path | None, out: Path | None
) -> Run:
    import transeq

    free = transeq.run(scenario_for(tiny, {}), out=folder / "tiny" / "results")
    bounds = hold_busiest(tiny, free.flows["flow"].to_numpy(), count=20, share=0.9)
    held = tiny.with_links(folder / "tiny" / "held", max_flow=bounds)
    transeq.run(scenario_for(held, {}), start_from=folder / "tiny" / "results")

    result = transeq.run(scenario, start_from=start_from, out=out)
    return as_run(result.flows, result.summary["seconds"]["solve"], peak_bytes())


def run_command(network: Network, solver: dict[str, Any], folder: Path, cache: Path | None = None) -> tuple[Run, str]:
    """The whole of `transeq run` by the wall clock, and what it printed. `cache` replaces the kernel cache."""
    scenario, out = folder / "scenario.toml", folder / "command"
    scenario.write_text(as_toml(scenario_for(network, solver)))
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    command = [sys.executable, "-m", "transeq", "run", str(scenario), "--out", str(out)]
    began = time.perf_counter()
    done = subprocess.run(command, env=environment, capture_output=True, text=True, check=True)
    seconds = time.perf_counter() - began
    return as_run(pd.read_csv(out / "flows.csv", float_precision="round_trip"), seconds), done.stdout + done.stderr


def as_toml(scenario: dict[str, Any]) -> str:
    """A scenario of plain values and flat tables, as dotted keys."""
    flat = pd.json_normalize(scenario).to_dict("records")[0]
    return "".join(f"{key} = {json.dumps(value)}\n" for key, value in flat.items())


def as_run(flows: pd.DataFrame, seconds: float, peak: int = 0) -> Run:
    return Run("transeq", seconds, flows["flow"].to_numpy(float), flows["limit_price"].to_numpy(float), peak)
