"""Proving that no flow meets the limits, and explaining why.

A proof is a weight for each limit. If even the lightest route of every trip carries more weight than the bounds allow
together, no flow can meet them (Farkas's lemma). The prices of limits that conflict grow towards such weights.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Flags, Floats
from transeq.models.traffic.build.costs import Costs
from transeq.models.traffic.build.inequalities import Inequalities
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.master import Master, Optimum
from transeq.models.traffic.solve.round import Round
from transeq.network.assignment import Assignment
from transeq.network.potentials import NegativeCycle
from transeq.tables.topology import link_names
from transeq.vi.clock import Clock

# The prices are tried as a proof when violation has not halved in a few rounds, and the linear program after many.
FEW_ROUNDS, MANY_ROUNDS = 3, 25
# Among routes of equal weight, searches prefer the quick ones, by this share of a typical weight.
TIE_BREAK = 1e-7
# An elastic pair may make this many times the trips that lower limits ask for, and an excess costs this many trips.
PLENTY = 100.0
LAST_RESORT = 1e4
# Where an excess is still preferred to serving less, its cost is raised by that factor again, up to this many times.
MOST_RESORTS = 4
# A strict inequality is put to HiGHS with this share to spare, which it can tell from nothing.
STRICTLY = 1e-6
# Sums that differ by less than this share of their terms are equal.
ROUNDING = 1e-12
# HiGHS drops a column's smallest entries, so no limit is loosened by more than this many typical flows at a time.
WIDEST_LOOSENING = 1e6


class Proof(NamedTuple):
    """A weight for each hard side, and routes from which to explain it. A `smallest` one has no side to spare."""

    weights: Floats
    assignment: Assignment
    smallest: bool = False


@dataclass(frozen=True)
class Explanation:
    """`proof` is name and weight; `loosening` is name, bound and loosen_by. What was not found in the time is None.

    A `brimful` model fails only because its trips fill Kleinrock capacities exactly.
    """

    proof: pd.DataFrame
    shortfall: float | None
    loosening: pd.DataFrame | None
    cut_short: bool
    brimful: bool = False


class FeasibilityCheck:
    """Watches the rounds for limits that cannot be met. Kleinrock capacities are hard limits too, and strict.

    `is_feasible` becomes true once the linear program has found a flow that meets them all.
    """

    def __init__(self, problem: TrafficProblem, costs: Costs, clock: Clock) -> None:
        self._problem, self._costs, self._clock = problem, costs, clock
        self._hard = np.flatnonzero(np.isinf(problem.inequalities.highest))
        self._queues = costs.queues
        self._violations: deque[float] = deque(maxlen=MANY_ROUNDS + 1)
        self._rounds, self.has_asked = 0, False
        self.is_feasible = False

    def observe(self, now: Round) -> Proof | None:
        self._rounds += 1
        self._violations.append(now.residuals.violation)
        if self._stuck(MANY_ROUNDS):
            return self.ask(now) or self._try_prices(now)
        return self._try_prices(now) if self._stuck(FEW_ROUNDS) and self._rounds % FEW_ROUNDS == 0 else None

    def ask(self, now: Round) -> Proof | None:
        """Settle the matter by linear programming, once."""
        if self.has_asked or now.residuals.violation <= self._problem.spec.solver.tolerance:
            return None
        self.has_asked = True
        return self._bottleneck(now.assignment)

    def explain(self, proof: Proof) -> Explanation:
        inequalities, names, assignment = self._inequalities, self._names, proof.assignment
        weights = (proof if proof.smallest else self._bottleneck(assignment) or proof).weights
        table = pd.DataFrame({"name": names, "weight": inequalities.sign * weights})[weights > 0].reset_index(drop=True)
        each = sparse.eye_array(len(inequalities), format="csc")
        # A step is made a flow by its limit's largest weight.
        largest = self._problem.limits.scales(1.0)[self._problem.inequalities.row[self._hard]]
        largest = np.append(largest, np.ones(len(self._queues)))
        if (optimum := self._optimum(assignment, np.inf, each, 1 / largest)) is None:
            return Explanation(table, None, None, cut_short=True)
        loosening = pd.DataFrame(
            {"name": names, "bound": inequalities.sign * inequalities.bound, "loosen_by": optimum.excess}
        )
        needed = loosening[optimum.excess > 1e-10 * inequalities.least_size].reset_index(drop=True)
        if needed.empty and weights[len(self._hard) :].any():
            return Explanation(table, 0.0, needed, cut_short=False, brimful=True)
        shortfall = self._shortfall(assignment)
        is_known = shortfall is not None
        return Explanation(table, None if shortfall == np.inf else shortfall, needed, cut_short=not is_known)

    def shut_out(self, assignment: Assignment) -> tuple[pd.Index, Flags] | None:
        """Limits that the fixed trips fill exactly, and the elastic pairs that cannot travel without adding to them."""
        problem, inequalities = self._problem, self._inequalities
        if not len(inequalities):
            return None
        trips = np.where(problem.demand.elastic, STRICTLY * problem.typical_flow, problem.trips)
        if (optimum := self._optimum(assignment, np.inf, *self._common_loosening, trips=trips)) is None:
            return None
        weights = self._weights_of(optimum)
        if (least := self._least_weights(weights, assignment)) is None:
            return None
        beyond, terms = self._beyond(weights, least)
        pairs = problem.demand.elastic & (least > 0)
        return (self._names[weights > 0].unique(), pairs) if beyond >= -ROUNDING * terms and pairs.any() else None

    @cached_property
    def _inequalities(self) -> Inequalities:
        given = self._problem.inequalities[self._hard]
        room = self._costs.queue_room
        ones = np.ones(len(room))
        counted = sparse.vstack([given.counted, self._costs.loading[self._queues]], format="csr")
        count = counted.shape[0]
        return Inequalities(
            row=np.arange(count),
            sign=np.append(given.sign, ones),
            bound=np.append(given.bound, room),
            weight=np.append(given.weight, ones),
            size=np.append(given.size, room),
            least_size=np.append(given.least_size, room),
            highest=np.full(count, np.inf),
            unit=np.ones(count),
            uniform=np.ones(count, bool),
            counted=counted,
            priced=counted,
        )

    @property
    def _names(self) -> pd.Index:
        links = link_names(self._problem.roads.links)[self._costs.links[self._queues]]
        return self._problem.limits.names[self._problem.inequalities.row[self._hard]].append("capacity[" + links + "]")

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
        inequalities = self._inequalities
        if (least := self._least_weights(weights, assignment)) is None:
            return False
        beyond, terms = self._beyond(weights, least)
        # Kleinrock delay is infinite at the capacity itself, so there it is enough to reach the bounds.
        if strict := float(weights[len(self._hard) :] @ inequalities.bound[len(self._hard) :]):
            return beyond >= -ROUNDING * strict
        return bool(
            beyond > self._problem.spec.solver.tolerance * (weights @ inequalities.least_size) + ROUNDING * terms
        )

    def _least_weights(self, weights: Floats, assignment: Assignment) -> Floats | None:
        """The weight of each pair's lightest route. None if more trips, or driving round, could weigh less."""
        counted = self._inequalities.counted
        on_elements = counted.T @ weights
        on_elements[np.abs(on_elements) <= ROUNDING * (abs(counted).T @ weights)] = 0.0
        try:
            _, least = assignment.router.empty().with_shortest_paths(on_elements)
        except NegativeCycle:
            return None
        least[np.abs(least) <= -ROUNDING * on_elements.min(initial=0.0)] = 0.0
        return None if (least[self._problem.demand.elastic] < 0).any() else least

    def _beyond(self, weights: Floats, least: Floats) -> tuple[float, float]:
        """How far the fixed trips outweigh the bounds, and the size of the terms. Elastic trips can stay at home."""
        fixed = np.where(self._problem.demand.elastic, 0.0, self._problem.trips)
        bound = self._inequalities.bound
        return float(fixed @ least - weights @ bound), float(fixed @ np.abs(least) + weights @ np.abs(bound))

    def _bottleneck(self, assignment: Assignment) -> Proof | None:
        """Loosen every limit by the same least share. The prices of that fall on a set of limits with none to spare."""
        inequalities = self._inequalities
        is_strict = np.arange(len(inequalities)) >= len(self._hard)
        tightened = replace(inequalities, bound=inequalities.bound * np.where(is_strict, 1 - STRICTLY, 1.0))
        if (optimum := self._optimum(assignment, np.inf, *self._common_loosening, inequalities=tightened)) is None:
            return None
        self.is_feasible = not optimum.excess.any()
        weights = self._weights_of(optimum)
        if not self._proves(weights, assignment):
            return None
        return Proof(weights / (weights * inequalities.weight).max(), assignment, smallest=True)

    @property
    def _common_loosening(self) -> tuple[sparse.csc_array, Floats]:
        """One way to loosen all limits together, and its cost."""
        problem, inequalities = self._problem, self._inequalities
        steps = np.minimum(inequalities.size, WIDEST_LOOSENING * problem.typical_flow * inequalities.weight)
        return sparse.csc_array(steps[:, None]), np.array([problem.typical_flow * len(problem.trips)])

    def _weights_of(self, optimum: Optimum) -> Floats:
        """Its prices, without those that are only rounding."""
        shares = optimum.prices * self._inequalities.weight
        return np.where(shares > 1e-9 * shares.max(), optimum.prices, 0.0)

    def _shortfall(self, assignment: Assignment) -> float | None:
        """In vehicles. Infinite if no share of the trips meets the limits, and None if the search was cut short."""
        inequalities, demand = self._inequalities, self._problem.demand
        each = sparse.eye_array(len(inequalities), format="csc")
        vehicles = 1 / self._problem.classes.pce[demand.group]

        def is_within(optimum: Optimum) -> bool:
            return bool((optimum.excess <= 1e-9 * inequalities.size).all())

        # With no trips at all only a negative bound is broken.
        if (inequalities.bound < 0).any():
            if (optimum := self._optimum(assignment, 0.0, each, 1 / inequalities.weight)) is None:
                return None
            if not is_within(optimum):
                return np.inf
        for resort in range(1, MOST_RESORTS + 1):
            costs = LAST_RESORT**resort * vehicles.max() / inequalities.weight
            if (optimum := self._optimum(assignment, vehicles, each, costs)) is None:
                return None
            if is_within(optimum):
                return float(optimum.unserved @ np.where(demand.elastic, 0.0, vehicles))
        return None

    def _optimum(
        self,
        assignment: Assignment,
        unserved: Floats | float,
        ways: sparse.csc_array,
        costs: Floats,
        *,
        inequalities: Inequalities | None = None,
        trips: Floats | None = None,
    ) -> Optimum | None:
        """Column generation to the end, with routes costing nothing. None if time runs out.

        Elastic pairs make as many trips as suits the limits, unless `trips` are given.
        """
        problem, nothing = self._problem, np.zeros(self._problem.size)
        inequalities = self._inequalities if inequalities is None else inequalities
        is_free = problem.demand.elastic & (trips is None)
        plenty = PLENTY * (inequalities.size / inequalities.weight)[(inequalities.counted < 0).sum(axis=1) > 0].sum()
        trips = np.where(is_free, plenty, problem.trips if trips is None else trips)
        unserved = np.where(is_free, 0.0, unserved)
        master = Master(assignment, trips, inequalities, nothing, unserved, ways, costs, 1.0, problem.typical_flow)
        quick = np.maximum(self._costs.at(nothing), 0.0)
        quick[: len(self._costs.far_above)] = np.minimum(problem.by_class(quick).ravel(), self._costs.far_above)
        quick *= TIE_BREAK / (problem.by_class(quick).max() or 1.0)
        while optimum := master.solve(assignment, self._clock.left):
            priced = inequalities.counted.T @ optimum.prices
            try:
                assignment = assignment.with_shortest_paths(priced + quick, 0.0, np.inf)[0]
                if not master.extend(assignment):
                    assignment = assignment.with_shortest_paths(
                        np.where(np.abs(priced) > 1e-12, priced, 0.0), 0.0, np.inf
                    )[0]
                    if not master.extend(assignment):
                        return optimum
            except NegativeCycle as cycle:
                if not master.allow(cycle.elements):
                    return optimum
        return None
