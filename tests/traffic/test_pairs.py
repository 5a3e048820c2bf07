"""From tables and matrices of trips to the pairs of a model. All data here is invented."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from scipy.sparse.csgraph import shortest_path

import transeq
from tests.traffic.towns import by_link, grid, trips, two_roads
from transeq.api import prepare
from transeq.models.traffic.build import chunks


def problem_of(links, demand=None, **keys):
    data = {"links": links} if demand is None else {"links": links, "demand": demand}
    return prepare({"model": "traffic", "data": data, **keys}).model.problem


def pairs_of(problem):
    demand = problem.demand
    ends = zip(demand.zone_ids(demand.origin), demand.zone_ids(demand.destination), strict=True)
    return dict(zip(ends, demand.trips, strict=True))


def test_an_array_is_the_demand_of_a_model_or_of_a_class():
    array = np.array([[7, 200], [0, 0]])
    assert by_link(transeq.traffic(two_roads(), array)).tolist() == pytest.approx([100, 100])
    classes = [{"name": "car", "demand": array / 2}, {"name": "truck", "demand": array / 4, "pce": 2.0}]
    assert by_link(transeq.traffic(two_roads(), classes=classes)).tolist() == pytest.approx([100, 100])
    assert array.tolist() == [[7, 200], [0, 0]]


@pytest.mark.parametrize("form", ["matrix", "list", "halves"])
@pytest.mark.parametrize("filled", [1.0, 0.05])
def test_pairs_are_sorted_by_node_whatever_the_order_of_the_input(monkeypatch, form, filled):
    monkeypatch.setattr(chunks, "CHUNK", 16)
    random = np.random.default_rng(1)
    ids = [str(node) for node in random.permutation(25)]
    cells = random.uniform(1, 2, (25, 25)) * (random.random((25, 25)) < filled)
    wanted = {(a, b): 3 * cells[i, j] for i, a in enumerate(ids) for j, b in enumerate(ids) if cells[i, j] and i != j}
    matrix = pd.DataFrame(cells, ids, ids)
    listed = trips(*((a, b, count) for (a, b), count in matrix.stack().items() if count))
    halves = pd.concat([listed, listed[::-1]]).assign(trips=lambda rows: rows["trips"] / 2)

    given = {"matrix": matrix, "list": listed, "halves": halves}[form]
    problem = problem_of(grid(5, 2)[0], given, assignment={"demand_scale": 3.0})
    demand = problem.demand
    assert pairs_of(problem) == wanted
    assert (np.diff(25 * demand.origin + demand.destination) > 0).all()
    assert demand.counts == pytest.approx({"read": 3 * cells.sum(), "intrazonal": 3 * cells.trace()})


def test_two_labels_of_one_node_add_up_under_the_first():
    ids = ["1.0", "1", "2"]
    matrix = pd.DataFrame([[0, 5, 1], [0, 0, 2], [0, 0, 0]], ids, ids)
    problem = problem_of(two_roads(), matrix)
    assert pairs_of(problem) == {("1.0", "2"): 3}
    assert problem.demand.counts["intrazonal"] == 5


def test_a_matrix_may_have_a_zone_that_the_network_lacks_if_it_has_no_trips():
    array = np.array([[0, 5, 0], [0, 0, 0], [0, 0, 0]])
    assert list(problem_of(two_roads(), array).demand.zones) == ["1", "2"]
    array[0, 2] = 1
    with pytest.raises(transeq.InputError, match="row 1, column 3: '3' is not a node"):
        problem_of(two_roads(), array)


def test_trips_with_no_route_are_placed_in_their_own_class_and_row():
    classes = [
        {"name": "car", "demand": np.array([[0, 5], [0, 0]])},
        {"name": "bus", "demand": np.array([[1, 2], [3, 4]])},
    ]
    with pytest.raises(transeq.InputError, match="row 2: 3 trips of class 'bus' have no route from 2 to 1"):
        problem_of(two_roads(), classes=classes)
    demand = problem_of(two_roads(), classes=classes, assignment={"no_route": "drop", "elasticity": -1.0}).demand
    assert (list(demand.group), list(demand.trips), list(demand.elastic)) == ([0, 1], [5, 2], [True, True])
    assert demand.counts == {"read": 15, "intrazonal": 5, "dropped": 3}


@pytest.mark.parametrize("seed", range(6))
def test_exactly_the_pairs_with_no_route_are_dropped(seed):
    random = np.random.default_rng(seed)
    is_link = random.random((20, 20)) < 0.08
    is_link[np.arange(0, 20, 2), np.arange(1, 20, 2)] = True
    tails, heads = np.nonzero(is_link)
    links = pd.DataFrame({"from": tails + 1, "to": heads + 1, "free_flow_time": 1.0})
    # With few origins the searches go forwards from them, and otherwise back from the destinations.
    has_trips = np.ones((20, 20)) * (np.arange(20) < (3 if seed % 2 else 20))[:, None]
    hops = shortest_path(is_link.astype(float))
    wanted = {(str(a + 1), str(b + 1)) for a, b in np.argwhere(np.isfinite(hops) & (hops > 0) & (has_trips > 0))}
    assert set(pairs_of(problem_of(links, has_trips, assignment={"no_route": "drop"}))) == wanted


def test_a_pair_takes_a_few_bytes():
    links, _ = grid(23, 2)
    classes = [{"name": name, "demand": np.ones((500, 500))} for name in "abcd"]
    problem_of(two_roads(), trips((1, 2, 1)))  # so that no import is counted
    tracemalloc.start()
    problem = problem_of(links, classes=classes)
    kept, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    pairs = len(problem.trips)
    assert pairs == 4 * 500 * 499
    assert kept < 23 * pairs
    assert peak < 45 * pairs
