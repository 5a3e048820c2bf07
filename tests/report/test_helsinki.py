"""The shipped example on real streets, from its scenario to every kind of file."""

import pyogrio
import pytest
import shapely

import transeq
from tests.report import samples
from transeq.report.maps.flow_map import flow_scene

SCENARIO = samples.ROOT / "scenarios" / "helsinki.toml"


def test_the_cordon_holds_and_moves_traffic_round_it(tmp_path):
    result = transeq.run(SCENARIO, out=tmp_path)
    links, limits = (pyogrio.read_dataframe(tmp_path / "flows.gpkg", layer=name) for name in ("links", "constraints"))
    starts, ends = (shapely.within(shapely.get_point(links.geometry, end), limits.geometry[0]) for end in (0, -1))
    assert result.status == "solved" and limits["toll"][0] > 0
    assert links["flow"][~starts & ends].sum() == pytest.approx(1200)

    scene = flow_scene(transeq.load_results(tmp_path))
    assert list(scene.plan.outlines) == ["cordon"] and len(scene.plan.backdrop) > 100
    assert "OpenStreetMap" in scene.notes[0] and "invented" in scene.notes[0]
    assert str(samples.ROOT) not in (tmp_path / "report.html").read_text(encoding="utf-8")

    compared = transeq.compare(transeq.run(SCENARIO, overrides={"constraints.cordon.max": 9999}), result)
    totals = compared.totals.set_index("name")["change"]
    # With fixed trips, travellers lose the added delay and the toll, which the scenario values at 4 minutes a euro.
    assert -compared.gains["travellers"].sum() == pytest.approx(totals["total_cost"] + 4 * totals["charge_revenue"])
