"""Threads, limits on the run, and starting from an earlier one."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import transeq
from tests.traffic.towns import by_link, grid, trips, two_roads


@pytest.fixture(scope="module")
def city():
    links, demand = grid(20, 120)
    links["free_flow_time"] *= 3
    free = by_link(transeq.traffic(links, demand, solver={"tolerance": 1e-3})).to_numpy()
    links["max_flow"] = np.where(free > np.quantile(free, 0.98), 0.9 * free, np.nan)
    return links, demand, transeq.traffic(links, demand)


def test_threads_change_nothing(city):
    links, demand, base = city
    for threads in (1, 3):
        assert transeq.traffic(links, demand, solver={"threads": threads}).flows.equals(base.flows)


def test_a_run_from_its_own_result_takes_no_round(city, tmp_path):
    links, demand, base = city
    base.save(tmp_path / "base", formats=["csv"])
    shuffled = (table.sample(frac=1, random_state=0) for table in (links, demand))
    again = transeq.traffic(*shuffled, start_from=tmp_path / "base")
    assert (again.status, again.summary["iterations"]) == ("solved", 0)


@pytest.mark.parametrize("change", ["bound", "closed", "removed", "trips"])
def test_a_warm_start_gives_the_cold_answer(city, change):
    links, demand, base = city
    busy = by_link(base).to_numpy() == by_link(base).max()
    links, demand = {
        "bound": (links.assign(max_flow=1.01 * links["max_flow"]), demand),
        "closed": (links.assign(free_flow_time=links["free_flow_time"].mask(busy, np.inf)), demand),
        "removed": (links[~busy], demand),
        "trips": (links, demand.assign(trips=1.01 * demand["trips"]).iloc[200:]),
    }[change]
    cold, warm = transeq.traffic(links, demand), transeq.traffic(links, demand, start_from=base)
    assert warm.status == "solved"
    assert warm.summary["objective"] == approx(cold.summary["objective"], rel=1e-7)
    assert warm.convergence["gap"][0] < cold.convergence["gap"][0] / 10


def test_the_state_of_another_network_is_ignored_with_a_notice(city):
    result = transeq.traffic(two_roads(), trips(("1", "2", 350)), start_from=city[2])
    assert by_link(result).tolist() == approx([150, 200])
    assert any("started afresh" in notice for notice in result.notices)


@pytest.mark.parametrize("damage", ["scrambled", "huge", "short", "missing", "text"])
def test_a_damaged_state_cannot_change_the_answer(damage):
    links, demand = grid(4, 6)
    base, random = transeq.traffic(links.assign(max_flow=500), demand), np.random.default_rng(0)
    for name, array in base.state.items():
        state = dict(base.state)
        state[name] = {
            "scrambled": random.permutation(array),
            "huge": np.full_like(array, 255),
            "short": array[:-1],
            "text": array.astype(str),
        }.get(damage)
        state = {name: array for name, array in state.items() if array is not None}
        result = transeq.traffic(links.assign(max_flow=500), demand, start_from=replace(base, state=state))
        assert result.summary["objective"] == approx(base.summary["objective"], rel=1e-7), name


def test_ctrl_c_keeps_the_best_round(city):
    def interrupt(record):
        if getattr(record, "iteration", 0) == 3:
            raise KeyboardInterrupt

    result = transeq.traffic(*city[:2], progress=interrupt)
    assert (result.status, result.summary["iterations"]) == ("not-converged", 3)
    assert "interrupted" in result.summary["reason"]
    assert result.summary["gap"] in result.convergence["gap"].tolist()


def test_tight_limits_that_stall_coordinate_descent_are_finished_by_newton():
    links, demand = grid(8, 24, seed=1)
    best = by_link(transeq.traffic(links, demand, assignment={"principle": "system-optimum"})).to_numpy()
    result = transeq.traffic(links.assign(max_flow=1.001 * best + 1e-3), demand, solver={"tolerance": 1e-11})
    assert (result.status, result.summary["method"]) == ("solved", "newton")
    assert (result.constraints["multiplier"] > 0).mean() > 0.25


def test_the_time_limit_stops_a_run(city):
    result = transeq.traffic(*city[:2], solver={"time_limit": 1e-9})
    assert (result.status, result.summary["iterations"]) == ("not-converged", 0)
    assert "The time limit was reached" in result.summary["reason"]


@pytest.mark.parametrize(("side", "spread", "count"), [(13, 0.01, 400), (16, 0.5, 1000)])
def test_one_heavy_pair_that_spreads_over_a_mesh_is_solved(side, spread, count):
    nodes = [(row, column) for row in range(side) for column in range(side)]
    ends = [(str(a), str(b)) for a in nodes for b in nodes if abs(a[0] - b[0]) + abs(a[1] - b[1]) == 1]
    times = 1 + spread * np.random.default_rng(0).random(len(ends))
    links = pd.DataFrame(ends, columns=["from", "to"]).assign(capacity=100.0, free_flow_time=times)
    assert transeq.traffic(links, trips((str(nodes[0]), str(nodes[-1]), count))).status == "solved"
