"""Nodes and links as positions in arrays, and the lookup of ids in them."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Ints
from transeq.errors import Findings
from transeq.tables.table import Table


@dataclass(frozen=True)
class Topology:
    """The network's shape. `tails` and `heads` give, for each row of `links`, a position in `node_ids`.

    `nodes` has a row for each of `node_ids`: node, x, y (NaN where unknown) and the node table's other columns.
    """

    links: Table
    nodes: pd.DataFrame
    node_ids: pd.Index
    tails: Ints
    heads: Ints
    through: Flags
    crs: str | None

    def find_nodes(self, table: Table, column: str, findings: Findings) -> Ints:
        """The position of each node that `column` names; -1, with a fault, where there is none."""
        found = self.node_ids.get_indexer(pd.Index(table.frame[column]))
        table.report(findings, found < 0, column, "is not a node of the network")
        return found

    def find_zones(self, table: Table, column: str, findings: Findings) -> Ints:
        """As `find_nodes`, for origins and destinations, which are zones where the node table has them."""
        return self.find_nodes(table, column, findings)


def build_topology(links: Table, nodes: Table | None, crs: str | None, findings: Findings) -> Topology:
    ends = pd.concat([links.frame["from"], links.frame["to"]])
    node_ids = pd.Index(ends.unique())
    frame = pd.DataFrame({"node": node_ids})
    if nodes is not None:
        frame = frame.merge(nodes.frame, on="node", how="left")
    frame = frame.reindex(columns=list(dict.fromkeys(["node", "x", "y", *frame.columns])))
    through = frame["through"].fillna(True).to_numpy(bool) if "through" in frame else np.ones(len(frame), bool)
    if "first_thru_node" in links.declared:
        through = through & (node_ids.astype(int) >= int(links.declared["first_thru_node"]))
    tails, heads = node_ids.get_indexer(pd.Index(ends)).reshape(2, -1)
    return Topology(links, frame, node_ids, tails, heads, through, crs)
