"""Whether link flows can be joined up at the nodes without a banned turn, and what the turns then cost."""

import numpy as np
import pandas as pd
from scipy import optimize, sparse

from transeq.arrays import Floats
from transeq.result import Result
from transeq.verify.audit import Unusable, labels, numbers
from transeq.verify.roads import Roads

FILE = "turn_flows.csv"


def penalised_flows(roads: Roads, turns: pd.DataFrame, result: Result, name: str | None) -> Floats:
    """The flow that the run reports for one class on each of the turns. It lists only those with a penalty."""
    flows = np.zeros(len(turns))
    table = result.tables.get("turn_flows")
    if table is None:
        return flows
    table = table if name is None else table[labels(table, "class") == name]
    known = pd.MultiIndex.from_arrays([roads.names[turns["before"]], roads.names[turns["after"]]])
    found = known.get_indexer(pd.MultiIndex.from_arrays([labels(table, "from_link"), labels(table, "to_link")]))
    shown = numbers(table, "flow", FILE)
    if not ((shown >= 0) & ((found >= 0) | (shown == 0))).all():
        raise Unusable(f"{FILE} has a negative flow, or flow on a turn that no route may make")
    np.add.at(flows, found[found >= 0], shown[found >= 0])
    return flows


def stranded(roads: Roads, turns: pd.DataFrame, flow: Floats, penalised: Floats, arrivals: Floats) -> Floats:
    """The flow at each node that neither ends there nor finds a way on, when the free turns carry all that they can."""
    links, nodes = len(flow), len(arrivals)
    before, after, node = (turns[name].to_numpy() for name in ("before", "after", "node"))
    every = np.arange(len(turns))
    uses = sparse.csc_array(
        (np.ones(2 * len(turns)), (np.r_[before, links + after], np.r_[every, every])), (2 * links, len(turns))
    )
    room = np.tile(flow, 2) - uses @ penalised
    free, made = turns["penalty"].to_numpy() == 0, penalised.copy()
    if free.any():
        options = {"primal_feasibility_tolerance": 1e-10}
        # The nodes do not bear on one another, so each can have its own unit of flow.
        entering = np.bincount(roads.topology.heads, flow, nodes)
        unit = np.where(entering > 0, entering, 1.0)
        shares = np.minimum(np.maximum(room, 0.0) / unit[np.r_[roads.topology.heads, roads.topology.tails]], 1.0)
        solved = optimize.linprog(-np.ones(free.sum()), uses[:, free], shares, options=options)
        made[free] += solved.x * unit[node[free]]
    passing = np.bincount(roads.topology.heads, flow, nodes) - arrivals
    overdrawn = np.bincount(np.r_[roads.topology.heads, roads.topology.tails], np.maximum(-room, 0.0), nodes)
    missing: Floats = np.maximum(passing - np.bincount(node, made, nodes), 0.0) + overdrawn
    return missing
