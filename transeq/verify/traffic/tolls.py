"""The checks of the limits' prices in a planner's terms: queues, tolls and revenue, and by link in tolls.csv."""

import numpy as np

from transeq.arrays import Floats
from transeq.verify.shared.audit import Audit, WithTerms
from transeq.verify.shared.cells import in_order, labels, numbers
from transeq.verify.traffic.assignment import ReportedAssignment

FILE = "tolls.csv"
# The classes' tolls on a link are one toll if they differ by no more than this share.
SAME_TOLL = 1e-12
# A class pays the whole of a multiplier if its share is this near to 1.
SAME_SHARE = 1e-14


def check_charges(assignment: ReportedAssignment, audit: Audit) -> None:
    """Each multiplier as a queue and as a toll, which can be turned into each other if all classes agree on how."""
    limits = assignment.limits
    reported = assignment.constraints
    if not len(limits):
        return
    weights = assignment.toll_weights
    classes_agree = weights[0] > 0 and (weights == weights[0]).all()
    time_per_toll = weights[0] if classes_agree else np.nan
    queue = reported.multipliers * np.where(limits.charged, time_per_toll, 1.0)
    toll = reported.prices / np.where(limits.charged, 1.0, time_per_toll)
    revenue = toll * (limits.weights @ assignment.vehicles.ravel())

    differs_by_class = (assignment.shares_paid < 1 - SAME_SHARE).any(axis=1)
    columns = {
        "queue": (np.where(differs_by_class, np.nan, queue), 0.0),
        "toll": (np.where(differs_by_class, np.nan, np.abs(toll)), 0.0),
        "revenue": (np.where(differs_by_class, _revenue_by_class(assignment), revenue), 0.0),
    }
    audit.agree("constraints.csv", reported.table, columns, limits.names)


def _revenue_by_class(assignment: ReportedAssignment) -> Floats:
    """What each limit raises if every class pays its own share as a toll."""
    limits = assignment.limits
    links = len(assignment.roads.links)
    revenue = np.zeros(len(limits))
    for k, group in enumerate(assignment.classes):
        paying = limits.weights[:, k * links : (k + 1) * links] @ assignment.vehicles[k]
        price_per_toll = np.where(limits.charged, 1.0, group.toll_weight or np.nan)
        toll = assignment.constraints.prices * assignment.shares_paid[:, k] / price_per_toll
        is_counted = ~np.isnan(assignment.worths[:, k])
        revenue += np.where(is_counted, toll * paying, 0.0)
    return revenue


def check_tolls(assignment: ReportedAssignment, audit: Audit) -> None:
    names = assignment.roads.names
    table = assignment.result.tables["tolls"]
    table = in_order(table, labels(table, "link_id", "direction"), names, FILE)
    due = assignment.tolls_due
    terms = assignment.limit_terms
    if assignment.is_optimum:  # A marginal-cost toll is the marginal cost less the traveller's own.
        terms = terms + np.nan_to_num(np.abs(assignment.costs), posinf=0.0)

    columns: dict[str, WithTerms] = {}
    for k, group in enumerate(assignment.classes):
        time_per_toll = group.toll_weight or np.nan
        columns[group.column("delay")] = (due[k], terms[k])
        columns[group.column("toll")] = (due[k] / time_per_toll, terms[k] / time_per_toll)
    if assignment.classes[0].name is not None:
        for name in ("delay", "toll"):
            by_class = np.array([numbers(table, group.column(name), FILE) for group in assignment.classes])
            columns[name] = (_common(by_class), 0.0)
    audit.agree(FILE, table, columns, names)


def _common(by_class: Floats) -> Floats:
    """What all the classes pay on each link, or NaN where they differ."""
    first = by_class[0]
    is_same = np.abs(by_class - first) <= SAME_TOLL * np.abs(first)
    return np.where(is_same.all(axis=0), first, np.nan)
