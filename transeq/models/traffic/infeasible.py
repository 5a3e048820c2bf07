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

from transeq.arrays import Floats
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
# An elastic pair may make this many times the trips that lower limits ask for, and an excess costs this many trips.
PLENTY = 100.0
LAST_RESORT = 1e4


class Proof(NamedTuple):
    """A weight for each hard side, and routes from which to explain it. A `smallest` one has no side to spare."""

    weights: Floats
    assignment: Assignment
    smallest: bool = False


@dataclass(frozen=True)
class Explanation:
    """`proof` is name and weight; `loosening` is name, bound and loosen_by. What was not found in the time is None."""

    proof: pd.DataFrame
    shortfall: float | None
    loosening: pd.DataFrame | None
    cut_short: bool


class Sceptic:
    """Watches the rounds for limits that cannot be met. Kleinrock capacities are hard limits too."""

    def __init__(self, problem: TrafficProblem, costs: Costs, deadline: Deadline) -> None:
        self._problem, self._costs, self._deadline = problem, costs, deadline
        self._hard = np.flatnonzero(np.isinf(problem.sides.highest))
        self._queues = np.flatnonzero(costs.curves["kind"] == KLEINROCK)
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
        return self._bottleneck(now.assignment)

    def explain(self, proof: Proof) -> Explanation:
        sides, names, assignment = self._sides, self._names, proof.assignment
        weights = (proof if proof.smallest else self._bottleneck(assignment) or proof).weights
        table = pd.DataFrame({"name": names, "weight": sides.sign * weights})[weights > 0].reset_index(drop=True)
        each = sparse.eye_array(len(sides), format="csc")
        if (optimum := self._optimum(assignment, np.inf, each, 1 / sides.weight)) is None:
            return Explanation(table, None, None, cut_short=True)
        loosening = pd.DataFrame({"name": names, "bound": sides.sign * sides.bound, "loosen_by": optimum.excess})
        needed = loosening[optimum.excess > 1e-10 * sides.size].reset_index(drop=True)
        vehicles = 1 / self._problem.classes.pce[self._problem.demand.group]
        if (optimum := self._optimum(assignment, vehicles, each, LAST_RESORT * vehicles.max() / sides.weight)) is None:
            return Explanation(table, None, needed, cut_short=True)
        return Explanation(table, self._shortfall(optimum, vehicles), needed, cut_short=False)

    @cached_property
    def _sides(self) -> Sides:
        given, curves = self._problem.sides[self._hard], self._costs.curves[self._queues]
        room, ones = curves["scale"] - curves["preload"], np.ones(len(curves))
        counted = sparse.vstack([given.counted, self._costs.loading[self._queues]], format="csr")
        sign, bound, weight = np.append(given.sign, ones), np.append(given.bound, room), np.append(given.weight, ones)
        size, never = np.append(given.size, room), np.full(len(sign), np.inf)
        unit = np.ones(len(sign))
        return Sides(np.arange(len(sign)), sign, bound, weight, size, never, unit, unit > 0, counted, counted)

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
        sides, elastic = self._sides, self._problem.demand.elastic
        rounding = 1e-12 * (weights * sides.weight).max(initial=0.0)
        on_elements = sides.counted.T @ weights
        try:
            _, least = assignment.router.empty().grown(np.where(np.abs(on_elements) > rounding, on_elements, 0.0))
        except NegativeCycle:
            return False
        # Elastic trips can be as few or as many as need be, so they must weigh nothing either way.
        beyond = self._problem.trips[~elastic] @ least[~elastic] - weights @ sides.bound
        margin = self._problem.spec.solver.tolerance * (weights @ sides.size)
        return bool(beyond > margin and (least[elastic] >= -rounding).all())

    def _bottleneck(self, assignment: Assignment) -> Proof | None:
        """Loosen every limit by the same least share. The prices of that fall on a set of limits with none to spare."""
        sides = self._sides
        way = sparse.csc_array(sides.size[:, None])
        if (optimum := self._optimum(assignment, np.inf, way, np.array([self._problem.trips.sum()]))) is None:
            return None
        shares = optimum.prices * sides.size
        weights = np.where(shares > 1e-9 * shares.max(), optimum.prices, 0.0)
        if not self._proves(weights, assignment):
            return None
        return Proof(weights / (weights * sides.weight).max(), assignment, smallest=True)

    def _shortfall(self, optimum: Optimum, vehicles: Floats) -> float | None:
        """In vehicles. None if the limits would still conflict, as lower limits can."""
        if (optimum.excess > 1e-9 * self._sides.size).any():
            return None
        return float(optimum.unserved @ np.where(self._problem.demand.elastic, 0.0, vehicles))

    def _optimum(
        self, assignment: Assignment, unserved: Floats | float, ways: sparse.csc_array, costs: Floats
    ) -> Optimum | None:
        """Column generation to the end, with routes costing nothing. None if time runs out."""
        problem, sides, nothing = self._problem, self._sides, np.zeros(self._problem.size)
        plenty = PLENTY * (sides.size / sides.weight)[(sides.counted < 0).sum(axis=1) > 0].sum()
        trips, unserved = (
            np.where(problem.demand.elastic, plenty, problem.trips),
            np.where(problem.demand.elastic, 0.0, unserved),
        )
        master = Master(assignment, trips, sides, nothing, unserved, ways, costs, 1.0)
        quick = np.maximum(self._costs.at(nothing), 0.0)
        quick *= TIE_BREAK / (problem.by_class(quick).max() or 1.0)
        while optimum := master.solve(assignment, self._deadline.left):
            priced = sides.counted.T @ optimum.prices
            try:
                assignment = assignment.grown(priced + quick, 0.0, np.inf)[0]
                if not master.extend(assignment):
                    assignment = assignment.grown(np.where(np.abs(priced) > 1e-12, priced, 0.0), 0.0, np.inf)[0]
                    if not master.extend(assignment):
                        return optimum
            except NegativeCycle as cycle:
                if not master.allow(cycle.elements):
                    return optimum
        return None
