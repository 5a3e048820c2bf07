"""Proving that no queue or charge can sort the classes as the limits need.

Where one limit counts vehicles and another counts PCE, the only flows that meet both may put trucks on one road and
cars on another. A queue delays both alike, so if their own costs lean the other way, there is no equilibrium.

The proof is by logic-based Benders decomposition (Hooker and Ottosson 2003). One program finds flows that meet the
limits. Another asks whether any link times and limit prices make every arc that they use part of a cheapest route. If
none do, its duals name a few arcs that cannot all be used, and the first program must avoid one of them. When it
cannot, that is the proof.

Both programs have an entry for each arc that each origin's class may use: the share of the origin's trips there.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.clock import Clock
from transeq.matrices import ones_at
from transeq.models.traffic.build.costs import Costs
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.network.router import Router

# The search is exponential at worst, so it is given up beyond this many arcs of all origins, cuts and branches.
MOST_ARCS = 10_000
MOST_CUTS = 60
MOST_BRANCHES = 2_000
# Shares of an origin's trips, and of a typical cost, that are well above what HiGHS takes for zero.
USED = 1e-5
DEARER = 1e-6
# HiGHS cannot be trusted with costs that span more than this.
WIDEST_COSTS = 1e6
# scipy's statuses.
OPTIMAL = 0
INFEASIBLE = 2


class _Entries(NamedTuple):
    """Each entry's origin; the elements that each travels, (entries, elements); and (origins x vertices, entries)."""

    origin: Ints
    travels: sparse.csr_array
    incidence: sparse.csr_array


def cannot_be_sorted(problem: TrafficProblem, router: Router, costs: Costs, clock: Clock) -> bool:
    """True only if some flow meets the limits and none that does is an equilibrium. False may mean either."""
    if router.search_work > MOST_ARCS:
        return False
    # Leaving elastic trips at home uses no arc and breaks no limit, unless some limit needs flow.
    elastic = problem.demand.elastic
    needs_flow = (problem.inequalities.counted < 0).nnz > 0
    if elastic.all() or (elastic.any() and needs_flow):
        return False
    entries = _entries(problem, router)
    flow_program = _FlowProgram(problem, router, entries, clock)
    price_program = _PriceProgram(problem, costs, entries, clock)
    if np.abs(price_program.empty_costs).max() > WIDEST_COSTS:
        return False

    cuts: list[Ints] = []
    while len(cuts) < MOST_CUTS:
        status, used = flow_program.cheapest(np.abs(price_program.empty_costs) + DEARER, cuts)
        if status != OPTIMAL:
            return status == INFEASIBLE and bool(cuts)
        clash = price_program.clash_among(used)
        if not len(clash):
            return False
        cuts.append(clash)
    return False


def _entries(problem: TrafficProblem, router: Router) -> _Entries:
    arcs = problem.graph.arcs
    vertices = problem.graph.size
    groups = router.group
    origin, arc = np.nonzero(~router.barred[groups])
    entry = np.arange(len(arc))
    element = router.element[groups[origin], arc]
    travels = ones_at(entry[element >= 0], element[element >= 0], (len(arc), problem.size))

    shape = len(groups) * vertices, len(arc)
    leaves = ones_at(origin * vertices + arcs.tail[arc], entry, shape)
    enters = ones_at(origin * vertices + arcs.head[arc], entry, shape)
    return _Entries(origin, travels, leaves - enters)


class _FlowProgram:
    """Flows of the fixed trips that meet the hard limits."""

    def __init__(self, problem: TrafficProblem, router: Router, entries: _Entries, clock: Clock) -> None:
        self._clock = clock
        self._incidence = entries.incidence
        origin = router.origin_of(np.arange(len(router.trips)))
        trips = np.where(router.elastic, 0.0, router.trips)
        totals = np.bincount(origin, trips)
        shares = trips / np.where(totals > 0, totals, 1.0)[origin]
        first_row = origin * problem.graph.size
        starting = np.bincount(first_row + router.pairs.source[origin], shares, entries.incidence.shape[0])
        ending = np.bincount(first_row + router.pairs.sink, shares, entries.incidence.shape[0])
        self._supply = starting - ending

        inequalities = problem.inequalities
        hard = inequalities[np.flatnonzero(np.isinf(inequalities.highest))]
        loads = entries.travels.T @ sparse.diags_array(totals[entries.origin])
        self._counted = sparse.diags_array(1 / hard.size) @ hard.counted @ loads
        self._bounds = hard.bound / hard.size

    def cheapest(self, costs: Floats, cuts: list[Ints]) -> tuple[int, Flags]:
        """HiGHS's status, and the entries used by the cheapest flows that leave out one entry of every cut."""
        from scipy import optimize

        # Each entry that is in a cut has a switch, a binary variable that must be on for it to carry flow.
        members = np.concatenate([np.zeros(0, int), *cuts])
        switched, switch_of_member = np.unique(members, return_inverse=True)
        switches = len(switched)
        lengths = np.array([len(cut) for cut in cuts], int)
        cut_of_member = np.repeat(np.arange(len(cuts)), lengths)
        in_cuts = ones_at(cut_of_member, switch_of_member, (len(cuts), switches))
        switched_flows = ones_at(np.arange(switches), switched, (switches, len(costs)))
        blocks = [
            [self._incidence, None],
            [self._counted, None],
            [switched_flows, -sparse.eye_array(switches)],
            [None, in_cuts],
        ]
        upper = np.concatenate([self._supply, self._bounds, np.zeros(switches), lengths - 1])
        lower = np.full(len(upper), -np.inf)
        lower[: len(self._supply)] = self._supply
        found = optimize.milp(
            np.pad(costs, (0, switches)),
            integrality=np.arange(len(costs) + switches) >= len(costs),
            bounds=(0.0, 1.0),
            constraints=optimize.LinearConstraint(sparse.block_array(blocks, format="csr"), lower, upper),
            options={"node_limit": MOST_BRANCHES, **_time_limit(self._clock)},
        )
        if found.status != OPTIMAL:
            return found.status, np.zeros(len(costs), bool)
        return OPTIMAL, found.x[: len(costs)] > USED


class _PriceProgram:
    """Delays, limits' prices and potentials that leave no entry a negative reduced cost. Costs are in typical units."""

    def __init__(self, problem: TrafficProblem, costs: Costs, entries: _Entries, clock: Clock) -> None:
        self._clock = clock
        empty_costs = entries.travels @ costs.at(np.zeros(problem.size))
        unit = float(np.median(np.abs(empty_costs[empty_costs != 0]))) if empty_costs.any() else 1.0
        self.empty_costs = empty_costs / unit

        inequalities = problem.inequalities
        by_delay = entries.travels @ costs.felt[: len(costs.links)].T
        by_price = entries.travels @ inequalities.priced.T @ sparse.diags_array(1 / inequalities.weight)
        self._added = sparse.hstack([by_delay, by_price, entries.incidence.T], format="csr")

        # A link's time may be anything from its empty time upwards. Of a cost function not even that is known.
        least_delay = -np.inf if costs.own else 0.0
        delay_ranges = [(least_delay, np.inf)] * len(costs.links)
        price_ranges = [(0.0, highest) for highest in inequalities.highest * inequalities.weight / unit]
        potential_ranges = [(-np.inf, np.inf)] * entries.incidence.shape[0]
        self._ranges = delay_ranges + price_ranges + potential_ranges

    def clash_among(self, used: Flags) -> Ints:
        """Some of the used entries whose reduced costs cannot all be zero. None if all can be."""
        from scipy import optimize

        # One more variable is minimised: the largest reduced cost of a used entry.
        count = int(used.sum())
        largest = sparse.csr_array(np.ones((count, 1)))
        found = optimize.linprog(
            np.append(np.zeros(len(self._ranges)), 1.0),
            A_ub=sparse.block_array([[self._added[used], -largest], [-self._added, None]], format="csr"),
            b_ub=np.append(-self.empty_costs[used], self.empty_costs),
            bounds=[*self._ranges, (0.0, np.inf)],
            method="highs-ds",
            options=_time_limit(self._clock),
        )
        if found.status != OPTIMAL or found.fun <= DEARER:
            return np.zeros(0, int)
        has_dual: Flags = found.ineqlin.marginals[:count] != 0
        return np.flatnonzero(used)[has_dual]


def _time_limit(clock: Clock) -> dict[str, float]:
    return {} if clock.left is None else {"time_limit": clock.left}
