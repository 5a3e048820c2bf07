"""The linear program over the routes found so far, for constant costs and for explaining infeasibility.

Each pair keeps one route as its key, which carries whatever the others do not. So a pair that never leaves its key is
not in the program at all, and one with a single alternative needs no row.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.models.traffic.build.inequalities import Inequalities
from transeq.network.assignment import Assignment
from transeq.vi.growing import GrowingProgram

# In place of a route's rank within its pair: the trips that go unserved.
UNSERVED = -1
# A column must save this share of a typical cost to be added, and each solve gains at most this many.
WORTH = 1e-11
MOST_NEW = 5000


class Optimum(NamedTuple):
    """`unserved` is by pair, and `excess` by column of `loosening`."""

    assignment: Assignment
    prices: Floats
    unserved: Floats
    excess: Floats


class Master:
    """Routes cost `costs` by element, and unserved trips `unserved_costs` by pair, which may be infinite.

    Each column of `loosening`, which is (inequalities, ways), raises the bounds at a cost of `loosening_costs`.
    Later assignments must keep every route of earlier ones. Costs are solved for in units of `unit_cost`, and flows
    in units of `unit_flow`.
    """

    def __init__(
        self,
        assignment: Assignment,
        trips: Floats,
        inequalities: Inequalities,
        costs: Floats,
        unserved_costs: Floats,
        loosening: sparse.csc_array,
        loosening_costs: Floats,
        unit_cost: float,
        unit_flow: float,
    ) -> None:
        self._trips, self._inequalities, self._costs, self._unserved_costs = trips, inequalities, costs, unserved_costs
        self._unit_cost, self._unit_flow = unit_cost, unit_flow
        self._counted = sparse.diags_array(1 / inequalities.weight) @ inequalities.counted
        self._key_rank = assignment.busiest() - assignment.first_route
        self._pair, self._rank, self._column = (np.zeros(0, int) for _ in range(3))
        self._row_of = np.full(len(trips), -1)
        self._prices = np.zeros(len(inequalities))
        self._cycles: set[frozenset[int]] = set()
        self._program = GrowingProgram()

        flow = np.zeros(len(assignment.flow))
        flow[assignment.first_route + self._key_rank] = trips
        slack = inequalities.bound - inequalities.counted @ assignment.with_flow(flow).loaded()[0]
        self._program.add_rows(sparse.csr_array((len(inequalities), 0)), slack / inequalities.weight / self._unit_flow)
        ways = sparse.csc_array(sparse.diags_array(1 / inequalities.weight) @ loosening)
        self._way_unit = 1 / np.maximum.reduceat(ways.data, ways.indptr[:-1])
        self._ways = len(loosening_costs)
        unbounded = np.full(self._ways, np.inf)
        self._program.add_columns(-(ways @ sparse.diags_array(self._way_unit)).tocsc(), np.zeros(self._ways), unbounded)
        self.price_loosening(loosening_costs)

    def add_used(self, assignment: Assignment) -> None:
        """Add the routes that carry flow, which is a good start where they were chosen at the same costs."""
        rank = np.arange(len(assignment.flow)) - assignment.first_route[assignment.pair]
        used = (assignment.flow > 0) & (rank != self._key_rank[assignment.pair])
        self._add(assignment, assignment.pair[used], rank[used])

    def price_loosening(self, costs: Floats) -> None:
        self._program.set_costs(np.arange(self._ways), costs * self._way_unit / self._unit_cost)

    def extend(self, assignment: Assignment) -> int:
        """Add the columns that save most at the last prices. Returns how many."""
        first = assignment.first_route
        costs = assignment.sums(self._costs + self._inequalities.counted.T @ self._prices)
        held = np.where(self._rank == UNSERVED, self._unserved_costs[self._pair], costs[first[self._pair] + self._rank])
        standing = costs[first + self._key_rank]
        np.minimum.at(standing, self._pair, held)
        cheapest = assignment.least(costs)
        least, rank = costs[cheapest], cheapest - first
        rank[self._unserved_costs < least] = UNSERVED
        saving = standing - np.minimum(least, self._unserved_costs)
        pairs = np.flatnonzero((saving > WORTH * self._unit_cost) & (self._trips > 0))
        pairs = np.sort(pairs[np.argsort(-(saving * self._trips)[pairs], kind="stable")[:MOST_NEW]])
        self._add(assignment, pairs, rank[pairs])
        return len(pairs)

    def allow(self, cycle: Ints) -> bool:
        """Let any amount go round these elements, which can only ease the limits. Returns whether that is new."""
        if (key := frozenset(cycle.tolist())) in self._cycles:
            return False
        self._cycles.add(key)
        column = sparse.csc_array((self._counted @ np.bincount(cycle, minlength=len(self._costs)))[:, None])
        self._program.add_columns(column, np.zeros(1), np.full(1, np.inf))
        return True

    def solve(self, assignment: Assignment, time_limit: float | None) -> Optimum | None:
        """None if HiGHS found no optimum in the time."""
        if (found := self._program.solve(time_limit)) is None:
            return None
        excess, moved = found[0][: self._ways] * self._unit_flow, found[0][self._column] * self._unit_flow
        self._prices = found[1][: len(self._inequalities)] * self._unit_cost / self._inequalities.weight
        pairs, first, routed = len(self._trips), assignment.first_route, self._rank != UNSERVED
        left = self._trips - np.bincount(self._pair, moved, pairs)
        flow = np.zeros(len(assignment.flow))
        flow[first + self._key_rank] = np.where(left > 1e-14 * self._trips, left, 0.0)
        flow[(first[self._pair] + self._rank)[routed]] = moved[routed]
        unserved = np.bincount(self._pair[~routed], moved[~routed], pairs).astype(float)
        return Optimum(assignment.with_flow(flow), self._prices, unserved, excess * self._way_unit)

    def _add(self, assignment: Assignment, pair: Ints, rank: Ints) -> None:
        """Add columns, which come in the order of their routes."""
        if not len(pair):
            return
        self._add_pair_rows(pair)
        first, routed = assignment.first_route, np.flatnonzero(rank != UNSERVED)
        place = sparse.csr_array((np.ones(len(routed)), (routed, np.arange(len(routed)))), (len(pair), len(routed)))
        changes = place @ assignment.matrix((first[pair] + rank)[routed]) - assignment.matrix(
            (first + self._key_rank)[pair]
        )
        costs = changes @ self._costs + np.where(rank == UNSERVED, self._unserved_costs[pair], 0.0)
        shared = np.flatnonzero(self._row_of[pair] >= 0)
        shape = self._program.shape[0], len(pair)
        columns = sparse.csc_array(self._counted @ changes.T)
        columns.resize(shape)
        columns += sparse.csc_array((np.ones(len(shared)), (self._row_of[pair[shared]], shared)), shape)
        self._column = np.append(self._column, self._program.shape[1] + np.arange(len(pair)))
        self._program.add_columns(columns, costs / self._unit_cost, self._trips[pair] / self._unit_flow)
        self._pair, self._rank = np.append(self._pair, pair), np.append(self._rank, rank)

    def _add_pair_rows(self, pair: Ints) -> None:
        """A pair with several alternatives needs a row, so that together they take no more than its trips."""
        several = np.bincount(np.append(self._pair, pair), minlength=len(self._trips)) > 1
        new = np.flatnonzero(several & (self._row_of < 0))
        rows, columns = self._program.shape
        self._row_of[new] = rows + np.arange(len(new))
        held = np.flatnonzero(self._row_of[self._pair] >= rows)
        places = self._row_of[self._pair[held]] - rows, self._column[held]
        self._program.add_rows(
            sparse.csr_array((np.ones(len(held)), places), (len(new), columns)), self._trips[new] / self._unit_flow
        )
