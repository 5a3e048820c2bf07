"""Proving that no queue or charge can sort the classes as the limits need.

Where one limit counts vehicles and another counts PCE, the only flows that meet both may put trucks on one road and
cars on another. A queue delays both alike, so if their own costs lean the other way, there is no equilibrium.

The proof is by logic-based Benders decomposition. One program finds flows that meet the limits. Another asks whether
any link times and limit prices make every arc that they use part of a cheapest route. If none do, its duals name a few
arcs that cannot all be used, and the first program must avoid one of them. When it cannot, that is the proof.
"""

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.models.traffic.build.costs import Costs
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.network.assignment import Router
from transeq.vi.clock import Clock

# The search is exponential at worst, so it is given up beyond this many arcs of all origins, cuts and branches.
MOST_ARCS, MOST_CUTS, MOST_BRANCHES = 10_000, 60, 2_000
# Shares of an origin's trips, and of a typical cost, that are well above what HiGHS takes for zero.
USED, DEARER = 1e-5, 1e-6
# HiGHS cannot be trusted with costs that span more than this.
WIDEST_COSTS = 1e6
OPTIMAL, INFEASIBLE = 0, 2


def cannot_be_sorted(problem: TrafficProblem, router: Router, costs: Costs, clock: Clock) -> bool:
    """True only if some flow meets the limits and none that does is an equilibrium. False may mean either."""
    if len(router.starts) * len(problem.graph.element) > MOST_ARCS:
        return False
    # Leaving elastic trips at home uses no arc and breaks no limit, unless some limit needs flow.
    elastic = problem.demand.elastic
    if elastic.all() or (elastic.any() and (problem.inequalities.counted < 0).nnz):
        return False
    programs = _Programs(problem, router, costs, clock)
    cuts: list[Ints] = []
    while len(cuts) < MOST_CUTS and programs.are_well_scaled:
        status, used = programs.flows_within_limits(cuts)
        if status != OPTIMAL:
            return status == INFEASIBLE and bool(cuts)
        if not len(clash := programs.clash_among(used)):
            return False
        cuts.append(clash)
    return False


class _Programs:
    """Both programs have an entry for each arc that each origin's class may use: the share of its trips there."""

    def __init__(self, problem: TrafficProblem, router: Router, costs: Costs, clock: Clock) -> None:
        self._clock = clock
        arcs, vertices, inequalities = problem.graph.arcs, problem.graph.size, problem.inequalities
        origins = len(router.starts)
        groups = router.group[router.starts]
        origin, arc = np.nonzero(~router.barred[groups])
        element = router.element[groups[origin], arc]
        travels = _ones(np.flatnonzero(element >= 0), element[element >= 0], (len(arc), problem.size))

        shape = origins * vertices, len(arc)
        leaves = _ones(origin * vertices + arcs.tail[arc], np.arange(len(arc)), shape)
        enters = _ones(origin * vertices + arcs.head[arc], np.arange(len(arc)), shape)
        self._incidence = leaves - enters
        origin_of_pair = np.searchsorted(router.starts, np.arange(len(router.trips)), "right") - 1
        trips = np.where(router.elastic, 0.0, router.trips)
        totals = np.bincount(origin_of_pair, trips)
        shares = trips / np.where(totals > 0, totals, 1.0)[origin_of_pair]
        starting = np.bincount(origin_of_pair * vertices + router.source, shares, shape[0])
        self._supply = starting - np.bincount(origin_of_pair * vertices + router.sink, shares, shape[0])

        hard = inequalities[np.flatnonzero(np.isinf(inequalities.highest))]
        loads = travels.T @ sparse.diags_array(totals[origin])
        self._counted = sparse.diags_array(1 / hard.size) @ hard.counted @ loads
        self._bounds = hard.bound / hard.size

        # A link's time may be anything from its empty time upwards. Of a cost function not even that is known.
        empty = travels @ costs.at(np.zeros(problem.size))
        unit = float(np.median(np.abs(empty[empty != 0]))) if empty.any() else 1.0
        self._empty = empty / unit
        self.are_well_scaled = bool(np.abs(self._empty).max() <= WIDEST_COSTS)
        delays = travels @ costs.felt[: len(costs.links)].T
        prices = travels @ inequalities.priced.T @ sparse.diags_array(1 / inequalities.weight)
        self._reduced = sparse.hstack([delays, prices, self._incidence.T], format="csr")
        self._ranges = [
            *[(-np.inf if costs.own else 0.0, np.inf)] * len(costs.links),
            *((0.0, highest) for highest in inequalities.highest * inequalities.weight / unit),
            *[(-np.inf, np.inf)] * shape[0],
        ]

    def flows_within_limits(self, cuts: list[Ints]) -> tuple[int, Flags]:
        """HiGHS's status, and the entries used by the cheapest flows that leave out one entry of every cut."""
        from scipy import optimize

        entries = len(self._empty)
        members = np.concatenate([np.zeros(0, int), *cuts])
        switched, switch = np.unique(members, return_inverse=True)
        lengths = np.array([len(cut) for cut in cuts], int)
        in_cuts = _ones(np.repeat(np.arange(len(cuts)), lengths), switch, (len(cuts), len(switched)))
        selects = _ones(np.arange(len(switched)), switched, (len(switched), entries))
        switches = _ones(np.arange(len(switched)), np.arange(len(switched)), (len(switched), len(switched)))
        rows = sparse.block_array(
            [[self._incidence, None], [self._counted, None], [selects, -switches], [None, in_cuts]], format="csr"
        )
        upper = np.concatenate([self._supply, self._bounds, np.zeros(len(switched)), lengths - 1])
        lower = np.append(self._supply, np.full(len(upper) - len(self._supply), -np.inf))
        found = optimize.milp(
            np.pad(np.abs(self._empty) + DEARER, (0, len(switched))),
            integrality=np.arange(rows.shape[1]) >= entries,
            bounds=(0.0, 1.0),
            constraints=optimize.LinearConstraint(rows, lower, upper),
            options={"node_limit": MOST_BRANCHES, **self._time_limit},
        )
        return found.status, found.x[:entries] > USED if found.status == OPTIMAL else np.zeros(entries, bool)

    def clash_among(self, used: Flags) -> Ints:
        """Some of the used entries whose reduced costs cannot all be zero. None if all can be."""
        from scipy import optimize

        # The variables are delays, prices and potentials, and then the largest reduced cost of a used entry.
        largest = sparse.csr_array(np.ones((int(used.sum()), 1)))
        rows = sparse.block_array([[self._reduced[used], -largest], [-self._reduced, None]], format="csr")
        objective: Floats = np.append(np.zeros(self._reduced.shape[1]), 1.0)
        found = optimize.linprog(
            objective,
            rows,
            np.append(-self._empty[used], self._empty),
            bounds=[*self._ranges, (0.0, np.inf)],
            method="highs-ds",
            options=self._time_limit,
        )
        if found.status != OPTIMAL or found.fun <= DEARER:
            return np.zeros(0, int)
        has_dual: Flags = found.ineqlin.marginals[: largest.shape[0]] != 0
        return np.flatnonzero(used)[has_dual]

    @property
    def _time_limit(self) -> dict[str, float]:
        left = self._clock.left
        return {} if left is None else {"time_limit": left}


def _ones(rows: Ints, columns: Ints, shape: tuple[int, int]) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
