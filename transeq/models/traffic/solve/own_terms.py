"""The gap of a model with far values, in which every trip is judged on its own terms.

The usual relative gap is a mean weighted by cost, so one vast term hides any error in the rest. Two things undo that.

- **Far costs are set apart.** Where two routes share one it cancels exactly, and they are compared on what remains.
- **Small flows are judged without large ones.** The routes of each connected part are ranked by their total cost, and
  the relative gap is taken of all up to each rank. None is judged on less than the total of the lowest tier.

A tier is found by thresholds, and some table of trips stays under each. So before a run ends, the same gaps are taken
up from the very smallest pair, with no tier and a wider leeway.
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
ROUNDING = 1e-14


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


def own_terms(
    problem: TrafficProblem,
    assignment: Assignment,
    costs: Costs,
    flows: Floats,
    prices: Floats,
    added: Floats,
    least: Floats,
    misplaced: Floats,
    may_end: bool,
) -> tuple[Assignment, OwnTerms | None]:
    """None where no value is far, so that the usual gap sees everything. The assignment may gain routes.

    Args:
        prices: Those of the limits' inequalities.
        added: What the limits add to each element's cost.
        least: Each pair's least cost.
        misplaced: Each elastic pair's error in trips, times its reference price.
        may_end: Whether the usual gap is within the tolerance.
    """
    split = _split(problem, costs, flows, added)
    uses_far = bool(split.far[flows > 0].any())
    if uses_far:
        with suppress(NegativeCycle):  # The near costs may have one that the whole costs lack.
            far = np.maximum(split.far, 0.0)
            assignment = assignment.with_shortest_paths(split.near + (split.far - far), 0.0, np.inf, far)[0]
        excess, terms, pair_terms = _compared_exactly(assignment, split)
    else:
        pair_terms = np.abs(least)

    magnitudes, curves = problem.magnitudes, costs.demand_curves
    curve_sizes = curves["scale"] * curves["base"]
    curve_part = magnitudes.pair_part[problem.demand.elastic]
    sizes = np.append(problem.trips * pair_terms, curve_sizes)
    part = np.append(magnitudes.pair_part, curve_part)
    floors = np.bincount(part, sizes * in_lowest_tier(sizes, part, magnitudes.parts), magnitudes.parts)
    has_far_values = floors.any() and (uses_far or LEEWAY * floors[floors > 0].min() < sizes.sum())
    if not floors.any() or not (has_far_values or may_end):
        return assignment, None

    if not uses_far:
        terms = pair_terms[assignment.pair]
        excess = assignment.sums(split.near + split.far) - least[assignment.pair]
    route_sizes = np.append(assignment.flow * terms, curve_sizes)
    errors = np.append(assignment.flow * np.maximum(excess, 0.0), misplaced)
    if may_end:
        of_pairs = np.bincount(assignment.pair, errors[: len(assignment.pair)], len(problem.trips))
        neglected = _neglected(problem, sizes, part, np.append(of_pairs, misplaced))
        neglected = np.minimum(neglected, _neglected_by_limits(problem, sizes, part, flows, prices))
        if not has_far_values and np.isinf(neglected).all():
            return assignment, None
        floors = np.minimum(floors, neglected)

    floor = float(floors[floors > 0].min())
    ranks = Octaves(route_sizes, np.append(magnitudes.pair_part[assignment.pair], curve_part), magnitudes.parts)
    gaps = ranks.up_to(errors) / np.maximum(ranks.up_to(route_sizes), np.maximum(floors, floor)[:, None])
    trip_cost = float(pair_terms[pair_terms > 0].min(initial=floor / problem.typical_flow))
    return assignment, OwnTerms(float(gaps.max()) / LEEWAY, floor, trip_cost, np.abs(split.near) + split.blur)


def _neglected(problem: TrafficProblem, sizes: Floats, part: Ints, errors: Floats) -> Floats:
    """For each part, the least total of its smallest pairs whose gap is beyond the widest leeway; else infinite."""
    ranks = Octaves(sizes, part, problem.magnitudes.parts)
    totals = ranks.up_to(sizes)
    is_beyond = (totals > 0) & (ranks.up_to(errors) > WIDEST_LEEWAY * problem.spec.solver.tolerance * totals)
    return np.asarray(np.where(is_beyond, totals, np.inf).min(axis=1))


def _neglected_by_limits(problem: TrafficProblem, sizes: Floats, part: Ints, flows: Floats, prices: Floats) -> float:
    """The smallest pair's total, if it is dwarfed and the limits' prices are too far off beside it; else infinite."""
    smallest = float(sizes[sizes > 0].min())
    is_dwarfed = np.bincount(part, sizes) > NEW_TIER * smallest * np.bincount(part, sizes > 0)
    inequalities = problem.inequalities.judged_at(flows)
    excess = inequalities.counted @ flows - inequalities.bound
    complementarity = inequalities.breaches(excess, prices, float(sizes.sum()), smallest)[1]
    is_beyond = complementarity > WIDEST_LEEWAY * problem.spec.solver.tolerance
    return smallest if is_beyond and is_dwarfed.any() else np.inf


def _split(problem: TrafficProblem, costs: Costs, flows: Floats, added: Floats) -> _Split:
    """The kinds of cost are split one by one, since their sum would round a link's time away beside its far toll."""
    kinds = np.array([costs.fixed, costs.varying(flows), added])
    homes = np.full(problem.size - len(costs.far_above), np.inf)
    far = np.where(np.abs(kinds) > np.append(costs.far_above, homes), kinds, 0.0)
    moving = np.abs(far[1:])
    # What is far only from the least cost may be an ordinary time beside a tiny one, and is held to the tolerance.
    is_vast = moving > np.append(costs.far_above_middle, homes)
    blur = (moving * np.where(is_vast, min(1.0, ROUNDING / problem.spec.solver.tolerance), 1.0)).sum(axis=0)
    return _Split((kinds - far).sum(axis=0), far.sum(axis=0), blur)


def _compared_exactly(assignment: Assignment, split: _Split) -> tuple[Floats, Floats, Floats]:
    """What each route costs beyond its pair's best and what that is judged against; and the latter for each pair."""
    pair = assignment.pair
    near = assignment.sums(split.near)
    near_terms = assignment.sums(np.abs(split.near))
    # Routes that take the same far elements have the same sum of these whole numbers.
    marks = assignment.sums(np.random.default_rng(0).integers(1, 2**40, len(split.far)) * (split.far != 0) * 1.0)
    excess = near - pd.Series(near).groupby([pair, marks]).transform("min").to_numpy()
    terms = near_terms.copy()
    best = assignment.least(near)

    has_far_choice = np.bincount(pair, marks != marks[best[pair]]) > 0
    routes = np.flatnonzero(has_far_choice[pair])
    elements = assignment.matrix(routes)

    def beyond(standard: Ints) -> tuple[Floats, sparse.csr_array]:
        differences = elements - elements[np.searchsorted(routes, standard[pair[routes]])]
        return differences @ split.far + differences @ split.near, differences

    ranking = near.copy()
    ranking[routes] = beyond(assignment.busiest())[0]
    best = assignment.least(ranking)
    far_excess, differences = beyond(best)
    far_terms = near_terms[best[pair[routes]]] + abs(differences) @ split.blur
    # Rounding blurs the choice between far links, but not that between routes which take the same ones.
    is_worse = far_excess * terms[routes] >= excess[routes] * far_terms
    excess[routes[is_worse]] = far_excess[is_worse]
    terms[routes[is_worse]] = far_terms[is_worse]
    return excess, terms, near_terms[best]
