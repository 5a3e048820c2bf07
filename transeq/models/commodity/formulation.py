"""A network as a variational inequality.

The variables are the flows that can move. Node balances are its equations, and their multipliers are the prices.
An ad valorem tariff multiplies the price at its arc's tail, which a multiplier cannot be made to do. Each such price
is a variable instead, and its node's balance is its entry of f.
"""

from typing import Any

import numpy as np
from scipy import sparse

from transeq import vi
from transeq.arrays import Floats, Ints
from transeq.models.commodity.box import Box
from transeq.models.commodity.network import Network, Trade
from transeq.models.commodity.residuals import measure
from transeq.vi.problem import Factored

# The share of a typical flow at which a slope that is infinite at zero is taken.
LEAST_LOAD = 1e-12


class Formulation:
    """The `problem` of one network, and the translation of its points to trades and back."""

    def __init__(self, network: Network) -> None:
        self._network, self._box = network, Box(network)
        arcs, box = network.arcs, self._box
        moves = box.lower < box.upper
        self._free = free = np.flatnonzero(moves) if moves.any() else np.arange(len(arcs))
        self._held = box.lower.copy()
        self._held[free] = 0.0

        balance, held_surplus = self._incidence(1.0), network.surpluses(self._held)
        taxed = np.zeros(network.outside, bool)
        taxed[arcs.tail[free][arcs.markup[free] != 1]] = True
        self._taxed = np.flatnonzero(taxed)
        self._balanced = np.flatnonzero(~taxed & ((np.diff(balance.indptr) > 0) | (held_surplus != 0)))
        # Price variables are counted in units of flow, so that all variables are of one size.
        self._price_unit = unit = network.sizes.price / network.sizes.flow
        self._taxed_balance, self._taxed_surplus = unit * balance[self._taxed], unit * held_surplus[self._taxed]
        self._price_terms = sparse.csr_array(-unit * self._incidence(arcs.markup[free])[self._taxed].T)

        rows, endless = network.rows[box.shared], np.full(len(self._taxed), np.inf)
        curves = network.curves
        constant = not taxed.any() and (curves is None or curves.flat[arcs.curve[free]].all())
        self.problem = vi.Problem(
            network.costs(box.lower)[free] if constant else self._f,
            A=self._widened(balance[self._balanced]),
            b=-held_surplus[self._balanced],
            C=self._widened(rows[:, free]),
            d=network.bounds[box.shared] - rows @ self._held,
            lower=np.concatenate([box.lower[free], -endless]),
            upper=np.concatenate([box.upper[free], endless]),
            jacobian=self._jacobian if curves is None or curves.has_slopes else None,
        )

    def point(self, trade: Trade) -> vi.Point:
        x = np.concatenate([trade.flows[self._free], trade.prices[self._taxed] / self._price_unit])
        return vi.Point(x, trade.prices[self._balanced], trade.multipliers[self._box.shared])

    def trade(self, point: vi.Point) -> tuple[Trade, Floats]:
        """The trade at `point`, and its margins."""
        _, prices, multipliers = self._network.idle()
        prices[self._balanced], prices[self._taxed] = point.y, point.x[len(self._free) :] * self._price_unit
        multipliers[self._box.shared] = point.z
        return self._box.with_bounds(Trade(self._flows(point.x), prices, multipliers))

    def measure(self, point: vi.Point, _: Floats) -> vi.Residuals:
        return measure(self._network, *self.trade(point))

    def _flows(self, x: Floats) -> Floats:
        flows = self._held.copy()
        flows[self._free] = x[: len(self._free)]
        return flows

    def _f(self, x: Floats) -> Floats:
        costs = self._network.costs(self._flows(x))[self._free]
        if not len(self._taxed):
            return costs
        flows, prices = np.split(x, [len(self._free)])
        return np.concatenate([costs + self._price_terms @ prices, self._taxed_balance @ flows + self._taxed_surplus])

    def _jacobian(self, x: Floats) -> Any:
        """The Jacobian in the simplest form that it has: a diagonal, symmetric factors, or a sparse matrix."""
        network, free = self._network, self._free
        curve, weight, share = network.arcs.curve[free], network.arcs.weight[free], network.arcs.share[free]
        slopes, others = np.zeros(curve.max() + 1), None
        if network.curves is not None:
            loads = network.loads(self._flows(x))
            slopes = network.curves.slopes(loads, LEAST_LOAD * network.sizes.flow)
            others = network.curves.other_slopes(loads)

        def loading(factors: Floats) -> sparse.csr_array:
            return _by_columns(curve, factors, len(slopes))

        if others is None and not len(self._taxed):
            shared = ((np.bincount(curve, weight != 0, len(slopes)) > 1) & (slopes != 0))[curve]
            own = np.where(shared, 0.0, share * weight * slopes[curve])
            if not shared.any():
                return own
            if (share == weight)[shared].all():
                used = np.unique(curve[shared])
                return Factored(loading(weight * shared)[used], slopes[used], own)
        by_load = sparse.diags_array(slopes) if others is None else others + sparse.diags_array(slopes)
        by_flow = loading(share).T @ by_load @ loading(weight)
        return sparse.block_array([[by_flow, self._price_terms], [self._taxed_balance, None]], format="csr")

    def _incidence(self, leaving: Floats | float) -> sparse.csr_array:
        """A row for each node: `kept` for the free arcs that enter it, less `leaving` for those that leave."""
        arcs, free, count = self._network.arcs, self._free, self._network.outside + 1
        entering = _by_columns(arcs.head[free], arcs.kept[free], count)
        return (entering - _by_columns(arcs.tail[free], np.broadcast_to(leaving, len(free)), count))[:-1]

    def _widened(self, rows: sparse.csr_array) -> sparse.csr_array:
        shape = rows.shape[0], len(self._free) + len(self._taxed)
        return sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=shape)


def _by_columns(rows: Ints, entries: Floats, count: int) -> sparse.csr_array:
    """The matrix of `count` rows with one entry in each column."""
    matrix = sparse.csr_array((entries, (rows, np.arange(len(rows)))), shape=(count, len(rows)))
    matrix.eliminate_zeros()
    return matrix
