"""The report in headless Chromium, opened from its file."""

import shutil
from dataclasses import replace

import pandas as pd
import pytest

from tests.report import samples
from transeq import compare, transportation
from transeq.report.maps.measures import LOAD_LEGEND
from transeq.report.maps.scene import HEAT, INK

CHROMIUM = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
FLAGS = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
FLAGS += ["--disable-background-networking", "--disable-component-update"]
pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="no Chromium on the PATH")

# The middle of the pixels of one colour, on the page, and their number.
FIND_COLOUR = """colour => {
  const canvas = document.getElementById("map"), box = canvas.getBoundingClientRect();
  const pixels = new DataView(canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer);
  let x = 0, y = 0, count = 0;
  for (let i = 0; i < pixels.byteLength / 4; i++) {
    if (pixels.getUint32(4 * i) !== parseInt(colour.slice(1) + "ff", 16)) continue;
    [x, y, count] = [x + (i % canvas.width), y + Math.floor(i / canvas.width), count + 1];
  }
  return [box.left + x / count + 0.5, box.top + y / count + 0.5, count];
}"""
OVERLOADED, QUIET = LOAD_LEGEND[5][1], LOAD_LEGEND[1][1]


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=FLAGS)


@pytest.fixture
def report(browser, tmp_path):
    """Opens what was saved, and fails the test if the page complains or asks for anything but itself."""
    page = browser.new_page(viewport={"width": 1200, "height": 1200}, offline=True)
    url, complaints, requests = (tmp_path / "report.html").as_uri(), [], []
    page.on("console", lambda message: message.type == "error" and complaints.append(message.text))
    page.on("pageerror", lambda error: complaints.append(error))
    page.on("request", lambda request: requests.append(request.url))

    def show(saved, *formats):
        saved.save(tmp_path, *formats)
        page.goto(url)
        return page

    yield show
    page.close()
    assert (complaints, requests) == ([], [url])


def find(page, colour):
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    page.wait_for_function("() => !document.getElementById('map').style.transform")
    return page.evaluate(FIND_COLOUR, colour)


def hover(page, colour):
    page.mouse.move(*find(page, colour)[:2])
    return dict(zip(page.locator("#tip dt").all_inner_texts(), page.locator("#tip dd").all_inner_texts(), strict=True))


def test_it_opens_with_the_answer_and_hover_shows_each_direction(report):
    names = samples.AWKWARD[:3]
    page = report(replace(samples.roads(names, "</script>$x$"), notices=["Warning: <!--<script>"]), ["html"])
    assert page.inner_text("h1") == "</script>$x$"
    assert page.inner_text(".answer").startswith("Solved. 600 trips travel at a total cost of 6,300")
    assert page.inner_text(".points") == "</script>$x$ is held to 300 by a queue of 2.5 a vehicle."
    assert (
        hover(page, OVERLOADED).items()
        >= {"from": names[0], "to": names[1], "flow": "300", "limit price": "2.5"}.items()
    )
    assert hover(page, QUIET).items() >= {"from": names[1], "direction": "ba", "flow": "100"}.items()
    assert page.inner_text(".warning") == "Warning: <!--<script>" and page.inner_text(".files").startswith(
        "links.csv\nSHA-256 abab"
    )
    assert page.locator("#convergence polyline").count() == 3


def test_the_map_pans_zooms_and_changes_measure(report):
    page = report(samples.roads(), ["html"])
    x, y, area = find(page, OVERLOADED)
    page.mouse.move(x, y)
    page.mouse.down()
    page.mouse.move(x + 30, y - 200)
    page.mouse.up()
    assert find(page, OVERLOADED)[:2] == pytest.approx([x + 30, y - 200], abs=3)
    page.mouse.wheel(0, -200)
    page.wait_for_function(f"() => ({FIND_COLOUR})('{OVERLOADED}')[2] > {1.3 * area}")
    page.click("#zoom-all")
    assert find(page, OVERLOADED) == pytest.approx([x, y, area], rel=0.02)
    page.select_option("#bands", label="Flow")
    assert find(page, OVERLOADED)[2] == 0 and "Volume" not in page.inner_text("#legend")


def test_tables_sort_by_value(report):
    page = report(samples.roads(flow=(1000.0, 90, 200, 30)), ["html"])
    table = page.locator("section", has_text="Largest flows")
    for expected in (["1,000", "200", "90", "30"], ["30", "90", "200", "1,000"]):
        table.locator("th").get_by_text("flow", exact=True).click()
        assert table.locator("td:nth-child(5)").all_inner_texts() == expected


def test_a_node_shows_its_prices(report):
    page = report(samples.freight(), ["html"])
    assert hover(page, "#253494").items() >= {"node": "Port", "price of rye": "7", "price of oats": "6"}.items()
    assert hover(page, "#e69f00").items() >= {"link id": "rail", "flow": "40", "flow of rye": "30"}.items()


def test_an_infeasible_run_has_the_conflict_on_its_map(report):
    page = report(samples.infeasible(samples.roads()), ["html"])
    assert "must go unserved is 40 trips" in page.inner_text(".answer")
    assert hover(page, "#d55e00")["limits"] == "bridge"


def test_a_label_stands_where_it_hides_no_link(report):
    """The first place for the callout of the southern lane is up and to the right, across the northern one."""
    links = pd.DataFrame({"from": ["A", "C"], "to": ["B", "D"], "cost": 1, "max_flow": [4, None]})
    links.loc[2] = ["A", "C", 5, None]
    links.loc[3] = ["D", "B", 5, None]
    nodes = pd.DataFrame({"node": list("ABCD"), "x": [0, 100, 0, 100], "y": [0, 0, 4, 4]})
    supply = pd.DataFrame({"node": ["A"], "quantity": [20]})
    demand = pd.DataFrame({"node": ["B"], "quantity": [10]})
    page = report(transportation(links, supply, demand, nodes=nodes), ["html"])
    _, callout_y, _ = find(page, INK)
    _, southern_y, _ = find(page, HEAT[2])
    assert callout_y > southern_y + 10


def test_a_comparison_shows_the_change(report):
    page = report(compare(samples.roads(), samples.roads(flow=(250.0, 100, 250, 250))))
    assert page.inner_text(".answer") == "Total cost rises by 125 (2%) to 6,425."
    assert hover(page, "#2b7bba")["flow change"] == "-50"
