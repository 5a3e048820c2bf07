"""Result tables joined to the network that they describe."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from transeq.arrays import Ints
from transeq.report.answer import Answer


def link_keys(*frames: pd.DataFrame, commodity: bool = False) -> list[str]:
    """The columns that identify a link in all of these tables."""
    names = ("link_id", "direction", "commodity") if commodity else ("link_id", "direction")
    return [name for name in names if all(name in frame for frame in frames)]


def positions(wanted: pd.DataFrame, among: pd.DataFrame, keys: list[str]) -> Ints:
    """For each row of `wanted`, the first row of `among` that has the same keys; -1 if there is none."""
    if wanted.empty or among.empty:
        return np.full(len(wanted), -1)
    codes = group_numbers(pd.concat([among[keys], wanted[keys]], ignore_index=True), keys)
    first = np.full(codes.max() + 1, -1)
    first[codes[: len(among)][::-1]] = np.arange(len(among))[::-1]
    return first[codes[len(among) :]]


def group_numbers(frame: pd.DataFrame, keys: list[str]) -> Ints:
    return frame.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()


def flows_with_inputs(answer: Answer) -> pd.DataFrame:
    """The rows of `flows` with their links' own columns; if no flow was found, the links with blank results."""
    flows, links = answer.flows.reset_index(drop=True), answer.links.reset_index(drop=True)
    if flows.empty:
        flows = links[["from", "to", *link_keys(links)]].reindex(columns=flows.columns.drop("commodity", "ignore"))
    keys = link_keys(flows, links, commodity=True)
    rows = np.arange(len(links)) if flows[keys].equals(links[keys]) else positions(flows, links, keys)
    if (rows < 0).any():  # A link that names no commodity carries them all.
        shared = np.flatnonzero(links["commodity"].isna())
        rows[rows < 0] = shared[positions(flows[rows < 0], links.iloc[shared], link_keys(flows, links))]
    own = _renamed(links.drop(columns=["from", "to", *keys]), [*flows.columns, "commodity", "volume_capacity"])
    return flows.join(own.take(rows).reset_index(drop=True))


def nodes_with_prices(answer: Answer) -> pd.DataFrame:
    """Each node with its own columns; in the commodity models, a row for each of its prices."""
    nodes = answer.nodes.drop(columns="geometry", errors="ignore").reset_index(drop=True)
    if "node" not in answer.prices:
        return nodes
    results = answer.prices.columns.drop("node")
    return nodes[["node"]].merge(answer.prices, how="left").merge(_renamed(nodes, results), on="node")


def with_names(flows: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """People know a street by its name, so that follows the id where the links table has one."""
    if "name" not in links:
        return flows
    names = links["name"].take(positions(flows, links, ["link_id"]))
    return flows.assign(name=names.array)[["link_id", "name", *flows.columns.drop("link_id")]]


def link_totals(flows: pd.DataFrame) -> pd.DataFrame:
    """A row for each link, where `flows` has one for each commodity on it: the total flow, and the top limit price."""
    if "commodity" not in flows:
        return flows.reset_index(drop=True)
    links = group_numbers(flows, link_keys(flows))
    totals = flows.iloc[np.unique(links, return_index=True)[1]].reset_index(drop=True)
    by_link = flows.groupby(links)
    totals["flow"] = by_link["flow"].sum(min_count=1)
    totals["limit_price"] = by_link["limit_price"].max()
    totals["cost"] = by_link["cost"].max().where(by_link["cost"].max() == by_link["cost"].min())
    return totals.drop(columns=["commodity", "cost_cut_needed", "duty"], errors="ignore")


def limit_links(answer: Answer, names: pd.Series, links: pd.DataFrame) -> pd.DataFrame:
    """The links that these limits cover: `name`, and `link` as a position in `links`."""
    covered = answer.tables.get("constraint_links", pd.DataFrame(columns=["name", "link_id"]))
    covered = covered[covered["name"].isin(names)]
    found = pd.DataFrame({"name": covered["name"], "link": positions(covered, links, link_keys(covered, links))})
    return found[found["link"] >= 0].reset_index(drop=True)


def limit_nodes(answer: Answer, names: pd.Series) -> pd.DataFrame:
    """The nodes that limits such as `supply[Gary/coils]` stand at: `name`, and `node` as a position in the nodes."""
    ids = {node: position for position, node in enumerate(answer.nodes["node"].tolist())}
    names = names[names.astype("str").str.match(r"(supply|demand|max_throughput)\[")]
    found = [(name, node) for name in names if (node := _node_in(name.partition("[")[2][:-1], ids)) is not None]
    return pd.DataFrame(found, columns=["name", "node"]).astype({"node": int})


def _node_in(text: str, ids: dict[str, int]) -> int | None:
    """The longest id that `text` starts with, before a commodity or a step's number."""
    ends = [len(text), *(end for end in reversed(range(len(text))) if text[end] in "/#")]
    return next((ids[text[:end]] for end in ends if text[:end] in ids), None)


def _renamed(own: pd.DataFrame, results: Collection[str]) -> pd.DataFrame:
    """The user's columns, where one that has a result's name gains the prefix `input_`."""
    names = {name: name for name in own.columns if name in results}
    for name in names:
        while names[name] in results or names[name] in own:
            names[name] = f"input_{names[name]}"
    return own.rename(columns=names)
