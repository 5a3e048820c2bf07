"""Models whose limits can be met, and which still have no equilibrium. Each reason is given only with a proof.

A VI is sure to have a solution only where its set is bounded and every class pays for a limit as it counts in it.
Demand that never falls to zero can need an infinite price, demand that is infinite at a price of zero can find a free
route, and a queue may be unable to sort the classes (`sorting.py`).
"""

import numpy as np
import pandas as pd

from transeq.arrays import Flags
from transeq.clock import Clock
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.models.traffic.solve.hard_limits import HardLimits
from transeq.models.traffic.solve.round import Round
from transeq.models.traffic.solve.sorting import cannot_be_sorted
from transeq.network.loading import all_or_nothing
from transeq.network.potentials import NegativeCycle
from transeq.tables.ids import listed

# A pair may have been let through by the tolerance alone if it keeps less than this share of its trips, and they weigh
# less than this many tolerances in a limit.
FEW_TRIPS = 0.01
FEW_TOLERANCES = 10.0
# A reason names no more than this many limits.
MOST_NAMED = 5


def find_impasse(problem: TrafficProblem, now: Round, limits: HardLimits, clock: Clock) -> str | None:
    """Why there is no equilibrium, if that can be proved."""
    return no_finite_price(problem, now, limits) or _endless_trips(problem, now) or _unsorted(problem, now, clock)


def dwindled(problem: TrafficProblem, now: Round) -> Flags:
    """The pairs that have lost nearly all their trips, on a curve that never falls to zero."""
    return _never_zero(problem) & (now.trips < FEW_TRIPS * problem.trips)


def is_starved(problem: TrafficProblem, now: Round) -> bool:
    """Whether a round that meets the tolerance may do so only because some pair's trips are too few to be seen."""
    inequalities = problem.inequalities
    is_priced = np.isinf(inequalities.highest) & (now.prices > 0)
    largest = (inequalities.own_sizes(now.flows) / inequalities.weight)[is_priced].max(initial=0.0)
    unseen = FEW_TOLERANCES * problem.spec.solver.tolerance * largest
    return bool((dwindled(problem, now) & (now.trips < unseen)).any())


def no_finite_price(problem: TrafficProblem, now: Round, limits: HardLimits) -> str | None:
    if not _never_zero(problem).any():
        return None
    shut_out = limits.shut_out(now.assignment)
    if shut_out is None:
        return None
    return (
        f"No finite price exists. No room is left within {_named(shut_out.limits)} for trips from "
        f"{problem.demand.named(shut_out.pairs)}, and {problem.demand_curve.name} demand never falls to "
        'zero. Leave some room, make the limit soft, or use demand_curve = "linear".'
    )


def doubt_of_sorting(problem: TrafficProblem) -> str:
    """What is known of a run that stalled under limits that can be met, where classes pay out of proportion."""
    return (
        f"The limits can be met, but no equilibrium was found within them, and there may be none. {_mismatch(problem)}"
    )


def _never_zero(problem: TrafficProblem) -> Flags:
    return problem.demand.elastic & (not problem.demand_curve.reaches_zero)


def _endless_trips(problem: TrafficProblem, now: Round) -> str | None:
    """Demand is infinite at a price of zero, and some route stays that cheap at any flow."""
    if not problem.demand_curve.is_infinite_when_free:
        return None
    costs = now.costs
    inequalities = problem.inequalities
    varies = costs.felt.sum(axis=0) > 0
    is_hard = np.isinf(inequalities.highest)
    is_held = (inequalities.priced[np.flatnonzero(is_hard)] > 0).sum(axis=0) > 0
    penalties = np.where(is_hard, 0.0, inequalities.highest)
    dearest = costs.fixed + inequalities.priced.maximum(0).T @ penalties
    # An element whose cost can rise without end is closed, by a cost that all the subsidies together cannot offset.
    beyond_any_subsidy = 2 * np.abs(dearest).sum() + 1
    dearest[varies | is_held] = beyond_any_subsidy
    try:
        least = all_or_nothing(now.assignment.router, dearest).least
    except NegativeCycle:
        return None
    pairs = problem.demand.elastic & (least <= 0)
    if not pairs.any():
        return None
    return (
        f"No equilibrium exists. Trips from {problem.demand.named(pairs)} have a route that costs nothing or less at "
        f"any flow, and {problem.demand_curve.name} demand is then infinite. "
        "Lower the subsidy, or give the links a capacity."
    )


def _unsorted(problem: TrafficProblem, now: Round, clock: Clock) -> str | None:
    if problem.inequalities.symmetric or not cannot_be_sorted(problem, now.assignment.router, now.costs, clock):
        return None
    return (
        "The limits can be met, but no equilibrium exists: whatever the queues and charges, every flow that meets them "
        f"keeps some class off its cheapest route. {_mismatch(problem)}"
    )


def _mismatch(problem: TrafficProblem) -> str:
    """What keeps prices from sorting the classes, and the ways out."""
    limits = problem.limits
    is_hard = np.isinf(limits.penalty)
    in_vehicles = limits.names[is_hard & ~limits.in_equivalents]
    in_pce = limits.names[is_hard & limits.in_equivalents]
    ways_out = "limit each class separately, or make a hard limit soft."
    if len(in_vehicles) and len(in_pce) and np.ptp(problem.classes.pce):
        return (
            f"Vehicles are counted in {_named(in_vehicles)} but PCE in {_named(in_pce)}, and "
            f"a queue delays all classes alike. Give them the same `count`, {ways_out}"
        )
    return f"The classes do not weigh the limits' prices as they count in them. Change `enforced_by`, {ways_out}"


def _named(limits: pd.Index) -> str:
    return listed(limits, MOST_NAMED, " and ")
