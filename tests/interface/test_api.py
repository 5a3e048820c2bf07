import networkx as nx
import pandas as pd
import pytest
from pytest import approx

import transeq

ROADS = pd.DataFrame(
    {
        "link_id": ["A", "B"],
        "from": 1,
        "to": 2,
        "free_flow_time": [10, 15],
        "capacity": [100, 300],
        "alpha": 1,
        "beta": 1,
    }
)
TRIPS = pd.DataFrame({"origin": [1], "destination": 2, "trips": 350})
LANE = pd.DataFrame({"from": ["mill"], "to": "town", "cost": 3})


def test_traffic_from_frames_writes_nothing(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    records = []
    result = transeq.traffic(
        ROADS, TRIPS, constraints=[{"name": "a", "links": ["A"], "max": 100}], progress=records.append
    )
    assert result.flows["flow"].tolist() == approx([100, 250])
    assert result.constraints["multiplier"].tolist() == approx([7.5])
    assert records
    assert not any(tmp_path.iterdir())


def test_a_graph_goes_in_and_comes_out():
    graph = nx.from_pandas_edgelist(ROADS, "from", "to", edge_attr=True, create_using=nx.MultiDiGraph)
    solved = transeq.traffic(graph, TRIPS).to_networkx()
    assert sorted(flow for *_, flow in solved.edges(data="flow")) == approx([150, 200])
    assert transeq.traffic(solved, TRIPS).flows["flow"].tolist() == approx([150, 200])


def test_transportation_and_spatial_price_from_frames():
    supply, demand = pd.DataFrame({"node": ["mill"], "quantity": 9}), pd.DataFrame({"node": ["town"], "quantity": 5})
    assert transeq.transportation(LANE, supply, demand).summary["total_cost"] == approx(15)
    supply, demand = (
        pd.DataFrame({"node": [node], "intercept": at, "slope": by})
        for node, at, by in [("mill", 1, 1), ("town", 10, -1)]
    )
    assert transeq.spatial_price(LANE, supply, demand, solver={"tolerance": 1e-10}).flows["flow"].tolist() == approx(
        [3]
    )


def test_a_result_of_another_model_is_no_start():
    market = pd.DataFrame({"node": ["mill"], "quantity": 1})
    result = transeq.traffic(ROADS, TRIPS, start_from=transeq.transportation(LANE, market, market))
    assert result.status == "solved"
    assert "starts cold" in result.notices[-1]


def test_bad_input_raises_with_every_fault_and_the_notices():
    with pytest.raises(transeq.InputError) as raised:
        transeq.traffic(ROADS.rename(columns={"capacity": "capcity"}), TRIPS.assign(origin=3), solvr={})
    assert [(fault.file, fault.row, fault.value) for fault in raised.value.faults] == [
        (None, None, None),
        ("demand", 1, "3"),
    ]
    assert "capcity" in raised.value.__notes__[0]


def test_every_public_name_can_be_had():
    assert all(getattr(transeq, name) for name in [*dir(transeq), "__version__"])
    assert not hasattr(transeq, "solve")
