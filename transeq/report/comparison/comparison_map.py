"""The difference map: where flow rises and falls, and where prices do."""

from dataclasses import replace

import numpy as np
import pandas as pd

from transeq.report import joins, words
from transeq.report.answer import Answer, binding, is_traffic, units_of
from transeq.report.comparison import comparison_words
from transeq.report.comparison.differences import Differences
from transeq.report.magnitudes import far_from
from transeq.report.maps import parts
from transeq.report.maps.plan import has_coordinates
from transeq.report.maps.scene import BLUE, INK, ORANGE, QUIET, Bands, Dots, Scene, Shading

_ENDS = ["link_id", "from", "to"]


def difference_scene(compared: Differences) -> Scene:
    network = both_networks(compared)
    links = _link_changes(compared, network)
    covered = parts.local_limits(compared.other, binding(compared.other)["name"], links, "flow_other")
    links["limits"] = parts.names_at(covered, "link", len(links))
    links, notes = parts.worth_drawing(network, links, "flow_change")
    links = links.reset_index(drop=True)
    plan = parts.plan_for(network, links, notes)
    nodes, dots = _node_changes(compared, network)
    details = links.drop(columns="geometry", errors="ignore")
    return Scene(
        title=comparison_words.title(compared),
        subtitle=comparison_words.headline(compared),
        plan=plan,
        links=details.assign(within_noise=details["within_noise"].map({True: "yes"})),
        nodes=nodes,
        bands={"flow": _change_bands(links, units_of(compared.other).flow)},
        dots=dots,
        marked_links=links["limits"].notna().to_numpy(),
        marked_nodes=np.zeros(len(nodes), bool),
        mark=f"Binding in {compared.names[1]}",
        roads=is_traffic(network) and not plan.schematic,
        notes=notes,
    )


def both_networks(compared: Differences) -> Answer:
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
        constraints=pd.concat([other.constraints, limits]).drop_duplicates("name"),
    )


def with_lines(flows: pd.DataFrame, network: Answer) -> pd.DataFrame:
    if "geometry" not in network.links:
        return flows
    return flows.assign(geometry=network.links["geometry"].to_numpy()[joins.positions(flows, network.links, _ENDS)])


def _link_changes(compared: Differences, network: Answer) -> pd.DataFrame:
    """A row for each link. Its change is within the noise if that of each commodity is."""
    flows = compared.flows
    groups = joins.group_numbers(flows, _ENDS)
    links = flows.filter([*_ENDS, "direction", "name", "presence"]).take(np.unique(groups, return_index=True)[1])
    sums = flows[["flow_base", "flow_other", "flow_change"]].groupby(groups).sum(min_count=1)
    links = links.reset_index(drop=True).join(sums)
    links["presence"] = links["presence"].where(flows["presence"].groupby(groups).nunique() == 1, "both")
    unsure = (flows["within_noise"] | flows["flow_change"].eq(0)).groupby(groups).all()
    return with_lines(links.assign(within_noise=unsure & links["flow_change"].ne(0)), network)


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
    # Real changes are not far for dwarfing the noise.
    far = far_from(change[~links["within_noise"].to_numpy(bool)])
    return Bands(Shading("Change in flow", legend, entries), np.arange(len(links)), np.abs(change), size_title, far)


def _node_changes(compared: Differences, network: Answer) -> tuple[pd.DataFrame, list[Dots]]:
    nodes, dots = parts.node_names(network.nodes), []
    if is_traffic(network):
        return nodes, []
    legend = [("No change", "#ffffff"), ("Lower", "#8fc2e8"), ("Higher", "#f3a66b")]
    for of, rows in parts.by_commodity(compared.prices, compared.prices["price_change"].abs()):
        market = rows.set_index("node").reindex(nodes["node"]).reset_index(drop=True)
        change = market["price_change"].mask(market["within_noise"].eq(True), 0.0)
        shading = Shading(f"Price{of}", legend, np.select([change < 0, change > 0], [1, 2], 0))
        dots.append(parts.market_dots(shading, *market[["supply_other", "demand_other"]].to_numpy(float).T))
        nodes = nodes.join(market[["price_base", "price_other", "price_change"]].add_suffix(of))
    return nodes, dots
