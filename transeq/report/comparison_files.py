"""A comparison as a map, a report and a folder of files."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from transeq.errors import Fault, InputError
from transeq.report import comparison_words, flow_map, joins, words
from transeq.report.answer import Answer, binding, is_traffic, units_of
from transeq.report.csv_files import write_csv
from transeq.report.differences import Differences
from transeq.report.files import FORMAT_VERSION, write_json
from transeq.report.folder import replacing
from transeq.report.page import Listing, Page
from transeq.report.plan import has_coordinates
from transeq.report.run_page import largest
from transeq.report.scene import BLUE, INK, ORANGE, QUIET, Bands, Dots, Scene, Shading

TABLES = ("flows", "prices", "constraints", "totals", "gains")
_ENDS = ["link_id", "from", "to"]


def write_comparison(compared: Differences, folder: Path) -> None:
    from transeq.report.picture import render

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
    flows = compared.flows.filter(
        regex="^(link_id|from|to|direction|commodity|presence|within_noise|flow_(base|other|change)|cost_change)$"
    )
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
        listings=listings,
        scene=scene,
        notices=compared.warnings,
        inputs={**compared.base.inputs, **compared.other.inputs},
        footer=f"Made with transeq {compared.other.summary['version']}.",
    )


def difference_scene(compared: Differences) -> Scene:
    network = _both_networks(compared)
    links = _link_changes(compared, network)
    tight = binding(compared.other).reindex(columns=["name"])["name"]
    links["limits"] = flow_map.names_at(flow_map.local_limits(compared.other, tight, links), "link", len(links))
    links, notes = flow_map.worth_drawing(network, links, "flow_change")
    links = links.reset_index(drop=True)
    plan = flow_map.plan_for(network, links, notes)
    nodes, dots = _node_changes(compared, network)
    return Scene(
        title=comparison_words.title(compared),
        subtitle=comparison_words.headline(compared),
        plan=plan,
        links=links.drop(columns="geometry", errors="ignore").assign(
            within_noise=links["within_noise"].map({True: "yes"})
        ),
        nodes=nodes,
        bands={"flow": _change_bands(links, units_of(compared.other).flow)},
        dots=dots,
        marked_links=links["limits"].notna().to_numpy(),
        marked_nodes=np.zeros(len(nodes), bool),
        mark=f"Binding in {compared.names[1]}",
        notes=notes,
    )


def _both_networks(compared: Differences) -> Answer:
    """The other run, with the links, nodes and outlines that only the base has added to it."""
    base, other = compared.base, compared.other
    links, nodes, limits = base.links, base.nodes, base.constraints
    if has_coordinates(nodes) and has_coordinates(other.nodes) and base.crs != other.crs:
        # Coordinates in another system would be drawn in the wrong place.
        links, limits = (frame.drop(columns="geometry", errors="ignore") for frame in (links, limits))
        nodes = nodes.assign(x=np.nan, y=np.nan)
    return replace(
        other,
        links=pd.concat([other.links, links]).drop_duplicates(_ENDS, ignore_index=True),
        nodes=pd.concat([other.nodes, nodes]).drop_duplicates("node", ignore_index=True),
        constraints=pd.concat([other.constraints, limits])
        .reindex(columns=["name", "geometry"])
        .drop_duplicates("name"),
    )


def _with_lines(flows: pd.DataFrame, network: Answer) -> pd.DataFrame:
    if "geometry" not in network.links:
        return flows
    return flows.assign(geometry=network.links["geometry"].to_numpy()[joins.positions(flows, network.links, _ENDS)])


def _link_changes(compared: Differences, network: Answer) -> pd.DataFrame:
    """A row for each link. Its change is within the noise if that of each commodity is."""
    flows = compared.flows
    groups = joins.group_numbers(flows, _ENDS)
    links = flows[[*_ENDS, *joins.link_keys(flows)[1:], "presence"]].take(np.unique(groups, return_index=True)[1])
    links = links.reset_index(drop=True).join(
        flows[["flow_base", "flow_other", "flow_change"]].groupby(groups).sum(min_count=1)
    )
    links["presence"] = links["presence"].where(flows["presence"].groupby(groups).nunique() == 1, "both")
    unsure = (flows["within_noise"] | flows["flow_change"].eq(0)).groupby(groups).all()
    return _with_lines(links.assign(within_noise=unsure & links["flow_change"].ne(0)), network)


def _change_bands(links: pd.DataFrame, unit: str) -> Bands:
    change = links["flow_change"].to_numpy(float)
    kinds = {
        ("Link removed", INK): links["presence"] == "removed",
        ("Link added", "#009e73"): links["presence"] == "added",
        ("Within the noise", "#7d8791"): links["within_noise"],
        ("More", ORANGE): change > 0,
        ("Less", BLUE): change < 0,
    }
    legend = [("No change", QUIET), *reversed(kinds)]
    entries = np.select([np.asarray(rows) for rows in kinds.values()], range(len(kinds), 0, -1), 0)
    size_title = words.labelled("Size of the change", unit)
    return Bands(Shading("Change in flow", legend, entries), np.arange(len(links)), np.abs(change), size_title)


def _node_changes(compared: Differences, network: Answer) -> tuple[pd.DataFrame, list[Dots]]:
    nodes, dots = flow_map.node_names(network.nodes), []
    if is_traffic(network):
        return nodes, []
    legend = [("No change", "#ffffff"), ("Lower", "#8fc2e8"), ("Higher", "#f3a66b")]
    for of, rows in flow_map.by_commodity(compared.prices, compared.prices["price_change"].abs()):
        market = rows.set_index("node").reindex(nodes["node"]).reset_index(drop=True)
        change = market["price_change"].mask(market["within_noise"].eq(True), 0.0)
        shading = Shading(f"Price{of}", legend, np.select([change < 0, change > 0], [1, 2], 0))
        dots.append(flow_map.market_dots(shading, *market[["supply_other", "demand_other"]].to_numpy(float).T))
        nodes = nodes.join(market[["price_base", "price_other", "price_change"]].add_suffix(of))
    return nodes, dots


def _write_geopackage(compared: Differences, path: Path) -> None:
    network = _both_networks(compared)
    if not has_coordinates(network.nodes):
        return
    from transeq.report import gis

    layers = {"links": gis.link_layer(_with_lines(compared.flows, network), network)}
    layers["nodes"] = gis.node_layer(joins.nodes_with_prices(replace(network, prices=compared.prices)), network.crs)
    gis.write_geopackage(layers, path)
