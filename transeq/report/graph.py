"""Results as a networkx graph."""

from typing import Any

import networkx
import pandas as pd

from transeq.report import joins
from transeq.report.answer import Answer


def graph_of(answer: Answer) -> networkx.MultiDiGraph:
    graph = networkx.MultiDiGraph(**({"crs": answer.crs} if answer.crs else {}))
    graph.add_nodes_from((row.pop("node"), row) for row in _records(answer.nodes))
    if "node" in answer.prices:
        for row in _records(answer.prices):
            node, suffix = row.pop("node"), f"_{row.pop('commodity')}" if "commodity" in row else ""
            graph.nodes[node].update({f"{name}{suffix}": value for name, value in row.items()})
    for row in _records(joins.flows_with_inputs(answer)):
        key = (row["link_id"], row["commodity"]) if "commodity" in row else row["link_id"]
        graph.add_edges_from([(row.pop("from"), row.pop("to"), key, row)])
    return graph


def _records(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """The rows, each without its blank cells."""
    rows = zip(frame.to_dict("records"), frame.notna().to_numpy(), strict=True)
    return [
        {name: value for (name, value), given in zip(row.items(), known, strict=True) if given} for row, known in rows
    ]
