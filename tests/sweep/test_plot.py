"""The panels of sweep.png. All data is invented."""

import pandas as pd
import pytest

import transeq
from transeq.sweep import plot, table

ENDS = pd.DataFrame({"link_id": ["a", "b", "c"], "from": "Mill", "to": "Town"})
HAULAGE = {
    "model": "transportation",
    "data": {
        "links": ENDS.assign(cost=[1, 2, 5]),
        "supply": pd.DataFrame({"node": ["Mill"], "quantity": [20]}),
        "demand": pd.DataFrame({"node": ["Town"], "quantity": [10]}),
    },
}
TRAFFIC = {
    "model": "traffic",
    "data": {
        "links": ENDS.assign(free_flow_time=[1, 2, 5], capacity=100),
        "demand": pd.DataFrame({"origin": ["Mill"], "destination": ["Town"], "trips": [10]}),
    },
    "assignment": {"toll_weight": 2},
}


@pytest.fixture
def panels(tmp_path, monkeypatch):
    """Gives the titles of a sweep's panels."""
    titles = []
    monkeypatch.setattr(plot, "_finish_panel", lambda panel, title, *_: titles.append(title))

    def sweep(scenario, constraints, vary, **units):
        given = scenario | {"constraints": constraints, "output": {"formats": ["csv"], "units": units}}
        transeq.sweep(given, vary, out=tmp_path, workers=1)
        return titles

    return sweep


def test_only_the_varied_constraint_has_a_panel_though_another_name_starts_its_key(panels):
    limits = [{"name": "gate", "links": ["a"], "max": 3}, {"name": "gate.b", "links": ["b"], "max": 3}]
    titles = panels(HAULAGE, limits, {"constraints.gate.b.max": [2, 4]}, cost="EUR/t")
    assert titles == ["Multiplier of gate.b (EUR/t)", "Transport cost"]


def test_the_model_names_the_units_of_each_panel(panels):
    limits = [{"name": "toll", "links": ["a"], "each": True, "max": 3, "enforced_by": "charge"}]
    titles = panels(TRAFFIC, limits, {"constraints.toll.max": [2, 4]}, cost="min", money="EUR")
    assert titles == ["Multiplier of toll[a] (EUR)", "Total cost (min)"]


def test_of_more_limits_than_the_table_shows_the_dearest_is_labelled(panels, monkeypatch):
    monkeypatch.setattr(table, "MOST_OTHER_LIMITS", 1)
    limits = [{"name": "lane", "links": ["a", "b"], "each": True, "max": 3}]
    titles = panels(HAULAGE, limits, {"constraints.lane.max": [2, 4]}, cost="EUR/t", money="EUR")
    assert titles == ["Multiplier of lane[a] (EUR/t)", "Transport cost (EUR)"]
