"""Link flows do not fix which pairs and classes take which routes. This settles it by proportionality.

Wherever several pairs or classes choose between the same two stretches of road, they split in the same ratio (after
Bar-Gera). Flow only changes hands, so link flows, costs and limits are untouched.
"""

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.errors import Findings
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.round import Round, measure, search
from transeq.network.assignment import Assignment
from transeq.network.graph import label
from transeq.network.swaps import equalise

# Equally cheap routes that a pair does not yet hold are found by searching with costs nudged up and down at random.
NUDGE = 1e-4
MOST_PASSES = 500
# The searches that make flows proportional. Class flows settle in one, and each pair's routes take several.
SEARCHES_FOR_CLASSES = 1
SEARCHES_FOR_ROUTES = 6


def split_by_rule(problem: TrafficProblem, last: Round, findings: Findings) -> Round:
    """Only where some result tells pairs or classes apart, since it takes a few more searches."""
    wanted = problem.spec.analysis
    by_route = wanted.routes or wanted.skims or bool(wanted.select_links)
    if not by_route and len(problem.classes) == 1:
        return last
    assignment = proportional(problem, last, SEARCHES_FOR_ROUTES if by_route else SEARCHES_FOR_CLASSES)
    even = measure(problem, assignment, last.costs, last.prices)
    if even.residuals.worst <= problem.spec.solver.tolerance:
        return even
    text = "Route and class flows are not proportional, as that would have missed the tolerance."
    findings.notice("not-proportional", text)
    return last


def proportional(problem: TrafficProblem, last: Round, searches: int) -> Assignment:
    assignment, random = last.assignment, np.random.default_rng(0)
    plain, added = last.costs.at(last.flows), problem.inequalities.priced.T @ last.prices
    typical = last.floor / (problem.by_class(last.flows).sum() or 1.0)
    for _ in range(searches):
        nudge = np.resize(random.random(problem.roads.elements), problem.size)
        for way in (nudge, 1 - nudge):
            assignment = search(problem, assignment, plain + NUDGE * typical * way, added, 0.0, np.inf).assignment
    one, other, swap = _choices(assignment, _keys(problem, last))
    return assignment.with_flow(equalise(assignment.flow, one, other, swap, MOST_PASSES))


def _keys(problem: TrafficProblem, last: Round) -> list[Floats]:
    """Random whole numbers that are equal for the classes on a link, if these pay and count the same there."""
    mix = np.random.default_rng(0).random(len(problem.inequalities))
    element = np.arange(problem.size) % problem.roads.elements
    alike = label(element, last.costs.fixed, problem.inequalities.counted.T @ mix, problem.inequalities.priced.T @ mix)
    return [(label(alike, half) >> np.uint64(24)).astype(float) for half in range(2)]


def _choices(assignment: Assignment, keys: list[Floats]) -> tuple[Ints, Ints, Ints]:
    """Every two routes of one pair, and the swap between them, in the order of those swaps that are shared."""
    pair = assignment.pair
    later = np.searchsorted(pair, pair, "right") - 1 - np.arange(len(pair))
    one = np.repeat(np.arange(len(pair)), later)
    other = one + 1 + np.arange(len(one)) - np.repeat(np.cumsum(later) - later, later)
    high, low = (assignment.sums(key).astype(np.int64) for key in keys)
    key = (high << 32) + low
    difference = key[other] - key[one]
    one, other = np.where(difference > 0, one, other), np.where(difference > 0, other, one)
    swap = pd.factorize(np.abs(difference))[0]
    shared = np.flatnonzero(np.bincount(swap)[swap] > 1)
    shared = shared[np.argsort(swap[shared], kind="stable")]
    return one[shared], other[shared], swap[shared]
