"""Result tables joined to the network that they describe."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from transeq.arrays import Ints
from transeq.models.outcome import Outcome
from transeq.report.answer import described, table_of
from transeq.tables.matching import first_rows, group_numbers, is_among, positions
from transeq.tables.matching import link_keys as link_keys


def flows_with_inputs(outcome: Outcome) -> pd.DataFrame:
    """The rows of `flows` with their links' own columns; if no flow was found, the links with blank results."""
    flows = outcome.flows.reset_index(drop=True)
    links = outcome.links.reset_index(drop=True)
    if flows.empty:
        results = flows.columns.drop("commodity", "ignore")
        flows = links[["from", "to", *link_keys(links)]].reindex(columns=results)
    keys = link_keys(flows, links, commodity=True)
    own = links.drop(columns=["from", "to", *keys])
    # A map would take an input of either further name for a result.
    own = _renamed(own, [*flows.columns, "commodity", "volume_capacity"])
    own = own.take(_link_rows(flows, links, keys))
    return flows.join(own.reset_index(drop=True))


def _link_rows(flows: pd.DataFrame, links: pd.DataFrame, keys: list[str]) -> Ints:
    """The row of `links` that each row of `flows` is on."""
    if flows[keys].equals(links[keys]):
        return np.arange(len(links))
    rows = positions(flows, links, keys)
    unmatched = rows < 0
    if unmatched.any():  # A link that names no commodity carries them all.
        shared = np.flatnonzero(links["commodity"].isna())
        among_shared = positions(flows[unmatched], links.iloc[shared], link_keys(flows, links))
        rows[unmatched] = shared[among_shared]
    return rows


def nodes_with_prices(outcome: Outcome) -> pd.DataFrame:
    """Each node with its own columns; where prices are at nodes, a row for each of its prices."""
    nodes = outcome.nodes.drop(columns="geometry", errors="ignore").reset_index(drop=True)
    if "node" not in outcome.prices:
        return nodes
    priced = nodes[["node"]].merge(outcome.prices, how="left")
    own = _renamed(nodes, outcome.prices.columns.drop("node"))
    return priced.merge(own, on="node")


def with_names(flows: pd.DataFrame, links: pd.DataFrame) -> pd.DataFrame:
    """People know a street by its name, so that follows the id where the links table has one."""
    if "name" not in links:
        return flows
    names = links["name"].take(positions(flows, links, ["link_id"]))
    order = ["link_id", "name", *flows.columns.drop("link_id")]
    return flows.assign(name=names.array)[order]


def link_totals(flows: pd.DataFrame) -> pd.DataFrame:
    """A row for each link, where `flows` has one for each commodity on it: the total flow, and the top limit price."""
    if "commodity" not in flows:
        return flows.reset_index(drop=True)
    links = group_numbers(flows, link_keys(flows))
    by_link = flows.groupby(links)
    totals = flows.iloc[first_rows(links)].reset_index(drop=True)
    totals["flow"] = by_link["flow"].sum(min_count=1)
    totals["limit_price"] = by_link["limit_price"].max()
    highest_cost = by_link["cost"].max()
    totals["cost"] = highest_cost.where(highest_cost == by_link["cost"].min())
    return totals.drop(columns=["commodity", "cost_cut_needed", "duty"], errors="ignore")


def limit_links(outcome: Outcome, names: pd.Index, links: pd.DataFrame) -> pd.DataFrame:
    """The links that these limits cover: `name`, and `link` as a position in `links`."""
    covered = table_of(outcome, "constraint_links")
    covered = covered[is_among(covered["name"], names)]
    rows = positions(covered, links, link_keys(covered, links))
    found = pd.DataFrame({"name": covered["name"], "link": rows})
    return found[rows >= 0].reset_index(drop=True)


def limit_nodes(outcome: Outcome, names: pd.Index) -> pd.DataFrame:
    """The nodes that these limits stand at: `name`, and `node` as a position in the nodes."""
    ids = described(outcome).nodes_of_limits(names)
    rows = pd.Index(outcome.nodes["node"]).get_indexer(pd.Index(ids))
    return pd.DataFrame({"name": ids.index, "node": rows})


def _renamed(own: pd.DataFrame, results: Collection[str]) -> pd.DataFrame:
    """The user's columns, where one that has a result's name gains the prefix `input_`."""
    names = {name: name for name in own.columns if name in results}
    for name in names:
        while names[name] in results or names[name] in own:
            names[name] = f"input_{names[name]}"
    return own.rename(columns=names)
