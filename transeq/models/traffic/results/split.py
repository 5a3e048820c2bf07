"""Link flows do not fix which pairs and classes take which routes. This picks the split of greatest entropy.

1. Each origin's bush is widened to all its routes that tie with the best (`network/widening.py`).
2. The choices in those bushes are listed, each once for a class (`network/choices.py`).
3. Newton's method finds their shares (`network/entropy.py`), under the totals of `split_rows.py`.
4. The bushes take those shares, and the residuals are computed again.

Costs are right only to the tolerance, so a tie has a margin. Within it a route's prior weight is exp(-extra cost /
scale), which is next to nothing at the margin, so it hardly matters where that lies. The multipliers cancel any cost
that all classes share, so the prior changes nothing between routes that truly tie.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.errors import Findings
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.results.split_rows import rows_to_keep, springs
from transeq.models.traffic.solve.round import Round, measure
from transeq.network.assignment import Assignment
from transeq.network.bushes import Bushes
from transeq.network.choices import Choices, choices_of, merged, nesting_of, with_shares
from transeq.network.entropy import GreatestEntropy
from transeq.network.nesting import beyond_least
from transeq.network.router import Block
from transeq.network.shifts import Thresholds
from transeq.network.widening import widened

# Routes tie within this share of a trip's cost, times the root of the tolerance. That is far more than the error in
# a cost, and far less than most true differences.
MARGIN = 0.1
# The margin is this many scales of the prior.
SCALES = 16.0
# The steps end when they move less than this share of the tolerance, as a share of all the flow that has a choice.
FINE = 1e-3
# The same for a model too large for exact steps, in which the last digits would take longer than the solve.
COARSE = 100.0
ROUNDING = 1e-14
MOST_STEPS = 60
# A share below this part of the tolerance is one on its way to zero.
VANISHING = 1e-2
# Each time the split misses the tolerance, its steps are taken this much further, and its prior made twice as steep.
REFINEMENT = 0.2
ATTEMPTS = 3
UNIT = 1.0
MENDS = 1
FORCE = 0
# Nothing follows the last search, so it need look for no shifts.
NO_SHIFTS = Thresholds(worth=np.inf)


def depends_on_split(problem: TrafficProblem) -> bool:
    """Whether anything that is reported does."""
    wanted = problem.spec.analysis
    by_route = wanted.routes or wanted.skims or wanted.select_links
    return bool(by_route or len(problem.classes) > 1 or problem.roads.turn_penalty.any())


def split_by_rule(problem: TrafficProblem, last: Round, findings: Findings, begin: Callable[[str], None]) -> Round:
    """The same equilibrium with the split of greatest entropy, or else `last` and a notice.

    `begin` takes a sentence of progress, or an empty one, before each piece of work. It raises if the run should stop.
    """
    tolerance = problem.spec.solver.tolerance
    margin = MARGIN * np.sqrt(tolerance) * last.trip_cost
    held = np.ones(len(problem.roads.links), bool)
    ties = _Ties(problem, last, held, margin, begin)
    if not len(ties.flow):
        return last
    log_prior = -SCALES * np.minimum(ties.extra_cost / margin, 1.0)
    rows = rows_to_keep(problem, last, ties.travels, held)
    newton = GreatestEntropy(ties.nesting, ties.flow, log_prior, rows)
    if _converge(newton, tolerance, begin):
        for attempt in range(ATTEMPTS):
            if attempt or not newton.is_exact:
                rows, give = springs(problem, last, ties.travels, UNIT * margin)
                for _ in range(MENDS):
                    newton.mend(rows, give, -attempt * ties.extra_cost / (UNIT * margin) * (_ == 0))
            begin("Checking the split.")
            shares = newton.loading.shares
            is_real = shares > max(VANISHING * tolerance, 10 * ROUNDING)
            split = _measured(problem, last, ties.assignment(ties.nesting.shares(shares * is_real)))
            if split.residuals.worst <= tolerance and attempt >= FORCE:
                return split
    text = "Class, route and select-link flows are not the split of greatest entropy, which would miss the tolerance."
    findings.notice("not-proportional", text)
    return last


def _converge(newton: GreatestEntropy, tolerance: float, begin: Callable[[str], None]) -> bool:
    for step in range(MOST_STEPS):
        begin("")
        moved = np.abs(newton.step()).sum() / newton.loading.flow.sum()
        if moved <= max((FINE if newton.is_exact else COARSE) * tolerance, ROUNDING):
            return True
    return bool(moved <= COARSE * tolerance)


def _measured(problem: TrafficProblem, last: Round, split: Assignment) -> Round:
    """Where the split leaves every flow as it was, but for rounding, no digit of the answer changes."""
    change = np.abs(split.flows - last.flows)
    if (change <= 0.1 * problem.spec.solver.tolerance * np.abs(last.flows)).all():
        return replace(last, assignment=replace(split, flows=last.flows))
    return measure(problem, split, last.costs, last.prices, NO_SHIFTS)


class _Ties:
    """The options of all classes, end to end, with the solver's `flow` and the `extra_cost` of each.

    `travels` is (options, the classes' links and turns).
    """

    def __init__(
        self, problem: TrafficProblem, last: Round, held: Flags, margin: float, begin: Callable[[str], None]
    ) -> None:
        self._solved = last.assignment
        router = last.assignment.router
        costs = _arc_costs(problem, last, held)
        found = router.map(partial(self._in_block, costs, margin, begin), last.assignment.blocks)
        self._bushes = [bushes for bushes, _, _ in found]
        self._of_side: list[Ints] = []
        self._classes: dict[int, Choices] = {}
        for group in map(int, np.unique(router.group)):
            own = [listed for block, listed in zip(router.blocks, found, strict=True) if block.group == group]
            self._classes[group], numbers = merged([choices for _, choices, _ in own])
            self._of_side += [new[of_side] for new, (_, _, of_side) in zip(numbers, own, strict=True)]

        classes = self._classes
        self.nesting = nesting_of(list(classes.values()))
        self.flow = np.concatenate([choices.flow for choices in classes.values()])
        own_costs = np.concatenate([choices.travels @ costs[group] for group, choices in classes.items()])
        self.extra_cost = beyond_least(self.nesting, own_costs)
        self.travels = sparse.vstack([classes[group].travels @ self._elements(group) for group in classes], "csr")

    def assignment(self, shares: Floats) -> Assignment:
        """With these shares of the options. It spoils any that this gave before."""
        ends = np.cumsum([len(choices.flow) for choices in self._classes.values()])
        by_class = dict(zip(self._classes, np.split(shares, ends[:-1]), strict=True))

        def rewrite(block: Block, bushes: Bushes, of_side: Ints) -> Bushes:
            return with_shares(bushes, of_side, self._classes[block.group], by_class[block.group])

        router = self._solved.router
        return Assignment.of(router, router.map(rewrite, self._bushes, self._of_side), self._solved.trips)

    def _in_block(
        self, costs: Floats, margin: float, begin: Callable[[str], None], block: Block, bushes: Bushes
    ) -> tuple[Bushes, Choices, Ints]:
        begin("")
        arcs = self._solved.router.graph.arcs
        trips = self._solved.trips[block.span]
        wide = widened(arcs, block, bushes, trips, costs[block.group], margin)
        return wide, *choices_of(arcs, block.pairs, trips, wide)

    def _elements(self, group: int) -> sparse.csr_array:
        """(arcs, the classes' links and turns): what each arc travels for this class."""
        router = self._solved.router
        element = router.element[group]
        arcs = np.flatnonzero(element >= 0)
        return sparse.csr_array((np.ones(len(arcs)), (arcs, element[arcs])), (len(element), router.roads))


def _arc_costs(problem: TrafficProblem, last: Round, held: Flags) -> Floats:
    """(classes, arcs): the costs that routes are chosen by. A link that must stay empty is no part of any tie."""
    router = last.assignment.router
    costs = last.costs.at(last.flows) + problem.inequalities.priced.T @ last.prices
    stays_empty = np.zeros(problem.size, bool)
    problem.on_links(stays_empty)[:] = held & ~problem.on_links(last.flows).any(axis=0)
    return np.where(router.on_arcs(stays_empty), np.inf, router.arc_costs(costs).reduced)
