"""The gap of a model with far values, in which every trip is judged on its own terms.

The usual relative gap is a mean weighted by cost, so one vast term hides any error in the rest. Two things undo that.

- **Far costs are set apart.** Routes are compared by the swaps between them, in which a far cost that they share
  cancels exactly.
- **Small flows are judged without large ones.** The pairs and swaps of each connected part are ranked by their total
  cost, and the relative gap is taken of all up to each rank. None is judged on less than the total of the lowest tier.

A tier is found by thresholds, and some table of trips stays under each. So before a run ends, the same gaps are taken
up from the very smallest pair, with no tier and a wider leeway.

An elastic pair's demand curve is ranked too, with its reference trips times its price.
"""

from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.models.traffic.build.costs import Costs
from transeq.models.traffic.build.magnitudes import NEW_TIER, Octaves, in_lowest_tier
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.network.potentials import NegativeCycle
from transeq.network.pricing import price
from transeq.network.shifts import Thresholds
from transeq.network.swaps import Swaps

# A share of the trips may be this many times further from equilibrium than the tolerance lets the whole be.
LEEWAY = 10.0
# The same, however small the share. The smallest pairs of real networks are well within it.
WIDEST_LEEWAY = 1e3
# A far cost that varies with flow is known only to this share.
FAR_COST_PRECISION = 1e-14
# To rank more pairs than this in every round would slow the rounds, so far amounts of trips are sought only at the end.
MOST_PAIRS_RANKED_EARLY = 1_000_000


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


class _Judged(NamedTuple):
    """Some pairs, curves or swaps: the cost of each, what it could save, and its connected part."""

    sizes: Floats
    errors: Floats
    part: Ints


def own_terms(
    problem: TrafficProblem, swaps: Swaps, now: Costed, thresholds: Thresholds, may_end: bool, was_far: bool
) -> tuple[Swaps, OwnTerms | None]:
    """None where no value is far, so that the usual gap sees everything. The swaps may be replaced by better ones.

    `may_end` says whether the usual gap is within the tolerance, and `was_far` whether far values were seen before.
    """
    assignment = swaps.assignment
    split = _split(problem, now)
    has_far_costs = bool(split.far[now.flows > 0].any())
    if len(problem.trips) > MOST_PAIRS_RANKED_EARLY and not (has_far_costs or was_far or may_end):
        return swaps, None
    pair_terms = np.nan_to_num(assignment.means(np.abs(split.near))) if has_far_costs else np.abs(now.least)

    magnitudes = problem.magnitudes
    curves = now.costs.demand_curves
    curve_sizes = curves["scale"] * curves["base"]
    sizes = _with_curves(problem.trips * pair_terms, curve_sizes)
    part = _with_curves(magnitudes.pair_part, magnitudes.element_part[problem.classes.allowed.size :])
    floors = np.bincount(part, sizes * in_lowest_tier(sizes, part, magnitudes.parts), magnitudes.parts)
    if not floors.any():
        return swaps, None
    has_far_values = has_far_costs or LEEWAY * floors[floors > 0].min() < sizes.sum()
    if not (has_far_values or may_end):
        return swaps, None

    if has_far_costs:
        swaps = _to_best_near_routes(swaps, split, thresholds)
        pairs = _Judged(sizes, _with_curves(np.zeros(len(pair_terms)), now.off_curve), part)
        judged = _Judged._make(map(np.append, pairs, _judged_swaps(problem, swaps, split)))
    else:
        excess = np.nan_to_num(assignment.means(split.near + split.far) - now.least)
        judged = _Judged(sizes, _with_curves(assignment.trips * np.maximum(excess, 0.0), now.off_curve), part)
    ranks = Octaves(judged.sizes, judged.part, magnitudes.parts)
    errors = ranks.up_to(judged.errors)
    totals = ranks.up_to(judged.sizes)
    if may_end:
        neglected = np.minimum(_neglected(problem, errors, totals), _neglected_by_limits(problem, sizes, part, now))
        if not has_far_values and np.isinf(neglected).all():
            return swaps, None
        floors = np.minimum(floors, neglected)

    floor = float(floors[floors > 0].min())
    totals = np.maximum(totals, np.maximum(floors, floor)[:, None])
    return swaps, OwnTerms(
        gap=float((errors / totals).max()) / LEEWAY,
        floor=floor,
        trip_cost=float(pair_terms[pair_terms > 0].min(initial=floor / problem.typical_flow)),
        of_elements=np.abs(split.near) + split.blur,
    )


def _with_curves(of_pairs: np.ndarray, of_curves: np.ndarray) -> np.ndarray:
    return np.append(of_pairs, of_curves) if len(of_curves) else of_pairs


def _neglected(problem: TrafficProblem, errors: Floats, totals: Floats) -> Floats:
    """For each part, the least total of its smallest pairs whose gap is beyond the widest leeway; else infinite."""
    allowed = WIDEST_LEEWAY * problem.spec.solver.tolerance * totals
    is_beyond = (totals > 0) & (errors > allowed)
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


def _to_best_near_routes(swaps: Swaps, split: _Split, thresholds: Thresholds) -> Swaps:
    """The usual search cannot see the near costs of a pair that must pay a far one, so this one sets those apart."""
    far_charges = np.maximum(split.far, 0.0)
    far_subsidies = split.far - far_charges
    every_shift = thresholds._replace(worth=0.0, slight=0.0, wanted=True)
    # The near costs may have a negative cycle that the whole costs lack.
    with suppress(NegativeCycle):
        return price(swaps.assignment, split.near + far_subsidies, every_shift, far_charges).swaps
    return price(swaps.assignment, split.near + split.far, every_shift).swaps


def _judged_swaps(problem: TrafficProblem, swaps: Swaps, split: _Split) -> _Judged:
    """The swaps between roads, each by the flow that is on its dearer side. Demand curves are judged by themselves."""
    travels = abs(swaps.matrix)
    extra_cost = swaps.sums(split.far) + swaps.sums(split.near)
    on_dearer_side = np.where(extra_cost > 0, -swaps.lower, swaps.upper)
    is_home = np.arange(problem.size) >= problem.classes.allowed.size
    chosen = (np.diff(travels.indptr) > 0) & (travels @ is_home == 0)
    terms = travels @ (np.abs(split.near) + split.blur)
    return _Judged(
        sizes=(on_dearer_side * terms)[chosen],
        errors=(on_dearer_side * np.abs(extra_cost))[chosen],
        part=problem.magnitudes.part_of_rows(travels[chosen]),
    )
