"""Column generation: of a million lanes a few thousand carry flow, and only those are shown to the solver.

Each round hands the restricted master problem, over a working set of arcs, to `vi.solve`. Its node prices give every
other arc a reduced cost, and those that would gain most enter the set. When none would, the answer holds for the whole
network. A round that adds no arc is followed by one in finer units, for as long as that helps.

See Lübbecke and Desrosiers, "Selected topics in column generation", Operations Research, 2005.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from transeq import vi
from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.methods import uses_only_values
from transeq.models.commodity.build.network import Network, Trade, totals
from transeq.models.commodity.build.sizes import FAR
from transeq.models.commodity.solve.budget import RunBudget
from transeq.models.commodity.solve.focus import focus_on
from transeq.models.commodity.solve.formulation import Formulation
from transeq.models.commodity.solve.residuals import Terms, measure
from transeq.models.commodity.solve.tidy import tidied
from transeq.vi.driver import ADVICE, Ending, Record, Stop, drive
from transeq.vi.residuals import SPREAD

# Below this many lanes, choosing among them costs more than it saves.
FEW_LANES = 2000
# How many lanes into each node, and out of it, are taken at first and in each later round.
FIRST_LANES = 6
LATER_LANES = 3
# A node is pinched if its first lanes have room for less than this multiple of its demand. It gets this many.
AMPLE_ROOM = 2.0
PINCHED_LANES = 60
# Where lanes may leave the working set, this many unused ones stay for each that is used.
RESERVE = 0.5
# An arc enters if it gains this share of the tolerance, so that those left out are well within it.
ENTRY_SHARE = 0.5
# Scores that differ by less than this share are tied.
TIE = 1e-12

# Only a guard against cycling: tens of rounds are usual.
MOST_ROUNDS = 1000
# Each round gains at least five digits, so these many on one working set span any two sizes that a model may hold.
MOST_REFINEMENTS = 12
# A stalled round has not failed if it cut its residuals to this share.
GAIN = 1e-2
# Residuals above this are of a start that was nowhere near, so a gain is counted only from here.
NOWHERE_NEAR = 1e-2
# So many stalled rounds are tried again with larger units, before any other approach.
MOST_REGROWTHS = 3


@dataclass(frozen=True)
class TradeResult:
    """The best trade of the rounds, and the arcs that they worked with, which may have proved `infeasible`."""

    trade: Trade
    ending: Ending
    reason: str
    working: Flags
    infeasible: bool = False


def generate_columns(network: Network, budget: RunBudget, working: Flags, start: Trade | None = None) -> TradeResult:
    """Find an equilibrium, beginning with the `working` arcs and those that the `start` uses."""
    start = start or network.idle()
    rounds = _Rounds(network, budget, working | (start.flows > 0))
    run = drive(rounds.steps(start), Stop(budget.solver.tolerance, MOST_ROUNDS, budget.clock.left))
    result = TradeResult(run.best, run.ending, run.message, rounds.working)
    last = rounds.last
    if last is None:
        return result
    if run.ending in ("stalled", "failed") and last.ending != "solved":
        return replace(result, ending=last.ending, reason=last.message, infeasible=last.status == "infeasible")
    if run.ending == "stalled" and budget.iterations_left == 0:
        return replace(result, ending="iterations", reason=ADVICE["iterations"])
    return replace(result, infeasible=last.status == "infeasible")


def every_arc(network: Network) -> Flags:
    return np.ones(len(network.arcs), bool)


def first_columns(network: Network) -> Flags:
    """Every arc that is not a lane, and the cheapest lanes of each node, but none that is prohibitive."""
    working = every_arc(network)
    if network.lanes > max(FEW_LANES, 2 * FIRST_LANES * network.outside):
        lanes = slice(network.lanes)
        heads = network.arcs.head[lanes]
        costs = network.arcs.base[lanes]
        is_open = network.box.upper[lanes] > 0
        if not is_open.all():
            costs = np.where(is_open, costs, np.finfo(float).max / 2)
        working[lanes] = _best_at_both_ends(network.arcs.tail[lanes], heads, costs, FIRST_LANES)

        into_pinched = np.flatnonzero(_pinched(network, working)[heads])
        cheapest = _lowest(heads[into_pinched], _untied(costs[into_pinched]), PINCHED_LANES)
        working[into_pinched[cheapest]] = True
    return working & ~network.prohibitive


class _Rounds:
    """The rounds on one network. `working` is the present set of arcs, and `last` what the core last returned."""

    def __init__(self, network: Network, budget: RunBudget, working: Flags) -> None:
        self._network = network
        self._budget = budget
        self._by_values = uses_only_values(budget.solver, network)
        self._retries = _Retries(network, self._by_values)
        self._has_left = np.zeros(len(working), bool)
        self.working = working
        self.last: vi.Solution | None = None

    def steps(self, trade: Trade) -> Iterator[tuple[Trade, vi.Residuals]]:
        """The start, then the trade after each round, with its residuals over the whole network."""
        residuals = measure(Terms(self._network, trade))
        if not self._budget.history:
            self._budget.record(residuals)
        yield trade, residuals

        while self._budget.iterations_left != 0:
            trade, solution = self._solve_master(trade)
            if solution.status == "infeasible":
                return
            terms = Terms(self._network, trade)
            residuals = measure(terms)
            if solution.iterations:
                self._budget.amend(residuals)
            yield trade, residuals

            if solution.failure:
                raise solution.failure
            if solution.ending == "interrupted":
                self._budget.clock.interrupt()
                raise KeyboardInterrupt
            if solution.ending == "time" or (solution.ending == "iterations" and self._by_values):
                return
            has_new_columns = self._add_columns(terms)
            if not self._retries.plan_next(solution, has_new_columns):
                return

    def _solve_master(self, start: Trade) -> tuple[Trade, vi.Solution]:
        budget = self._budget
        solver = budget.solver
        approach = self._retries.approach
        chosen = np.flatnonzero(self.working)
        network = self._network.take(chosen)
        start = network.without_bound_multipliers(start.with_flows(start.flows[chosen]))
        expected = self._retries.expected_flows[chosen]
        focus = focus_on(network, start, solver.tolerance, expected, approach.boldly, approach.finely)
        if approach.strictly:
            focus = replace(focus, floors=None)
        master = Formulation(network, start, focus, floored=approach.floored, for_newton=solver.method == "newton")

        solution = vi.solve(
            master.problem,
            solver.method,
            tolerance=solver.tolerance,
            max_iterations=budget.iterations_left,
            time_limit=budget.clock.left,
            start=master.start,
            beta=solver.beta,
            delta=solver.delta,
            mu=solver.mu,
            measure=master.measure,
            progress=self._record_iteration,
            certify=False,
        )
        self.last = solution
        budget.round_methods.append(solution.method)
        self._retries.note_growth(solution, chosen, master.peak_flows, focus.flow.arc)
        budget.notices.extend(solution.notices)

        trade = tidied(network, master.trade(solution.point), solver.tolerance)
        flows = np.zeros(len(self.working))
        flows[chosen] = trade.flows
        return trade.with_flows(flows), solution

    def _add_columns(self, terms: Terms) -> bool:
        """Add the arcs that would gain most to the working set. False if none would gain."""
        network = self._network
        reduced_costs = terms.reduced_costs
        gaining = np.flatnonzero(reduced_costs < 0)
        gaining = gaining[~self.working[gaining] & (network.box.upper[gaining] > 0)]
        least_gain = ENTRY_SHARE * self._budget.solver.tolerance * terms.price(gaining) + terms.noise(gaining)
        gaining = gaining[reduced_costs[gaining] < -least_gain]
        if not len(gaining):
            return False

        entering = _entering(network, gaining, reduced_costs)
        has_cross_effects = network.curves is not None and network.curves.cross is not None
        if network.has_markups or has_cross_effects:
            # An asymmetric system slows down steeply with its lanes. Each may leave once, so the rounds cannot cycle.
            best_first = np.argsort(reduced_costs[entering], kind="stable")
            entering = entering[best_first[: network.outside]]
            leaving = _leaving(terms, self.working)
            self.working[leaving[~self._has_left[leaving]]] = False
            self._has_left[leaving] = True
        self.working[entering] = True
        return True

    def _record_iteration(self, record: Record | str) -> None:
        if isinstance(record, Record) and record.iteration:
            self._budget.record(_residuals_of(record))


class _Approach(NamedTuple):
    """Whether a round expects the largest sizes there are or only small changes, and whether prices have a floor.

    A round is run `strictly`, to the whole network's standard, after one that found nothing to do by its own.
    """

    boldly: bool = False
    finely: bool = False
    floored: bool = True
    strictly: bool = False


class _Retries:
    """Decides the `approach` of the next round and the `expected_flows` on each arc, and when to give up."""

    def __init__(self, network: Network, by_values: bool) -> None:
        self.approach = _Approach()
        self.expected_flows = np.zeros(len(network.arcs))
        self._by_values = by_values
        self._has_outgrown = False
        self._refinements = 0
        self._regrowths = 0

        # What is tried each time that a round fails. A floor matters only under ad valorem rates, and a method that
        # uses only values takes no units from us.
        fallbacks = [_Approach(floored=False), _Approach(boldly=True), _Approach(boldly=True, floored=False)]
        if (network.sizes.flow.largest > FAR * network.sizes.flow.least).any():
            # Units the size of a vast flow cannot resolve the small ones that it is balanced with.
            finely = _Approach(finely=True)
            fallbacks = [finely, *fallbacks, finely]
        if not network.has_markups:
            fallbacks = [approach for approach in fallbacks if approach.floored]
        if by_values:
            fallbacks = [approach for approach in fallbacks if not (approach.boldly or approach.finely)]
        self._fallbacks = fallbacks

    def note_growth(self, solution: vi.Solution, arcs: Ints, peaks: Floats, units: Floats) -> None:
        """A method that takes our units stalls where flows outgrow them, and has then shown which those are."""
        may_have_outgrown = solution.ending != "solved" and not self._by_values
        outgrown = may_have_outgrown & (peaks > SPREAD * np.maximum(units, self.expected_flows[arcs]))
        self._has_outgrown = bool(outgrown.any())
        if self._has_outgrown:
            self.expected_flows[arcs[outgrown]] = peaks[outgrown]
        else:
            self.expected_flows = np.zeros(len(self.expected_flows))

    def plan_next(self, solution: vi.Solution, has_new_columns: bool) -> bool:
        """Choose the approach of the round after this one. False if there is nothing left to try."""
        self._refinements = 0 if has_new_columns else self._refinements + 1
        if self._has_gained(solution) or self.approach.boldly:
            did_nothing = not solution.iterations and not has_new_columns
            self.approach = self.approach._replace(boldly=False, strictly=did_nothing)
        elif self._has_outgrown and self._regrowths < MOST_REGROWTHS:
            self._regrowths += 1
        elif self._fallbacks:
            self.approach = self._fallbacks.pop(0)
        elif not has_new_columns:
            return False
        return self._refinements <= MOST_REFINEMENTS

    def _has_gained(self, solution: vi.Solution) -> bool:
        """A round that ends on its own rounding has still done what one round can."""
        if solution.ending == "solved":
            return True
        at_first = min(_residuals_of(solution.history[0]).worst, NOWHERE_NEAR)
        return not self._by_values and solution.residuals.worst < GAIN * at_first


def _residuals_of(record: Record) -> vi.Residuals:
    return vi.Residuals(record.gap, record.violation, record.complementarity)


def _pinched(network: Network, working: Flags) -> Flags:
    """The nodes whose working lanes have too little room to be likely to meet their demand."""
    restricted = network.take(np.flatnonzero(working))
    room = totals(restricted.arcs.head, restricted.box.upper, network.node_count)
    demand = totals(restricted.arcs.tail, restricted.arcs.lower, network.node_count)
    return room < AMPLE_ROOM * demand


def _entering(network: Network, gaining: Ints, reduced_costs: Floats) -> Ints:
    """Of the `gaining` arcs, the lanes of each node that gain most, and all that are not lanes."""
    is_lane = gaining < network.lanes
    lanes = gaining[is_lane]
    best = _best_at_both_ends(network.arcs.tail[lanes], network.arcs.head[lanes], reduced_costs[lanes], LATER_LANES)
    return np.concatenate([lanes[best], gaining[~is_lane]])


def _leaving(terms: Terms, working: Flags) -> Ints:
    """The unused working lanes, but for those that are nearest to being used."""
    lanes = np.flatnonzero(working[: terms.network.lanes])
    unused = lanes[(terms.trade.flows[lanes] == 0) & (terms.reduced_costs[lanes] > 0)]
    nearest_first: Ints = unused[np.argsort(terms.reduced_costs[unused], kind="stable")]
    staying = int(RESERVE * (len(lanes) - len(unused)))
    return nearest_first[staying:]


def _best_at_both_ends(tails: Ints, heads: Ints, scores: Floats, count: int) -> Flags:
    """The lanes that are among the `count` of lowest score at their tail, or at their head."""
    scores = _untied(scores)
    best = np.zeros(len(scores), bool)
    best[_lowest(tails, scores, count)] = True
    best[_lowest(heads, scores, count)] = True
    return best


def _untied(scores: Floats) -> Floats:
    """Chance breaks ties, which would otherwise all go to the same few nodes."""
    sizes = np.abs(scores)
    sizes += np.finfo(float).tiny / TIE**2  # so that scores of zero are untied too
    blurred = np.random.default_rng(0).uniform(0.0, TIE, len(scores))
    blurred *= sizes
    blurred += scores
    return blurred


def _lowest(nodes: Ints, scores: Floats, count: int) -> Ints:
    """The positions of the `count` lowest scores of each node."""
    # Deal each node's scores into `count` piles. The worst of the piles' best bounds those wanted, so few need sorting.
    piles = nodes * count
    piles += np.random.default_rng(1).integers(0, count, len(scores), np.uint8)
    best_of_pile = np.full((nodes.max(initial=0) + 1) * count, np.inf)
    np.minimum.at(best_of_pile, piles, scores)
    threshold = best_of_pile.reshape(-1, count).max(axis=1)

    candidates: Ints = np.flatnonzero(scores <= threshold[nodes])
    candidates = candidates[np.lexsort((scores[candidates], nodes[candidates]))]
    sorted_nodes = nodes[candidates]
    rank = np.arange(len(candidates)) - np.searchsorted(sorted_nodes, sorted_nodes)
    return candidates[rank < count]
