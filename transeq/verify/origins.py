"""Traffic as a linear program, with a copy of the network for each class and origin."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats
from transeq.models.limits.rows import Limits
from transeq.verify.assignment import Assignment
from transeq.verify.roads import Roads
from transeq.verify.rules import Demands, Flows, Rules

# Beyond this many flows, such a program would take far longer than the run did.
MOST_FLOWS = 20_000
NO_LINK = -1


def rules_by_origin(assignment: Assignment, limits: Limits, sizes: Floats) -> Rules | None:
    """The fixed trips under these limits on vehicles. None if the program would be too large, or not the run's own.

    Flows on links say nothing of hops, and could meet a limit that asks for flow by driving in circles.
    """
    roads = assignment.roads
    hard = np.isinf(limits.penalty)
    if roads.settings.max_hops or (limits.lower[hard] > 0).any() or (limits.weights[hard] < 0).nnz:
        return None
    pairs = pd.concat([group.pairs.assign(group=k) for k, group in enumerate(assignment.classes)])
    pairs = pairs[pairs["elasticity"] == 0]
    copy_of_pair = pairs.groupby(["group", "origin"]).ngroup().to_numpy()
    groups, origins = np.unique(pairs[["group", "origin"]].to_numpy(), axis=0).T
    nodes = len(roads.topology.node_ids)
    starts, ends, links = _edges(roads).to_numpy().T
    entries = (starts >= nodes) & (starts < 2 * nodes)
    if len(origins) * np.count_nonzero(~entries) > MOST_FLOWS:
        return None

    # A copy has the edges that its class may use, and is entered at its own origin alone.
    allowed = np.array([group.allowed for group in assignment.classes])[groups[:, None], links] | (links == NO_LINK)
    copy, edge = np.nonzero(allowed & (~entries | (starts == nodes + origins[:, None])))
    # The trips that are served close the circle, from their destination back to their origin.
    vertices = 2 * nodes + len(roads.links)
    first_vertex = vertices * np.r_[copy, copy_of_pair]
    tails = first_vertex + np.r_[starts[edge], pairs["destination"]]
    heads = first_vertex + np.r_[ends[edge], nodes + pairs["origin"]]
    count = len(tails)
    reached, vertex = np.unique(np.r_[heads, tails], return_inverse=True)
    balances = sparse.csr_array((np.repeat([1.0, -1.0], count), (vertex, np.tile(np.arange(count), 2))))
    # The balance at each origin follows from all the others of its copy.
    balances = balances[~np.isin(reached, vertices * np.arange(len(origins)) + nodes + origins)]

    driven = np.flatnonzero(links[edge] != NO_LINK)
    column = groups[copy[driven]] * len(roads.links) + links[edge[driven]]
    loads = sparse.csr_array((np.ones(len(driven)), (column, driven)), (limits.weights.shape[1], count))
    trips = pairs["trips"].to_numpy()
    flows = Flows(np.r_[np.full(len(edge), np.inf), trips], balances, sparse.csr_array((0, count)))
    demands = Demands(assignment.pair_names(pairs), len(edge) + np.arange(len(pairs)), trips)
    return Rules(flows, replace(limits, weights=limits.weights @ loads), sizes, demands)


def _edges(roads: Roads) -> pd.DataFrame:
    """Each edge's start, end and link. Vertices are the nodes, an entry to each, and with turns each link's end."""
    topology = roads.topology
    nodes = len(topology.node_ids)
    every = np.arange(len(roads.links))
    if roads.turns is None:
        entering = {"start": nodes + topology.tails, "end": topology.heads, "link": every}
        passing = pd.DataFrame({"start": topology.tails, "end": topology.heads, "link": every})
        return pd.concat([pd.DataFrame(entering), passing[topology.through[topology.tails]]])
    link_ends = 2 * nodes + every
    before, after = roads.turns[["before", "after"]].to_numpy().T
    entering = {"start": nodes + topology.tails, "end": link_ends, "link": every}
    turning = {"start": link_ends[before], "end": link_ends[after], "link": after}
    arriving = {"start": link_ends, "end": topology.heads, "link": np.full(len(every), NO_LINK)}
    return pd.concat(map(pd.DataFrame, (entering, turning, arriving)))
