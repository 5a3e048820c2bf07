"""The map of one run: what is drawn, in which colours, and what stands out."""

from typing import Any

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats
from transeq.report import joins, limit_words, words
from transeq.report.answer import Answer, binding, is_traffic, setting, units_of
from transeq.report.backdrop import read_backdrop
from transeq.report.plan import Plan, plan_of
from transeq.report.scene import (
    BLUE,
    CATEGORIES,
    DEPTH,
    HEAT,
    INK,
    ORANGE,
    QUIET,
    Bands,
    Dots,
    Label,
    Scene,
    Shading,
    graded,
)

MOST_LINKS = 60_000
MOST_UNUSED_FOR_A_NODE = 4
MOST_CALLOUTS = 5
MOST_PRICE_VIEWS = 12
LOAD_STEPS = (0.5, 0.75, 0.9, 1.0, 1.25)
LOAD_LEGEND = [
    ("No capacity given", QUIET),
    ("Under 0.5", "#9cc7e4"),
    ("0.5 to 0.75", "#4a90c4"),
    ("0.75 to 0.9", HEAT[0]),
    ("0.9 to 1", HEAT[1]),
    ("1 to 1.25", HEAT[2]),
    ("Over 1.25", HEAT[4]),
]


def flow_scene(answer: Answer) -> Scene:
    flows = joins.flows_with_inputs(answer)
    links = joins.link_totals(flows)
    limits = _limits_to_mark(answer)
    covered = local_limits(answer, limits.index.to_series(), links)
    links, notes = worth_drawing(answer, links.assign(limits=names_at(covered, "link", len(links))), "flow")
    covered["link"] = links.index.get_indexer(pd.Index(covered["link"]))
    links = links.reset_index(drop=True)
    plan = plan_for(answer, links, notes)
    standing = joins.limit_nodes(answer, limits.index.to_series())
    nodes = _node_details(answer).assign(limits=names_at(standing, "node", len(answer.nodes)))
    return Scene(
        title=words.title(answer),
        subtitle=_subtitle(answer),
        plan=plan,
        links=_link_details(answer, links),
        nodes=nodes,
        bands=_bands(answer, links, flows),
        dots=_price_dots(answer),
        marked_links=links["limits"].notna().to_numpy(),
        marked_nodes=nodes["limits"].notna().to_numpy(),
        mark="In the conflict" if answer.status == "infeasible" else "Binding limit",
        callouts=_callouts(limits, plan, covered[covered["link"] >= 0], standing),
        notes=notes,
    )


def worth_drawing(answer: Answer, links: pd.DataFrame, size: str) -> tuple[pd.DataFrame, list[str]]:
    """The links to draw, with notes on those left out. Lanes from everywhere to everywhere would hide the rest."""
    notes, rank = [], links[size].abs().fillna(0).where(links["limits"].isna(), np.inf)
    idle = int((rank == 0).sum())
    if MOST_UNUSED_FOR_A_NODE * len(answer.nodes) < idle < len(links) and not is_traffic(answer):
        notes.append(f"{idle:,} links with no {size.replace('_', ' ')} are not drawn.")
        rank = rank[rank > 0]
    if len(rank) > MOST_LINKS:
        notes.append(f"The chief {MOST_LINKS:,} of {len(rank):,} links are drawn.")
        rank = rank.nlargest(MOST_LINKS)
    return links.loc[rank.index.sort_values()], notes


def plan_for(answer: Answer, links: pd.DataFrame, notes: list[str]) -> Plan:
    """Lay out the links, and add to `notes` what a reader must know of the layout."""
    rows = answer.constraints
    outlines = dict(rows[["name", "geometry"]].dropna().to_numpy()) if "geometry" in rows else {}
    plan = plan_of(links, answer.nodes, answer.crs, outlines, read_backdrop(answer, notes))
    if plan.schematic:
        notes.append("A schematic: the nodes have no coordinates, so places and distances mean nothing.")
    elif not answer.crs:
        notes.append("The coordinates are drawn as given, with no scale, since the scenario has no data.crs.")
    if unplaced := int((~plan.placed).sum()):
        notes.append(f"Not drawn, for want of coordinates: {words.counted(unplaced, 'link')}.")
    if credit := setting(answer, "output", "credit"):
        notes.append(credit)
    return plan


def node_names(nodes: pd.DataFrame) -> pd.DataFrame:
    """Each node's id, and what to call it on a map."""
    name = nodes["name"].astype("str").fillna(nodes["node"]) if "name" in nodes else nodes["node"]
    return pd.DataFrame({"name": name, "node": nodes["node"]}).reset_index(drop=True)


def _subtitle(answer: Answer) -> str:
    if answer.status == "solved":
        return " ".join([words.account(answer)[0], *words.limits_in_all(answer)])
    told = words.account(answer)[0] if answer.status == "infeasible" else "These flows are not an equilibrium."
    return f"{words.VERDICTS[answer.status]}. {told}"


def _limits_to_mark(answer: Answer) -> "pd.Series[Any]":
    """By each limit's name, the words that go with it on the map, if any; the most important first."""
    if answer.status == "infeasible":
        steps = words.loosening(answer).set_index("name")["loosen_by"]
        conflict = pd.Index(answer.summary.get("conflict") or [], dtype="str").unique()
        needs = steps.reindex(conflict).astype(float).sort_values(ascending=False, kind="stable")
        return needs.map(lambda step: f": loosen by {words.amount(step)}" if step > 0 else "")
    rows = binding(answer)
    if rows.empty:
        return pd.Series(index=pd.Index([], dtype="str"), dtype="str")
    dearest = rows[rows["multiplier"] > 0].head(MOST_CALLOUTS)
    worth = {row["name"]: f": {limit_words.worth(answer, row)}" for row in dearest.to_dict("records")}
    return pd.Series(worth, dtype="str").reindex(rows["name"])


def local_limits(answer: Answer, names: "pd.Series[Any]", links: pd.DataFrame) -> pd.DataFrame:
    """The links of these limits, but for budgets over most of the network, which would outline everything."""
    covered = joins.limit_links(answer, names, links)
    return covered[covered.groupby("name")["link"].transform("size") <= max(len(links) / 2, 20)].copy()


def names_at(found: pd.DataFrame, column: str, size: int) -> "pd.Series[Any]":
    shared = found[column].duplicated(keep=False)
    names = [found[~shared].set_index(column)["name"], found[shared].groupby(column)["name"].agg(", ".join)]
    return pd.Series(pd.concat(names), dtype="str").reindex(range(size))


def _callouts(limits: "pd.Series[Any]", plan: Plan, covered: pd.DataFrame, standing: pd.DataFrame) -> list[Label]:
    callouts, starts = [], plan.lines.starts(len(plan.tails))
    for name, worth in limits.dropna().head(MOST_CALLOUTS).items():
        links = covered["link"][covered["name"] == name].to_numpy()
        links = links[plan.placed[links]]
        middles = [plan.lines.points[(starts[links] + starts[links + 1] - shift) // 2] for shift in (1, 0)]
        spots = [plan.places[standing["node"][standing["name"] == name]], (middles[0] + middles[1]) / 2]
        points = np.concatenate(plan.outlines.get(str(name)) or spots)
        if len(points := points[np.isfinite(points).all(axis=1)]):
            x, y = points[points[:, 1].argmax()]
            callouts.append(Label(x, y, f"{name}{worth}"))
    return callouts


def _bands(answer: Answer, links: pd.DataFrame, flows: pd.DataFrame) -> dict[str, Bands]:
    """Every measure that this run has, the most telling first."""
    units, shadings = units_of(answer), {}
    if "volume_capacity" in links and links["volume_capacity"].notna().any():
        shadings["volume_capacity"] = _load_shading(links["volume_capacity"].to_numpy(float))
    plain = Shading("Flow", [("", QUIET), ("", BLUE)], (links["flow"] > 0).to_numpy().astype(int))
    prices = links["limit_price"].to_numpy(float) if "limit_price" in links else np.zeros(len(links))
    priced = graded(words.labelled("Limit price", units.cost), np.where(prices != 0, prices, np.nan), HEAT, "None")
    others = [("limit_price", priced), ("flow", plain)]
    shadings |= dict(others if np.nan_to_num(prices).any() else others[::-1])
    size_title, sizes = words.labelled("Flow", units.flow), links["flow"].to_numpy(float)
    bands = {key: Bands(shading, np.arange(len(links)), sizes, size_title) for key, shading in shadings.items()}
    if "commodity" in flows and (flows["flow"] > 0).any():
        bands = {"commodity": _commodity_bands(links, flows, size_title)} | bands
    if answer.status == "infeasible":
        blamed = links["limits"].notna().to_numpy().astype(int)
        shading = Shading("Conflict", [("Other links", QUIET), ("Limit in the conflict", ORANGE)], blamed)
        bands = {"conflict": Bands(shading, np.arange(len(links)), 0.15 + 0.55 * blamed, "")} | bands
    return bands


def _load_shading(load: Floats) -> Shading:
    # A link held at its capacity is a hair to either side of 1, and all such should look alike.
    entries = np.where(np.isnan(load), 0, 1 + np.searchsorted(LOAD_STEPS, load.round(5), side="left"))
    return Shading("Volume / capacity", LOAD_LEGEND, entries)


def _commodity_bands(links: pd.DataFrame, flows: pd.DataFrame, size_title: str) -> Bands:
    used = flows[flows["flow"] > 0]
    largest = used.groupby("commodity")["flow"].sum().nlargest(len(CATEGORIES)).index.sort_values()
    parts = pd.DataFrame({"link": joins.positions(used, links, joins.link_keys(links)), "flow": used["flow"]})
    parts["entry"] = largest.get_indexer(pd.Index(used["commodity"])) + 2
    idle = pd.DataFrame({"link": np.flatnonzero(~(links["flow"] > 0)), "flow": 0.0, "entry": 0})
    parts = pd.concat([parts[parts["link"] >= 0], idle]).groupby(["link", "entry"], as_index=False).sum()
    legend = [("Unused", QUIET), ("Others", INK), *zip(map(str, largest), CATEGORIES, strict=False)]
    shading = Shading("Commodity", legend, parts["entry"].to_numpy())
    return Bands(shading, parts["link"].to_numpy(), parts["flow"].to_numpy(), size_title)


def by_commodity(prices: pd.DataFrame, volume: "pd.Series[Any]") -> list[tuple[str, pd.DataFrame]]:
    """The rows of the most traded commodities, each after the words that name it: " of rye"."""
    if "commodity" not in prices:
        return [("", prices)]
    largest = volume.groupby(prices["commodity"]).sum().nlargest(MOST_PRICE_VIEWS).index
    return [(f" of {name}", prices[prices["commodity"] == name]) for name in largest]


def market_dots(shading: Shading, supply: Floats, demand: Floats) -> Dots:
    volume = np.nan_to_num(np.fmax(supply, demand)).clip(0)
    square: Flags = supply > demand
    return Dots(shading, np.sqrt(volume / (volume.max() or 1.0)), square)


def _price_dots(answer: Answer) -> list[Dots]:
    if "node" not in answer.prices or not answer.prices["price"].notna().any():
        return []
    dots = []
    for of, rows in by_commodity(answer.prices, answer.prices["demand"]):
        price, supply, demand = (
            rows.set_index("node")[["price", "supply", "demand"]].reindex(answer.nodes["node"]).to_numpy(float).T
        )
        shading = graded(words.labelled(f"Price{of}", units_of(answer).cost), price, DEPTH, "No price")
        dots.append(market_dots(shading, supply, demand))
    return dots


def _node_details(answer: Answer) -> pd.DataFrame:
    nodes = node_names(answer.nodes)
    if "node" not in answer.prices or answer.prices.empty:
        return nodes
    for of, rows in by_commodity(answer.prices, answer.prices["demand"]):
        market = rows.set_index("node")[["price", "supply", "demand"]].reindex(nodes["node"]).reset_index(drop=True)
        nodes = nodes.join(market.mask(market.eq(0) & (market.columns != "price")).add_suffix(of))
    return nodes


def _link_details(answer: Answer, links: pd.DataFrame) -> pd.DataFrame:
    shown = ["link_id", "from", "to", "name", *answer.flows.columns, "flow", "capacity", "max_flow", "limits"]
    return links[[name for name in dict.fromkeys(shown) if name in links]].dropna(axis=1, how="all")
