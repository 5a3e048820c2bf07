import contextlib
import json
import random

import numpy as np
import pandas as pd
import pytest

from tests.formats.mutations import mutate
from transeq import InputError
from transeq.scenario import json_schema, load, resolved

TEXT = """model = "traffic"
title = "Köln"

[data]
links = "data/links.csv"
demand = { file = "data/new.xlsx", sheet = "AM", columns = { trips = "Cars" } }

[[constraints]]
name = "ring 2.0"
links = ["12", 14]
max = 5000

[[constraints]]
name = "ring 2"
where = { kind = [1, 2] }
max = 10

[solver]
tolerance = 1e-6
"""


@pytest.fixture
def loaded(tmp_path):
    def loaded(content=TEXT, *overrides):
        (tmp_path / "s.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
        return load(tmp_path / "s.toml", overrides)

    return loaded


def refusal(loaded, *arguments):
    with pytest.raises(InputError) as raised:
        loaded(*arguments)
    return str(raised.value)


def test_paths_start_from_the_scenario_and_the_record_loads_again(loaded, tmp_path):
    scenario = loaded()
    assert scenario.data.links.file == str(tmp_path.resolve() / "data" / "links.csv")
    assert scenario.output.formats == ["csv", "html", "gpkg"]
    assert load(json.loads(json.dumps(resolved(scenario)))) == scenario


@pytest.mark.parametrize(
    "content",
    [
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        TEXT.encode("cp1252"),
        TEXT.replace("/", "\\"),
        TEXT.replace("/", "\\\\"),
        TEXT.replace('"data/links.csv"', "'.\\data\\links.csv'"),
        TEXT.replace("links.csv", "\\u006cinks.csv"),
    ],
)
def test_a_scenario_reads_the_same_however_it_was_saved(loaded, content):
    assert loaded(content) == loaded()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("tolerance", "tolerence", "s.toml, row 19: solver.tolerence is not a known key. Did you mean 'tolerance'?"),
        ("[solver]", "[Solvers]", "s.toml, row 18: Solvers is not a known key. Did you mean 'solver'?"),
        ("[solver]", "[output]", "output.tolerance is not a known key. It belongs under [solver]."),
        ("[solver]", "[solver]\nzebra = 1", "The keys here are: method, tolerance,"),
        ("[solver]", "[lanes]\nrate = 1\n[solver]", "It belongs to the transportation model."),
        ('links = "', 'link = "', "data.link is not a known key. Did you mean 'links'?"),
        ('links = "data/links.csv"', "", "data.links is missing."),
        ('"data/links.csv"', "5", "data.links: a table is a path in quotes"),
        ("sheet", "shet", "data.demand.shet is not a known key. Did you mean 'sheet'?"),
        ("5000", "true", "constraints.ring 2.0.max is true, and must be a number or text in quotes."),
        ("1e-6", "nan", "solver.tolerance is nan, and must be a finite number."),
        ("1e-6", "-1", "solver.tolerance is -1, and must be greater than 0."),
        ("1e-6", '"1e-6"', "Leave out any quotes."),
        ("1e-6", "0,001", "row 19: 'tolerance = 0,001' is not valid TOML"),
        ("1e-6", '1e-6\nmethod = "newten"', "Did you mean 'newton'?"),
        ("1e-6", "1e-6\nmethod = adm", "Put text in quotes."),
        ('"Köln"', "“Köln”", "not curly ones"),
        ('"traffic"', '"trafic"', "model is 'trafic', which is not known. Did you mean 'traffic'?"),
        ('model = "traffic"', "", "model is missing."),
        ("title", "cost", "must be a function, which only Python can give."),
    ],
)
def test_one_mistake_gives_one_fault(loaded, old, new, message):
    said = refusal(loaded, TEXT.replace(old, new))
    assert message in said
    assert "\n" not in said


def test_all_mistakes_come_at_once(loaded):
    said = refusal(
        loaded, TEXT.replace("title", "titel").replace("where", "were").replace("1e-6", "0"), "solver.thread=2"
    )
    assert len(said.splitlines()) == 4


def test_numbers_serve_as_names_and_whole_floats_as_counts(loaded):
    scenario = loaded(TEXT.replace('"AM"', "2026") + "max_iterations = 1e3\n", "data.crs=3067")
    assert (scenario.data.demand.sheet, scenario.data.crs, scenario.solver.max_iterations) == ("2026", "3067", 1000)


def test_overrides(loaded):
    scenario = loaded(
        TEXT,
        "solver.method=adm",
        "solver.tolerance=",
        "assignment.demand_scale = 1.5",
        "constraints.ring 2.0.max=4000",
        "constraints.ring 2.where.kind=[3]",
        "data.links.delimiter=;",
        "title=a = b",
    )
    assert (scenario.solver.method, scenario.solver.tolerance, scenario.assignment.demand_scale) == ("adm", 1e-8, 1.5)
    assert [(limit.max, limit.where) for limit in scenario.constraints] == [(4000, None), (10, {"kind": [3]})]
    assert (scenario.data.links.file[-9:], scenario.data.links.delimiter, scenario.title) == ("links.csv", ";", "a = b")
    assert [limit.name for limit in loaded(TEXT, "constraints.ring 2=").constraints] == ["ring 2.0"]


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("solver.method", "'solver.method' is not KEY=VALUE"),
        ("constraints.rin 2.max=1", "'rin 2' names none of the constraints. Did you mean 'ring 2'?"),
        ("constraints.ring 2=1", "name a key of constraints.ring 2"),
        ("solver.metod=adm", "Did you mean 'method'?"),
        ("solver.metod=", "is not there to be removed"),
        ("solver.tolerance.x=1", "solver.tolerance is"),
    ],
)
def test_bad_overrides(loaded, override, message):
    assert message in refusal(loaded, TEXT, override)


def test_a_dictionary_may_hold_python_values_and_is_left_as_it_was(tmp_path):
    limit = {"name": "c", "links": np.array([1, 2]), "max": np.int64(5)}
    given = {
        "model": "traffic",
        "data": {"links": tmp_path / "a.csv", "demand": pd.DataFrame()},
        "constraints": (limit,),
    }
    scenario = load(given, {"constraints.c.max": np.float32(2)})
    assert (scenario.constraints[0].links, scenario.constraints[0].max, limit["max"]) == ([1, 2], 2, 5)
    assert resolved(scenario)["from_python"] == ["demand"]


def test_the_schema_has_every_model_and_the_path_shorthand():
    schema = json_schema()
    assert set(schema["discriminator"]["mapping"]) == {"traffic", "transportation", "spatial-price"}
    assert {"type": "string"} in schema["$defs"]["TableSource"]["anyOf"]
    assert '"content"' not in json.dumps(schema)


def test_any_bytes_give_a_scenario_or_an_input_error(loaded):
    usable = 0
    for seed in range(600):
        with contextlib.suppress(InputError):
            usable += loaded(mutate(TEXT.encode(), random.Random(seed))).model == "traffic"
    assert 0 < usable < 600


@pytest.mark.parametrize("value", ["[" * 5000 + "]" * 5000, "9" * 5000, "{a" + ".a" * 3000 + "=1}"], ids=range(3))
def test_extreme_toml_is_an_input_error(loaded, value):
    assert refusal(loaded, f"x = {value}\n{TEXT}")
    assert refusal(loaded, TEXT, f"solver.mu={value}")
