"""Proving that no flow meets the limits, and explaining why.

A proof is a weight for each limit. If even the lightest route of every trip carries more weight than the bounds allow
together, no flow can meet them (Farkas's lemma). The prices of limits that conflict grow towards such weights.
"""

from collections import deque
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.models.traffic.costs import Costs
from transeq.models.traffic.deadline import Deadline
from transeq.models.traffic.master import Master, Optimum
from transeq.models.traffic.problem import TrafficProblem
from transeq.models.traffic.round import Round
from transeq.models.traffic.sides import Sides
from transeq.network.assignment import Assignment
from transeq.network.curves import KLEINROCK
from transeq.network.potentials import NegativeCycle
from transeq.tables.topology import link_names

# The prices are tried as a proof when violation has not halved in a few rounds, and the linear program after many.
FEW_ROUNDS, MANY_ROUNDS = 3, 25
# Among routes of equal weight, searches prefer the quick ones, by this share of a typical weight.
TIE_BREAK = 1e-7


class Proof(NamedTuple):
    """A weight for each hard side, and routes from which to explain it."""

    weights: Floats
    assignment: Assignment


@dataclass(frozen=True)
class Explanation:
    """`proof` is name and weight; `loosening` is name, bound and loosen_by. What could not be found is None."""

    proof: pd.DataFrame
    shortfall: float | None
    loosening: pd.DataFrame | None


class Sceptic:
    """Watches the rounds for limits that cannot be met. Kleinrock capacities are hard limits too."""

    def __init__(self, problem: TrafficProblem, costs: Costs, deadline: Deadline) -> None:
        self._problem, self._costs, self._deadline = problem, costs, deadline
        self._hard = np.flatnonzero(np.isinf(problem.sides.highest))
        self._queues = np.flatnonzero(costs.curves["kind"] == KLEINROCK)
        # Elastic trips can all stay at home, so they prove nothing.
        self._trips = np.where(problem.demand.elastic, 0.0, problem.trips)
        self._violations: deque[float] = deque(maxlen=MANY_ROUNDS + 1)
        self._rounds, self._asked = 0, False

    def observe(self, now: Round) -> Proof | None:
        self._rounds += 1
        self._violations.append(now.residuals.violation)
        if self._stuck(MANY_ROUNDS):
            return self.ask(now) or self._try_prices(now)
        return self._try_prices(now) if self._stuck(FEW_ROUNDS) and self._rounds % FEW_ROUNDS == 0 else None

    def ask(self, now: Round) -> Proof | None:
        """Settle the matter by linear programming, once."""
        if self._asked or now.residuals.violation <= self._problem.spec.solver.tolerance:
            return None
        self._asked = True
        return self._bottleneck(now.assignment)[0]

    def explain(self, proof: Proof) -> Explanation:
        smaller, rows = self._bottleneck(proof.assignment)
        weights = (smaller or proof).weights
        sides, conflict = self._sides, np.flatnonzero(weights)
        names = self._names
        table = pd.DataFrame({"name": names[conflict], "weight": (sides.sign * weights)[conflict]})
        if smaller is None:
            return Explanation(table, None, None)
        excess = self._least_loosening(proof.assignment, rows)
        loosening = None
        if excess is not None:
            columns = {"name": names[rows], "bound": (sides.sign * sides.bound)[rows], "loosen_by": excess}
            loosening = pd.DataFrame(columns)[excess > 1e-10 * sides.size[rows]].reset_index(drop=True)
        return Explanation(table, self._shortfall(proof.assignment, rows), loosening)

    @cached_property
    def _sides(self) -> Sides:
        given, curves = self._problem.sides[self._hard], self._costs.curves[self._queues]
        room, ones = curves["scale"] - curves["preload"], np.ones(len(curves))
        counted = sparse.vstack([given.counted, self._costs.loading[self._queues]], format="csr")
        sign, bound, weight = np.append(given.sign, ones), np.append(given.bound, room), np.append(given.weight, ones)
        size, never = np.append(given.size, room), np.full(len(sign), np.inf)
        return Sides(np.arange(len(sign)), sign, bound, weight, size, never, np.ones(len(sign)), counted, counted)

    @property
    def _names(self) -> pd.Index:
        links = link_names(self._problem.roads.links)[self._costs.links[self._queues]]
        return self._problem.limits.names[self._problem.sides.row[self._hard]].append("capacity[" + links + "]")

    def _stuck(self, rounds: int) -> bool:
        seen, tolerance = self._violations, self._problem.spec.solver.tolerance
        return len(seen) > rounds and min(list(seen)[-rounds:]) > max(seen[-rounds - 1] / 2, tolerance)

    def _try_prices(self, now: Round) -> Proof | None:
        queueing = now.costs.values(now.costs.loading @ now.flows) * (now.costs.overruns(now.flows) > 0)
        weights = np.append((now.prices * (now.excess > 0))[self._hard], queueing[self._queues])
        for candidate in (weights, np.append(now.prices[self._hard], queueing[self._queues])):
            if self._proves(candidate, now.assignment):
                return Proof(candidate, now.assignment)
        return None

    def _proves(self, weights: Floats, assignment: Assignment) -> bool:
        try:
            _, least = assignment.router.empty().grown(self._sides.counted.T @ weights)
        except NegativeCycle:
            return False
        beyond = self._trips @ least - weights @ self._sides.bound
        margin = self._problem.spec.solver.tolerance * (weights @ self._sides.size)
        return bool(beyond > margin and (least[self._problem.demand.elastic] >= 0).all())

    def _bottleneck(self, assignment: Assignment) -> tuple[Proof | None, Ints]:
        """The proof from loosening every limit by the same least share, and the sides that it drew on.

        That program's prices fall on one set of limits with none to spare. Lower limits are left out where they would
        send routes round cycles, or count on elastic trips.
        """
        sides = self._sides
        upper_only = np.flatnonzero((sides.counted < 0).sum(axis=1) == 0)
        for rows in [np.arange(len(sides))] + [upper_only] * (0 < len(upper_only) < len(sides)):
            way = sparse.csc_array(sides.size[rows, None])
            optimum = self._optimum(assignment, rows, np.inf, way, np.array([self._problem.trips.sum()]))
            weights = np.zeros(len(sides))
            if optimum is not None:
                shares = optimum.prices * sides.size[rows]
                weights[rows] = np.where(shares > 1e-9 * shares.max(), optimum.prices, 0.0)
            if weights.any() and self._proves(weights, assignment):
                return Proof(weights / (weights * sides.weight).max(), assignment), rows
        return None, upper_only

    def _least_loosening(self, assignment: Assignment, rows: Ints) -> Floats | None:
        ways = sparse.eye_array(len(rows), format="csc")
        optimum = self._optimum(assignment, rows, np.inf, ways, 1 / self._sides.weight[rows])
        return None if optimum is None else optimum.excess

    def _shortfall(self, assignment: Assignment, rows: Ints) -> float | None:
        """In vehicles. None if the limits would still conflict, as lower limits can."""
        sides, vehicles = self._sides, 1 / self._problem.classes.pce[self._problem.demand.group]
        ways = sparse.eye_array(len(rows), format="csc")
        dear = (1e4 * vehicles.max() / sides.weight)[rows]
        optimum = self._optimum(assignment, rows, vehicles, ways, dear)
        if optimum is None or (optimum.excess > 1e-9 * sides.size[rows]).any():
            return None
        return float(optimum.unserved @ vehicles)

    def _optimum(
        self, assignment: Assignment, rows: Ints, unserved: Floats | float, ways: sparse.csc_array, costs: Floats
    ) -> Optimum | None:
        """Column generation to the end, with routes costing nothing. None at a negative cycle, or out of time."""
        sides, nothing = self._sides[rows], np.zeros(self._problem.size)
        master = Master(
            assignment, self._trips, sides, nothing, np.broadcast_to(unserved, self._trips.shape), ways, costs, 1.0
        )
        quick = np.maximum(self._costs.at(nothing), 0.0)
        quick *= TIE_BREAK / (self._problem.by_class(quick).max() or 1.0)
        while optimum := master.solve(assignment, self._deadline.left):
            for tie_break in (quick, nothing):
                try:
                    assignment, _ = assignment.grown(sides.counted.T @ optimum.prices + tie_break, 0.0, np.inf)
                except NegativeCycle:
                    return None
                if master.extend(assignment):
                    break
            else:
                return optimum
        return None
