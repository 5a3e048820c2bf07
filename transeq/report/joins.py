"""Result tables joined to the network that they describe."""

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
    """The rows of `flows` with their links' own columns. One that shares a result's name gains the prefix `input_`."""
    flows, links = answer.flows.reset_index(drop=True), answer.links.reset_index(drop=True)
    if flows.empty:
        return links.rename(columns={"flow": "input_flow", "cost": "input_cost"}).assign(flow=np.nan)
    rows = positions(flows, links, link_keys(flows, links, commodity=True))
    if (rows < 0).any():  # A link that names no commodity carries them all.
        shared = np.flatnonzero(links["commodity"].isna())
        rows[rows < 0] = shared[positions(flows[rows < 0], links.iloc[shared], link_keys(flows, links))]
    own = links.drop(columns=["from", "to", *link_keys(flows, links, commodity=True)]).take(rows)
    return _beside(flows, own)


def nodes_with_prices(answer: Answer) -> pd.DataFrame:
    """Each node with its own columns; in the commodity models, a row for each of its prices."""
    nodes = answer.nodes.drop(columns="geometry", errors="ignore").reset_index(drop=True)
    if "node" not in answer.prices or answer.prices.empty:
        return nodes
    rows = positions(answer.prices, nodes, ["node"])
    priced = _beside(answer.prices, nodes.drop(columns="node").take(rows))
    return pd.concat(
        [priced, nodes.drop(index=pd.Index(rows)).rename(columns=_prefixed(answer.prices, "node"))], ignore_index=True
    )


def link_totals(flows: pd.DataFrame) -> pd.DataFrame:
    """A row for each link, where `flows` has one for each commodity on it: the total flow, and the top limit price."""
    if "commodity" not in flows:
        return flows.reset_index(drop=True)
    links = group_numbers(flows, link_keys(flows))
    totals = flows.iloc[np.unique(links, return_index=True)[1]].reset_index(drop=True)
    by_link = flows.groupby(links)
    totals["flow"] = by_link["flow"].sum(min_count=1)
    if "limit_price" in flows:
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


def _beside(results: pd.DataFrame, own: pd.DataFrame) -> pd.DataFrame:
    parts = results, own.rename(columns=_prefixed(results))
    return pd.concat([part.reset_index(drop=True) for part in parts], axis=1)


def _prefixed(results: pd.DataFrame, key: str = "") -> dict[str, str]:
    return {name: f"input_{name}" for name in results.columns if name != key}
