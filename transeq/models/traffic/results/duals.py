"""Limits in series share a price in no unique way. This gives the rule that splits it what it needs from the routes.

The rule is in `limits/sharing.py`. It needs how the prices bear on each choice between routes in use, which must stay
even, and a way to find the unused routes that trial prices would make cheaper.
"""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats
from transeq.errors import Findings
from transeq.models.limits.sharing import share
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.round import Round, measure
from transeq.network.loading import all_or_nothing
from transeq.network.potentials import NegativeCycle
from transeq.network.routes import main_routes

# Flows are right to about the root of the tolerance, as a share of a typical one. A route with less than this share of
# that error is what the solver has yet to clear, and does not count as in use.
TRACE_OF_FLOW = 1e-2
# Trial prices may add this share of the tolerance to a pair's gap, so that the result still meets the tolerance.
SHARE_OF_TOLERANCE = 0.1
# Two sums along routes that differ by less than this share are one cost, added in another order.
SAME_COST = 1e-13


def share_out_prices(problem: TrafficProblem, last: Round, findings: Findings) -> tuple[Round, pd.Index]:
    """The same equilibrium with its prices split by the rule, and the limits with which each one shares."""
    limits = problem.limits
    inequalities = problem.inequalities
    tolerance = problem.spec.solver.tolerance
    priced = _priced_by_limit(problem)
    multipliers = inequalities.signed_multipliers(last.prices, len(limits))
    sharing = share(
        limits,
        problem.limit_values(last.flows),
        multipliers,
        priced @ _swaps_in_use(problem, last).T,
        _Undercuts(problem, last, priced),
        sizes=problem.limit_sizes(last.flows),
        tolerance=tolerance,
    )
    chosen = last if sharing.prices is multipliers else _repriced(problem, last, sharing.prices)
    if notice := sharing.notice(applied=chosen is not None):
        findings.tell(notice)
    return chosen or last, sharing.shared_with


def _repriced(problem: TrafficProblem, last: Round, multipliers: Floats | None) -> Round | None:
    """The round at these signed multipliers, if there are any and it still meets the tolerance."""
    if multipliers is None:
        return None
    inequalities = problem.inequalities
    prices = np.maximum(multipliers[inequalities.row] * inequalities.sign / inequalities.unit, 0.0)
    repriced = measure(problem, last.assignment, last.costs, prices)
    return repriced if repriced.residuals.worst <= problem.spec.solver.tolerance else None


def _priced_by_limit(problem: TrafficProblem) -> sparse.csr_array:
    """(limits, elements): what a unit of each limit's signed multiplier adds to each element's cost."""
    inequalities = problem.inequalities
    # A limit's two inequalities differ only in sign, so either will do.
    limit, inequality = np.unique(inequalities.row, return_index=True)
    price_of_unit = inequalities.sign[inequality] / inequalities.unit[inequality]
    shape = len(problem.limits), len(inequalities)
    to_limits = sparse.csr_array((price_of_unit, (limit, inequality)), shape)
    return to_limits @ inequalities.priced


def _swaps_in_use(problem: TrafficProblem, last: Round) -> sparse.csr_array:
    """(swaps, elements), of the swaps that could move flow either way."""
    # The last round's own swaps are no guide, since its urgent shifts may have left the others no range.
    swaps = measure(problem, last.assignment, last.costs, last.prices).swaps
    lesser_flow = np.minimum(swaps.upper, -swaps.lower)
    trace = np.sqrt(problem.spec.solver.tolerance) * TRACE_OF_FLOW * problem.typical_flow
    return swaps.matrix[lesser_flow > trace]


class _Undercuts:
    """Finds the routes that trial prices make cheaper than each pair's main route, beyond what they already were.

    What no trial changes is found on the first, since most runs need none.
    """

    def __init__(self, problem: TrafficProblem, last: Round, priced: sparse.csr_array) -> None:
        self._problem = problem
        self._last = last
        self._priced = priced

    def __call__(self, trial: Floats) -> tuple[sparse.csr_array, Floats]:
        """What a unit of each multiplier adds to each such route's extra cost, (routes, limits), and that cost."""
        assignment = self._last.assignment
        costs = self._unpriced_costs + self._priced.T @ trial
        try:
            best, least = all_or_nothing(assignment.router, costs)
        except NegativeCycle as cycle:
            # To drive round the cycle undercuts not to.
            visits = np.bincount(cycle.elements, minlength=assignment.router.size)
            around = sparse.csr_array(visits[None, :])
            return around @ self._priced.T, around @ costs

        saving = self._paid(costs) - least
        rounding = SAME_COST * (np.abs(least) + np.median(np.abs(least)))
        pairs = np.flatnonzero(saving > self._allowed_saving + rounding)
        travels = sparse.diags_array(np.where(self._last.trips[pairs] > 0, 1.0, 0.0))
        routes_in_use = travels @ main_routes(assignment, pairs).matrix(assignment.router)
        change_of_route = main_routes(best, pairs).matrix(assignment.router) - routes_in_use
        return change_of_route @ self._priced.T, -saving[pairs]

    @cached_property
    def _unpriced_costs(self) -> Floats:
        return self._last.costs.at(self._last.flows)

    @cached_property
    def _allowed_saving(self) -> Floats:
        """How far each pair's main route may be undercut."""
        last = self._last
        costs = self._unpriced_costs + self._problem.inequalities.priced.T @ last.prices
        present_saving = np.maximum(self._paid(costs) - last.least, 0.0)
        tolerance = self._problem.spec.solver.tolerance
        return present_saving + SHARE_OF_TOLERANCE * tolerance * np.abs(last.least)

    def _paid(self, costs: Floats) -> Floats:
        """The cost of each pair's main route, or of staying at home where nobody travels."""
        paid = self._last.assignment.main_sums(costs)
        stays_at_home = self._last.trips == 0
        at_home = costs[self._problem.classes.allowed.size :]
        paid[stays_at_home] = at_home[stays_at_home[self._problem.demand.elastic]]
        return paid
