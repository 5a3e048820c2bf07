"""Areas and coefficients as files, through a whole run. The data is invented."""

import geopandas as gpd
import pandas as pd
import pytest
from shapely import box

import transeq
from transeq.verify import verify

EAST, NORTH = 385_000, 6_672_000


def solve(folder, constraint):
    """Ten units go from the mill to the town, through the port at a cost of 2 or directly at 5."""
    (folder / "links.csv").write_text("link_id,from,to,cost\nin,Mill,Port,1\nout,Port,Town,1\ndirect,Mill,Town,5\n")
    (folder / "supply.csv").write_text("node,quantity\nMill,20\n")
    (folder / "demand.csv").write_text("node,quantity\nTown,10\n")
    places = {"node": ["Mill", "Port", "Town"], "x": [EAST, EAST + 500, EAST + 1000], "y": [NORTH, NORTH + 500, NORTH]}
    pd.DataFrame(places).to_csv(folder / "nodes.csv", index=False)
    data = "\n".join(f'{table} = "{table}.csv"' for table in ("links", "nodes", "supply", "demand"))
    sections = (
        f'[data]\n{data}\ncrs = "EPSG:3067"\n[output]\nformats = ["csv"]\n[[constraints]]\nname = "port"\nmax = 4'
    )
    (folder / "scenario.toml").write_text(f'model = "transportation"\n{sections}\n{constraint}')
    return transeq.run(folder / "scenario.toml", out=folder / "results")


@pytest.mark.parametrize("file", ["zones.geojson", "zones.gpkg", "zones.shp"])
def test_a_cordon_drawn_in_another_crs(file, tmp_path):
    shapes = [
        box(EAST + 400, NORTH + 400, EAST + 600, NORTH + 600),
        box(EAST + 900, NORTH - 99, EAST + 1100, NORTH + 99),
    ]
    gpd.GeoDataFrame({"name": ["port", "town"]}, geometry=shapes, crs=3067).to_crs(4326).to_file(tmp_path / file)
    result = solve(tmp_path, f'area = {{ file = "{file}", where = {{ name = "port" }} }}\nmovement = "entering"')
    assert result.flows["flow"].tolist() == pytest.approx([4, 4, 6])
    assert result.constraints["multiplier"][0] == pytest.approx(3)
    assert result.constraints["geometry"][0].bounds == pytest.approx(shapes[0].bounds)
    assert verify(tmp_path / "results").passed


def test_a_screenline_as_wkt(tmp_path):
    (tmp_path / "line.csv").write_text(f'geometry\n"LINESTRING ({EAST} {NORTH + 200}, {EAST + 1000} {NORTH + 200})"\n')
    result = solve(tmp_path, 'area = { file = "line.csv", crs = "network" }\nmovement = "crossing"')
    assert result.flows["flow"].tolist() == pytest.approx([2, 2, 8])


def test_coefficients_from_a_european_spreadsheet(tmp_path):
    (tmp_path / "berths.csv").write_text("Link;Coefficient\nin;0,5\nout;1,5\n")
    result = solve(tmp_path, 'coefficients = "berths.csv"')
    assert result.flows["flow"].tolist() == pytest.approx([2, 2, 8])
    assert result.constraints["multiplier"][0] == pytest.approx(1.5)


def test_a_shapely_geometry_from_python(tmp_path):
    solve(tmp_path, 'links = ["in"]')
    tables = {table: tmp_path / f"{table}.csv" for table in ("links", "nodes", "supply", "demand")}
    port = {"name": "port", "area": box(EAST + 400, NORTH + 400, EAST + 600, NORTH + 600), "movement": "leaving"}
    result = transeq.transportation(**tables, constraints=[port | {"max": 3}])
    assert result.flows["flow"].tolist() == pytest.approx([3, 3, 7])
