"""`output.omit` and `output.price_matrices`, through every way in."""

from typing import get_args

import h5py
import numpy as np
import pytest
from pytest import approx

import transeq
from tests.traffic.oracle_cases import with_tables
from tests.verify.examples import EVERY_ANALYSIS, ports, ports_cut_off, town, town_cut_off, town_with_classes
from tests.verify.folders import edit_cells, edit_summary, edit_table, failures
from transeq.cli import main
from transeq.models.traffic.results import analysis, outcome, tables
from transeq.scenario.examples import write_example
from transeq.scenario.omissions import CommodityOmission, TrafficOmission
from transeq.verify import verify

ALL_OF_TRAFFIC = list(get_args(TrafficOmission))
ALL_OF_COMMODITIES = list(get_args(CommodityOmission))


def saved(scenario, folder, **output):
    def write(key, table):
        table.to_csv(folder / f"{key}.csv", index=False)
        return str(folder / f"{key}.csv")

    folder.mkdir(exist_ok=True)
    result = transeq.run(with_tables(scenario, write) | {"output": {"formats": ["csv"], **output}}, out=folder / "out")
    assert not {notice.code for notice in result.notices} & {"output-left-out", "file-not-written"}, result.notices
    return folder / "out"


def verified(results):
    verdict = verify(results)
    assert verdict.passed, "\n".join(verdict.lines)
    return "\n".join(verdict.lines)


@pytest.mark.parametrize(
    ("scenario", "omit", "left"),
    [
        (town(analysis=EVERY_ANALYSIS), ALL_OF_TRAFFIC, {"turn_flows.csv", "skims.omx"}),
        (town_with_classes(analysis=EVERY_ANALYSIS), ALL_OF_TRAFFIC, {"turn_flows.csv", "skims.omx"}),
        (town_cut_off(), ALL_OF_TRAFFIC, {"turn_flows.csv", "proof.csv", "loosening.csv"}),
        (ports(), ALL_OF_COMMODITIES, {"prices.csv", "markets.csv"}),
        (ports("spatial-price"), ALL_OF_COMMODITIES, {"prices.csv", "markets.csv"}),
        (ports_cut_off(), ALL_OF_COMMODITIES, {"prices.csv", "loosening.csv"}),
    ],
)
def test_a_run_that_omits_all_that_it_can_is_drawn_loaded_and_verified(tmp_path, scenario, omit, left):
    results = saved(scenario, tmp_path, omit=omit, formats=["csv", "html", "gpkg"])
    always = {"flows.csv", "constraints.csv", "summary.json", "links.arrow", "nodes.arrow", "report.html", "flows.gpkg"}
    assert {path.name for path in results.glob("[!.]*")} == always | left
    assert "convergence.csv is not checked, since the scenario omits it" in verified(results)

    loaded = transeq.load_results(results)
    assert loaded.convergence.empty and not loaded.state and not set(omit) & set(loaded.tables)
    loaded.save(tmp_path / "again")
    assert {path.name for path in (tmp_path / "again").glob("[!.]*")} == always | left


def test_what_is_omitted_is_not_built(monkeypatch):
    for module, name in [(tables, "price_table"), (tables, "toll_table"), (analysis, "route_table")]:
        monkeypatch.setattr(module, name, lambda *_: 1 / 0)
    for name in "saved_state", "MatrixRows", "constraint_links":
        monkeypatch.setattr(outcome, name, None)
    result = transeq.run(town(analysis={"skims": True, "routes": True}, output={"omit": ALL_OF_TRAFFIC}))
    assert "left_out" not in result.summary
    assert result.prices.columns.tolist() == ["origin", "destination", "trips", "price"] and result.prices.empty
    assert result.matrices["distance"].loc["Centre", "Homes"] == approx(9.0)


@pytest.mark.parametrize("scenario", [town, town_with_classes], ids=["fixed", "elastic"])
def test_without_prices_verify_still_finds_a_gap(tmp_path, scenario):
    results = saved(scenario(analysis=EVERY_ANALYSIS), tmp_path, omit=["prices"])
    lines = verified(results)
    assert "ok    gap" in lines and "prices.csv is not checked" in lines
    assert ("elastic trips that were made are not known" in lines) == (scenario is town_with_classes)

    column = "flow" if scenario is town else "flow_car"
    flows = transeq.load_results(results).flows.set_index("link_id")[column]
    edit_cells(results / "flows.csv", column, {"high": flows["high"] - 20, "low": flows["low"] + 20})
    assert "FAIL  gap" in failures(results)


def test_without_prices_verify_finds_elastic_trips_off_their_curves(tmp_path):
    results = saved(town_with_classes(), tmp_path, omit=["prices"])
    flow = transeq.load_results(results).flows.set_index("link_id")["flow_car"]["low"]
    edit_cells(results / "flows.csv", "flow_car", {"low": flow + 0.01})
    assert "imbalance at the nodes" in failures(results)


def spoil(path, matrix, change):
    with h5py.File(path, "r+") as file:
        zones = file["lookup/zone"][:].tolist()
        cell = zones.index(b"Homes"), zones.index(b"Works")
        file["data"][matrix][cell] += change


def test_skims_are_verified_from_their_matrices_alone(tmp_path):
    results = saved(town_with_classes(analysis={"skims": True}), tmp_path, omit=["skims", "prices"])
    assert "each pair of skims.omx for truck costs what its cheapest route does" in verified(results)
    spoil(results / "skims.omx", "time_truck", 0.1)
    assert "Homes>Works" in failures(results)
    (results / "skims.omx").unlink()
    assert "skims.omx has no matrix" in failures(results)


@pytest.mark.parametrize("omit", [[], ["prices"]])
def test_price_matrices_hold_the_rows_of_the_prices(tmp_path, omit):
    results = saved(town_with_classes(), tmp_path, omit=omit, price_matrices=True)
    matrices = transeq.load_results(results).matrices
    rows = transeq.run(town_with_classes()).prices
    for row in rows.to_dict("records"):
        for name in "trips", "price":
            assert matrices[f"{name}_{row['class']}"].loc[row["origin"], row["destination"]] == row[name]
    assert sum(np.isfinite(matrices[name].to_numpy()).sum() for name in ("price_car", "price_truck")) == len(rows)

    assert "elastic trips against their own curves" in verified(results)
    spoil(results / "prices.omx", "price_car", 0.1)
    assert "prices.omx agrees: price of Homes>Works" in failures(results)


def test_no_record_excuses_what_the_gap_rests_on_or_a_table_that_is_there(tmp_path):
    results = saved(town(), tmp_path)
    edit_summary(results, left_out=["turn_flows"])
    assert "left_out in summary.json" in failures(results)
    edit_summary(results, left_out=["prices"])
    edit_table(results / "prices.csv", lambda table: table.assign(price="1"))
    assert "there should be no prices.csv" in failures(results)


@pytest.mark.parametrize(
    ("scenario", "name", "said"),
    [
        (town, "price", "must be 'prices', 'state', 'skims'.*Did you mean 'prices'"),
        (town, "flows", "'flows' cannot be omitted.*These can: prices, state"),
        (ports, "skims", "must be 'state', 'welfare'"),
        (ports, "prices", "'prices' cannot be omitted.*These can: state, welfare"),
    ],
)
def test_other_names_are_refused_with_the_choices(scenario, name, said):
    with pytest.raises(transeq.InputError, match=f"output.omit.*{said}"):
        transeq.run(scenario(output={"omit": [name]}))


@pytest.mark.parametrize(("scenario", "table"), [(town_with_classes, "prices"), (ports, "welfare")])
def test_a_comparison_says_what_it_cannot_compare(tmp_path, scenario, table):
    whole = transeq.run(scenario())
    changes = {"output.omit": [table], "constraints": []}
    compared = transeq.compare(whole, transeq.run(scenario(), overrides=changes))
    assert [warning.code for warning in compared.warnings] == ["compared-without-table"]
    assert compared.flows["flow_change"].abs().max() > 1 and compared.gains.empty
    assert compared.prices.empty == (table == "prices")
    compared.save(tmp_path)
    assert (tmp_path / "report.html").exists()


def test_the_command_line_omits_and_then_starts_cold(tmp_path, capsys):
    scenario = str(write_example("traffic", tmp_path))
    settings = ["--set", 'output.omit=["prices", "state"]', "--set", 'output.formats=["csv"]']
    (tmp_path / "lean").mkdir()
    (tmp_path / "lean" / "prices.csv").write_text("mine")
    assert main(["check", scenario, *settings]) == 0
    assert main(["run", scenario, *settings, "--out", str(tmp_path / "lean")]) == 0
    assert main(["run", scenario, *settings, "--start-from", str(tmp_path / "lean")]) == 0
    assert "this run starts cold" in capsys.readouterr().out
    assert (tmp_path / "lean" / "prices.csv").read_text() == "mine"


def test_a_sweep_omits_in_every_run(tmp_path):
    scenario = town(output={"omit": ["prices", "state"], "formats": ["csv"]})
    table = transeq.sweep(scenario, {"constraints.street.max": [100, 110]}, out=tmp_path, workers=1)
    assert table["status"].tolist() == ["solved"] * 2
    assert len(list(tmp_path.rglob("flows.csv"))) == 2 and not list(tmp_path.rglob("prices.csv"))
