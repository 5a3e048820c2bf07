import geopandas as gpd
import numpy as np
import pytest
from shapely import LineString, Point, Polygon, box

from tests.limits.networks import limits_of, refusal, roads, weights_of
from transeq.errors import Findings

# Links A, B and C go round three sides of a square, and D is the fourth.
SQUARE = {"node": list("1234"), "x": [0.0, 0, 10, 10], "y": [0.0, 10, 10, 0]}
NORTH = box(-1, 9, 11, 11)


def area(*shapes, movement="entering", columns=None, **keys):
    return {"area": {"content": {"geometry": list(shapes), **(columns or {})}, **keys}, "movement": movement, "max": 1}


@pytest.mark.parametrize(
    "shapes", [[NORTH], [NORTH.exterior], [box(-1, 9, 5, 11), box(5, 9, 11, 11)], [box(0, 5, 10, 10)]]
)
@pytest.mark.parametrize(
    ("movement", "wanted"),
    [("entering", [1, 0, 0, 0]), ("leaving", [0, 0, 1, 0]), ("crossing", [1, 0, 1, 0]), ("inside", [0, 1, 0, 0])],
)
def test_a_cordon(shapes, movement, wanted):
    assert weights_of(roads(), area(*shapes, movement=movement), nodes=SQUARE) == [wanted]


def test_a_hole_is_outside_and_a_twisted_polygon_is_mended():
    ring = Polygon(box(-5, -5, 15, 15).exterior, [NORTH.exterior])
    assert weights_of(roads(), area(ring), nodes=SQUARE) == [[0, 0, 1, 0]]
    bow_tie = Polygon([(-1, 8), (11, 12), (11, 8), (-1, 12)])
    assert weights_of(roads(), area(bow_tie, movement="inside"), nodes=SQUARE) == [[0, 1, 0, 0]]


def test_shapes_are_chosen_by_their_columns():
    districts = area(NORTH, box(9, -1, 11, 1), columns={"name": ["north", "east"]}, where={"name": "east"})
    assert weights_of(roads(), districts, nodes=SQUARE) == [[0, 0, 1, 1]]


def test_a_link_that_only_passes_through_is_noticed():
    findings = Findings()
    limits = limits_of(roads(), area(NORTH, box(4, -1, 6, 1)), nodes=SQUARE, findings=findings)
    assert limits.weights.indices.tolist() == [0]
    assert any("pass through" in notice and notice.endswith(": D.") for notice in findings.notices)


def test_a_screenline_is_entered_towards_its_left():
    eastward = LineString([(-1, 5), (11, 5)])
    assert weights_of(roads(), area(eastward), nodes=SQUARE) == [[1, 0, 0, 0]]
    assert weights_of(roads(), area(eastward.reverse()), nodes=SQUARE) == [[0, 0, 1, 0]]
    assert weights_of(roads(), area(LineString([(-1, 5), (5, 5)]), movement="crossing"), nodes=SQUARE) == [[1, 0, 0, 0]]


def test_a_screenline_follows_the_links_own_lines_whichever_way_they_are_drawn():
    lines = [
        LineString([(0, 10), (-9, 5), (0, 0)]),
        LineString([(0, 10), (-7, 4), (-7, 7), (10, 10)]),  # crosses and comes back
        None,
        LineString([(0, 0), (10, 0)]),
    ]
    assert weights_of(roads(geometry=lines), area(LineString([(-20, 5), (-3, 5)])), nodes=SQUARE) == [[1, 0, 0, 0]]


@pytest.mark.parametrize("seed", range(25))
def test_a_screenline_through_nodes_counts_every_route_once(seed):
    """On a grid with diagonals, entering less leaving is 1 along any walk from south to north, ties or not."""
    random = np.random.default_rng(seed)
    cells = [(x, y) for x in range(5) for y in range(5)]
    pairs = [(a, b) for a in cells for b in cells if max(abs(a[0] - b[0]), abs(a[1] - b[1])) == 1]
    links = {"link_id": list(map(str, pairs)), "from": [str(a) for a, _ in pairs], "to": [str(b) for _, b in pairs]}
    nodes = {"node": list(map(str, cells)), "x": [float(x) for x, _ in cells], "y": [float(y) for _, y in cells]}
    line = LineString([(x, random.integers(1, 4)) for x in (-1, 1, 2, 3, 5)])
    entering, leaving = weights_of(links, area(line), area(line, movement="leaving") | {"name": "out"}, nodes=nodes)
    incidence = np.array([[(cell == b) - (cell == a) for cell in cells] for a, b in pairs])
    sides = np.linalg.lstsq(incidence, np.subtract(entering, leaving))[0]
    assert incidence @ sides == pytest.approx(np.subtract(entering, leaving), abs=1e-9)
    assert sides[cells.index((2, 4))] - sides[cells.index((2, 0))] == pytest.approx(1)


def test_nodes_without_coordinates_take_the_ends_of_the_links_lines():
    corners = [(0, 0), (0, 10), (10, 10), (10, 0)]
    lines = [LineString([corners[a], corners[b]]) for a, b in [(0, 1), (1, 2), (2, 3), (0, 3)]]
    assert weights_of(roads(geometry=lines), area(NORTH)) == [[1, 0, 0, 0]]


def test_shapes_in_another_crs_are_converted():
    nodes = SQUARE | {"x": 385_000 + 100 * np.array(SQUARE["x"]), "y": 6_672_000 + 100 * np.array(SQUARE["y"])}
    degrees = gpd.GeoSeries([box(384_900, 6_672_900, 386_100, 6_673_100)], crs=3067).to_crs(4326)[0]
    assert weights_of(roads(), area(degrees), nodes=nodes, crs="EPSG:3067", area_crs="EPSG:4326") == [[1, 0, 0, 0]]
    limits = limits_of(roads(), area(degrees, crs="EPSG:4326"), nodes=nodes, crs="EPSG:3067")
    assert limits.weights.indices.tolist() == [0]
    assert limits.outlines["limit"].bounds == pytest.approx((384_900, 6_672_900, 386_100, 6_673_100))


def test_a_crs_is_never_guessed():
    assert "State data.crs" in refusal(roads(), area(NORTH), nodes=SQUARE, area_crs="EPSG:4326")
    assert "State area.crs" in refusal(roads(), area(NORTH), nodes=SQUARE, crs="EPSG:3067")
    assert "cannot be converted" in refusal(roads(), area(NORTH, crs="EPSG:0"), nodes=SQUARE, crs="EPSG:3067")
    assert weights_of(roads(), area(NORTH, crs="network"), nodes=SQUARE, area_crs="EPSG:4326") == [[1, 0, 0, 0]]


@pytest.mark.parametrize(
    ("constraint", "said"),
    [
        (area(box(50, 50, 60, 60)), "The shapes span (50, 50) to (60, 60)"),
        (area(Point(0, 0)), "all polygons or all lines"),
        (area(NORTH, LineString([(0, 0), (1, 1)])), "all polygons or all lines"),
        (area(Polygon()), "all polygons or all lines"),
        (area(LineString([(-1, 5), (11, 5)]), movement="inside"), "a screenline has no inside"),
        (area(NORTH, columns={"name": ["north"]}, where={"name": "nort"}), "Did you mean 'north'?"),
        (area(NORTH) | {"nodes": [1]}, "both `area` and `nodes`"),
    ],
)
def test_a_fault_is_named_once(constraint, said):
    [message] = refusal(roads(), constraint, nodes=SQUARE).splitlines()
    assert said in message


def test_an_area_needs_coordinates():
    assert "have no coordinates: 1, 2, 3, 4" in refusal(roads(), area(NORTH))
