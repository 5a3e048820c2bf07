"""Clears a solver's flows of what is no trade: dust left by rounding, and flow that circles on free links."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from transeq import vi
from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.network import Network, Trade, used_arcs
from transeq.models.commodity.build.sizes import on_cycles
from transeq.models.commodity.solve.residuals import DUST, Terms
from transeq.vi.residuals import ROUNDING

# What is dropped as rounding is half of what the residuals excuse, which leaves room for the rounding that stays.
DROPPED = ROUNDING / 2
# An arc is free if its flow makes a difference of less than this many tolerances to any cost.
FREE_WITHIN = 10


def tidied(network: Network, trade: Trade, tolerance: float) -> Trade:
    """The same trade with tidy flows. Nothing here is taken on trust: the residuals are measured afterwards."""
    trade = _within_penalties(network, trade)
    trade = _without_dust(network, trade)
    return without_circling(network, trade, tolerance)


def without_circling(network: Network, trade: Trade, tolerance: float) -> Trade:
    """With the most flow taken off cycles that can be, with no change to any price or to what is bought."""
    arcs = network.arcs
    movable = np.flatnonzero((trade.flows > network.box.lower) & (arcs.head != network.outside))
    if not _on_cycles(network, movable).any():
        return trade
    terms = Terms(network, trade)
    # Less flow must change no cost, gain nothing, and leave no priced limit slack.
    limit_prices = trade.multipliers @ network.row_magnitudes
    at_stake = np.abs(terms.reduced_costs[movable]) + terms.varying(movable) + limit_prices[movable]
    free = movable[at_stake <= FREE_WITHIN * tolerance * terms.price(movable)]
    cyclic = free[_on_cycles(network, free)]
    if not len(cyclic):
        return trade

    # What a cycle loses has to be brought to it, so then the flow that feeds it goes too.
    chosen = free if (arcs.kept[cyclic] != 1).any() else cyclic
    removed = _most_removable(terms, chosen)
    if not removed.any():
        return trade
    flows = trade.flows.copy()
    flows[chosen] -= removed
    return _without_dust(network, trade.with_flows(flows))


def _on_cycles(network: Network, chosen: Ints) -> Flags:
    return on_cycles(network.arcs.tail[chosen], network.arcs.head[chosen], network.node_count)


def _most_removable(terms: Terms, chosen: Ints) -> Floats:
    """The largest circulation within the flows of the chosen arcs whose removal breaks no limit."""
    network = terms.network
    shared = network.box.shared
    program = vi.Problem(
        -np.ones(len(chosen)),
        A=network.incidence(chosen),
        b=np.zeros(network.outside),
        C=-network.rows[shared][:, chosen],
        d=np.maximum(terms.slack[shared], 0.0),
        lower=0.0,
        upper=terms.trade.flows[chosen] - network.box.lower[chosen],
    )
    return vi.solve(program, tolerance=ROUNDING, certify=False).x


def _within_penalties(network: Network, trade: Trade) -> Trade:
    """A method that uses only values may leave a soft limit's multiplier just above its penalty."""
    excess_arcs = network.excess_arcs
    if not len(excess_arcs) or trade.remainders is not None:
        return trade
    entries = network.rows[:, excess_arcs].tocoo()
    penalties = network.arcs.base[excess_arcs][entries.col] / -entries.data
    multipliers = trade.multipliers.copy()
    np.minimum.at(multipliers, entries.row, penalties)
    return trade._replace(multipliers=multipliers)


def _without_dust(network: Network, trade: Trade) -> Trade:
    """Each node is judged by its own flow, so one with nothing but dust would be wholly out of balance."""
    flows = trade.flows
    for bound in (network.box.lower, network.box.upper):
        on_bound = np.abs(flows - bound) <= DROPPED * np.abs(flows)
        flows = np.where(on_bound, bound, flows)
    used = used_arcs(flows)
    is_real = _real(Terms(network, trade.with_flows(flows)), used)
    flows[used[~is_real]] = 0.0
    return trade.with_flows(flows)


def _real(terms: Terms, used: Ints) -> Flags:
    """The `used` arcs that are real of themselves, or matter at a node or a limit that real flow reaches."""
    network = terms.network
    flows = terms.trade.flows[used]
    # A condition is a node's balance or a limit.
    entries = abs(sparse.vstack([network.incidence(used), network.rows[:, used]])).tocoo()
    judged_by = np.concatenate([terms.node_flow[: network.outside], terms.row_flow])
    whole = np.concatenate([terms.throughput[: network.outside], terms.row_flow])
    negligible = np.maximum(DUST * judged_by, DROPPED * whole)
    matters = entries.data * flows[entries.col] > negligible[entries.row]

    # The vertices are the arcs, the conditions, and a root that leads to whatever is real of itself.
    arc = entries.col
    condition = len(used) + entries.row
    root = len(used) + entries.shape[0]
    limits_with_bounds = len(used) + network.outside + np.flatnonzero(network.bounds)
    anchors = np.concatenate([np.flatnonzero(_real_of_themselves(terms, used)), limits_with_bounds])
    starts = np.concatenate([arc, condition[matters], np.full(len(anchors), root)])
    ends = np.concatenate([condition, arc[matters], anchors])
    graph = sparse.csr_array((np.ones(len(starts)), (starts, ends)), shape=(root + 1, root + 1))

    reached = np.zeros(root + 1, bool)
    reached[csgraph.breadth_first_order(graph, root, return_predecessors=False)] = True
    return reached[: len(used)]


def _real_of_themselves(terms: Terms, used: Ints) -> Flags:
    """The `used` arcs whose flow is set by a bound, or moves their own cost."""
    network = terms.network
    flows = terms.trade.flows[used]
    upper = network.box.upper[used]
    least_market = network.sizes.flow.least[network.arcs.home[used]]
    is_sizable = flows > DUST * np.minimum(least_market, upper)
    moves_cost = terms.varying(used) > DUST * terms.price(used)
    on_bound: Flags = (network.box.lower[used] > 0) | (flows == upper)
    return on_bound | (is_sizable & moves_cost)
