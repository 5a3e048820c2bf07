"""Where a run starts, and what it leaves for a later run to start from.

Saved flows, prices and multipliers carry labels, which are hashes of their ids. So they find their places again when
rows have been reordered, added or removed. A start is only a guess: "solved" comes from the residuals.

An arc has two labels. Its *ends* are the nodes that it joins, with its commodity. Its *name* tells it from the other
arcs with those ends: a lane's link id and direction, a market row's rank among its market's steps, or the limit that an
excess goes beyond. Only the lanes in use are labelled, and only those between the same nodes are looked at later.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.errors import Findings
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.network import Network, Trade, used_arcs
from transeq.models.commodity.solve.tidy import without_circling
from transeq.models.outcome import State
from transeq.network.graph import label
from transeq.tables.ids import listed

# Release 0.1.0 saved no labels. Its `layout` is this, and then the numbers of arcs, nodes and rows.
POSITIONAL_VERSION = 1
# Flows that balance to this share at every node are those of the same arcs, and not of others in their places.
BALANCED = 1e-3


class _SavedTrade(NamedTuple):
    """The arrays of a state: for each saved arc, for each node, and for each row with a multiplier."""

    tail_label: Ints
    head_label: Ints
    name_label: Ints
    flow: Floats
    node_label: Ints
    price: Floats
    row_label: Ints
    multiplier: Floats


def saved_state(economy: Economy, trade: Trade) -> State:
    network = economy.network
    labels = _TradeLabels(economy)
    used_lanes = used_arcs(trade.flows[: network.lanes])
    arcs = np.append(used_lanes, np.arange(network.lanes, len(network.arcs)))
    shared = network.box.shared
    priced = shared[trade.multipliers[shared] > 0]
    saved = _SavedTrade(
        tail_label=labels.places[network.arcs.tail[arcs]],
        head_label=labels.places[network.arcs.head[arcs]],
        name_label=labels.of_arcs(arcs),
        flow=trade.flows[arcs],
        node_label=labels.nodes,
        price=trade.prices,
        row_label=labels.of_rows(priced),
        multiplier=trade.multipliers[priced],
    )
    return saved._asdict()


def cold_start(economy: Economy) -> Trade:
    """The least flows and no prices, with each curve of constant elasticity at its stated point."""
    network = economy.network
    markets = economy.markets
    trade = network.idle()
    rows = np.flatnonzero(markets.constant_elasticity)
    arcs = network.lanes + rows
    trade.flows[arcs] = np.clip(markets.scale[rows], network.box.lower[arcs], network.box.upper[arcs])
    return trade


def warm_start(economy: Economy, state: State, tolerance: float, findings: Findings) -> Trade | None:
    """As much of an earlier run's trade as has a place in this economy; None if none has. A notice says which."""
    network = economy.network
    restore = _by_position if "layout" in state else _by_label
    trade = restore(economy, state, findings)
    if trade is None:
        findings.notice("cold-start", "The saved state holds no flow that fits this model, so this run starts afresh.")
        return None
    trade.prices[network.outside] = 0.0
    flows = np.clip(trade.flows, network.box.lower, network.box.upper)
    trade = network.without_bound_multipliers(Trade(flows, trade.prices, np.maximum(trade.multipliers, 0.0)))
    # A start that needs no round is reported as it is, and a limit that made its flow circle may be gone.
    return without_circling(network, trade, tolerance)


class _TradeLabels:
    """The labels of an economy's nodes, arcs and rows."""

    def __init__(self, economy: Economy) -> None:
        self._economy = economy

    @cached_property
    def places(self) -> Ints:
        """For each node, its id and commodity. Both halves of a closed node have the same, and the outside has 0."""
        geography = self._economy.geography
        ids = _hashed(geography.topology.node_ids)
        commodities = _hashed(geography.commodities if len(geography.commodities) else pd.Index([""]))
        node, commodity = geography.with_each_commodity(np.arange(len(ids)))
        labels = label(ids[node], commodities[commodity])
        places = np.zeros(self._economy.network.node_count, np.uint64)
        places[geography.arrival(node, commodity)] = labels
        places[geography.departure(node, commodity)] = labels
        return places

    @property
    def nodes(self) -> Ints:
        """As `places`, but the half of a closed node from which goods leave has a label of its own."""
        departures, _ = self._economy.geography.own_sales()
        nodes = self.places.copy()
        nodes[departures] = label(nodes[departures])
        return nodes

    def of_rows(self, rows: Ints) -> Ints:
        sides = self._economy.sides
        return label(_hashed(self._economy.limits.names[sides.limit[rows]]), sides.sign[rows])

    def of_arcs(self, arcs: Ints) -> Ints:
        """The names of these arcs, which are in order."""
        network = self._economy.network
        is_lane = arcs < network.lanes
        of_lanes = _hashed(self._economy.geography.link_names(arcs[is_lane]))

        of_others = np.zeros(len(network.arcs) - network.lanes, np.uint64)
        of_others[: len(self._economy.markets)] = self._step_ranks()
        excess = network.rows[:, network.excess_arcs].tocoo()
        of_others[network.excess_arcs[excess.col] - network.lanes] = self.of_rows(excess.row)
        return np.append(of_lanes, of_others[arcs[~is_lane] - network.lanes])

    def _step_ranks(self) -> Ints:
        """Each market row's rank among those of its market. Rows have no ids, so they are ordered by their terms."""
        markets = self._economy.markets
        order = np.lexsort((markets.fixed, markets.capacity, markets.scale, markets.slope, markets.intercept))
        ranks = np.empty(len(markets), int)
        ranks[order] = _occurrences(markets.market[order])
        return ranks


def _by_label(economy: Economy, state: State, findings: Findings) -> Trade | None:
    saved = _read(state)
    if saved is None:
        return None
    network = economy.network
    labels = _TradeLabels(economy)
    arcs = _find_arcs(network, labels, saved)
    was_used = saved.flow != 0
    if not (arcs[was_used] >= 0).any():
        return None
    nodes = _find(saved.node_label, labels.nodes)
    shared = network.box.shared
    rows = np.append(shared, -1)[_find(saved.row_label, labels.of_rows(shared))]

    trade = cold_start(economy)
    trade.flows[arcs[arcs >= 0]] = saved.flow[arcs >= 0]
    trade.prices[nodes[nodes >= 0]] = saved.price[nodes >= 0]
    trade.multipliers[rows[rows >= 0]] = saved.multiplier[rows >= 0]

    reused = [_counted(arcs[was_used], "flows"), _counted(nodes[saved.node_label != 0], "prices")]
    if len(rows):
        reused.append(_counted(rows, "multipliers"))
    findings.notice("warm-start", f"Started from the saved state, reusing {listed(reused, before_last=' and ')}.")
    return trade


def _counted(found: Ints, noun: str) -> str:
    return f"{np.count_nonzero(found >= 0):,} of its {len(found):,} {noun}"


def _find_arcs(network: Network, labels: _TradeLabels, saved: _SavedTrade) -> Ints:
    """The arc that each saved one has become, or -1."""
    saved_ends = label(saved.tail_label, saved.head_label)
    candidates = _arcs_between(network, labels.places, saved)
    ends = label(labels.places[network.arcs.tail[candidates]], labels.places[network.arcs.head[candidates]])
    found = _find(label(saved_ends, saved.name_label), label(ends, labels.of_arcs(candidates)))

    # Links that have no ids are numbered by their rows, so a lane whose name is gone is known by its ends alone.
    is_lane = (saved.tail_label != 0) & (saved.head_label != 0)
    lost = np.flatnonzero((found < 0) & is_lane)
    unclaimed = np.setdiff1d(np.arange(len(candidates)), found)
    found[lost] = np.append(unclaimed, -1)[_find(saved_ends[lost], ends[unclaimed])]
    return np.append(candidates, -1)[found]


def _arcs_between(network: Network, places: Ints, saved: _SavedTrade) -> Ints:
    """The arcs that have the ends of a saved one. This is the only pass over all lanes, and it hashes no text."""
    place, known = pd.factorize(places)
    tails = _find_all(saved.tail_label, known)
    heads = _find_all(saved.head_label, known)
    saved_pairs = (tails * len(known) + heads)[(tails >= 0) & (heads >= 0)]
    pairs = place[network.arcs.tail] * len(known) + place[network.arcs.head]
    return np.flatnonzero(pd.Index(pairs).isin(saved_pairs))


def _find(wanted: Ints, known: Ints) -> Ints:
    """The position in `known` of each of `wanted`, or -1. Repeats of a label are paired off in order."""
    return _find_all(label(wanted, _occurrences(wanted)), label(known, _occurrences(known)))


def _find_all(wanted: Ints, distinct: Ints) -> Ints:
    return pd.Index(distinct).get_indexer(pd.Index(wanted))


def _occurrences(values: Ints) -> Ints:
    """How often each value has come before."""
    return pd.Series(values).groupby(values).cumcount().to_numpy(np.int64)


def _hashed(ids: pd.Index) -> Ints:
    return label(ids.to_numpy(object))


def _read(state: State) -> _SavedTrade | None:
    """None if the state is not whole."""
    if set(state) != set(_SavedTrade._fields):
        return None
    saved = _SavedTrade(**state)
    for numbers, labels in (
        (saved.flow, (saved.tail_label, saved.head_label, saved.name_label)),
        (saved.price, (saved.node_label,)),
        (saved.multiplier, (saved.row_label,)),
    ):
        if not _are_numbers(numbers, numbers.size):
            return None
        if any(part.dtype != np.uint64 or part.shape != numbers.shape for part in labels):
            return None
    return saved


def _by_position(economy: Economy, state: State, findings: Findings) -> Trade | None:
    """The trade of a state with no labels, if it has the shape of this network and its flows balance there."""
    network = economy.network
    trade = network.idle()
    layout = [POSITIONAL_VERSION, len(trade.flows), len(trade.prices), len(trade.multipliers)]
    if set(state) != {"layout", "used", "flows", "prices", "multipliers"} or state["layout"].tolist() != layout:
        return None
    used = state["used"]
    if used.dtype.kind != "i" or used.ndim != 1 or ((used < 0) | (used >= len(trade.flows))).any():
        return None
    counts = {"flows": len(used), "prices": len(trade.prices), "multipliers": len(trade.multipliers)}
    if not all(_are_numbers(state[name], count) for name, count in counts.items()):
        return None

    trade.flows[used] = state["flows"]
    arriving, leaving = network.node_flows(trade.flows)
    passing = np.maximum(arriving, network.sizes.flow.least)
    if (np.abs(arriving - leaving) > BALANCED * passing).any():
        return None
    findings.notice("warm-start", "Started from the saved state, which has no ids and was matched by position.")
    return Trade(trade.flows, state["prices"].copy(), state["multipliers"])


def _are_numbers(values: Floats, count: int) -> bool:
    return values.dtype == float and values.shape == (count,) and bool(np.isfinite(values).all())
