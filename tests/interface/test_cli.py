import json
import subprocess
import sys

import pandas as pd
import pytest

from transeq.cli import main

MODELS = ["transportation", "spatial-price", "traffic"]
CSV_ONLY = ["--set", 'output.formats=["csv"]']


@pytest.fixture
def transeq(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)

    def transeq(*arguments):
        code = main(list(arguments))
        return code, " ".join("".join(capsys.readouterr()).split())

    return transeq


@pytest.fixture
def run(transeq):
    transeq("init", "transportation", ".")
    return lambda *arguments: transeq("run", "scenario.toml", *CSV_ONLY, *arguments)


def summary(folder="results/scenario"):
    with open(f"{folder}/summary.json", encoding="utf-8") as file:  # noqa: PTH123
        return json.load(file)


@pytest.mark.parametrize("model", MODELS)
def test_each_example_checks_solves_with_a_binding_limit_and_verifies(transeq, tmp_path, model):
    assert transeq("init", model, "new")[0] == 0
    code, said = transeq("check", "new/scenario.toml")
    assert (code, said.startswith("No faults"), (tmp_path / "new/results").exists()) == (0, True, False)
    assert transeq("run", "new/scenario.toml", *CSV_ONLY, "--quiet") == (0, "")
    limits = pd.read_csv("new/results/scenario/constraints.csv").set_index("name")
    assert limits.loc[limits.index.intersection(["depot", "quota", "old-bridge"])[0], "multiplier"] > 0
    assert transeq("verify", "new/results/scenario")[0] == 0


def test_init_replaces_nothing(transeq, tmp_path):
    (tmp_path / "links.csv").write_text("mine")
    assert transeq("init", "traffic", ".")[0] == 2
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("links.csv", "mine")]


def test_set_out_compare_and_map(transeq, run, tmp_path):
    assert (
        run("--out", "base")[0]
        == run("--out", "wider", "--set", "constraints.depot.max=251", "--start-from", "base")[0]
        == 0
    )
    assert summary("base")["objective"] - summary("wider")["objective"] == pytest.approx(4)
    assert transeq("compare", "base", "wider")[0] == 0
    assert any((tmp_path / "wider-vs-base").iterdir())
    assert transeq("map", "base", "--out", "flows.svg", "--color", "flow")[0] == 0
    assert "<svg" in (tmp_path / "flows.svg").read_text()


def test_faults_of_the_scenario_and_of_every_table_come_together(run, tmp_path):
    (tmp_path / "supply.csv").write_text("node,quantity,cots\nNorth Mill,lots,1\n")
    (tmp_path / "demand.csv").write_text("node,quantity\nAshbee,5\n")
    code, said = run("--set", "solver.tolerence=1e-6")
    assert code == 2
    assert all(word in said for word in ["'tolerance'", "'lots'", "'Ashby'"])
    assert not (tmp_path / "results").exists()


def test_infeasible_exits_with_3_and_is_told_even_when_quiet(run, tmp_path):
    (tmp_path / "demand.csv").write_text("node,quantity\nAshby,1000\n")
    code, said = run("--quiet")
    assert (code, summary()["status"]) == (3, "infeasible")
    assert said


def test_stopping_early_exits_with_4(run):
    assert run("--set", "solver.method=adm-fast", "--set", "solver.max_iterations=1")[0] == 4
    assert summary()["status"] == "not-converged"


def test_an_edited_result_exits_with_1(transeq, run):
    run()
    flows = pd.read_csv("results/scenario/flows.csv")
    flows.assign(flow=flows["flow"] + 1).to_csv("results/scenario/flows.csv", index=False)
    assert transeq("verify", "results/scenario")[0] == 1


@pytest.mark.parametrize(
    "arguments",
    ["run", "run none.toml", "run .", "solve x", "run x --fast", "init tram x", "verify .", "map .", "compare . ."],
)
def test_bad_usage_exits_with_2(transeq, arguments):
    code, said = transeq(*arguments.split())
    assert code == 2
    assert said


def test_schema_prints_json(transeq):
    assert "TrafficScenario" in json.loads(transeq("schema")[1])["$defs"]


def test_a_small_freight_run_loads_no_heavy_library(run):
    script = f"""
import sys
from transeq.cli import main
assert main(["run", "scenario.toml", "--quiet", *{CSV_ONLY}]) == 0
print(*set(sys.modules) & set("numba geopandas shapely pyproj matplotlib bokeh networkx h5py openpyxl".split()))
"""
    assert subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout == "\n"
