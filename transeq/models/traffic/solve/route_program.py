"""The linear program over the routes found so far, for constant costs and for explaining infeasibility.

Each pair keeps one route as its key, which carries whatever the others do not, as in generalised upper bounding
(Dantzig and Van Slyke 1967). A column moves trips from a pair's key to another route, or leaves them unserved. So a
pair that never leaves its key is not in the program at all, and one with a single alternative needs no row.

    columns: the ways to loosen the limits, then the pairs' alternatives, in the order that they were added
    rows:    the inequalities, then one for each pair that has several alternatives
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq import vi
from transeq.arrays import Floats, Ints
from transeq.clock import Clock
from transeq.matrices import ones_at
from transeq.models.traffic.build.inequalities import Inequalities
from transeq.network.assignment import Assignment
from transeq.network.rerouting import on_main_routes, rerouted
from transeq.network.routes import Routes, few_side_routes, joined, main_routes, no_routes
from transeq.vi.workspace import Workspace

# In place of a pair's row, where it has none.
NO_ROW = -1
# A column must save this share of a typical cost to be added.
LEAST_SAVING = 1e-11
# A solve gains at most this many columns, the best, since the prices that chose the rest are about to change.
MOST_NEW_COLUMNS = 5000
# HiGHS's own tolerance, in the program's units.
TOLERANCE = 1e-10


class Loosening(NamedTuple):
    """Ways to raise the bounds: what a unit of each adds to each inequality's, (inequalities, ways), and its cost."""

    steps: sparse.csc_array
    costs: Floats


class RouteOptimum(NamedTuple):
    """`prices` are by inequality, `unserved` by pair, `excess` by way of loosening, and `moved` by alternative."""

    prices: Floats
    unserved: Floats
    excess: Floats
    moved: Floats


class RouteProgram:
    """Routes cost `costs` by element, and unserved trips `unserved_costs` by pair, which may be infinite.

    The keys are the main routes of the `assignment`. The core sees costs in units of `unit_cost`, and flows in units of
    `unit_flow`.
    """

    last_solution: vi.Solution

    def __init__(
        self,
        assignment: Assignment,
        inequalities: Inequalities,
        loosening: Loosening,
        clock: Clock,
        *,
        trips: Floats,
        costs: Floats,
        unserved_costs: Floats,
        unit_cost: float,
        unit_flow: float,
    ) -> None:
        self._inequalities = inequalities
        self._clock = clock
        self._trips = trips
        self._element_costs = costs
        self._unserved_costs = unserved_costs
        self._unit_cost = unit_cost
        self._unit_flow = unit_flow
        self._workspace = Workspace()
        self._prices = np.zeros(len(inequalities))
        self._cycles: set[frozenset[int]] = set()

        self._router = assignment.router
        self._keys = on_main_routes(assignment, trips)
        self._row_of_pair = np.full(len(trips), NO_ROW)
        # Of each alternative: its route, which is empty for trips that go unserved, what it changes, and its column.
        self._routes = no_routes()
        self._changes = sparse.csr_array((0, len(costs)))
        self._column = np.zeros(0, int)

        per_weight = sparse.diags_array(1 / inequalities.weight)
        self._counted = per_weight @ inequalities.counted
        slack = inequalities.bound - inequalities.counted @ self._keys.flows
        self._d = slack / inequalities.weight / unit_flow

        steps = sparse.csc_array(per_weight @ loosening.steps)
        self._ways = len(loosening.costs)
        self._way_unit = 1 / np.maximum.reduceat(steps.data, steps.indptr[:-1])
        self._C = sparse.csr_array(-steps @ sparse.diags_array(self._way_unit))
        self._upper = np.full(self._ways, np.inf)
        self._costs = np.zeros(self._ways)
        self.price_loosening(loosening.costs)

    def price_loosening(self, costs: Floats) -> None:
        self._costs[: self._ways] = costs * self._way_unit / self._unit_cost

    @property
    def limit_prices(self) -> Floats:
        """What the last prices add to each element's cost."""
        return np.asarray(self._inequalities.counted.T @ self._prices)

    def add_used(self, assignment: Assignment) -> None:
        """Add routes that can carry its flows, which is a good start where those were chosen at the same costs."""
        self._add_alternatives(few_side_routes(assignment))

    def add_best(self, offered: Assignment) -> int:
        """Add the columns that save most at the last prices, from the `offered` main routes. Returns how many."""
        costs = self._element_costs + self.limit_prices
        key_costs = self._keys.main_sums(costs)
        held = self._routes
        held_costs = key_costs[held.pair] + self._changes @ costs + self._unserved_costs_of(held)
        least_held = key_costs.copy()
        np.minimum.at(least_held, held.pair, held_costs)

        least = offered.main_sums(costs)
        saving = least_held - np.minimum(least, self._unserved_costs)
        pairs = np.flatnonzero((saving > LEAST_SAVING * self._unit_cost) & (self._trips > 0))
        best_first = np.argsort(-saving[pairs] * self._trips[pairs], kind="stable")
        pairs = np.sort(pairs[best_first[:MOST_NEW_COLUMNS]])
        goes_unserved = self._unserved_costs[pairs] < least[pairs]
        self._add_alternatives(joined([main_routes(offered, pairs[~goes_unserved]), no_routes(pairs[goes_unserved])]))
        return len(pairs)

    def add_cycle(self, elements: Ints) -> bool:
        """Let any amount go round these elements, which can only ease the limits. Returns whether that is new."""
        cycle = frozenset(elements.tolist())
        if cycle in self._cycles:
            return False
        self._cycles.add(cycle)
        counts = self._counted @ np.bincount(elements, minlength=len(self._element_costs))
        self._add_columns(self._over_all_rows(counts[:, None]), np.zeros(1), np.full(1, np.inf))
        return True

    def solve(self, guess: Floats | float = 0.0) -> RouteOptimum | None:
        """None if no optimum was found in the time. A `guess` at the inequalities' prices shortens the first solve."""
        multipliers = np.zeros(len(self._d))
        multipliers[: len(self._inequalities)] = guess * self._inequalities.weight / self._unit_cost
        problem = vi.Problem(self._costs, C=self._C, d=self._d, lower=0.0, upper=self._upper)
        self.last_solution = solution = vi.solve(
            problem,
            tolerance=TOLERANCE,
            time_limit=self._clock.left,
            start=vi.Point(np.zeros(problem.size), np.zeros(0), multipliers),
            measure=partial(_residuals, problem),
            certify=False,
            workspace=self._workspace,
        )
        if solution.ending == "interrupted":
            raise KeyboardInterrupt
        # HiGHS scales the program before it applies the tolerance, so an optimum may miss ours narrowly.
        if solution.status != "solved" and not solution.iterations:
            return None
        self._prices = solution.z[: len(self._inequalities)] * self._unit_cost / self._inequalities.weight
        return self._optimum(solution.x * self._unit_flow)

    def assignment(self, optimum: RouteOptimum) -> Assignment:
        """The flows of the last optimum, in which all trips must be served."""
        return rerouted(self._keys, self._routes._replace(flow=optimum.moved))

    def _optimum(self, amounts: Floats) -> RouteOptimum:
        moved = amounts[self._column]
        is_unserved = np.diff(self._routes.first) == 0
        unserved = np.bincount(self._routes.pair[is_unserved], moved[is_unserved], len(self._trips))
        return RouteOptimum(self._prices, unserved.astype(float), amounts[: self._ways] * self._way_unit, moved)

    def _unserved_costs_of(self, routes: Routes) -> Floats:
        return np.where(np.diff(routes.first) == 0, self._unserved_costs[routes.pair], 0.0)

    def _add_alternatives(self, routes: Routes) -> None:
        if not len(routes.pair):
            return
        routes = routes.take(np.argsort(routes.pair, kind="stable"))
        pair = routes.pair
        self._add_pair_rows(pair)
        changes = routes.matrix(self._router) - main_routes(self._keys, pair).matrix(self._router)
        costs = changes @ self._element_costs + self._unserved_costs_of(routes)

        with_row = np.flatnonzero(self._row_of_pair[pair] != NO_ROW)
        in_pair_rows = ones_at(self._row_of_pair[pair[with_row]], with_row, (len(self._d), len(pair)))
        columns = self._over_all_rows(self._counted @ changes.T) + in_pair_rows
        self._routes = joined([self._routes, routes])
        self._changes = sparse.vstack([self._changes, changes], format="csr")
        self._column = np.append(self._column, len(self._costs) + np.arange(len(pair)))
        self._add_columns(columns, costs / self._unit_cost, self._trips[pair] / self._unit_flow)

    def _add_pair_rows(self, pair: Ints) -> None:
        """A pair with several alternatives needs a row, so that together they take no more than its trips."""
        alternatives = np.bincount(np.append(self._routes.pair, pair), minlength=len(self._trips))
        new = np.flatnonzero((alternatives > 1) & (self._row_of_pair == NO_ROW))
        old_rows = len(self._d)
        self._row_of_pair[new] = old_rows + np.arange(len(new))
        row = self._row_of_pair[self._routes.pair]
        held = np.flatnonzero(row >= old_rows)
        rows = ones_at(row[held] - old_rows, self._column[held], (len(new), len(self._costs)))
        self._C = sparse.vstack([self._C, rows], format="csr")
        self._d = np.append(self._d, self._trips[new] / self._unit_flow)

    def _over_all_rows(self, over_inequalities: sparse.csr_array | Floats) -> sparse.csr_array:
        columns = sparse.csr_array(over_inequalities)
        columns.resize(len(self._d), columns.shape[1])
        return columns

    def _add_columns(self, columns: sparse.csr_array, costs: Floats, upper: Floats) -> None:
        self._C = sparse.hstack([self._C, columns], format="csr")
        self._costs = np.append(self._costs, costs)
        self._upper = np.append(self._upper, upper)


def _residuals(problem: vi.Problem, point: vi.Point, costs: Floats) -> vi.Residuals:
    """Absolute errors, since the program is in units near 1. The model judges the flows in its own terms."""
    reduced_costs = costs + point.z @ problem.C
    slack = problem.d - problem.C @ point.x
    gap = np.abs(point.x - problem.project(point.x - reduced_costs))
    return vi.Residuals(
        gap=float(gap.max(initial=0.0)),
        violation=float((-slack).max(initial=0.0)),
        complementarity=float(np.minimum(point.z, slack).max(initial=0.0)),
    )
