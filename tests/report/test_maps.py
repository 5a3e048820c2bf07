import io
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import shapely
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from PIL import Image
from pyproj import Geod, Transformer

from tests.report import samples
from transeq import InputError
from transeq.report.maps import measures, parts
from transeq.report.maps.flow_map import flow_scene
from transeq.report.maps.scene import DEPTH, ORANGE, graded
from transeq.report.maps.schematic import schematic_places


def texts_of(result, tmp_path, colour=None):
    picture = ElementTree.parse(result.save_map(tmp_path / "map.svg", colour))
    return [text.text.strip() for text in picture.iter("{http://www.w3.org/2000/svg}text") if text.text]


def test_each_kind_of_picture_is_written_and_replaces_only_its_like(tmp_path):
    for name, start in (("a.png", b"\x89PNG"), ("a.svg", b"<?xml"), ("a.PDF", b"%PDF")):
        samples.freight().save_map(tmp_path / name)
        assert samples.roads().save_map(tmp_path / name).read_bytes().startswith(start)
    Image.new("RGB", (1, 1)).save(tmp_path / "photo.png")
    for name, message in (("photo.png", "in the way"), ("a.jpg", "no kind of picture")):
        with pytest.raises(InputError, match=message):
            samples.roads().save_map(tmp_path / name)
    assert Image.open(io.BytesIO((tmp_path / "photo.png").read_bytes())).size == (1, 1)


def test_names_show_as_typed_with_legend_units_scale_and_credit(tmp_path):
    result = samples.roads(samples.AWKWARD[:3], "$x$", units={"flow": "veh/h", "cost": "$"}, credit="Invented.")
    wanted = {*samples.AWKWARD[:3], "$x$: queue of 2.5 $", "Flow (veh/h)", "Volume / capacity", "200 m", "Invented."}
    assert wanted <= set(texts_of(result, tmp_path))
    assert "Limit price ($)" in texts_of(result, tmp_path, "limit_price")
    with pytest.raises(InputError, match="They have volume_capacity, limit_price and flow"):
        result.save_map(tmp_path / "map.svg", "commodity")


def test_directions_lie_side_by_side_with_widths_by_flow():
    figure = Figure((8, 8), dpi=200)
    axes = samples.roads().plot(ax=figure.add_axes((0, 0, 0.8, 0.8)))
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    a, b, _ = flow_scene(samples.roads()).plan.places
    x, y = axes.transData.transform(0.75 * a + 0.25 * b).round().astype(int)
    column = [to_hex(pixel / 255) for pixel in np.asarray(canvas.buffer_rgba())[::-1, x, :3]]
    south, north = column[y - 60 : y], column[y : y + 60]
    overloaded, quiet = measures.LOAD_LEGEND[5][1], measures.LOAD_LEGEND[1][1]
    assert overloaded not in north and quiet not in south
    assert south.count(overloaded) == pytest.approx(3 * north.count(quiet), abs=5) and north.count(quiet) > 3


@pytest.mark.parametrize("crs", ["EPSG:4326", "EPSG:3857"])
@pytest.mark.parametrize("east", [25.0, 179.99])
def test_a_square_in_the_far_north_is_drawn_square(crs, east):
    result = samples.roads(crs=crs)
    degrees = (np.array([0, 0.02, 0]) + east + 180) % 360 - 180, result.nodes["y"]
    x, y = Transformer.from_crs("EPSG:4326", crs, always_xy=True).transform(*degrees)
    a, b, c = flow_scene(replace(result, nodes=result.nodes.assign(x=x, y=y))).plan.places
    assert (*(b - a), *(c - a)) == pytest.approx((1116, 0, 0, 1114), abs=2)


def test_a_network_round_the_pole_keeps_its_distances():
    result = samples.roads()
    east, north = [15.0, -50.0, 100.0], [78.0, 70.0, 80.0]
    plan = flow_scene(replace(result, nodes=result.nodes.assign(x=east, y=north))).plan
    true = Geod(ellps="WGS84").line_lengths(east, north)
    assert np.hypot(*np.diff(plan.places, axis=0).T) == pytest.approx(true, rel=0.02)
    assert plan.in_metres and plan.backdrop


def test_a_line_is_drawn_from_its_tail_whichever_way_it_was_digitised():
    result = samples.roads(crs=None)
    bent = shapely.LineString([(25.0, 60.0), (25.01, 59.99), (25.02, 60.0)])
    plan = flow_scene(replace(result, links=result.links.assign(geometry=[bent, bent, None, None]))).plan
    assert plan.lines.points[plan.lines.owners == 0, 0].tolist() == [25.0, 25.01, 25.02]
    assert plan.lines.points[plan.lines.owners == 1, 0].tolist() == [25.02, 25.01, 25.0]


def test_parallel_links_bow_apart():
    result = samples.roads(crs=None)
    twins = {name: getattr(result, name).assign(**{"from": "A", "to": "B"}) for name in ("links", "flows")}
    lines = flow_scene(replace(result, **twins)).plan.lines
    assert len({lines.points[lines.owners == link, 1].min() for link in range(4)}) == 4


def test_what_cannot_be_placed_is_said(tmp_path):
    result = samples.roads(backdrop={"file": str(tmp_path / "gone.csv")})
    said = " ".join(texts_of(replace(result, nodes=result.nodes.assign(x=[25.0, 25.02, np.nan])), tmp_path))
    assert "for want of coordinates: 2 links" in said and "The backdrop is left out" in said


def test_a_schematic_has_labels_commodities_and_prices(tmp_path):
    texts = texts_of(samples.freight(), tmp_path)
    assert {"Mill", "Port", "Town", "oats", "rye", "Price of rye", "max_flow[rail]: rent of 4"} <= set(texts)
    assert any(text.startswith("A schematic") for text in texts)


@pytest.mark.parametrize("side", [5, 30])
def test_a_schematic_untangles_a_grid(side):
    nodes = np.arange(side * side).reshape(side, side)
    tails, heads = np.append(nodes[:-1], nodes[:, :-1]), np.append(nodes[1:], nodes[:, 1:])
    places = schematic_places(side * side, tails, heads)
    assert shapely.multilinestrings(np.stack([places[tails], places[heads]], axis=1)).is_simple


def test_the_conflict_stands_out(tmp_path):
    result = samples.infeasible(samples.roads())
    assert flow_scene(result).marked_links.tolist() == [True, False, False, False]
    assert {"bridge: loosen by 45", "Limit in the conflict"} <= set(texts_of(result, tmp_path))


def test_a_limit_with_no_place_is_named_under_the_map():
    scene = flow_scene(replace(samples.roads(limit="co2"), tables={}))
    assert not scene.marked_links.any() and scene.notes[0].endswith("co2: queue of 2.5.")


def test_a_run_in_which_no_limit_binds_is_mapped():
    result = samples.roads()
    for limits in result.constraints.assign(status="slack"), result.constraints.head(0).astype({"name": int}):
        scene = flow_scene(replace(result, constraints=limits))
        assert not scene.marked_links.any() and not scene.callouts


def test_a_crowded_map_keeps_its_binding_links_and_says_what_it_left_out(monkeypatch):
    monkeypatch.setattr(parts, "MOST_LINKS", 2)
    scene = flow_scene(samples.roads(flow=(1.0, 100, 300, 200)))
    assert scene.links["flow"].tolist() == [1, 300] and "2 of 4 links" in scene.notes[0]


@pytest.mark.parametrize("values", [[5.0], [0.0, 0.0], [-3.2, 0.0, 41.0], [1e-7, 3e-7], [*range(100), 1e9]])
def test_every_value_lies_in_its_legend_entry(values):
    shading = graded("", np.array([*values, np.nan]), DEPTH, ("blank", "white"))
    for value, entry in zip(values, shading.entries, strict=False):
        ends = pd.to_numeric(shading.legend[entry][0].replace(",", "").split(" to "))
        assert ends[0] <= value <= ends[-1]
    assert shading.legend[shading.entries[-1]][0] == "blank"
    assert len([colour for _, colour in shading.legend[1:] if colour != ORANGE]) <= len(DEPTH)


def test_the_notebook_display_escapes_names():
    shown = samples.roads(limit="</script><b>")._repr_html_()
    assert "&lt;/script&gt;&lt;b&gt; is held to 300" in shown and "<b>" not in shown
