"""What `takes **settings` promises the callers of `traffic`, `transportation` and `spatial_price`.

No caller sees the name `settings`. They rely on each keyword of release 0.1.0 reaching its place in the scenario or in
`run`, on None standing for a keyword left out, and on an unknown keyword being an `InputError` like any other fault.
"""

import pandas as pd
import pytest

import transeq
from transeq import api

OPTIONS = ["overrides", "variant", "out", "start_from", "progress"]
DATA = ["links", "demand", "nodes", "crs", "length_unit", "speed_unit", "period_hours", "link_edits"]
SECTIONS = ["title", "constraints", "solver", "cost", "cost_derivative", "extends", "variants", "output"]
FREIGHT_SECTIONS = [*SECTIONS, "lanes", "commodities", "market"]
KEYWORDS = {
    "traffic": ([*DATA, "turns", "interactions"], [*SECTIONS, "assignment", "classes", "analysis"]),
    "transportation": ([*DATA, "supply"], FREIGHT_SECTIONS),
    "spatial-price": ([*DATA, "supply", "cross_effects"], FREIGHT_SECTIONS),
}
LANE = pd.DataFrame({"link_id": "road", "from": ["mill"], "to": "town", "cost": 3})
MILL = pd.DataFrame({"node": ["mill"], "quantity": 9})
TOWN = pd.DataFrame({"node": ["town"], "quantity": 5})


@pytest.fixture
def call(monkeypatch):
    """Calls a model's function, and gives the scenario and the options that it would have run."""
    monkeypatch.setattr(api, "run", lambda scenario, **options: (scenario, options))
    return lambda model, keywords: getattr(transeq, model.replace("-", "_"))(**keywords)


def as_values(names):
    return {name: f"the {name}" for name in names}


@pytest.mark.parametrize("model", KEYWORDS)
def test_each_keyword_reaches_its_place(model, call):
    data, sections = KEYWORDS[model]
    scenario, options = call(model, as_values([*data, *sections, *OPTIONS]))
    assert scenario == {"model": model, "data": as_values(data), **as_values(sections)}
    assert options == as_values(OPTIONS)


@pytest.mark.parametrize("model", KEYWORDS)
def test_none_leaves_a_keyword_out(model, call):
    data, sections = KEYWORDS[model]
    nothing = dict.fromkeys([*data, *sections, *OPTIONS, "of_another_model"])
    assert call(model, nothing) == ({"model": model, "data": {}}, {})


def test_a_whole_scenario_can_be_unpacked_into_a_call():
    scenario = {"model": "transportation", "data": {"links": LANE, "supply": MILL, "demand": TOWN}}
    assert transeq.transportation(None, None, None, **scenario).summary["total_cost"] == pytest.approx(15)


def test_a_call_can_extend_a_file_and_choose_a_variant(tmp_path):
    for name, table in {"links": LANE, "supply": MILL}.items():
        table.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "base.toml").write_text('[data]\nlinks = "links.csv"\nsupply = "supply.csv"\n')
    variants = {"dear": {"data.link_edits.road.cost": 4}}
    result = transeq.transportation(None, None, TOWN, extends=tmp_path / "base.toml", variants=variants, variant="dear")
    assert result.summary["total_cost"] == pytest.approx(20)


@pytest.mark.parametrize(
    ("keyword", "advice"),
    [
        ("solvr", "Did you mean 'solver'?"),
        ("tolerance", "It belongs under [solver]."),
        ("assignment", "It belongs to the traffic model."),
        ("cross_effects", "It belongs to the spatial-price model."),
    ],
)
def test_an_unknown_keyword_is_a_fault_with_advice(keyword, advice):
    with pytest.raises(transeq.InputError) as raised:
        transeq.transportation(LANE, MILL, TOWN, **{keyword: {}})
    assert str(raised.value) == f"{keyword} is not a known key. {advice}"
