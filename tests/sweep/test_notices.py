"""A sweep goes by codes, levels and records, and never by the words of a notice or the name of a column."""

import json
import signal
from functools import partial

import pandas as pd
import pytest

import transeq
from tests.sweep import costs
from transeq.cli import main
from transeq.models.memory import GIB, MemoryLimit
from transeq.models.traffic import footprint
from transeq.scenario.examples import write_example
from transeq.sweep import plot, room
from transeq.sweep.plan import make_plan
from transeq.sweep.reuse import InputCache, _is_final
from transeq.sweep.scheduler import run_sweep
from transeq.sweep.terminal import print_warning

BOUND = "constraints.depot.max"


@pytest.mark.parametrize("workers", [1, 2])
def test_a_warning_comes_back_from_the_workers_once_with_its_code(warned_mills, workers):
    heard = []
    transeq.sweep(
        warned_mills, {BOUND: [100, 200]}, out=warned_mills.parent / "out", workers=workers, progress=heard.append
    )
    notices = [line for line in heard if isinstance(line, transeq.Notice)]
    assert [(notice.code, notice.level) for notice in notices] == [("short-rows", "warning")]


@pytest.mark.parametrize(("gib", "workers"), [(5.0, None), (3.0, 2), (1.2, 1)])
def test_a_sweep_has_no_more_workers_than_fit_in_memory(tmp_path, monkeypatch, gib, workers):
    monkeypatch.setattr(footprint, "BYTES_TO_START", GIB)
    monkeypatch.setattr(room, "LEAST_ROWS_ESTIMATED", 0)
    monkeypatch.setattr(room, "usable_cores", lambda: 4)
    monkeypatch.setattr(room, "memory_limit", lambda: MemoryLimit(gib * GIB, "a test's"))
    plan = make_plan(write_example("traffic", tmp_path), {"assignment.demand_scale": [1, 2, 3, 4, 5]}, (), ())
    heard = []
    assert room.workers_that_fit(plan, InputCache(), heard.append) == workers
    assert [notice.code for notice in heard] == ["fewer-workers"] * (workers is not None)


def test_a_quiet_sweep_prints_warnings_alone(warned_mills, capsys):
    assert main(["sweep", str(warned_mills), "--vary", f"{BOUND}=100", "--quiet"]) == 0
    (line,) = capsys.readouterr().out.splitlines()
    assert line.startswith("Warning: demand.csv")
    print_warning(transeq.Notice("named-so", "Warning-lights.csv was read as Windows-1252."))
    assert not capsys.readouterr().out


def test_ctrl_c_that_the_solver_takes_stops_the_sweep(mills, tmp_path):
    handler = signal.getsignal(signal.SIGINT)
    interrupted = {"cost": partial(costs.interrupted_once, tmp_path / "mark")}
    with pytest.raises(KeyboardInterrupt):
        transeq.sweep(mills, {BOUND: [100, 200, 300]}, overrides=interrupted, out=tmp_path / "out", workers=1)
    assert signal.getsignal(signal.SIGINT) is handler


def test_an_infeasible_run_that_was_cut_short_is_no_final_answer(mills, tmp_path):
    assert _is_final(transeq.run(mills, overrides={"constraints.depot.min": 1e6, BOUND: 2e6}, out=tmp_path / "out"))
    path = tmp_path / "out/summary.json"
    summary = json.loads(path.read_text())
    assert summary["status"] == "infeasible"
    cut_short = {"notices": ["In other words."], "notice_codes": [{"code": "explanation-cut-short", "level": "note"}]}
    path.write_text(json.dumps(summary | cut_short))
    assert not _is_final(transeq.load_results(tmp_path / "out"))


def test_a_limit_is_traced_to_its_constraint_whatever_its_name(tmp_path):
    roads = {"link_id": ["A", "B[1]", "C"], "from": 1, "to": 2, "free_flow_time": [1, 2, 9], "two_way": True}
    scenario = {
        "model": "traffic",
        "data": {
            "links": pd.DataFrame(roads).assign(capacity=100),
            "demand": pd.DataFrame({"origin": [1], "destination": 2, "trips": 100}),
        },
        "constraints": [
            {"name": "gate[north]", "links": ["A"], "max": 10, "enforced_by": "charge"},
            {"name": "gate", "links": ["B[1]"], "each": True, "max": 20},
        ],
        "output": {"formats": ["csv"], "units": {"cost": "min", "money": "EUR"}},
    }
    plan = make_plan(scenario, {"assignment.toll_weight": [1, 2]}, (), ())
    table = run_sweep(plan, tmp_path, 1, None, say=lambda _: None)
    assert {limit.name: limit.constraint for limit in table.limits} == {
        "gate[north]": "gate[north]",
        "gate[B[1]/ab]": "gate",
    }
    dearest = plot._multipliers(table, plan.scenario(plan.runs[0]))[0]
    assert dearest.title == "Multiplier of gate[north] (EUR)"
