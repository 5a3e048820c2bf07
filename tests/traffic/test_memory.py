"""The estimate of a run's memory, and the refusal of a model that cannot fit. All data here is invented."""

import numpy as np
import pytest

import transeq
from tests.traffic.towns import grid
from transeq.api import prepare
from transeq.cli import main
from transeq.formats import matrix
from transeq.models import memory
from transeq.models.memory import GIB, MemoryLimit
from transeq.models.traffic import footprint
from transeq.models.traffic.build import counts, problem
from transeq.scenario.examples import write_example

LINKS, DEMAND = grid(6, 5)


def prepared(**keys):
    return prepare({"model": "traffic", "data": {"links": LINKS, "demand": DEMAND}, **keys})


def limit_to(monkeypatch, size):
    for module in (counts, matrix, memory):
        monkeypatch.setattr(module, "memory_limit", lambda: MemoryLimit(size, "a test's"))


def test_the_estimate_is_the_sum_of_its_parts():
    classes = [{"name": "car", "demand": DEMAND}, {"name": "truck", "demand": DEMAND[:4], "elasticity": -0.5}]
    model = prepare(
        {"model": "traffic", "data": {"links": LINKS}, "classes": classes, "analysis": {"skims": True}}
    ).model
    assert memory.total(model.memory()) == (
        footprint.BYTES_TO_START
        + (footprint.BYTES_A_PAIR + footprint.BYTES_A_PRICE) * (20 + 4)
        + footprint.BYTES_AN_ORIGIN_VERTEX * (5 + 1) * 36
        + footprint.BYTES_A_CLASS_ARC * 2 * 120
        + footprint.BYTES_AN_ELASTIC_PAIR * 4
        + footprint.BYTES_A_CELL * 5 * 5
    )


def test_the_size_of_a_hop_limit_is_known_before_it_is_built():
    plain = prepared().model.problem.graph
    built = prepared(assignment={"max_hops": 15}).model.problem.graph
    assert counts._layered_size(plain, len(LINKS), 15) == (built.size, len(built.element))
    assert prepared(assignment={"max_hops": 10**12}).model.problem.memory == prepared().model.problem.memory


@pytest.mark.parametrize(
    ("coefficient", "keys", "cause", "remedy"),
    [
        ("BYTES_A_PAIR", {}, "20 pairs with trips", "merge zones"),
        ("BYTES_AN_ORIGIN_VERTEX", {}, "5 origins on a network of 36 vertices", "fewer origins"),
        ("BYTES_A_LAYERED_ARC", {"assignment": {"max_hops": 50}}, "the hop limit", "assignment.max_hops"),
        ("BYTES_AN_ELASTIC_PAIR", {"assignment": {"elasticity": -1.0}}, "20 elastic pairs", "an elasticity to fewer"),
        ("BYTES_A_CELL", {"analysis": {"skims": True}}, "matrices between 5 zones", "analysis.skims"),
        ("BYTES_A_CELL", {"output": {"price_matrices": True}}, "matrices between 5 zones", "output.price_matrices"),
        ("BYTES_A_ROUTE_STEP", {"analysis": {"routes": True}}, "the table of routes", "analysis.routes"),
        ("BYTES_A_PRICE", {}, "the prices table", "output.omit"),
    ],
)
def test_a_refusal_names_what_is_too_large_and_comes_before_the_graph(monkeypatch, coefficient, keys, cause, remedy):
    limit_to(monkeypatch, 8 * GIB)
    monkeypatch.setattr(footprint, coefficient, GIB)
    road_graph = problem.road_graph
    monkeypatch.setattr(problem, "road_graph", lambda roads, max_hops: max_hops or road_graph(roads, None))
    with pytest.raises(transeq.InputError) as raised:
        transeq.traffic(LINKS, DEMAND, **keys)
    [fault] = raised.value.faults
    assert "can have 8.0 GiB" in fault.message
    assert cause in fault.message
    assert remedy in fault.suggestion
    assert fault.suggestion.count("; or ") == 1


def test_what_is_omitted_needs_no_memory():
    whole = memory.total(prepared().model.memory())
    spared = prepared(analysis={"routes": True}, output={"omit": ["prices", "routes"]})
    assert memory.total(spared.model.memory()) == whole - footprint.BYTES_A_PRICE * 20


def test_check_gives_the_estimate_and_refuses_what_cannot_fit(tmp_path, monkeypatch, capsys):
    scenario = str(write_example("traffic", tmp_path))
    monkeypatch.setattr(footprint, "BYTES_TO_START", 3 * GIB)
    limit_to(monkeypatch, 8 * GIB)
    assert main(["check", scenario]) == 0
    said = "A run needs about 3.0 GiB of memory, and this process can have 8.0 GiB (a test's). It takes 3.0 GiB for"
    assert said in capsys.readouterr().out
    limit_to(monkeypatch, 2 * GIB)
    assert main(["check", scenario]) == main(["run", scenario]) == 2
    assert "needs about 3.0 GiB" in capsys.readouterr().err and not (tmp_path / "results").exists()


def test_trips_that_exhaust_the_memory_before_any_estimate_are_named(monkeypatch):
    monkeypatch.setattr(problem, "build_demand", lambda *_: np.empty(2**59))
    with pytest.raises(transeq.InputError, match="20 cells of trips do not fit in the memory"):
        prepared()


def test_a_near_miss_is_only_a_warning(monkeypatch):
    need = memory.total(prepared().model.memory())
    limit_to(monkeypatch, need)
    assert not prepared().findings.notices
    limit_to(monkeypatch, need / 1.1)
    assert [notice.code for notice in prepared().findings.notices] == ["memory-tight"]


def test_matrices_are_refused_as_they_are_read_by_their_filled_cells(monkeypatch):
    limit_to(monkeypatch, 1000 * GIB)
    monkeypatch.setattr(footprint, "BYTES_A_PAIR", GIB)
    assert (
        len(prepare({"model": "traffic", "data": {"links": LINKS, "demand": np.eye(35, k=1)}}).model.problem.trips)
        == 34
    )
    classes = [{"name": name, "demand": np.ones((30, 30))} for name in "abc"]
    with pytest.raises(transeq.InputError) as raised:
        transeq.traffic(LINKS, classes=classes)
    [fault] = raised.value.faults
    assert fault.file == "classes.b.demand"
    assert "1,800 pairs with trips" in fault.message


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/jobs/7\n", {"jobs/7/memory.max": "max\n", "jobs/memory.max": "1048576\n", "memory.max": "2097152\n"}),
        ("0::/not/mounted\n", {"memory.max": "1048576\n"}),
        ("5:cpu:/other\n4:memory:/job\n", {"memory/job/memory.limit_in_bytes": "1048576\n", "other/memory.max": "1"}),
    ],
)
def test_the_limit_is_the_least_of_the_control_groups(tmp_path, monkeypatch, groups, files):
    for name, text in {"cgroup": groups, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "OWN_PROCESS", tmp_path)
    monkeypatch.setattr(memory, "CONTROL_GROUPS", tmp_path)
    assert str(memory.memory_limit()) == "1 MiB (the limit of its container or job)"


def test_addresses_that_are_only_reserved_count_against_their_limit(tmp_path, monkeypatch):
    resource = pytest.importorskip("resource")
    page = resource.getpagesize()
    (tmp_path / "statm").write_text("500 200 0 0 0 0 0\n")
    monkeypatch.setattr(memory, "OWN_PROCESS", tmp_path)
    monkeypatch.setattr(resource, "getrlimit", lambda _: (1000 * page, resource.RLIM_INFINITY))
    assert memory.memory_limit().size == 700 * page
