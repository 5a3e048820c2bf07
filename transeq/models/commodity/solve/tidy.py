"""Clears a solver's flows of what is no trade: dust left by rounding, and flow that circles on free links."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from transeq import vi
from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.network import Network, Trade
from transeq.models.commodity.build.sizes import on_cycles
from transeq.models.commodity.solve.residuals import DUST, Terms
from transeq.vi.residuals import ROUNDING


def tidied(network: Network, trade: Trade, tolerance: float) -> Trade:
    """The same trade with tidy flows. Nothing here is taken on trust: the residuals are measured afterwards."""
    trade = _without_dust(network, _within_penalties(network, trade))
    if (circling := _circling(network, trade, tolerance)).any():
        trade = _without_dust(network, trade._replace(flows=trade.flows - circling))
    return trade


def _within_penalties(network: Network, trade: Trade) -> Trade:
    """A method that uses only values may leave a soft limit's multiplier just above its penalty."""
    arcs = network.arcs
    easing = network.lanes + np.flatnonzero(arcs.tail[network.lanes :] == arcs.head[network.lanes :])
    entries, multipliers = network.rows[:, easing].tocoo(), trade.multipliers.copy()
    np.minimum.at(multipliers, entries.row, arcs.base[easing][entries.col] / -entries.data)
    return trade if trade.remainders is not None else trade._replace(multipliers=multipliers)


def _without_dust(network: Network, trade: Trade) -> Trade:
    """Each node is judged by its own flow, so one with nothing but dust would be wholly out of balance."""
    box, flows = network.box, trade.flows
    for bound in (box.lower, box.upper):
        flows = np.where(np.abs(flows - bound) <= ROUNDING / 2 * np.abs(flows), bound, flows)
    used = np.flatnonzero(flows)
    flows[used[~_real(network, trade._replace(flows=flows), used)]] = 0.0
    return trade._replace(flows=flows)


def _real(network: Network, trade: Trade, used: Ints) -> Flags:
    """The `used` arcs that matter to their own bound or cost, or at a node or a limit that real flow reaches."""
    terms, flows, box = Terms(network, trade), trade.flows[used], network.box
    entries = abs(sparse.vstack([network.incidence(used), network.rows[:, used]])).tocoo()
    judged_by = np.concatenate([terms.node_flow[:-1], terms.row_flow])
    whole = np.concatenate([terms.throughput[:-1], terms.row_flow])
    matters = entries.data * flows[entries.col] > np.maximum(DUST * judged_by, ROUNDING / 2 * whole)[entries.row]

    sizable = flows > DUST * np.minimum(network.sizes.least_flow[network.arcs.home[used]], box.upper[used])
    costly = sizable & (terms.varying(used) > DUST * terms.price(used))
    anchored = (box.lower[used] > 0) | (flows == box.upper[used]) | costly
    bounded = len(used) + network.outside + np.flatnonzero(network.bounds)

    # The vertices are the arcs, the nodes, the limits, and a root that leads to whatever is real of itself.
    conditions, root = len(used) + entries.row, len(used) + entries.shape[0]
    anchors = np.concatenate([np.flatnonzero(anchored), bounded])
    starts = np.concatenate([entries.col, conditions[matters], np.full(len(anchors), root)])
    ends = np.concatenate([conditions, entries.col[matters], anchors])
    graph = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(root + 1, root + 1))
    real = np.zeros(root + 1, bool)
    real[csgraph.breadth_first_order(graph, root, return_predecessors=False)] = True
    return real[: len(used)]


def _circling(network: Network, trade: Trade, tolerance: float) -> Floats:
    """The most flow that can be taken off cycles with no change to any price or to what is bought."""
    arcs, box, circling = network.arcs, network.box, np.zeros(len(network.arcs))
    moving = np.flatnonzero((trade.flows > box.lower) & (arcs.head != network.outside))
    if not on_cycles(arcs.tail[moving], arcs.head[moving], network.outside + 1).any():
        return circling
    terms = Terms(network, trade)
    priced = trade.multipliers @ network.row_magnitudes
    # Less flow must change no cost, gain nothing, and leave no priced limit slack.
    change = np.abs(network.margins(trade)[moving]) + terms.varying(moving) + priced[moving]
    idle = moving[change <= 10 * tolerance * terms.price(moving)]
    cyclic = on_cycles(arcs.tail[idle], arcs.head[idle], network.outside + 1)
    if not cyclic.any():
        return circling
    # What a cycle loses has to be brought to it, so then the flow that feeds it goes too.
    chosen = idle if (arcs.kept[idle[cyclic]] != 1).any() else idle[cyclic]
    slack = np.maximum(network.bounds - network.rows @ trade.flows, 0.0)
    most_removed = vi.Problem(
        -np.ones(len(chosen)),
        A=network.incidence(chosen),
        b=np.zeros(network.outside),
        C=-network.rows[box.shared][:, chosen],
        d=slack[box.shared],
        lower=0.0,
        upper=(trade.flows - box.lower)[chosen],
    )
    circling[chosen] = vi.solve(most_removed, tolerance=ROUNDING, certify=False).x
    return circling
