"""The gap of a model with far values, in which every trip is judged on its own terms.

The usual relative gap is a mean weighted by cost, so one vast term hides any error in the rest. Two things undo that.

- **Far costs are set apart.** Where two routes share one it cancels exactly, and they are compared on what remains.
- **Small flows are judged without large ones.** The routes of each connected part are ranked by their total cost, and
  the relative gap is taken of all up to each rank. None is judged on less than the total of the lowest tier.

A tier is found by thresholds, and some table of trips stays under each. So before a run ends, the same gaps are taken
up from the very smallest pair, with no tier and a wider leeway.

An elastic pair's demand curve is ranked too, after the pairs or routes, with its reference trips times its price.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.models.traffic.build.costs import Costs
from transeq.models.traffic.build.magnitudes import NEW_TIER, Octaves, in_lowest_tier
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.network.assignment import Assignment
from transeq.network.potentials import NegativeCycle

# A share of the trips may be this many times further from equilibrium than the tolerance lets the whole be.
LEEWAY = 10.0
# The same, however small the share. The smallest pairs of real networks are well within it.
WIDEST_LEEWAY = 1e3
# A far cost that varies with flow is known only to this share.
FAR_COST_PRECISION = 1e-14
# Far elements are marked with random whole numbers below this, so that a float holds a route's sum of them exactly.
LARGEST_MARK = 2**40


class Costed(NamedTuple):
    """A round's flows and prices, with what follows from them."""

    costs: Costs
    flows: Floats  # (elements,)
    prices: Floats  # (inequalities,)
    varying: Floats  # (elements,) the part of each cost that varies with flow
    added: Floats  # (elements,) what the limits add to each cost
    least: Floats  # (pairs,) the least cost
    off_curve: Floats  # (elastic pairs,) the error in trips, times the reference price


@dataclass(frozen=True)
class OwnTerms:
    """`floor` is the least total cost that anything is judged against, and `trip_cost` that of the cheapest trip.

    `of_elements` is what each element's cost counts for, when two routes that differ in it are compared.
    """

    gap: float
    floor: float
    trip_cost: float
    of_elements: Floats


class _Split(NamedTuple):
    """Each element's cost as `near` plus `far`. `blur` is a cost of which the far one's rounding is the tolerance."""

    near: Floats
    far: Floats
    blur: Floats


class _Compared(NamedTuple):
    """What each route costs beyond its pair's best and what that is judged against; and the latter for each pair."""

    excess: Floats
    terms: Floats
    pair_terms: Floats


def own_terms(
    problem: TrafficProblem, assignment: Assignment, now: Costed, may_end: bool
) -> tuple[Assignment, OwnTerms | None]:
    """None where no value is far, so that the usual gap sees everything. The assignment may gain routes.

    `may_end` says whether the usual gap is within the tolerance.
    """
    split = _split(problem, now)
    compared = None
    if split.far[now.flows > 0].any():
        assignment = _with_best_near_routes(assignment, split)
        compared = _compared_exactly(assignment, split)
    pair_terms = compared.pair_terms if compared else np.abs(now.least)

    magnitudes = problem.magnitudes
    curves = now.costs.demand_curves
    curve_sizes = curves["scale"] * curves["base"]
    curve_part = magnitudes.pair_part[problem.demand.elastic]
    sizes = np.append(problem.trips * pair_terms, curve_sizes)
    part = np.append(magnitudes.pair_part, curve_part)
    floors = np.bincount(part, sizes * in_lowest_tier(sizes, part, magnitudes.parts), magnitudes.parts)
    if not floors.any():
        return assignment, None
    has_far_values = compared is not None or LEEWAY * floors[floors > 0].min() < sizes.sum()
    if not (has_far_values or may_end):
        return assignment, None

    if compared is None:
        excess = assignment.sums(split.near + split.far) - now.least[assignment.pair]
        compared = _Compared(excess, pair_terms[assignment.pair], pair_terms)
    route_errors = assignment.flow * np.maximum(compared.excess, 0.0)
    if may_end:
        pair_errors = np.bincount(assignment.pair, route_errors, len(problem.trips))
        neglected = _neglected(problem, sizes, part, np.append(pair_errors, now.off_curve))
        neglected = np.minimum(neglected, _neglected_by_limits(problem, sizes, part, now))
        if not has_far_values and np.isinf(neglected).all():
            return assignment, None
        floors = np.minimum(floors, neglected)

    floor = float(floors[floors > 0].min())
    route_sizes = np.append(assignment.flow * compared.terms, curve_sizes)
    route_part = np.append(magnitudes.pair_part[assignment.pair], curve_part)
    ranks = Octaves(route_sizes, route_part, magnitudes.parts)
    errors = ranks.up_to(np.append(route_errors, now.off_curve))
    totals = np.maximum(ranks.up_to(route_sizes), np.maximum(floors, floor)[:, None])
    return assignment, OwnTerms(
        gap=float((errors / totals).max()) / LEEWAY,
        floor=floor,
        trip_cost=float(pair_terms[pair_terms > 0].min(initial=floor / problem.typical_flow)),
        of_elements=np.abs(split.near) + split.blur,
    )


def _neglected(problem: TrafficProblem, sizes: Floats, part: Ints, errors: Floats) -> Floats:
    """For each part, the least total of its smallest pairs whose gap is beyond the widest leeway; else infinite."""
    ranks = Octaves(sizes, part, problem.magnitudes.parts)
    totals = ranks.up_to(sizes)
    allowed = WIDEST_LEEWAY * problem.spec.solver.tolerance * totals
    is_beyond = (totals > 0) & (ranks.up_to(errors) > allowed)
    return np.asarray(np.where(is_beyond, totals, np.inf).min(axis=1))


def _neglected_by_limits(problem: TrafficProblem, sizes: Floats, part: Ints, now: Costed) -> float:
    """The smallest pair's total, if it is dwarfed and the limits' prices are too far off beside it; else infinite."""
    if not len(now.prices):
        return np.inf
    smallest = float(sizes[sizes > 0].min())
    is_dwarfed = np.bincount(part, sizes) > NEW_TIER * smallest * np.bincount(part, sizes > 0)
    inequalities = problem.inequalities.judged_at(now.flows)
    excess = inequalities.counted @ now.flows - inequalities.bound
    _, complementarity = inequalities.breaches(excess, now.prices, float(sizes.sum()), smallest)
    is_beyond = complementarity > WIDEST_LEEWAY * problem.spec.solver.tolerance
    return smallest if is_beyond and is_dwarfed.any() else np.inf


def _split(problem: TrafficProblem, now: Costed) -> _Split:
    """The kinds of cost are split one by one, since their sum would round a link's time away beside its far toll."""
    costs = now.costs
    homes_are_near = np.full(problem.size - len(costs.far_above), np.inf)
    kinds = np.array([costs.fixed, now.varying, now.added])
    is_far = np.abs(kinds) > np.append(costs.far_above, homes_are_near)
    far = np.where(is_far, kinds, 0.0)

    # A fixed cost cancels exactly. What is far only from the least cost may be an ordinary time beside a tiny one, and
    # is held to the tolerance.
    moving = np.abs(far[1:])
    is_vast = moving > np.append(costs.far_above_middle, homes_are_near)
    vast_share = min(1.0, FAR_COST_PRECISION / problem.spec.solver.tolerance)
    blur = moving * np.where(is_vast, vast_share, 1.0)
    return _Split(near=(kinds - far).sum(axis=0), far=far.sum(axis=0), blur=blur.sum(axis=0))


def _with_best_near_routes(assignment: Assignment, split: _Split) -> Assignment:
    """The usual search cannot see the near costs of a pair that must pay a far one, so this one sets those apart."""
    far_charges = np.maximum(split.far, 0.0)
    far_subsidies = split.far - far_charges
    # The near costs may have a negative cycle that the whole costs lack.
    with suppress(NegativeCycle):
        assignment, _ = assignment.with_shortest_paths(split.near + far_subsidies, 0.0, np.inf, far_charges)
    return assignment


def _compared_exactly(assignment: Assignment, split: _Split) -> _Compared:
    pair = assignment.pair
    near = assignment.sums(split.near)
    near_terms = assignment.sums(np.abs(split.near))

    # First among the routes that take the same far elements, which have the same sum of marks.
    random_marks = np.random.default_rng(0).integers(1, LARGEST_MARK, len(split.far)).astype(float)
    marks = assignment.sums(np.where(split.far != 0, random_marks, 0.0))
    excess = near - pd.Series(near).groupby([pair, marks]).transform("min").to_numpy()
    terms = near_terms.copy()

    # Then, for pairs with a choice of far elements, against their best route by the elements in which they differ.
    marks_of_nearest = marks[assignment.least(near)]
    has_far_choice = np.bincount(pair, marks != marks_of_nearest[pair]) > 0
    routes = np.flatnonzero(has_far_choice[pair])
    elements = assignment.matrix(routes)

    def differences_from(standard: Ints) -> sparse.csr_array:
        return elements - elements[np.searchsorted(routes, standard[pair[routes]])]

    from_busiest = differences_from(assignment.busiest())
    ranking = near.copy()
    ranking[routes] = from_busiest @ split.far + from_busiest @ split.near
    best = assignment.least(ranking)
    from_best = differences_from(best)
    far_excess = from_best @ split.far + from_best @ split.near
    far_terms = near_terms[best[pair[routes]]] + abs(from_best) @ split.blur

    # Rounding blurs the choice between far links, but not that between routes which take the same ones.
    is_worse = far_excess * terms[routes] >= excess[routes] * far_terms
    excess[routes[is_worse]] = far_excess[is_worse]
    terms[routes[is_worse]] = far_terms[is_worse]
    return _Compared(excess, terms, near_terms[best])
