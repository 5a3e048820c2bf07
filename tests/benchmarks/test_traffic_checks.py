"""The traffic benchmark's own checks must pass a right answer and catch each kind of wrong one."""

import numpy as np
import pandas as pd
import pytest

from benchmarks.assignment import linear
from benchmarks.assignment.check import check
from benchmarks.assignment.generated import generate
from benchmarks.assignment.graph import busiest_avoidable, hold_busiest, least_costs
from benchmarks.assignment.lines import Line, race
from benchmarks.assignment.network import Network, complete, from_tntp, write_tntp
from benchmarks.assignment.peers import Task
from benchmarks.assignment.runs import Run


def network_of(links, trips, first_through=1, **columns):
    table = pd.DataFrame(links, columns=["from", "to", "free_flow_time"]).assign(**columns)
    return Network(complete(table), pd.DataFrame(trips, columns=["origin", "destination", "trips"]), first_through, {})


def two_roads(limit=np.inf):
    """Times of 10 + flow and 20 + flow, for 30 trips."""
    links = [(1, 2, 10), (1, 2, 20)]
    return network_of(links, [(1, 2, 30)], capacity=[10, 20], alpha=1, beta=1, max_flow=[limit, np.inf])


@pytest.mark.parametrize(
    ("limit", "flow", "price", "objective"), [(np.inf, [20, 10], [0, 0], 650), (15, [15, 15], [10, 0], 675)]
)
def test_an_equilibrium_passes(limit, flow, price, objective):
    found = check(two_roads(limit), np.array(flow, dtype=float), np.array(price))
    assert found.worst < 1e-15
    assert found.objective == pytest.approx(objective)


@pytest.mark.parametrize(
    ("limit", "flow", "price", "residual", "value"),
    [
        (np.inf, [30, 0], [0, 0], "gap", 1),
        (np.inf, [15, 15], [10, 0], "gap", 0.2),
        (np.inf, [15, 5], [0, 0], "imbalance", 1),
        (15, [20, 10], [0, 0], "violation", 1 / 3),
        (18, [15, 15], [10, 0], "complementarity", 30 / 1050),
    ],
)
def test_each_fault_shows(limit, flow, price, residual, value):
    found = check(two_roads(limit), np.array(flow, dtype=float), np.array(price))
    assert getattr(found, residual) == pytest.approx(value)


def test_no_route_passes_through_a_zone_and_free_links_count():
    links = [(1, 2, 1), (2, 3, 1), (1, 4, 0), (4, 3, 5)]
    network = network_of(links, [(1, 3, 10)], first_through=4)
    assert check(network, np.array([0.0, 0, 10, 10]), 0.0).worst == 0
    assert check(network, np.array([10.0, 10, 0, 0]), 0.0).imbalance == 1


def test_flow_on_a_closed_link_is_a_violation():
    network = network_of([(1, 2, np.inf), (1, 2, 5)], [(1, 2, 10)])
    assert check(network, np.array([0.0, 10]), 0.0).worst == 0
    assert check(network, np.array([5.0, 5]), 0.0).violation == 1


def test_links_that_trips_cannot_avoid_stay_free():
    links = [(1, 3, 1), (3, 4, 1), (3, 4, 2), (4, 2, 1), (4, 3, 1)]
    network, flow = network_of(links, [(1, 2, 100)], first_through=3), np.array([100.0, 60, 40, 100, 0])
    assert hold_busiest(network, flow, count=4, share=0.9).tolist() == [np.inf, 54, np.inf, np.inf, np.inf]
    assert busiest_avoidable(network, flow) == 1


def test_the_linear_program_gives_flows_and_prices(tmp_path):
    network = network_of([(1, 2, 10), (1, 2, 25), (3, 1, 1)], [(1, 2, 20), (3, 2, 10)], max_flow=[12, np.inf, np.inf])
    run = linear.solve(Task(network, 1e-8, 0, 60.0, tmp_path), "simplex")
    assert run.flow == pytest.approx([12, 18, 10])
    assert run.price == pytest.approx([15, 0, 0])


def test_the_invented_city_is_connected_and_reaches_peers_unchanged(tmp_path):
    city = generate(400, tmp_path)
    assert np.isfinite(least_costs(city, city.links["free_flow_time"].to_numpy())).all()
    write_tntp(city, tmp_path)
    read = from_tntp(tmp_path / "input_net.tntp", tmp_path / "input_trips.tntp")
    pd.testing.assert_frame_equal(read.links, city.links, check_exact=True)
    pd.testing.assert_frame_equal(read.demand, city.demand, check_exact=True)
    assert read.first_through == city.first_through == 26


@pytest.mark.parametrize(
    ("peer", "result", "met"),
    [
        (Run("peer", 8.0, np.ones(2)), "4 times as fast", False),
        (Run("peer", 8.0), "at least 4 times as fast", None),
        (Run("peer", 12.0), "at least 6 times as fast", True),
    ],
)
def test_a_peer_out_of_time_gives_only_a_lower_bound(peer, result, met):
    line = race("work", Run("transeq", 2.0, np.ones(2)), peer, times=5)
    assert (line.result, line.met) == (result, met)


@pytest.mark.parametrize("flow", [[20.001, 9.999], [np.nan, 10], []])
def test_a_fast_wrong_answer_meets_no_target(flow):
    line = Line("work", "1 s", met=True)
    line.verify(two_roads(), 1e-8, Run("transeq", 1.0, np.array(flow)))
    assert "unsound" in line.markdown("row")
