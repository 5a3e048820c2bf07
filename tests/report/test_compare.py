from dataclasses import replace

import pandas as pd
import pyogrio
import pytest

import transeq
from tests.report import samples
from transeq import InputError, compare
from transeq.cli import main


def with_summary(result, **changes):
    return replace(result, summary=result.summary | changes)


def rebuilt():
    """The sample with its rows in another order, link 007 replaced by a tunnel, and the other limit binding."""
    result = samples.roads(flow=(250.0, 100, 250, 250))
    tables = {name: getattr(result, name).replace({"link_id": {"007": "tunnel"}})[::-1] for name in ("flows", "links")}
    limits = result.constraints.assign(status=["slack", "binding"], multiplier=[0.0, 1.0])
    return replace(result, **tables, constraints=limits, prices=result.prices.assign(price=[11.5, 8.5]))


def trade(tariff):
    """Supply p = 10 + q and demand p = 100 - q, with freight of 10."""
    return transeq.spatial_price(
        pd.DataFrame({"from": ["farm"], "to": ["city"], "cost": 10.0, "tariff": tariff}),
        pd.DataFrame({"node": ["farm"], "intercept": 10.0, "slope": 1.0}),
        pd.DataFrame({"node": ["city"], "intercept": 100.0, "slope": -1.0}),
    )


def test_links_are_matched_by_id_with_those_added_and_removed():
    compared = compare(samples.roads(), rebuilt())
    flows = compared.flows.set_index(["link_id", "direction"])
    changes = {("1", "ab"): -50, ("1", "ba"): 0, ("-5", "ab"): 50, ("tunnel", "ab"): 250, ("007", "ab"): -200}
    assert flows["flow_change"].to_dict() == changes
    assert flows["presence"][[("tunnel", "ab"), ("007", "ab")]].tolist() == ["added", "removed"]
    assert pd.isna(flows["cost_change"]["tunnel", "ab"])
    told = repr(compared)
    assert "Links added: tunnel.\nLinks removed: 007.\nNewly binding: quay.\nNo longer binding: bridge." in told
    assert compared.gains.set_index("origin")["travellers"].to_dict() == {"A": 500, "B": -50}
    assert not compared.warnings


def test_a_tariff_has_its_winners_and_losers():
    compared = compare(trade(0.0), trade(20.0))
    gains = compared.gains[["consumers", "producers", "tariffs", "net"]].sum()
    assert gains.tolist() == pytest.approx([-350, -350, 600, -100])
    assert "consumers lose 350, producers lose 350 and tariff collectors gain 600.\nTogether they lose 100." in repr(
        compared
    )
    assert compared.totals.set_index("name")["change"]["welfare"] == pytest.approx(-100)
    assert "Transport cost falls by 100 (25%)" in compared._repr_html_()


def test_a_difference_below_the_convergence_is_flagged():
    base, other = samples.roads(), samples.roads(flow=(299.0, 100, 201, 250))
    assert not compare(base, other).flows["within_noise"].any()
    loose = compare(with_summary(base, gap=1e-5), other)
    assert loose.flows["within_noise"].tolist() == [True, False, True, False]
    assert "smaller than the runs' convergence can support: 2 of the 3 changed flows" in loose.warnings[0]
    assert "base did not converge" in compare(with_summary(base, status="not-converged"), other).warnings[0]


def test_a_run_does_not_differ_from_itself(tmp_path):
    compared = compare(trade(5.0), trade(5.0))
    compared.save(tmp_path)
    assert not compared.warnings and "No flow changes" in repr(compared)


def test_ids_that_have_shifted_are_not_taken_for_the_same_link():
    base = samples.roads()
    other = replace(base, flows=base.flows.assign(link_id=["1", "1", "007", "-5"]))
    assert "Under 2 link ids the runs have different ends" in compare(base, other).warnings[0]


@pytest.mark.parametrize(
    ("other", "message"),
    [(samples.freight(), "cannot be compared"), (samples.infeasible(samples.roads()), "infeasible")],
)
def test_what_cannot_be_compared_is_refused(other, message):
    with pytest.raises(InputError, match=message):
        compare(samples.roads(), other)


def test_the_command_writes_every_kind_of_file_and_spares_the_runs(tmp_path, capsys):
    before, after = str(tmp_path / "before"), str(tmp_path / "after")
    samples.roads().save(before)
    rebuilt().save(after)
    assert main(["compare", before, after]) == 0
    out = tmp_path / "after-vs-before"
    assert capsys.readouterr().out.startswith("after against before\nTotal cost rises by 125")
    assert {"flows.csv", "prices.csv", "constraints.csv", "totals.csv", "gains.csv", "map.png", "report.html"} <= {
        path.name for path in out.iterdir()
    }
    links = pyogrio.read_dataframe(out / "flows.gpkg", layer="links").set_index("link_id")
    assert links["flow_change"]["007"] == -200 and links.geometry["007"].coords[0] == (25.0, 60.01)
    assert main(["compare", before, after, "--out", after]) == 2
    assert "flow" in transeq.load_results(after).flows


def test_a_difference_too_small_to_read_brings_no_warning():
    compared = compare(samples.roads(), samples.roads(flow=(300.00001, 100, 200, 200)))
    assert compared.flows["within_noise"].any() and not compared.warnings


def test_runs_in_folders_of_one_name_are_told_apart(tmp_path):
    folders = [tmp_path / name / "results" / "scenario" for name in ("today", "bypass")]
    for folder in folders:
        samples.roads().save(folder)
    assert repr(compare(*folders)).startswith("bypass against today")
