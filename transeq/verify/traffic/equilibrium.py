"""Whether an assignment is an equilibrium: Wardrop's conditions, at costs that include the prices of the limits.

The gap is what travellers spend beyond the cost of their cheapest routes, plus the worth of the elastic trips that are
off their demand curves. It is zero only at an equilibrium.
"""

import numpy as np

from transeq.arrays import Floats
from transeq.verify.limits.stated import excess_over
from transeq.verify.shared.audit import Audit, WithTerms
from transeq.verify.traffic.assignment import ReportedAssignment
from transeq.verify.traffic.far_values import LEEWAY, WIDEST_LEEWAY, OwnGaps


def check_equilibrium(assignment: ReportedAssignment, audit: Audit) -> None:
    by_class = assignment.least_costs()
    least = np.concatenate(by_class)
    costs = assignment.costs + assignment.tolls_due
    _check_prices(assignment, least, costs, audit)

    pce = assignment.pairs["pce"].to_numpy()
    made = pce * np.concatenate(assignment.trips)
    reference_price = assignment.pairs["reference"].to_numpy()
    reference_costs = pce * assignment.pairs["trips"].to_numpy() * reference_price
    # Where nobody travels, or all routes are free, there is no spending to measure against.
    total = float(made @ np.abs(least)) or float(np.nansum(reference_costs)) or 1.0

    own = OwnGaps(assignment, by_class, audit.tolerance)
    assignment.constraints.check(assignment.values, assignment.limit_sizes, audit)
    if len(assignment.limits):
        _check_complementarity(assignment, _limit_costs(assignment, total, own), audit)

    off_curve = pce * _trips_off_curve(assignment, by_class) * reference_price
    excess = abs(assignment.total(costs) - made @ least)
    audit.within("gap", (excess + off_curve[assignment.is_elastic].sum()) / total)

    has_far_values = LEEWAY * own.floor < total or np.isfinite(own.smallest)
    has_several_networks = len(own.gaps) > len(assignment.classes)
    if has_far_values or has_several_networks:
        audit.within("gap with far values set apart", own.gaps, own.names)
    if assignment.is_elastic.any():
        _check_curves(assignment, off_curve, reference_costs, own.floor, audit)


def _check_prices(assignment: ReportedAssignment, least: Floats, costs: Floats, audit: Audit) -> None:
    """Each pair's price is its least cost, and fixed trips are all made."""
    pairs = assignment.pairs
    # Only subsidies can make a route's cost smaller than its terms.
    subsidies = float(np.maximum(-costs, 0.0).sum(axis=1).max())
    trips = np.where(assignment.is_elastic, np.concatenate(assignment.trips), pairs["trips"])
    columns: dict[str, WithTerms] = {"price": (least, subsidies), "trips": (trips, 0.0)}
    audit.agree("prices.csv", assignment.price_rows, columns, assignment.pair_names(pairs))


def _trips_off_curve(assignment: ReportedAssignment, least: list[Floats]) -> Floats:
    curve = assignment.roads.settings.demand_curve
    wanted = [group.demand(prices, curve) for group, prices in zip(assignment.classes, least, strict=True)]
    return np.abs(np.concatenate(assignment.trips) - np.concatenate(wanted))


def _check_curves(assignment: ReportedAssignment, errors: Floats, sizes: Floats, floor: float, audit: Audit) -> None:
    """Each elastic pair's trips, against its own size and that of all that are not far larger."""
    pairs = assignment.pairs
    elastic = assignment.is_elastic
    stated_trips = pairs["pce"].to_numpy() * pairs["trips"].to_numpy()
    at_own_prices = stated_trips * np.abs(np.concatenate(assignment.prices))
    rising = np.sort(np.concatenate([sizes[elastic], at_own_prices]))
    last_peer = np.searchsorted(rising, LEEWAY * sizes[elastic], "right") - 1
    peers = np.cumsum(rising)[last_peer]
    if np.isfinite(floor):
        peers = np.maximum(peers, floor)
    shares = errors[elastic] / (LEEWAY * peers)
    audit.within("elastic trips against their own curves", shares, assignment.pair_names(pairs[elastic]))


def _check_complementarity(assignment: ReportedAssignment, costs: Floats, audit: Audit) -> None:
    """No multiplier is paid on slack, and each excess pays its penalty. Each limit is measured against `costs`."""
    limits = assignment.limits
    multipliers = assignment.constraints.multipliers
    slack = assignment.constraints.slack(assignment.values)
    excess = excess_over(limits, assignment.values)
    is_soft = np.isfinite(limits.penalty)

    paid = multipliers * np.where(is_soft, np.maximum(slack, 0.0), np.abs(slack))
    unpaid = np.where(is_soft & (excess > 0), (limits.penalty - multipliers) * excess, 0.0)
    shares = (paid + np.abs(unpaid)) / costs
    worst = str(limits.names[int(shares.argmax())])
    audit.within("complementarity", shares.sum(), [worst])


def _limit_costs(assignment: ReportedAssignment, total: float, own: OwnGaps) -> Floats:
    """What each limit's multiplier times its slack is measured against, in the limit's own currency."""
    limits = assignment.limits
    multipliers = assignment.constraints.multipliers
    worth = assignment.worth
    sizes = np.maximum(np.abs(assignment.constraints.bounds), assignment.limit_sizes)
    own_terms = multipliers * sizes

    # Slack is a difference of two such terms. No limit is held closer than the ordinary pairs are, or looser than all.
    costs = np.maximum(2 * own_terms, LEEWAY * own.floor / worth)
    costs = np.minimum(costs, total / worth)
    costs = np.minimum(costs, WIDEST_LEEWAY * np.maximum(own_terms, own.smallest / worth))

    # A soft limit that is met as nearly as a hard one must be need not charge its penalty.
    is_exceeded = np.isfinite(limits.penalty) & (excess_over(limits, assignment.values) > 0)
    uncharged = (limits.penalty - multipliers) * sizes
    return np.where(is_exceeded, np.maximum(costs, uncharged), costs)
