import numpy as np
import pandas as pd
import pytest
from pytest import approx

from tests.formats.reading import NODES, read, read_all
from transeq.errors import Findings, InputError
from transeq.tables.ids import locate
from transeq.tables.topology import build_topology


def network(ends, nodes=None, crs=None, data=None, **columns):
    links = pd.DataFrame(ends, columns=["from", "to"]).assign(free_flow_time=1, **columns)
    tables, _ = read_all(data, links=links, **{} if nodes is None else {"nodes": pd.DataFrame(nodes)})
    findings = Findings()
    return build_topology(tables["links"], tables.get("nodes"), crs, findings), findings


def trips_from(*origins):
    return read_all(demand=pd.DataFrame({"origin": origins, "destination": "x", "trips": 1}))[0]["demand"]


def test_a_decimal_finds_the_whole_number_only_where_nothing_is_exact():
    assert locate(["1.0", "2.0", "3", "007", "7.5", None], ["1", "1.0", "2", "3.00", "7", None]).tolist() == [
        1,
        2,
        3,
        -1,
        -1,
        -1,
    ]
    assert locate(["Ko\N{COMBINING DIAERESIS}ln"], ["Köln"]).tolist() == [0]


def test_unknown_nodes_get_suggestions():
    topology, findings = network([("Harbour", "007")])
    assert topology.find_nodes(trips_from("007", "Harbor", "7", "9"), "origin", findings).tolist() == [1, -1, -1, -1]
    assert [fault.suggestion for fault in findings.faults] == ["Did you mean 'Harbour'?", "Did you mean '007'?", None]


def test_the_node_table_joins_by_id_and_keeps_nodes_on_no_link():
    nodes = {"node": ["3", "2.0", "9"], "x": [30, 20, 90], "y": 0, "through": [None, False, True]}
    topology, findings = network([("1", "2"), ("2", "3")], nodes)
    assert topology.node_ids.tolist() == ["1", "2", "3", "9"]
    assert topology.nodes["x"].tolist() == approx([np.nan, 20, 30, 90], nan_ok=True)
    assert topology.through.tolist() == [True, False, True, True]
    assert findings.notices == ["nodes: no link touches these nodes: 9.", "nodes lacks these nodes of the links: 1."]


def test_a_repeated_node_is_a_fault():
    with pytest.raises(InputError, match="row 3, column node: 'a' is used more than once"):
        read(pd.DataFrame({"node": ["a", "b", "a"]}), NODES)


def test_zones_are_found_at_their_centroids():
    nodes = {
        "node": ["1", "2", "3", "4", "5", "6", "7", "8"],
        "zone": ["2", "A", "A", "4", "4", "B", "B", None],
        "node_type": ["", "", "centroid", "", "", "", "", ""],
    }
    topology, findings = network([(node, "1") for node in nodes["node"]], nodes)
    found = topology.find_zones(trips_from("2", "A", "4", "8", "B", "C"), "origin", findings)
    assert found[4:].tolist() == [-1, -1]
    assert topology.node_ids[found[:4]].tolist() == ["1", "3", "4", "8"]
    assert [fault.message for fault in findings.faults] == [
        "is a zone of several nodes",
        "is not a zone of the network",
    ]
    assert "read as nodes: 8" in findings.notices[0]


def test_a_two_way_link_is_found_by_its_direction():
    topology, findings = network([("1", "2"), ("2", "3")], two_way=[True, False])
    assert topology.find_links(trips_from("1/ba", "2.0", "1", "5"), "origin", findings).tolist() == [1, 2, -1, -1]
    assert [fault.suggestion for fault in findings.faults] == ["Write 1/ab or 1/ba.", None]


def test_coordinates_come_from_lines_even_if_one_is_drawn_backwards():
    lines = ["LINESTRING (0 0, 1 0)", "LINESTRING (2 5, 1 0)", "LINESTRING (2 5, 0 0)"]
    topology, _ = network([("a", "b"), ("b", "c"), ("c", "a")], geometry=lines)
    assert topology.nodes[["x", "y"]].to_numpy().tolist() == [[0, 0], [1, 0], [2, 5]]


@pytest.mark.parametrize(
    ("crs", "far", "length"), [("EPSG:3735", 5280, 5400), (None, 5280, 5400), ("EPSG:4326", 1 / 69, 5400)]
)
def test_lengths_that_disagree_with_the_coordinates_are_warned_of(crs, far, length):
    nodes = {"node": ["a", "b"], "x": 0, "y": [0, far]}
    warnings = {
        unit: network([("a", "b")], nodes, crs, {"length_unit": unit}, length=length)[1].notices
        for unit in ("mi", "ft")
    }
    assert warnings["ft"] == []
    assert '"ft".' in warnings["mi"][0]


def test_a_reference_system_must_be_known_and_fit():
    nodes = {"node": ["a", "b"], "x": [385000, 386000], "y": 6672000}
    assert "no known reference system" in str(network([("a", "b")], nodes, "EPSG:0")[1].faults[0])
    assert "not degrees" in str(network([("a", "b")], nodes, "EPSG:4326")[1].faults[0])
    assert network([("a", "b")], nodes)[0].crs is None


def test_nodes_are_moved_into_the_system_of_the_links():
    import geopandas as gpd
    from shapely import LineString, Point

    links = gpd.GeoDataFrame(
        {"from": ["a"], "to": "b", "fft": 1}, geometry=[LineString([(5e5, 0), (5e5, 9)])], crs=3067
    )
    tables, _ = read_all(links=links, nodes=gpd.GeoDataFrame({"node": ["a"]}, geometry=[Point(27, 0)], crs=4326))
    topology = build_topology(tables["links"], tables["nodes"], None, Findings())
    assert topology.crs == "EPSG:3067"
    assert topology.nodes[["x", "y"]].to_numpy().ravel() == approx([5e5, 0, 5e5, 9], abs=1e-3)
