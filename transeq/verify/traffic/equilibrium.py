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
from transeq.verify.traffic.travellers import Travellers


def check_equilibrium(assignment: ReportedAssignment, audit: Audit) -> None:
    classes = assignment.classes
    least = assignment.least_costs
    costs = assignment.costs + assignment.tolls_due
    # Only subsidies can make a route's cost smaller than its terms.
    check_prices(assignment, least, float(np.maximum(-costs, 0.0).sum(axis=1).max()), audit)

    by_class = list(zip(classes, assignment.trips, least, strict=True))
    at_least_costs = sum(group.pce * float(made @ prices) for group, made, prices in by_class)
    spending = sum(group.pce * float(made @ np.abs(prices)) for group, made, prices in by_class)
    # Where nobody travels, or all routes are free, there is no spending to measure against.
    total = spending or sum(float(np.nansum(_reference_costs(group))) for group in classes) or 1.0

    own = OwnGaps(assignment, least, audit)
    assignment.constraints.check(assignment.values, assignment.limit_sizes, audit)
    if len(assignment.limits):
        _check_complementarity(assignment, _limit_costs(assignment, total, own), audit)

    excess = abs(assignment.total(costs) - at_least_costs)
    if not assignment.knows_trips:
        audit.within("gap, with the elastic trips taken from their curves", excess / _dearest(assignment) / total)
        return
    off_curve = [_worth_off_curve(assignment, k) for k in range(len(classes))]
    audit.within("gap", (excess + sum(errors.sum() for errors in off_curve)) / total)

    has_far_values = LEEWAY * own.floor < total or np.isfinite(own.smallest)
    has_several_networks = len(own.gaps) > len(classes)
    if has_far_values or has_several_networks:
        audit.within("gap with far values set apart", own.gaps, own.names)
    if assignment.has_elastic_pairs:
        _check_curves(assignment, off_curve, own.floor, audit)


def check_prices(assignment: ReportedAssignment, least: list[Floats] | None, terms: float, audit: Audit) -> None:
    """Each pair's price is its `least` cost, where that is known. Fixed trips are all made, and none are negative."""
    for file, by_class in assignment.price_files.items():
        for k, rows in enumerate(by_class):
            group = assignment.classes[k]
            columns: dict[str, WithTerms] = {} if least is None else {"price": (least[k], terms)}
            columns["trips"] = (np.where(group.is_elastic, np.maximum(assignment.trips[k], 0.0), group.stated), 0.0)
            audit.agree(file, rows, columns, assignment.pairs_of(group))


def _reference_costs(group: Travellers) -> Floats:
    return group.pce * group.stated * group.references


def _worth_off_curve(assignment: ReportedAssignment, k: int) -> Floats:
    """For each elastic pair of class `k`, its trips' distance from its curve, at its reference price."""
    group = assignment.classes[k]
    elastic = group.is_elastic
    wanted = group.demand(assignment.least_costs[k], assignment.roads.settings.demand_curve)
    return np.asarray(group.pce * np.abs(assignment.trips[k][elastic] - wanted[elastic]) * group.references[elastic])


def _dearest(assignment: ReportedAssignment) -> float:
    """The most that an elastic pair's price is, in reference prices, and at least 1.

    A trip that is off its curve counts in the gap at its reference price, and moves the spending by its price. So the
    excess that trips on their curves show is at most this many times the run's own.
    """
    by_class = zip(assignment.classes, assignment.least_costs, strict=True)
    ratios = ((np.abs(least) / group.references)[group.is_elastic] for group, least in by_class)
    return max(float(own.max(initial=1.0)) for own in ratios)


def _check_curves(assignment: ReportedAssignment, errors: list[Floats], floor: float, audit: Audit) -> None:
    """Each elastic pair's trips, against its own size and that of all that are not far larger."""
    classes = assignment.classes
    sizes = [_reference_costs(group)[group.is_elastic] for group in classes]
    with_prices = zip(classes, assignment.prices, strict=True)
    rising = np.concatenate([*sizes, *(group.pce * group.stated * np.abs(prices) for group, prices in with_prices)])
    rising.sort()
    totals = np.cumsum(rising)

    worst_shares = []
    worst_pairs = []
    for group, own_errors, own_sizes in zip(classes, errors, sizes, strict=True):
        if not len(own_sizes):
            continue
        peers = totals[np.searchsorted(rising, LEEWAY * own_sizes, "right") - 1]
        if np.isfinite(floor):
            peers = np.maximum(peers, floor)
        shares = own_errors / (LEEWAY * peers)
        worst = int(shares.argmax())
        worst_shares.append(shares[worst])
        worst_pairs.append(assignment.pairs_of(group)[np.flatnonzero(group.is_elastic)[worst]])
    audit.within("elastic trips against their own curves", worst_shares, worst_pairs)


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
