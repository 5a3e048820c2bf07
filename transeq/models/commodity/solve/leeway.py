"""Limits on several lanes at once can leave their multipliers a range. This finds the limits for which that is so."""

import numpy as np
from scipy import sparse

from transeq import vi
from transeq.arrays import Ints
from transeq.models.commodity.build.network import Network
from transeq.models.commodity.solve.prices import Settled
from transeq.models.commodity.solve.residuals import Terms, worth
from transeq.vi.residuals import ROUNDING

# Past this many arcs in use or on the verge of it, the question would take longer than the solve.
MOST_ARCS = 20_000


def rows_with_leeway(network: Network, settled: Settled, tolerance: float) -> Ints:
    """The priced rows over several arcs whose multiplier could differ, with the same flows in equilibrium."""
    trade, arcs, shared = settled.trade, network.arcs, network.box.shared
    if not trade.multipliers[shared].any():
        return np.zeros(0, int)
    terms, every = Terms(network, trade), np.arange(len(arcs))
    near = max(10 * tolerance, 1e-9)
    priced = worth(network, trade, terms) > near
    unsure = near * terms.price(every) + ROUNDING * network.price_magnitudes(trade, every)
    even = np.flatnonzero((np.abs(settled.margins) <= unsure) & (arcs.lower < arcs.upper))
    if not priced[shared].any() or len(even) > MOST_ARCS:
        return np.zeros(0, int)

    # A small change in prices and multipliers must keep used arcs even, and make none of the others worth moving.
    slack = network.bounds - network.rows @ trade.flows
    binding = np.flatnonzero(priced | (slack <= near * terms.row_flow))
    nodes = sparse.eye_array(network.outside + 1, network.outside, format="csr")
    by_price = nodes[arcs.tail[even]] * arcs.markup[even, None] - nodes[arcs.head[even]] * arcs.kept[even, None]
    by_multiplier = network.rows[binding][:, even].T / np.maximum(network.row_sizes[binding], 1e-300)
    change = sparse.hstack([by_price, by_multiplier], format="csr")
    at_bound = near * terms.flow(even)
    can_rise, can_fall = (arcs.upper - trade.flows)[even] > at_bound, (trade.flows - arcs.lower)[even] > at_bound
    free, held = (
        change[can_rise & can_fall],
        sparse.vstack([-change[can_rise & ~can_fall], change[can_fall & ~can_rise]]),
    )

    asked, endless = priced[binding] & np.isin(binding, shared), np.full(network.outside, np.inf)
    pull = np.append(np.zeros(network.outside), asked * np.random.default_rng(0).uniform(1, 2, len(binding)))
    lower, upper = np.append(-endless, -1.0 * priced[binding]), np.append(endless, np.ones(len(binding)))
    moved = np.zeros(len(binding), bool)
    for way in (pull, -pull):
        problem = vi.Problem(
            way, A=free, b=np.zeros(free.shape[0]), C=held, d=np.zeros(held.shape[0]), lower=lower, upper=upper
        )
        moved |= np.abs(vi.solve(problem, certify=False).x[network.outside :]) > 1e-6
    return binding[asked & moved]
