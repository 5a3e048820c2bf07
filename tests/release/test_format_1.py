"""Results of format 1, as the first release wrote them, open whole."""

import json
import shutil

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import transeq
from tests.release.surface import FORMAT_1
from transeq.cli import main

SOLVED = ["traffic", "transportation", "spatial-price"]
each_solved = pytest.mark.parametrize("name", SOLVED)
each_saved = pytest.mark.parametrize("name", [*SOLVED, "infeasible"])


@pytest.fixture
def folder(name, tmp_path):
    """A copy, far from where it was written."""
    return shutil.copytree(FORMAT_1 / name, tmp_path / name)


def tables_of(result):
    return {name: getattr(result, name) for name in ("flows", "prices", "constraints", "convergence")} | result.tables


@each_saved
def test_it_loads_with_every_table_and_key(name, folder):
    record = json.loads((folder / "saved/summary.json").read_bytes())
    result = transeq.load_results(folder / "saved")
    assert result.status == ("infeasible" if name == "infeasible" else "solved")
    for file, columns in record.pop("tables").items():
        table = tables_of(result)[file.partition(".")[0]]
        written = (pd.read_csv if file.endswith(".csv") else pd.read_feather)(folder / "saved" / file)
        numbers = [column for column in columns if table[column].dtype == float]
        assert len(table) == len(written) > 0
        assert_frame_equal(table[numbers], written[numbers], check_dtype=False, check_column_type=False)
    for key in "notices", "crs", "inputs", "scenario":
        assert getattr(result, key) == record.pop(key)
    assert record.items() <= result.summary.items()


def test_ids_shapes_and_matrices_come_back():
    roads, goods = (transeq.load_results(FORMAT_1 / name / "saved") for name in ("traffic", "transportation"))
    assert goods.flows[["link_id", "to"]].to_numpy().tolist()[2] == ["=road", "Tromsø"]
    assert roads.nodes.set_index("node").loc["007", ["x", "y"]].tolist() == [387500, 6674500]
    assert roads.to_geodataframe("constraints").set_index("name").area["cordon"] == pytest.approx(1e6)
    skim = roads.tables["skims"].set_index(["class", "origin", "destination"]).loc["car", "Homes", "Works"]
    assert roads.matrices["time_car"].loc["Homes", "Works"] == skim["time"]


@each_saved
def test_it_is_mapped_and_saved_again_without_its_inputs(folder):
    for table in folder.glob("*.csv"):
        table.unlink()
    assert main(["map", str(folder / "saved"), "--out", str(folder / "map.svg")]) == 0
    result = transeq.load_results(folder / "saved")
    result.save(folder / "again", formats=["csv", "html"])
    for name, table in tables_of(transeq.load_results(folder / "again")).items():
        assert table.to_csv() == tables_of(result)[name].to_csv()


@each_saved
def test_it_is_verified_beside_its_inputs(folder):
    assert main(["verify", str(folder / "saved")]) == 0


@each_solved
def test_its_scenario_gives_the_same_answer_today(folder):
    change = transeq.compare(folder / "saved", transeq.run(folder / "scenario.toml"))
    for table, measure in (change.flows, "flow"), (change.prices, "price"), (change.constraints, "multiplier"):
        assert set(table["presence"]) == {"both"}
        assert table[f"{measure}_other"].tolist() == pytest.approx(table[f"{measure}_base"].tolist(), 1e-4, 1e-4)


@pytest.mark.parametrize("name", ["infeasible"])
def test_the_infeasible_scenario_has_the_same_verdict_today(folder):
    then, now = transeq.load_results(folder / "saved").summary, transeq.run(folder / "scenario.toml").summary
    assert (now["shortfall"], set(now["conflict"])) == (pytest.approx(then["shortfall"]), set(then["conflict"]))


@each_solved
def test_its_state_starts_a_run_at_the_answer(folder):
    def first_error(**options):
        result = transeq.run(folder / "scenario.toml", **options)
        assert result.status == "solved"
        return result.convergence[["gap", "violation", "complementarity"]].iloc[0].max()

    assert first_error(start_from=folder / "saved") < 1e-6 < first_error()


@each_solved
def test_a_new_run_replaces_it_and_leaves_nothing_behind(folder):
    transeq.run(folder / "scenario.toml", out=folder / "saved")
    transeq.run(folder / "scenario.toml", out=folder / "fresh")
    old, fresh = ({path.name for path in (folder / part).iterdir()} for part in ("saved", "fresh"))
    assert old == fresh
