"""Checks flows whose prices are too high for a float to show the lanes' costs, as under a shortage cost of 1e20.

It needs no prices: flows are the cheapest exactly if no cycle of changes to them saves money, which is the negative
cycle condition of minimum-cost flows. Costs are added up as whole numbers, so none is lost beside another.
"""

from collections.abc import Iterator

import numpy as np

from transeq.arrays import Flags, Floats
from transeq.verify.commodity.lanes import AmountEdges
from transeq.verify.commodity.terms import NOISE
from transeq.verify.commodity.trade import ReportedTrade
from transeq.verify.shared.audit import Audit

# Prices hide a cost if their rounding is this many times what the tolerance allows it.
HIDDEN = 10.0
# An amount or a cost may be off by the tolerance at each of its two ends.
TOLERANCES = 2
# The search runs in plain Python, and would take minutes beyond this.
MOST_CHANGES = 300_000
BITS_OF_A_FLOAT = 53


def check_hidden_costs(trade: ReportedTrade, audit: Audit) -> None:
    lanes = trade.lanes
    sizes = trade.sizes
    bounds = lanes.bounds()
    near = TOLERANCES * audit.tolerance * sizes.flow + NOISE * trade.amounts
    can_rise = bounds.most - trade.amounts > near
    can_fall = trade.amounts - bounds.least > near
    allowed = max(audit.tolerance, NOISE) * trade.price_terms
    is_hidden = can_fall & (trade.price_noise > HIDDEN * allowed)
    if not is_hidden.any():
        return

    # A limit on several amounts is no edge of the graph, so it enters by its price.
    is_shared = ~bounds.is_bound
    shared_prices = (trade.constraints.prices * is_shared) @ lanes.limits.weights
    shared_noise = NOISE * ((trade.constraints.multipliers * is_shared) @ abs(lanes.limits.weights))

    # Leaving a change out can only miss a saving. Those that turn on the level of prices must be.
    part = sizes.part[sizes.home]
    is_searched = (trade.on_prices == 0) & (shared_noise <= allowed)
    is_searched &= np.isin(part, part[is_hidden]) & np.isfinite(sizes.constant)
    rising = can_rise & is_searched
    falling = can_fall & is_searched

    unchecked = is_hidden
    if rising.sum() + falling.sum() <= MOST_CHANGES:
        costs = np.vstack([sizes.constants, sizes.varying, shared_prices])
        slip = TOLERANCES * allowed + sizes.noise
        saves = _has_saving_cycle(lanes.edges(two_sided=lanes.closed), costs, slip, rising, falling)
        audit.record("where prices are too high to show costs, no other flow is cheaper", not saves)
        unchecked = is_hidden & ~is_searched
    if unchecked.any():
        audit.remark(f"the costs of {unchecked.sum():,} lanes and markets are checked only as far as prices show")


def _has_saving_cycle(edges: AmountEdges, costs: Floats, slip: Floats, rising: Flags, falling: Flags) -> bool:
    """A unit more of an amount costs the sum of its column of `costs`, and a unit less saves that.

    Each change is charged its `slip` too, so that a cycle must save more than the tolerance allows.
    """
    import networkx as nx

    tails = np.r_[edges.tails[rising], edges.heads[falling]]
    heads = np.r_[edges.heads[rising], edges.tails[falling]]
    forwards = np.vstack([costs, slip])[:, rising]
    backwards = np.vstack([-costs, slip])[:, falling]
    weights = _exact_sums(np.hstack([forwards, backwards]))

    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(zip(tails.tolist(), heads.tolist(), weights, strict=True))
    return len(graph) > 0 and bool(nx.negative_edge_cycle(graph))


def _exact_sums(costs: Floats) -> Iterator[int]:
    """Each column's sum, in units of the last bit of the smallest entry."""
    fractions, powers = np.frexp(costs)
    digits = np.ldexp(fractions, BITS_OF_A_FLOAT).astype(np.int64)
    shifts = powers - powers.min(initial=0)
    for column_digits, column_shifts in zip(digits.T.tolist(), shifts.T.tolist(), strict=True):
        yield sum(whole << shift for whole, shift in zip(column_digits, column_shifts, strict=True))
