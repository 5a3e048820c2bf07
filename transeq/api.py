"""The pipeline from a scenario to a result, and the ways into it from Python."""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from transeq.errors import Findings, InputError
from transeq.formats import Inputs, read_inputs
from transeq.models.outcome import Model, State
from transeq.result import Result, check_destination, load_results, result_of
from transeq.scenario import Overrides, Scenario, ScenarioLike, load, resolved
from transeq.scenario.schema import MODELS
from transeq.tables.table import Table
from transeq.vi.driver import Progress

Folder = str | os.PathLike[str]


@dataclass(frozen=True)
class Prepared:
    """A scenario that is read, checked and built, and not yet solved."""

    scenario: Scenario
    model: Model
    findings: Findings
    hashes: dict[str, str]


def prepare(scenario: ScenarioLike, overrides: Overrides = (), variant: str | None = None) -> Prepared:
    """Do everything short of solving. Raises `InputError` with all the faults of the scenario and its tables."""
    findings = Findings()
    try:
        checked = load(scenario, overrides, findings, variant)
        return assemble(checked, read_inputs(checked, findings), findings)
    except InputError as error:
        for notice in findings.notices:  # how a table was read often explains its faults
            error.add_note(notice)
        raise


def assemble(scenario: Scenario, inputs: Inputs, findings: Findings) -> Prepared:
    """Build the model from tables that are already read. Like `solve`, it opens no file."""
    model = _build(scenario, inputs.tables, findings)
    findings.raise_faults()
    return Prepared(scenario, model, findings, inputs.hashes)


def _build(scenario: Scenario, tables: dict[str, Table], findings: Findings) -> Model:
    if scenario.model == "traffic":
        from transeq.models.traffic.model import build as build_traffic

        return build_traffic(scenario, tables, findings)
    from transeq.models.commodity.model import build

    return build(scenario, tables, findings)


def run(
    scenario: ScenarioLike,
    *,
    overrides: Overrides = (),
    variant: str | None = None,
    out: Folder | None = None,
    start_from: Result | Folder | None = None,
    progress: Progress | None = None,
) -> Result:
    """Solve a scenario, given as the path of a TOML file or as a dictionary of the same keys.

    `overrides` changes single keys: `{"constraints.cordon.max": 4000}`. `variant` names one of the scenario's
    variants. Files are written only if `out` names a folder. `start_from` is an earlier result, or its folder, to
    start from. `progress` is called with a record of each iteration. Bad input raises `InputError`; a model that is
    infeasible or not converged shows it in `result.status`.
    """
    began = time.perf_counter()
    prepared = prepare(scenario, overrides, variant)
    if out is not None:
        check_destination(Path(out), prepared.scenario.output.formats)
    start = None if start_from is None else _start(start_from, prepared)
    result = solve(prepared, start, progress, began)
    if out is not None:
        result.save(Path(out))
    return result


def solve(prepared: Prepared, start: State | None, progress: Progress | None, began: float) -> Result:
    """`began` is the `perf_counter` at which reading started."""
    read = time.perf_counter()
    outcome = prepared.model.solve(progress, start)
    return result_of(
        outcome,
        scenario=resolved(prepared.scenario),
        inputs=prepared.hashes,
        notices=prepared.findings.notices,
        seconds={"read": read - began, "solve": time.perf_counter() - read},
    )


def _start(earlier: Result | Folder, prepared: Prepared) -> State | None:
    result = earlier if isinstance(earlier, Result) else load_results(Path(earlier))
    if result.summary["model"] == prepared.scenario.model and result.state:
        return result.state
    prepared.findings.notice(
        "cold-start", "The earlier result has no saved state that fits this model, so this run starts cold."
    )
    return None


def traffic(links: Any, demand: Any = None, **settings: Any) -> Result:
    """Assign trips to roads. Each table is a DataFrame, a GeoDataFrame or a path; `links` may be a networkx graph.

    The keywords are those of a scenario's `[data]` (`nodes=`, `turns=`, `crs=`), its sections as dictionaries and
    lists (`assignment=`, `classes=`, `constraints=`, `solver=`), and those of `run`. `cost=` is a function from link
    flows to link costs, in place of the delay curves, and `cost_derivative=` gives its slopes.
    """
    return _run_model("traffic", {"links": links, "demand": demand, **settings})


def transportation(links: Any, supply: Any, demand: Any, **settings: Any) -> Result:
    """Meet fixed demands from limited supplies at least cost. Tables and keywords are as for `traffic`.

    `links` is None where `lanes={"rate": ...}` makes them from the coordinates in `nodes=`.
    """
    return _run_model("transportation", {"links": links, "supply": supply, "demand": demand, **settings})


def spatial_price(links: Any, supply: Any, demand: Any, **settings: Any) -> Result:
    """Find the prices and trade that clear all markets. Tables and keywords are as for `transportation`."""
    return _run_model("spatial-price", {"links": links, "supply": supply, "demand": demand, **settings})


def _run_model(model: str, settings: dict[str, Any]) -> Result:
    given = {key: value for key, value in settings.items() if value is not None}
    options = {key: given.pop(key) for key in run.__kwdefaults__ or () if key in given}
    data_schema: Any = MODELS[model].model_fields["data"].annotation
    data = {key: given.pop(key) for key in data_schema.model_fields if key in given}
    return run({"model": model, "data": data, **given}, **options)
