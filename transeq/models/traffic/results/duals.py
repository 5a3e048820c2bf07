"""Limits in series share a price in no unique way. This gives the rule that splits it what it needs from the routes."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.errors import Findings
from transeq.models.limits.sharing import share_prices
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.round import Round, measure
from transeq.network.assignment import Swaps
from transeq.network.potentials import NegativeCycle


def share_out_prices(problem: TrafficProblem, last: Round, findings: Findings) -> tuple[Round, pd.Index]:
    """The same equilibrium with its prices split by the rule, and the limits with which each one shares."""
    limits, inequalities, tolerance = problem.limits, problem.inequalities, problem.spec.solver.tolerance
    _, first_side = np.unique(inequalities.row, return_index=True)
    to_limits = sparse.csr_array(
        ((inequalities.sign / inequalities.unit)[first_side], (inequalities.row[first_side], first_side)),
        (len(limits), len(inequalities)),
    )
    priced = to_limits @ inequalities.priced
    signed = inequalities.signed_multipliers(last.prices, len(limits))
    negligible = np.sqrt(tolerance) * 1e-2 * problem.typical_flow
    swaps = Swaps(last.assignment, np.where(problem.demand.elastic, problem.trips, 0.0))
    response = priced @ swaps.matrix[np.minimum(swaps.upper, -swaps.lower) > negligible].T
    undercuts = _Undercuts(problem, last, priced)
    values = problem.limit_values(last.flows)
    sizes = problem.limit_sizes(last.flows)
    split, partners = share_prices(limits, values, signed, response, undercuts, sizes=sizes, tolerance=tolerance)
    if split is signed:
        return last, partners
    if split is not None:
        prices = np.maximum(split[inequalities.row] * inequalities.sign / inequalities.unit, 0.0)
        shared = measure(problem, last.assignment, last.costs, prices)
        if shared.residuals.worst <= tolerance:
            return shared, partners
    findings.notice(
        "multipliers-not-unique",
        "Limits in series keep the solver's own split of their price, since the rule did not settle one.",
    )
    return last, partners


class _Undercuts:
    """Finds the routes that trial prices make cheaper than each pair's busiest, beyond what they already were."""

    def __init__(self, problem: TrafficProblem, last: Round, priced: sparse.csr_array) -> None:
        self._problem, self._last, self._priced = problem, last, priced

    def __call__(self, trial: Floats) -> tuple[sparse.csr_array, Floats]:
        last, priced, (plain, busiest, allowed) = self._last, self._priced, self._standing
        costs, router = plain + priced.T @ trial, last.assignment.router
        try:
            best, least = router.empty().with_shortest_paths(costs)
        except NegativeCycle as cycle:
            around = sparse.csr_array(np.bincount(cycle.elements, minlength=router.size)[None, :])
            return around @ priced.T, around @ costs
        after = self._paid(costs, busiest)
        pairs = np.flatnonzero(after - least > allowed + 1e-13 * (np.abs(least) + np.median(np.abs(least))))
        used = sparse.diags_array(1.0 * (last.trips[pairs] > 0)) @ last.assignment.matrix(busiest[pairs])
        return (best.matrix(pairs) - used) @ priced.T, (least - after)[pairs]

    @cached_property
    def _standing(self) -> tuple[Floats, Ints, Floats]:
        """What no trial changes: the costs without prices, the busiest routes, and how far each may be undercut."""
        problem, last = self._problem, self._last
        plain, busiest = last.costs.at(last.flows), last.assignment.busiest()
        before = self._paid(plain + problem.inequalities.priced.T @ last.prices, busiest)
        allowed = np.maximum(before - last.least, 0.0) + 0.1 * problem.spec.solver.tolerance * np.abs(last.least)
        return plain, busiest, allowed

    def _paid(self, costs: Floats, busiest: Ints) -> Floats:
        """The cost of each pair's busiest route, or of staying at home where nobody travels."""
        assignment = self._last.assignment
        return np.where(self._last.trips > 0, assignment.sums(costs)[busiest], costs[assignment.router.home])
