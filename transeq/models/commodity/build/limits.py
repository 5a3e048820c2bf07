"""Every named limit of a commodity model, with a column for each lane and then each market row."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Flags, Floats
from transeq.errors import Fault, Findings
from transeq.models.commodity.build.geography import Geography
from transeq.models.commodity.build.markets import Markets
from transeq.models.limits.rows import Limits


def all_limits(
    on_links: Limits, geography: Geography, markets: Markets, labels: pd.Index, findings: Findings
) -> Limits:
    lanes, columns = len(geography.link), len(geography.link) + len(markets)
    ours = [*_throughputs(geography, markets, columns), _capacities(markets, labels, lanes)]
    names = pd.Index([], dtype="str").append([part.names for part in ours])
    if len(taken := names[names.duplicated() | names.isin(on_links.names[on_links.kinds.isin(["each", "sum"])])]):
        findings.add(Fault(f"two limits would be named {taken[0]!r}", suggestion="Rename the constraint or the node."))
    return Limits.stack([_on_lanes(on_links, geography, columns), *ours], columns)


def _on_lanes(limits: Limits, geography: Geography, columns: int) -> Limits:
    weights, link_count = limits.weights, len(geography.topology.links)
    commodity, link = np.divmod(weights.indices, link_count)
    first_lane = np.searchsorted(geography.link, link)
    lane = first_lane + commodity * geography.shared[first_lane]
    sizes = np.where(np.repeat(limits.in_equivalents, np.diff(weights.indptr)), geography.weights[commodity], 1.0)
    return replace(
        limits, weights=sparse.csr_array((weights.data * sizes, lane, weights.indptr), (len(limits), columns))
    )


def _throughputs(geography: Geography, markets: Markets, columns: int) -> list[Limits]:
    """Limits on what arrives at a node and on what leaves it. Where one implies the other, only that one is made."""
    topology = geography.topology
    if "max_throughput" not in topology.nodes:
        return []
    most = topology.nodes["max_throughput"].to_numpy(float, na_value=np.inf)
    supplies, demands = (np.isin(np.arange(len(most)), markets.node[markets.sign == sign]) for sign in (1, -1))
    size = geography.weights[geography.commodity]

    def limits(nodes: Flags, ends: np.ndarray, weights: Floats, way: str) -> Limits:
        nodes, end = nodes & np.isfinite(most), ends[geography.link]
        lanes = np.flatnonzero(nodes[end])
        matrix = sparse.csr_array((weights[lanes], (end[lanes], lanes)), (len(most), columns))[nodes]
        ending = pd.Index(np.where(supplies & demands, f"/{way}]", "]")[nodes], dtype="str")
        names = "max_throughput[" + topology.node_ids[nodes] + ending
        return _hard(names, pd.Index(["max_throughput"]).repeat(len(names)), matrix, -np.inf, most[nodes])

    return [
        limits(~supplies | demands, topology.heads, size * (1 - geography.lane_column("loss")), "in"),
        limits(supplies, topology.tails, size, "out"),
    ]


def _capacities(markets: Markets, labels: pd.Index, lanes: int) -> Limits:
    exact = markets.is_fixed & ~markets.is_demand
    rows = np.flatnonzero(exact | np.isfinite(markets.capacity))
    count = len(rows)
    matrix = sparse.csr_array((np.ones(count), (np.arange(count), lanes + rows)), (count, lanes + len(markets)))
    kinds = pd.Index(["supply", "demand"]).take(markets.is_demand[rows].astype(int))
    lower, upper = (np.where(exact, markets.fixed, bound)[rows] for bound in (-np.inf, markets.capacity))
    return _hard(labels[rows], kinds, matrix, lower, upper)


def _hard(names: pd.Index, kinds: pd.Index, weights: sparse.csr_array, lower: Floats | float, upper: Floats) -> Limits:
    count = len(names)
    no = np.zeros(count, bool)
    return Limits(names, kinds, weights, np.full(count, lower), upper, np.full(count, np.inf), no, no)
