from dataclasses import replace

import numpy as np
import pyogrio
import pytest
import shapely

from tests.report import samples
from transeq import InputError, load_results

BENT = shapely.LineString([(385000, 6672000), (385500, 6671900), (386000, 6672000)])


def in_metres(crs="EPSG:3067"):
    result = samples.roads(crs=crs)
    nodes = result.nodes.assign(x=[385000.0, 386000, 385000], y=[6672000.0, 6672000, 6673000])
    links = result.links.assign(
        geometry=[BENT, BENT, None, np.nan], fid=["a", "a", "b", "c"], cost=1.0, Flow=[1, "x", 2, 3]
    )
    return replace(result, nodes=nodes, links=links)


def test_the_geopackage_has_the_inputs_geometry_columns_and_crs(tmp_path):
    result = in_metres()
    result.save(tmp_path, ["gpkg"])
    links, nodes, limits = (
        pyogrio.read_dataframe(tmp_path / "flows.gpkg", layer=name) for name in ("links", "nodes", "constraints")
    )
    assert links.crs == nodes.crs == limits.crs == "EPSG:3067"
    assert list(links["link_id"]) == ["1", "1", "-5", "007"] and list(links["flow"]) == [300, 100, 200, 200]
    assert links.loc[2, ["street", "input_fid", "input_cost", "input_Flow", "cost"]].tolist() == [
        "Töölö",
        "b",
        1,
        "2",
        6,
    ]
    assert links.geometry[0] == BENT
    assert links.geometry[2] == shapely.LineString([(385000, 6672000), (385000, 6673000)])
    assert nodes.geometry[1] == shapely.Point(386000, 6672000)
    assert limits["multiplier"][0] == 2.5 and limits.geometry[0] == shapely.MultiLineString([BENT])
    assert load_results(tmp_path).to_geodataframe().geometry.equals(result.to_geodataframe().geometry)


def test_an_export_can_be_the_next_runs_input():
    result = in_metres()
    again = replace(result, links=result.to_geodataframe().assign(flow=7.0)).to_geodataframe()
    assert again.columns.is_unique
    assert again.loc[0, ["flow", "input_flow", "input_cost"]].tolist() == [300, 7, 1]


def test_a_cordon_keeps_its_shape(tmp_path):
    result, area = in_metres(), shapely.box(385800, 6671800, 386200, 6672200)
    replace(result, constraints=result.constraints.assign(geometry=[area, None])).save(tmp_path, ["csv", "gpkg"])
    assert pyogrio.read_dataframe(tmp_path / "flows.gpkg", layer="constraints").geometry[0] == area
    assert load_results(tmp_path).constraints["geometry"][0] == area
    assert "geometry" not in (tmp_path / "constraints.csv").read_text()


def test_geojson_is_in_degrees(tmp_path):
    in_metres().save(tmp_path, ["geojson"])
    links = pyogrio.read_dataframe(tmp_path / "flows.geojson")
    assert links.crs == "EPSG:4326"
    assert links.geometry[0].coords[0] == pytest.approx((24.927, 60.169), abs=2e-3)


def test_an_unknown_crs_is_never_passed_off_as_degrees(tmp_path):
    result = samples.roads(crs=None)
    result.save(tmp_path, ["gpkg", "geojson"])
    assert pyogrio.read_info(tmp_path / "flows.gpkg", layer="links")["crs"] is None
    assert not (tmp_path / "flows.geojson").exists() and "data.crs" in result.notices[0]


def test_without_coordinates_there_is_no_gis_file(tmp_path):
    result = samples.freight()
    result.save(tmp_path, ["gpkg", "geojson"])
    assert not list(tmp_path.glob("flows.g*")) and "no coordinates" in result.notices[0]
    with pytest.raises(InputError, match="no coordinates"):
        result.to_geodataframe()


def test_commodities_are_features_of_their_own_and_supplies_are_points():
    result = samples.freight()
    limits = result.constraints.loc[[0, 0]].assign(name=["max_flow[rail]", "supply[Mill/oats]"])
    limits["kind"] = ["max_flow", "supply"]
    result = replace(result, nodes=result.nodes.assign(x=[0.0, 1, 2], y=5.0), constraints=limits)
    assert list(result.to_geodataframe().length) == [1, 1, 2, 2]
    assert result.to_geodataframe("nodes").query("commodity == 'rye'")["price"].tolist() == [2, 7, 5]
    assert result.to_geodataframe("constraints").geometry[1] == shapely.Point(0, 5)


def test_the_conflict_is_a_layer_too():
    limits = samples.infeasible(in_metres()).to_geodataframe("constraints")
    assert limits[["name", "in_conflict"]].to_numpy().tolist() == [["bridge", True]]
    assert limits.geometry[0].equals(BENT)


def test_the_graph_carries_inputs_and_results():
    roads, freight = samples.roads().to_networkx(), samples.freight().to_networkx()
    assert roads.graph["crs"] == "EPSG:4326" and roads.nodes["C"] == {"x": 25.0, "y": 60.01}
    assert (roads["A"]["B"]["1"]["flow"], roads["B"]["A"]["1"]["flow"], roads["C"]["B"]["007"]["street"]) == (
        300,
        100,
        "Quay",
    )
    assert freight["Mill"]["Port"]["rail", "rye"]["flow"] == 30 and freight.nodes["Port"]["price_rye"] == 7
