"""The difference map: where flow rises and falls, and where prices do."""

from dataclasses import replace

import numpy as np
import pandas as pd

from transeq.models.outcome import Outcome, binding
from transeq.report.answer import described
from transeq.report.comparison import comparison_words
from transeq.report.comparison.differences import LINK_ENDS, Differences, tables_of
from transeq.report.headings import legend_title, under_labels
from transeq.report.magnitudes import far_from
from transeq.report.maps import parts
from transeq.report.maps.plan import has_coordinates
from transeq.report.maps.scene import BLUE, INK, ORANGE, QUIET, Bands, Dots, Scene, Shading
from transeq.tables.catalogue import UnitLabels
from transeq.tables.matching import first_rows, group_numbers, positions
from transeq.tables.phrases import labelled

GREEN = "#009e73"
MID_GREY = "#7d8791"
PRICE_LEGEND = [("No change", "#ffffff"), ("Lower", "#8fc2e8"), ("Higher", "#f3a66b")]


def difference_scene(compared: Differences) -> Scene:
    run = described(compared.other)
    table = tables_of(compared)["flows"]
    network = both_networks(compared)
    links = _link_changes(compared, network)
    binding_names = pd.Index(binding(compared.other)["name"])
    on_links = parts.local_limits(compared.other, binding_names, links, "flow_other")
    links["limits"] = parts.names_at(on_links, "link", len(links))
    links, notes = parts.worth_drawing(network, links, table["flow_change"])
    links = links.reset_index(drop=True)
    plan = parts.plan_for(network, links, notes)
    nodes, dots = _node_changes(compared, network)
    details = links.drop(columns="geometry", errors="ignore")
    details["within_noise"] = details["within_noise"].map({True: "yes"})
    return Scene(
        title=comparison_words.title(compared),
        subtitle=f"{comparison_words.headline(compared)}.",
        plan=plan,
        links=under_labels(details, table),
        nodes=nodes,
        bands={"flow": _change_bands(links, run.units.of(table["flow_change"].unit))},
        dots=dots,
        marked_links=links["limits"].notna().to_numpy(),
        marked_nodes=np.zeros(len(nodes), bool),
        mark=f"Binding in {compared.names[1]}",
        roads=run.links_are_roads and not plan.schematic,
        notes=notes,
    )


def both_networks(compared: Differences) -> Outcome:
    """The other run, with the links, nodes and outlines that only the base has added to it."""
    other = compared.other
    links = compared.base.links
    nodes = compared.base.nodes
    limits = compared.base.constraints
    if has_coordinates(nodes) and has_coordinates(other.nodes) and compared.base.crs != other.crs:
        # Coordinates in another system would be drawn in the wrong place.
        links = links.drop(columns="geometry", errors="ignore")
        limits = limits.drop(columns="geometry", errors="ignore")
        nodes = nodes.assign(x=np.nan, y=np.nan)
    return replace(
        other,
        links=pd.concat([other.links, links]).drop_duplicates(LINK_ENDS, ignore_index=True),
        nodes=pd.concat([other.nodes, nodes]).drop_duplicates("node", ignore_index=True),
        constraints=pd.concat([other.constraints, limits]).drop_duplicates("name"),
    )


def with_lines(flows: pd.DataFrame, network: Outcome) -> pd.DataFrame:
    if "geometry" not in network.links:
        return flows
    rows = positions(flows, network.links, LINK_ENDS)
    return flows.assign(geometry=network.links["geometry"].to_numpy()[rows])


def _link_changes(compared: Differences, network: Outcome) -> pd.DataFrame:
    """A row for each link. Its change is within the noise if that of each commodity is."""
    flows = compared.flows
    link_of_row = group_numbers(flows, LINK_ENDS)
    links = flows.filter([*LINK_ENDS, "direction", "name", "presence"]).take(first_rows(link_of_row))
    sums = flows[["flow_base", "flow_other", "flow_change"]].groupby(link_of_row).sum(min_count=1)
    links = links.reset_index(drop=True).join(sums)

    commodities_agree = flows["presence"].groupby(link_of_row).nunique() == 1
    links["presence"] = links["presence"].where(commodities_agree, "both")
    has_no_sure_change = flows["within_noise"] | flows["flow_change"].eq(0)
    links["within_noise"] = has_no_sure_change.groupby(link_of_row).all() & links["flow_change"].ne(0)
    return with_lines(links, network)


def _change_bands(links: pd.DataFrame, unit: str) -> Bands:
    change = links["flow_change"].to_numpy(float)
    is_noise = links["within_noise"].to_numpy(bool)
    # A link takes the last of these that it fits.
    kinds = {
        ("Less", BLUE): change < 0,
        ("More", ORANGE): change > 0,
        ("Within the noise", MID_GREY): is_noise,
        ("Link added", GREEN): (links["presence"] == "added").to_numpy(),
        ("Link removed", INK): (links["presence"] == "removed").to_numpy(),
    }
    entries = np.zeros(len(links), int)
    for entry, members in enumerate(kinds.values(), start=1):
        entries[members] = entry
    shading = Shading("Change in flow", [("No change", QUIET), *kinds], entries)
    # Real changes are not far for dwarfing the noise.
    far = far_from(change[~is_noise])
    return Bands(shading, np.arange(len(links)), np.abs(change), labelled("Size of the change", unit), far)


def _node_changes(compared: Differences, network: Outcome) -> tuple[pd.DataFrame, list[Dots]]:
    """What a pointer reveals of each node, and the dots for each commodity."""
    nodes = parts.node_names(network.nodes)
    if "node" not in compared.prices:
        return nodes, []
    table = tables_of(compared)["prices"]
    price = described(compared.other).tables["prices"]["price"]
    dots = []
    for of_commodity, rows in parts.by_commodity(compared.prices, compared.prices["price_change"].abs()):
        market = parts.at_nodes(rows, network.nodes)
        change = market["price_change"].mask(market["within_noise"].eq(True), 0.0)
        entries = np.select([change < 0, change > 0], [1, 2], 0)
        shading = Shading(legend_title(price, UnitLabels(), of_commodity), PRICE_LEGEND, entries)
        supply = market["supply_other"].to_numpy(float)
        demand = market["demand_other"].to_numpy(float)
        dots.append(parts.market_dots(shading, supply, demand))
        prices = market[["price_base", "price_other", "price_change"]]
        nodes = nodes.join(under_labels(prices, table, of_commodity))
    return nodes, dots
