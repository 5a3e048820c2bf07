"""Results as a networkx graph."""

from typing import Any

import networkx
import pandas as pd

from transeq.models.outcome import Outcome
from transeq.report import joins


def graph_of(outcome: Outcome) -> networkx.MultiDiGraph:
    graph = networkx.MultiDiGraph()
    if outcome.crs:
        graph.graph["crs"] = outcome.crs
    graph.add_nodes_from((row.pop("node"), row) for row in _records(outcome.nodes))
    if "node" in outcome.prices:
        for row in _records(outcome.prices):
            node = row.pop("node")
            suffix = f"_{row.pop('commodity')}" if "commodity" in row else ""
            graph.nodes[node].update({f"{name}{suffix}": value for name, value in row.items()})
    for row in _records(joins.flows_with_inputs(outcome)):
        key = (row["link_id"], row["commodity"]) if "commodity" in row else row["link_id"]
        tail = row.pop("from")
        head = row.pop("to")
        # Not add_edge, whose own keywords could be the names of the user's columns.
        graph.add_edges_from([(tail, head, key, row)])
    return graph


def _records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """The rows, each without its blank cells."""
    records = []
    for row, filled in zip(frame.to_dict("records"), frame.notna().to_numpy(), strict=True):
        cells = zip(row.items(), filled, strict=True)
        records.append({name: value for (name, value), is_filled in cells if is_filled})
    return records
