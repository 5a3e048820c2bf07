"""A network as a variational inequality.

The variables are the flows that can move. Node balances are its equations, and their multipliers are the prices.

An ad valorem tariff multiplies the price at its arc's tail, which a multiplier cannot be made to do. Each such price
is a variable instead, and its node's balance is its entry of f. At a negative price the tariff is a subsidy, and goods
gain by going round in circles, so these prices may be given a floor.

Prices that are far above their errors are solved for as changes from the start. Each cost is then the margin there,
and each limit with a price is an equation whose slack costs that price.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from transeq import vi
from transeq.arrays import Floats, Ints
from transeq.models.commodity.build.network import Network, Trade
from transeq.models.commodity.solve.focus import Focus
from transeq.models.commodity.solve.residuals import DUST, measure
from transeq.vi.problem import Factored, Scales

# The floor is this share of the least price below zero, since at zero itself free goods would be thrown away.
BELOW_ZERO = 1e-3


class Formulation:
    """The `problem` of one network, its `start`, and the translation of its points to trades.

    x is the free flows, the taxed prices, and the slacks of the limits that are equations. `peak_flows` are the
    largest that have been measured.
    """

    def __init__(self, network: Network, start: Trade, focus: Focus, floored: bool) -> None:
        if focus.held.any():
            lower = np.where(focus.held, start.flows, network.arcs.lower)
            upper = np.where(focus.held, start.flows, network.arcs.upper)
            network = replace(network, arcs=replace(network.arcs, lower=lower, upper=upper))
        self._network, self._focus = network, focus
        arcs, box = network.arcs, network.box
        moves = box.lower < box.upper
        if network.has_constant_costs:
            # HiGHS tells rounding from infeasibility by the terms of each row, so it is shown the fixed ones too.
            moves |= box.lower != 0
        self._free = free = np.flatnonzero(moves) if moves.any() else np.arange(len(arcs))
        self._held = box.lower.copy()
        self._held[free] = 0.0

        self._datum = datum = start if focus.relative else network.idle()
        self._base = network.empty_margins(datum, free) if focus.relative else arcs.base[free]
        priced = datum.multipliers[box.shared] > 0
        # Limits such as 1e20 for "no limit" only hinder Newton's method. HiGHS needs them, to know what is bounded.
        remote = focus.remote_rows[box.shared] & (network.has_markups or not network.has_constant_costs)
        self._tight, self._loose = box.shared[priced], box.shared[~priced & ~remote]

        balance, held_surplus = network.incidence(free), network.surpluses(self._held)
        taxed = np.zeros(network.outside, bool)
        taxed[arcs.tail[free][arcs.markup[free] != 1]] = True
        self._taxed = np.flatnonzero(taxed)
        self._balanced = np.flatnonzero(~taxed & ((np.diff(balance.indptr) > 0) | (held_surplus != 0)))
        # Price variables are counted in units of flow, so that all variables are of one size.
        self._price_unit = unit = (focus.node_price / focus.node_flow)[self._taxed]
        in_units = sparse.diags_array(unit)
        self._taxed_balance, self._taxed_surplus = in_units @ balance[self._taxed], unit * held_surplus[self._taxed]
        self._price_terms = sparse.csr_array(-(in_units @ network.incidence(free, arcs.markup[free])[self._taxed]).T)

        self.problem = self._problem(balance[self._balanced], -held_surplus[self._balanced], floored)
        self.start, self.peak_flows = self._point(start), start.flows

    def _problem(self, balance: sparse.csr_array, wanted: Floats, floored: bool) -> vi.Problem:
        network, free, tight, loose = self._network, self._free, self._tight, self._loose
        box, curves = network.box, network.curves
        rows, room = network.rows[:, free], network.bounds - network.rows @ self._held
        equations = self._widened(balance)
        if len(tight):
            slacks = sparse.eye_array(len(tight), equations.shape[1], k=equations.shape[1] - len(tight))
            equations = sparse.vstack([equations, -self._widened(rows[tight]) - slacks], format="csr")
        floor = -BELOW_ZERO * network.sizes.least_price - self._datum.prices
        lowest = floor[self._taxed] / self._price_unit if floored else np.full(len(self._taxed), -np.inf)
        constant = not len(self._taxed) and (curves is None or curves.flat[network.arcs.curve[free]].all())
        lower = np.concatenate([box.lower[free], lowest, np.zeros(len(tight))])
        most_slack = np.where(self._focus.held_rows[tight], 0.0, np.inf)
        return vi.Problem(
            self._f(lower) if constant else self._f,
            A=equations,
            b=np.concatenate([wanted, -room[tight]]),
            C=self._widened(rows[loose]),
            d=room[loose],
            lower=lower,
            upper=np.concatenate([box.upper[free], np.full(len(self._taxed), np.inf), most_slack]),
            jacobian=self._jacobian if curves is None or curves.has_slopes else None,
            scales=self._scales(),
        )

    def _scales(self) -> Scales:
        focus, free, taxed, tight = self._focus, self._free, self._taxed, self._tight
        limits = np.concatenate([tight, self._loose])
        return Scales(
            amount=np.concatenate([focus.arc_flow[free], focus.node_flow[taxed], focus.row_flow[tight]]),
            price=np.concatenate([focus.arc_price[free], focus.node_price[taxed], focus.row_price[tight]]),
            row_amount=np.concatenate([focus.node_flow[self._balanced], focus.row_flow[limits]]),
            row_price=np.concatenate([focus.node_price[self._balanced], focus.row_price[limits]]),
        )

    def _point(self, trade: Trade) -> vi.Point:
        network = self._network
        prices, multipliers = trade.prices - self._datum.prices, trade.multipliers - self._datum.multipliers
        slack = (network.bounds - network.rows @ trade.flows)[self._tight]
        x = np.concatenate([trade.flows[self._free], prices[self._taxed] / self._price_unit, slack])
        return vi.Point(x, np.concatenate([prices[self._balanced], multipliers[self._tight]]), multipliers[self._loose])

    def trade(self, point: vi.Point) -> Trade:
        prices, multipliers = np.zeros_like(self._datum.prices), np.zeros_like(self._datum.multipliers)
        prices[self._balanced], multipliers[self._tight] = np.split(point.y, [len(self._balanced)])
        prices[self._taxed] = self._prices(point.x) * self._price_unit
        multipliers[self._loose] = point.z
        if self._focus.relative:
            return self._datum._replace(flows=self._flows(point.x)).raised(prices, multipliers)
        return Trade(self._flows(point.x), prices, multipliers)

    def measure(self, point: vi.Point, _: Floats) -> vi.Residuals:
        trade = self.trade(point)
        self.peak_flows = np.fmax(self.peak_flows, trade.flows)
        return measure(self._network, trade, floors=self._focus.floors)

    def _flows(self, x: Floats) -> Floats:
        flows = self._held.copy()
        flows[self._free] = x[: len(self._free)]
        return flows

    def _prices(self, x: Floats) -> Floats:
        return x[len(self._free) : len(self._free) + len(self._taxed)]

    def _f(self, x: Floats) -> Floats:
        costs = self._base + self._network.varying_costs(self._flows(x))[self._free]
        if len(self._taxed):
            surplus = self._taxed_balance @ x[: len(self._free)] + self._taxed_surplus
            costs = np.concatenate([costs + self._price_terms @ self._prices(x), surplus])
        return np.concatenate([costs, self._datum.multipliers[self._tight]])

    def _jacobian(self, x: Floats) -> Any:
        """The Jacobian in the simplest form that it has: a diagonal, symmetric factors, or a sparse matrix."""
        network, free = self._network, self._free
        curve, weight, share = network.arcs.curve[free], network.arcs.weight[free], network.arcs.share[free]
        slopes, others = np.zeros(curve.max() + 1), None
        if network.curves is not None:
            loads = network.loads(self._flows(x))
            trace = np.ones(len(loads))
            trace[curve] = DUST * network.sizes.least_flow[network.arcs.home[free]]
            slopes = network.curves.slopes(loads, trace)
            others = network.curves.other_slopes(loads)

        def loading(factors: Floats) -> sparse.csr_array:
            return _by_columns(curve, factors, len(slopes))

        if others is None and not len(self._taxed):
            shared = ((np.bincount(curve, weight != 0, len(slopes)) > 1) & (slopes != 0))[curve]
            own = np.append(np.where(shared, 0.0, share * weight * slopes[curve]), np.zeros(len(self._tight)))
            if not shared.any():
                return own
            if (share == weight)[shared].all():
                used = np.unique(curve[shared])
                return Factored(self._widened(loading(weight * shared)[used]), slopes[used], own)
        by_load = sparse.diags_array(slopes) if others is None else others + sparse.diags_array(slopes)
        by_flow = loading(share).T @ by_load @ loading(weight)
        jacobian = sparse.block_array([[by_flow, self._price_terms], [self._taxed_balance, None]], format="csr")
        jacobian.resize(len(x), len(x))
        return jacobian

    def _widened(self, rows: sparse.csr_array) -> sparse.csr_array:
        shape = rows.shape[0], len(self._free) + len(self._taxed) + len(self._tight)
        return sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=shape)


def _by_columns(rows: Ints, entries: Floats, count: int) -> sparse.csr_array:
    """The matrix of `count` rows with one entry in each column."""
    matrix = sparse.csr_array((entries, (rows, np.arange(len(rows)))), shape=(count, len(rows)))
    matrix.eliminate_zeros()
    return matrix
