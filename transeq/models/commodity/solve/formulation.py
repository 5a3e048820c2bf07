"""The restricted master problem of a round: the working arcs of a network, as a variational inequality.

The variables are the flows that can move. Node balances are its equations, and their multipliers are the prices. This
is the quantity form of a spatial price equilibrium (Nagurney, "Network Economics: A Variational Inequality Approach").

An ad valorem tariff multiplies the price at its arc's tail, which a multiplier cannot be made to do. Each such price
is a variable instead, and its node's balance is its entry of f. At a negative price the tariff is a subsidy, and goods
gain by going round in circles, so these prices may be given a floor.

Prices that are far above their errors are solved for as changes from the start. Each cost is then the reduced cost
there, and each limit with a price is an equation whose slack costs that price.
"""

from dataclasses import replace

import numpy as np
from scipy import sparse

from transeq import vi
from transeq.arrays import Flags, Floats
from transeq.models.commodity.build.network import Network, Trade
from transeq.models.commodity.solve.focus import Focus, NetworkUnits
from transeq.models.commodity.solve.residuals import Terms, measure, trace_flows
from transeq.vi.problem import Factored, Scales

# The floor is this share of the least price below zero, since at zero itself free goods would be thrown away.
BELOW_ZERO = 1e-3


class Formulation:
    """The `problem` of one network, its `start`, and the translation of its points to trades.

    x is the flows of the `free` arcs, the prices of the `taxed` nodes, and the slacks of the `tight` rows. The
    equations are the balances of the other, `balanced` nodes and then the tight rows. The inequalities are the `loose`
    rows. Prices and multipliers are changes from the `datum`. `peak_flows` are the largest that have been measured.
    """

    def __init__(self, network: Network, start: Trade, focus: Focus, *, floored: bool, for_newton: bool) -> None:
        """`for_newton` says that Newton's method will run, even if the problem is a linear program."""
        network = _with_flows_held(network, focus.held, start.flows)
        self._network = network
        self._focus = focus
        self._datum = start if focus.relative else network.idle()

        may_suit_highs = network.has_constant_costs and not for_newton
        self._choose_variables(with_fixed_flows=may_suit_highs)
        # Limits such as 1e20 for "no limit" only hinder Newton's method. HiGHS needs them, to know what is bounded.
        self._choose_rows(with_remote_rows=may_suit_highs and not network.has_markups)

        balances = network.incidence(self._free)
        arriving, leaving = network.node_flows(self._fixed_flows)
        fixed_surplus = (arriving - leaving)[: network.outside]
        self._choose_nodes(balances, fixed_surplus)

        self.problem = self._problem(balances[self._balanced], -fixed_surplus[self._balanced], floored)
        self.start = self._point(start)
        self.peak_flows = start.flows

    def trade(self, point: vi.Point) -> Trade:
        of_balances, of_tight_rows = np.split(point.y, [len(self._balanced)])
        prices = np.zeros_like(self._datum.prices)
        prices[self._balanced] = of_balances
        prices[self._taxed] = self._prices(point.x) * self._price_unit
        multipliers = np.zeros_like(self._datum.multipliers)
        multipliers[self._tight] = of_tight_rows
        multipliers[self._loose] = point.z

        flows = self._flows(point.x)
        if self._focus.relative:
            return self._datum.with_flows(flows).raised(prices, multipliers)
        return Trade(flows, prices, multipliers)

    def measure(self, point: vi.Point, _: Floats) -> vi.Residuals:
        trade = self.trade(point)
        self.peak_flows = np.fmax(self.peak_flows, trade.flows)
        return measure(Terms(self._network, trade, self._focus.floors))

    def _choose_variables(self, with_fixed_flows: bool) -> None:
        network = self._network
        is_free = network.box.lower < network.box.upper
        if with_fixed_flows:
            # HiGHS tells rounding from infeasibility by the terms of each row, so it is shown the fixed ones too.
            is_free |= network.box.lower != 0
        self._free = np.flatnonzero(is_free) if is_free.any() else np.arange(len(network.arcs))
        self._fixed_flows = network.box.lower.copy()
        self._fixed_flows[self._free] = 0.0
        if self._focus.relative:
            self._base = network.base_reduced_costs(self._datum, self._free)
        else:
            self._base = network.arcs.base[self._free]

    def _choose_rows(self, with_remote_rows: bool) -> None:
        shared = self._network.box.shared
        priced = self._datum.multipliers[shared] > 0
        left_out = self._focus.remote_rows[shared] & (not with_remote_rows)
        self._tight = shared[priced]
        self._loose = shared[~priced & ~left_out]

    def _choose_nodes(self, balances: sparse.csr_array, fixed_surplus: Floats) -> None:
        network = self._network
        markups = network.arcs.markup[self._free]
        tails = network.arcs.tail[self._free]
        is_taxed = np.zeros(network.outside, bool)
        is_taxed[tails[markups != 1]] = True
        has_terms = (np.diff(balances.indptr) > 0) | (fixed_surplus != 0)
        self._taxed = np.flatnonzero(is_taxed)
        self._balanced = np.flatnonzero(has_terms & ~is_taxed)

        # Price variables are counted in units of flow, so that all variables are of one size.
        self._price_unit = (self._focus.price.node / self._focus.flow.node)[self._taxed]
        in_units = sparse.diags_array(self._price_unit)
        self._taxed_balances = in_units @ balances[self._taxed]
        self._taxed_surplus = self._price_unit * fixed_surplus[self._taxed]
        earnings = in_units @ network.incidence(self._free, markups)[self._taxed]
        self._price_terms = sparse.csr_array(-earnings.T)

    def _problem(self, balances: sparse.csr_array, wanted: Floats, floored: bool) -> vi.Problem:
        network = self._network
        tight = self._tight
        rows = network.rows[:, self._free]
        bounds = network.slacks(self._fixed_flows)
        equations = self._widened(balances)
        if len(tight):
            size = equations.shape[1]
            slacks = sparse.eye_array(len(tight), size, k=size - len(tight))
            equations = sparse.vstack([equations, -self._widened(rows[tight]) - slacks], format="csr")

        lower, upper = self._box(floored)
        return vi.Problem(
            self._f(lower) if self._has_constant_f() else self._f,
            A=equations,
            b=np.concatenate([wanted, -bounds[tight]]),
            C=self._widened(rows[self._loose]),
            d=bounds[self._loose],
            lower=lower,
            upper=upper,
            jacobian=self._jacobian if network.has_slopes else None,
            scales=self._scales(),
        )

    def _box(self, floored: bool) -> tuple[Floats, Floats]:
        network = self._network
        most_prices = np.full(len(self._taxed), np.inf)
        least_prices = -most_prices
        if floored:
            floor = -BELOW_ZERO * network.sizes.least_price - self._datum.prices
            least_prices = floor[self._taxed] / self._price_unit
        most_slacks = np.where(self._focus.held_rows[self._tight], 0.0, np.inf)
        lower = np.concatenate([network.box.lower[self._free], least_prices, np.zeros(len(self._tight))])
        upper = np.concatenate([network.box.upper[self._free], most_prices, most_slacks])
        return lower, upper

    def _has_constant_f(self) -> bool:
        curves = self._network.curves
        if len(self._taxed):
            return False
        return curves is None or bool(curves.flat[self._network.arcs.curve[self._free]].all())

    def _scales(self) -> Scales:
        def of_variables(units: NetworkUnits) -> Floats:
            return np.concatenate([units.arc[self._free], units.node[self._taxed], units.row[self._tight]])

        def of_rows(units: NetworkUnits) -> Floats:
            return np.concatenate([units.node[self._balanced], units.row[self._tight], units.row[self._loose]])

        return Scales(
            amount=of_variables(self._focus.flow),
            price=of_variables(self._focus.price),
            row_amount=of_rows(self._focus.flow),
            row_price=of_rows(self._focus.price),
        )

    def _point(self, trade: Trade) -> vi.Point:
        prices = trade.prices - self._datum.prices
        multipliers = trade.multipliers - self._datum.multipliers
        slacks = self._network.slacks(trade.flows)
        x = np.concatenate([trade.flows[self._free], prices[self._taxed] / self._price_unit, slacks[self._tight]])
        y = np.concatenate([prices[self._balanced], multipliers[self._tight]])
        return vi.Point(x, y, multipliers[self._loose])

    def _flows(self, x: Floats) -> Floats:
        flows = self._fixed_flows.copy()
        flows[self._free] = x[: len(self._free)]
        return flows

    def _prices(self, x: Floats) -> Floats:
        first = len(self._free)
        return x[first : first + len(self._taxed)]

    def _f(self, x: Floats) -> Floats:
        costs = self._base + self._network.varying_costs(self._flows(x))[self._free]
        slack_costs = self._datum.multipliers[self._tight]
        if not len(self._taxed):
            return np.concatenate([costs, slack_costs])
        costs += self._price_terms @ self._prices(x)
        surplus = self._taxed_balances @ x[: len(self._free)] + self._taxed_surplus
        return np.concatenate([costs, surplus, slack_costs])

    def _jacobian(self, x: Floats) -> Floats | Factored | sparse.csr_array:
        """The Jacobian in the simplest form that it has: a diagonal, symmetric factors, or a sparse matrix."""
        arcs = self._network.arcs
        curve = arcs.curve[self._free]
        weight = arcs.weight[self._free]
        share = arcs.share[self._free]
        slopes, other_slopes = self._slopes(x)

        def loading(factors: Floats) -> sparse.csr_array:
            """A row for each curve, with these factors for its arcs."""
            places = curve, np.arange(len(curve))
            matrix = sparse.csr_array((factors, places), shape=(len(slopes), len(curve)))
            matrix.eliminate_zeros()
            return matrix

        if other_slopes is None and not len(self._taxed):
            arcs_on_curve = np.bincount(curve, weight != 0, len(slopes))
            coupled = ((arcs_on_curve > 1) & (slopes != 0))[curve]
            own_slopes = np.where(coupled, 0.0, share * weight * slopes[curve])
            diagonal = np.append(own_slopes, np.zeros(len(self._tight)))
            if not coupled.any():
                return diagonal
            if (share == weight)[coupled].all():
                coupling = np.unique(curve[coupled])
                return Factored(self._widened(loading(weight * coupled)[coupling]), slopes[coupling], diagonal)

        by_load = sparse.diags_array(slopes)
        if other_slopes is not None:
            by_load = other_slopes + by_load
        by_flow = loading(share).T @ by_load @ loading(weight)
        jacobian = sparse.block_array([[by_flow, self._price_terms], [self._taxed_balances, None]], format="csr")
        jacobian.resize(len(x), len(x))
        return jacobian

    def _slopes(self, x: Floats) -> tuple[Floats, sparse.csr_array | None]:
        """Each curve's slope in its own load, and any further slopes between loads."""
        network = self._network
        curve = network.arcs.curve[self._free]
        if network.curves is None:
            return np.zeros(curve.max() + 1), None
        loads = network.loads(self._flows(x))
        least_loads = np.ones(len(loads))
        least_loads[curve] = trace_flows(network, self._free)
        return network.curves.slopes(loads, least_loads), network.curves.other_slopes(loads)

    def _widened(self, rows: sparse.csr_array) -> sparse.csr_array:
        """Rows over the free flows, as rows over all of x."""
        size = len(self._free) + len(self._taxed) + len(self._tight)
        return sparse.csr_array((rows.data, rows.indices, rows.indptr), shape=(rows.shape[0], size))


def _with_flows_held(network: Network, held: Flags, flows: Floats) -> Network:
    if not held.any():
        return network
    lower = np.where(held, flows, network.arcs.lower)
    upper = np.where(held, flows, network.arcs.upper)
    return replace(network, arcs=replace(network.arcs, lower=lower, upper=upper))
