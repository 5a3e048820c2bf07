"""The chart and the listings of the HTML report. All data is invented."""

import numpy as np
import pandas as pd
import pytest

import transeq
from transeq.report.maps.flow_map import flow_scene
from transeq.report.pages.chart import HEIGHT, convergence_chart
from transeq.report.pages.run_page import run_page


def chart_of(*gaps):
    history = pd.DataFrame({"iteration": range(len(gaps)), "gap": gaps, "violation": 1e-3, "complementarity": 1e-3})
    chart = convergence_chart(history, 1e-8)
    heights = [float(point.split(",")[1]) for point in chart.lines[0].points.split()]
    return chart, heights


@pytest.mark.parametrize("least", [1e-3, 1e-10, 1e-12, 1e-30])
def test_a_residual_of_zero_is_drawn_at_a_level_that_says_so(least):
    chart, heights = chart_of(1.0, least, 0.0)
    assert chart.levels[-1] == (HEIGHT, "0")
    assert heights[1] < heights[2] == HEIGHT


def test_an_unknown_residual_stays_within_the_chart():
    chart, heights = chart_of(np.nan, 1e-9)
    assert heights[0] == 0
    assert "0" not in dict(chart.levels).values()


@pytest.mark.parametrize(
    ("wanted", "note", "headings"),
    [(10, "Amounts are in EUR.", {"freight"}), (30, "", {"freight (EUR)", "shortage (t)"})],
)
def test_the_accounts_give_their_unit_once_or_else_in_each_heading(wanted, note, headings):
    result = transeq.transportation(
        pd.DataFrame({"from": ["Mill"], "to": ["Town"], "cost": [2]}),
        pd.DataFrame({"node": ["Mill"], "quantity": [20]}),
        pd.DataFrame({"node": ["Town"], "quantity": [wanted], "shortage_cost": [9]}),
        output={"units": {"flow": "t", "cost": "EUR/t", "money": "EUR"}},
    )
    accounts = run_page(result, flow_scene(result)).listings[-1]
    assert accounts.note == note
    assert headings <= {heading.text for heading in accounts.headings}
