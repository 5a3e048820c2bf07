"""A comparison as a report and as a folder of files."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from transeq.errors import Fault, InputError
from transeq.report import joins
from transeq.report.answer import is_traffic
from transeq.report.comparison import comparison_words
from transeq.report.comparison.comparison_map import both_networks, difference_scene, with_lines
from transeq.report.comparison.differences import Differences
from transeq.report.folder import replacing
from transeq.report.maps.plan import has_coordinates
from transeq.report.maps.scene import Scene
from transeq.report.pages.page import Listing, Page
from transeq.report.pages.run_page import largest
from transeq.report.storage.csv_files import write_csv
from transeq.report.storage.files import FORMAT_VERSION, write_json

TABLES = ("flows", "prices", "constraints", "totals", "gains")


def write_comparison(compared: Differences, folder: Path) -> None:
    from transeq.report.maps.picture import render

    if (folder / "links.arrow").exists():
        raise InputError(Fault("holds a run's results", str(folder), suggestion="Give the comparison another --out."))
    with replacing(folder, compared.warnings) as new:
        for key in TABLES:
            write_csv(getattr(compared, key), new / f"{key}.csv")
        _write_geopackage(compared, new / "flows.gpkg")
        scene = difference_scene(compared)
        (new / "map.png").write_bytes(render(scene, scene.chosen(None), "png"))
        (new / "report.html").write_text(comparison_page(compared, scene).html(), encoding="utf-8", errors="replace")
        record = {"format_version": FORMAT_VERSION, "base": compared.names[0], "other": compared.names[1]}
        totals = compared.totals.set_index("name").to_dict("index")
        write_json(record | {"totals": totals, "warnings": compared.warnings}, new / "summary.json")


def comparison_page(compared: Differences, scene: Scene | None = None) -> Page:
    limits = compared.constraints.drop(columns=["bound_change", "value_change"])
    keys = ["link_id", "name", "from", "to", "direction", "commodity", "presence"]
    flows = compared.flows.filter([*keys, "flow_base", "flow_other", "flow_change", "cost_change", "within_noise"])
    headline, *points = comparison_words.account(compared)
    gainer = "travellers" if is_traffic(compared.other) else "net"
    listings = [
        Listing("Totals", compared.totals, "totals.csv", "Base is {}, and other is {}.".format(*compared.names)),
        Listing("Who gains and who loses", largest(compared.gains, gainer), "gains.csv", "A loss is negative."),
        Listing("Limits", largest(limits, "multiplier_change"), "constraints.csv"),
        Listing("Largest changes in flow", largest(flows, "flow_change"), "flows.csv"),
        Listing("Largest changes in price", largest(compared.prices, "price_change"), "prices.csv"),
    ]
    return Page(
        title=comparison_words.title(compared),
        tone="",
        verdict=headline.removesuffix("."),
        sentences=[],
        points=points,
        listings=[listing._replace(rows=_without_constants(listing.rows)) for listing in listings],
        scene=scene,
        notices=[f"Warning: {warning}" for warning in compared.warnings],
        inputs=_inputs_of_both(compared),
        footer=f"Made with transeq {compared.other.summary['version']}.",
    )


def _without_constants(rows: pd.DataFrame) -> pd.DataFrame:
    usual: dict[str, str | bool] = {"presence": "both", "within_noise": False}
    return rows.drop(columns=[name for name, value in usual.items() if name in rows and rows[name].eq(value).all()])


def _inputs_of_both(compared: Differences) -> dict[str, str]:
    before, after = compared.base.inputs, compared.other.inputs
    edited = {
        path: f"{before[path]}, then {after[path]}" for path in before if after.get(path, before[path]) != before[path]
    }
    return {**before, **after, **edited}


def _write_geopackage(compared: Differences, path: Path) -> None:
    network = both_networks(compared)
    if not has_coordinates(network.nodes):
        return
    from transeq.report import gis

    layers = {"links": gis.link_layer(with_lines(compared.flows, network), network)}
    layers["nodes"] = gis.node_layer(joins.nodes_with_prices(replace(network, prices=compared.prices)), network.crs)
    gis.write_geopackage(layers, path)
