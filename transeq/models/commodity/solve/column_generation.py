"""Solve on a working set of arcs, price all the others, add the attractive ones, and repeat.

A round that adds no arc is followed by one in finer units, for as long as that helps.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from transeq import vi
from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.network import Network, Trade
from transeq.models.commodity.solve.budget import Effort
from transeq.models.commodity.solve.focus import focus_on
from transeq.models.commodity.solve.formulation import Formulation
from transeq.models.commodity.solve.residuals import Terms, measure
from transeq.models.commodity.solve.tidy import tidied
from transeq.models.commodity.solve.working_set import entering, leaving
from transeq.vi.driver import ADVICE, Ending, Record, Stop, drive
from transeq.vi.residuals import SPREAD

MOST_ROUNDS = 1000
# Each round gains at least five digits, so these many on one working set span any two sizes that a model may hold.
MOST_REFINEMENTS = 12
# A stalled round has not failed if it cut its residuals to this share, and they are small.
GAIN = 1e-2
# So many stalled rounds are tried again with larger units, before any other approach.
MOST_REGROWTHS = 3


class _Approach(NamedTuple):
    """Whether a round expects the largest sizes that there are, and whether taxed prices have a floor.

    A round is run `strictly`, to the whole network's standard, after one that found nothing to do by its own.
    """

    boldly: bool = False
    floored: bool = True
    strictly: bool = False


# What the next round tries, each time that one fails.
FALLBACKS = (_Approach(floored=False), _Approach(boldly=True), _Approach(boldly=True, floored=False))


@dataclass(frozen=True)
class Found:
    """The best trade of a search, and the arcs that it worked with, which may have proved `infeasible`."""

    trade: Trade
    ending: Ending
    reason: str
    method: str
    working: Flags
    infeasible: bool


def search(network: Network, effort: Effort, working: Flags, start: Trade | None = None) -> Found:
    """Find an equilibrium, beginning with the `working` arcs."""
    start = start or network.idle()
    rounds = _Rounds(network, effort, working | (start.flows > 0))
    run = drive(rounds.steps(start), Stop(effort.solver.tolerance, MOST_ROUNDS, effort.time_left))
    ending, reason, last = run.ending, run.message, rounds.last
    if last is None:
        return Found(run.best, ending, reason, effort.solver.method, rounds.working, infeasible=False)
    if ending in ("stalled", "failed") and last.ending != "solved":
        ending, reason = last.ending, last.message
    elif ending == "stalled" and effort.iterations_left == 0:
        ending, reason = "iterations", ADVICE["iterations"]
    return Found(run.best, ending, reason, last.method, rounds.working, last.status == "infeasible")


class _Rounds:
    def __init__(self, network: Network, effort: Effort, working: Flags) -> None:
        self._network, self._effort = network, effort
        self.working, self._has_left = working, np.zeros(len(working), bool)
        self._expected, self._has_outgrown = np.zeros(len(working)), False
        self.last: vi.Solution | None = None

    def steps(self, trade: Trade) -> Iterator[tuple[Trade, vi.Residuals]]:
        """The start, then the trade after each round, with its residuals over the whole network."""
        residuals = measure(self._network, trade)
        if not self._effort.history:
            self._effort.record(residuals)
        yield trade, residuals
        approach, fallbacks = _Approach(), self._fallbacks()
        refinements = regrowths = 0
        while self._effort.iterations_left != 0 and refinements <= MOST_REFINEMENTS:
            trade, solution = self._solve(trade, approach)
            if solution.status == "infeasible":
                return
            margins = self._network.margins(trade)
            residuals = measure(self._network, trade, margins)
            if solution.iterations:
                self._effort.amend(residuals)
            yield trade, residuals
            if solution.failure:
                raise solution.failure
            if solution.ending == "interrupted":
                raise KeyboardInterrupt
            if solution.ending == "time" or (solution.ending == "iterations" and not self._is_newton):
                return
            admitted = self._admit(trade, margins)
            refinements = 0 if admitted else refinements + 1
            if self._has_gained(solution) or approach.boldly:
                approach = approach._replace(boldly=False, strictly=not (solution.iterations or admitted))
            elif self._has_outgrown and regrowths < MOST_REGROWTHS:
                regrowths += 1
            elif fallbacks:
                approach = fallbacks.pop(0)
            elif not admitted:
                return

    @property
    def _is_newton(self) -> bool:
        return self.last is not None and self.last.method in ("newton", "highs")

    def _has_gained(self, solution: vi.Solution) -> bool:
        """A round that ends on its own rounding has still done what one round can."""
        worst, at_first = solution.residuals.worst, vi.Residuals(*solution.history[0][2:]).worst
        return solution.ending == "solved" or (self._is_newton and worst < GAIN * min(at_first, 0.01))

    def _fallbacks(self) -> list[_Approach]:
        """Only Newton's method takes its units from us, and a floor matters only under ad valorem rates."""
        curves = self._network.curves
        by_values = self._effort.solver.method in ("adm", "adm-fast") or not (curves is None or curves.has_slopes)
        return [
            approach
            for approach in FALLBACKS
            if (approach.floored or self._network.has_markups) and not (approach.boldly and by_values)
        ]

    def _solve(self, start: Trade, approach: _Approach) -> tuple[Trade, vi.Solution]:
        chosen, solver = np.flatnonzero(self.working), self._effort.solver
        network = self._network.take(chosen)
        start = network.without_bounds(start._replace(flows=start.flows[chosen]))
        focus = focus_on(network, start, solver.tolerance, self._expected[chosen], approach.boldly)
        focus = replace(focus, floors=None) if approach.strictly else focus
        formulation = Formulation(network, start, focus, approach.floored)
        self.last = solution = vi.solve(
            formulation.problem,
            solver.method,
            tolerance=solver.tolerance,
            max_iterations=self._effort.iterations_left,
            time_limit=self._effort.time_left,
            start=formulation.start,
            beta=solver.beta,
            delta=solver.delta,
            mu=solver.mu,
            measure=formulation.measure,
            progress=self._observe,
            certify=False,
        )
        self._expect(chosen, formulation.peak_flows, focus.arc_flow, solution.ending == "solved")
        # Any ad valorem tariff makes f a little less than monotone, which is worth telling only if that did harm.
        if solution.ending != "solved" or not self._network.has_markups:
            self._effort.notices.extend(solution.notices)
        trade = tidied(network, formulation.trade(solution.point), solver.tolerance)
        flows = np.zeros(len(self.working))
        flows[chosen] = trade.flows
        return trade._replace(flows=flows), solution

    def _expect(self, chosen: Ints, peaks: Floats, units: Floats, solved: bool) -> None:
        """Newton's method stalls where flows outgrow their units, and has then shown which those are."""
        outgrown = (peaks > SPREAD * np.maximum(units, self._expected[chosen])) & (self._is_newton and not solved)
        self._has_outgrown = bool(outgrown.any())
        if not self._has_outgrown:
            self._expected[:] = 0.0
        self._expected[chosen[outgrown]] = peaks[outgrown]

    def _admit(self, trade: Trade, margins: Floats) -> bool:
        """Add the most attractive arcs to the working set, if there are any."""
        network = self._network
        attractive = np.flatnonzero(margins < 0)
        attractive = attractive[~self.working[attractive] & (network.box.upper[attractive] > 0)]
        terms = Terms(network, trade)
        threshold = self._effort.solver.tolerance * terms.price(attractive) / 2 + terms.noise(attractive)
        attractive = attractive[margins[attractive] < -threshold]
        if not len(attractive):
            return False
        best = entering(network, attractive, margins)
        if network.has_markups or (network.curves is not None and network.curves.cross is not None):
            # An asymmetric system slows down steeply with its lanes. Each may leave once, so the rounds cannot cycle.
            best = best[np.argsort(margins[best], kind="stable")[: network.outside]]
            idle = leaving(network, self.working, trade.flows, margins)
            self.working[idle[~self._has_left[idle]]] = False
            self._has_left[idle] = True
        self.working[best] = True
        return True

    def _observe(self, record: Record | str) -> None:
        if not isinstance(record, str) and record.iteration:
            self._effort.record(vi.Residuals(*record[2:]))
