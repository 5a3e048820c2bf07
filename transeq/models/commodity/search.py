"""Solve on a working set of arcs, price all the others, add the attractive ones, and repeat."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from transeq import vi
from transeq.arrays import Flags, Floats
from transeq.models.commodity.effort import Effort
from transeq.models.commodity.formulation import Formulation
from transeq.models.commodity.network import Network, Trade
from transeq.models.commodity.residuals import measure, typical_of
from transeq.models.commodity.working_set import entering, leaving
from transeq.vi.driver import ADVICE, Ending, Record, Stop, drive

MOST_ROUNDS = 1000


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
    rounds = _Rounds(network, effort, working.copy())
    run = drive(rounds.steps(start or network.idle()), Stop(effort.solver.tolerance, MOST_ROUNDS, effort.time_left))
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
        self.last: vi.Solution | None = None

    def steps(self, trade: Trade) -> Iterator[tuple[Trade, vi.Residuals]]:
        """The start, then the trade after each round, with its residuals over the whole network."""
        residuals = measure(self._network, trade)
        if not self._effort.history:
            self._effort.record(residuals)
        yield trade, residuals
        while self._effort.iterations_left != 0:
            trade, solution = self._solve(trade)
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
            if solution.ending not in ("solved", "stalled") or not self._admit(trade, margins):
                return

    def _solve(self, start: Trade) -> tuple[Trade, vi.Solution]:
        chosen, solver = np.flatnonzero(self.working), self._effort.solver
        formulation = Formulation(self._network.take(chosen))
        self.last = solution = vi.solve(
            formulation.problem,
            solver.method,
            tolerance=solver.tolerance,
            max_iterations=self._effort.iterations_left,
            time_limit=self._effort.time_left,
            start=formulation.point(start._replace(flows=start.flows[chosen])),
            beta=solver.beta,
            delta=solver.delta,
            mu=solver.mu,
            measure=formulation.measure,
            progress=self._observe,
            certify=False,
        )
        # Any ad valorem tariff makes f a little less than monotone, which is worth telling only if that did harm.
        if solution.ending != "solved" or not self._network.has_markups:
            self._effort.notices.extend(solution.notices)
        trade, _ = formulation.trade(solution.point)
        flows = np.zeros(len(self.working))
        flows[chosen] = trade.flows
        return trade._replace(flows=flows), solution

    def _admit(self, trade: Trade, margins: Floats) -> bool:
        """Add the most attractive arcs to the working set, if there are any."""
        network = self._network
        threshold = self._effort.solver.tolerance * typical_of(network, trade).price / 2
        attractive = np.flatnonzero(margins < -threshold)
        attractive = attractive[~self.working[attractive] & (network.arcs.upper[attractive] > 0)]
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
