"""One far value hides no ordinary one, in a table, a map, a comparison or a plot. All data is invented."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import transeq
from tests.report import samples
from transeq.report.comparison.comparison_map import difference_scene
from transeq.report.magnitudes import far_from, without_dust
from transeq.report.maps.flow_map import flow_scene
from transeq.report.maps.scene import BROWN, DEPTH, FAR_SIZE, ORANGE, graded
from transeq.sweep.plot import _finish_panel

each_far_value = pytest.mark.parametrize("far", [1e9, 1e12, 1e20, 1e30])


def town(idle_cost=9.0, spare=90.0, dear_cost=5.0, island_cost=1.0, island=1.0):
    """The town takes the mill's 60 and 40 of the farm's. The island trades by itself."""
    links = pd.DataFrame({"from": ["mill", "farm", "mill", "well"], "to": ["town", "town", "town", "island"]})
    return transeq.transportation(
        links.assign(cost=[2, dear_cost, idle_cost, island_cost]),
        pd.DataFrame({"node": ["mill", "farm", "well"], "quantity": [60, spare, 2 * island]}),
        pd.DataFrame({"node": ["town", "island"], "quantity": [100, island]}),
    )


def report_text(result, folder):
    result.save(folder, formats=["html"])
    page = re.sub(r"(?s)<(script|style|svg).*?</\1>", "", (folder / "report.html").read_text(encoding="utf-8"))
    return " ".join(re.sub("<[^>]+>", " ", page).split())


@each_far_value
def test_the_report_shows_ordinary_numbers_beside_far_ones(far, tmp_path):
    text = report_text(town(idle_cost=far, spare=far, island_cost=far), tmp_path)
    assert "supply[mill] 60 &lt;= 60 0 3" in text
    assert "mill town 60 2 " in text
    assert "farm town 40 5 " in text
    assert "town 5 0 100" in text


@pytest.mark.parametrize(
    ("values", "shown"),
    [
        ([1e-15, -3e-12, 5], [0, 0, 5]),
        ([1e-15, 2, 5, 1e20], [0, 2, 5, 1e20]),
        ([1e-15, 1e20], [0, 1e20]),
        ([1e-8, 4e5], [0, 4e5]),
        ([1e-10, 3e-10, 1e20], [1e-10, 3e-10, 1e20]),
        ([1e-3, 1e3, 1e6, 1e9, 1e12], [1e-3, 1e3, 1e6, 1e9, 1e12]),
        ([0, np.nan, np.inf], [0, np.nan, np.inf]),
    ],
)
def test_only_dust_is_shown_as_zero(values, shown):
    np.testing.assert_array_equal(without_dust(np.array(values, float)), shown)


@pytest.mark.parametrize(
    ("values", "start"),
    [
        ([], np.inf),
        ([0, 1e20], np.inf),
        ([1e-15, 5e4], np.inf),
        ([0.01, 50], np.inf),
        ([3, 5e4, 8e4, 2e5], np.inf),
        ([8, 10, 99999], 99999),
        ([8, 1e9 + 2, 1e9 + 5, 1e9 + 7], 1e9 + 2),
        ([8, 1e20, 2e20, 3e20], 1e20),
        ([8, 1e6, 1e12, -1e20, np.inf, np.nan], 1e6),
    ],
)
def test_far_values_lie_beyond_a_wide_gap(values, start):
    assert far_from(np.array(values, float)) == start


@each_far_value
def test_far_prices_have_classes_of_their_own(far):
    prices = [0.0, 8, 9, 10, 17]
    plain = graded("", np.array(prices), DEPTH, ("", "white"))
    beside = graded("", np.array([*prices, far, -far]), DEPTH, ("", "white"))
    *ordinary, high, low = (beside.legend[entry] for entry in beside.entries)
    assert ordinary == [plain.legend[entry] for entry in plain.entries]
    assert (float(high[0].replace(",", "")), high[1]) == (far, ORANGE)
    assert (float(low[0].replace(",", "")), low[1]) == (-far, BROWN)


@each_far_value
def test_a_far_flow_leaves_other_widths_and_markets_their_sizes(far):
    scene = flow_scene(town(island=far))
    bands = scene.chosen("flow")
    assert scene.strokes(bands)[0] == pytest.approx([1, 40 / 60, 0, FAR_SIZE])
    assert bands.width_key()[0][0].endswith("(off the scale)")
    assert [label for label, _ in bands.width_key()[1:]] == ["50", "20", "5"]
    sizes = dict(zip(scene.nodes["node"], scene.dots[0].sizes, strict=True))
    assert [sizes[node] for node in ("town", "mill", "island")] == pytest.approx([1, 0.6**0.5, FAR_SIZE])


@each_far_value
def test_a_comparison_sees_ordinary_changes_in_flow_beside_a_far_one(far):
    compared = transeq.compare(samples.roads(flow=(300, 100, 200, far)), samples.roads(flow=(250, 100, 225, 2 * far)))
    assert compared.flows["flow_change"].tolist() == [-50, 0, 25, far]
    assert not compared.flows["within_noise"].any()
    assert difference_scene(compared).chosen(None).widths() == pytest.approx([1, 0, 0.5, FAR_SIZE])


@each_far_value
def test_a_far_value_has_noise_of_its_own_size(far):
    base = samples.roads(flow=(300, 100, 200, far))
    other = replace(base, flows=base.flows.assign(flow=[300, 100, 200, far * (1 + 1e-7)]))
    assert transeq.compare(base, other).flows["within_noise"].tolist() == [False, False, False, True]


@each_far_value
def test_a_comparison_tells_of_ordinary_gains_beside_a_far_loss(far):
    compared = transeq.compare(town(island_cost=far), town(dear_cost=7.0, island_cost=2 * far))
    assert compared.prices.set_index("node")["price_change"]["town"] == pytest.approx(2)
    assert "Those who buy or sell at mill gain most: 120." in repr(compared)


@each_far_value
def test_a_sweeps_plot_keeps_ordinary_values_apart(far):
    values = pd.Series([2.0, 10.0, np.nan, far])
    panel = Figure().add_subplot()
    panel.plot(values)
    _finish_panel(panel, "", values, from_zero=True)
    on_panel = panel.transData + panel.transAxes.inverted()
    low, high, top = on_panel.transform([(0, 2), (0, 10), (0, far)])[:, 1]
    assert 0 < low < high - 0.25 < top < 1
