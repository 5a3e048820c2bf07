import numpy as np
import pytest

from transeq import InputError
from transeq.sweep.plan import PlannedRun, make_plan
from transeq.sweep.values import read_axes


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("4000, 5000,6e3", [4000, 5000, 6000.0]),
        ("10:30:10,45", [10, 20, 30, 45]),
        ("0.1:0.3:0.1", [0.1, 0.2, 0.3]),
        ("3:0:2", [3, 1]),
        ("adm,newton,true", ["adm", "newton", True]),
        ('["a","b"],"c,d",EPSG:3067', [["a", "b"], "c,d", "EPSG:3067"]),
    ],
)
def test_lists_and_ranges(text, values):
    assert read_axes([f"key={text}"]) == {"key": values}


def test_python_values_become_plain():
    assert [type(value) for value in read_axes({"key": np.arange(2)})["key"]] == [int, int]


@pytest.mark.parametrize(
    "vary", ["k", "k=", "k=1,,2", "k=1:5", "k=1:5:0", "k=0:1:1e-9", "k=1,1.0", ["k=1", "k=2"], {"k": 3}]
)
def test_refusals(vary):
    with pytest.raises(InputError, match="--vary"):
        read_axes(vary)


def test_every_run_descends_by_neighbours_from_a_cold_one(mills):
    runs = make_plan(mills, ["constraints.depot.max=1:12:1", "title=a,b"], (), ()).runs
    assert sum(run.parent is None for run in runs) == 6
    for run in runs:
        for _ in range(2):
            if run.parent is not None:
                (bound, title), run = run.settings.values(), runs[run.parent]
                assert list(run.settings.values()) in ([bound - 1, title], [bound + 1, title])
        assert run.parent is None


def test_names_are_safe_and_distinct_even_without_case():
    names = [PlannedRun({"variant": name}, None).name for name in ("../up", "..\\up", "a", "A", "", "é" * 500, "NUL")]
    assert len({name.lower() for name in names}) == len(names)
    assert all(name.isascii() and name.replace("-", "").isalnum() and len(name) < 80 for name in names)
