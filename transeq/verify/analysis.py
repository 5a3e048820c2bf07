"""The checks of a traffic run's further figures: demand curves, tolls, turns, partners and the price of anarchy."""

import numpy as np
import pandas as pd

from transeq.arrays import Floats
from transeq.errors import Findings
from transeq.tables.table import Table
from transeq.verify.assignment import Assignment
from transeq.verify.audit import ROUNDING, THE_RUN, Audit, Unusable, figure, in_order, labels, numbers, product, texts
from transeq.verify.summary import has_notice

# The classes' tolls are one toll if they differ by no more than this share.
ALIKE = 1e-12


def check_rows_have_a_class(assignment: Assignment, table: pd.DataFrame, file: str) -> None:
    """The other checks go class by class, and would pass over a row of no class."""
    names = [group.name for group in assignment.classes if group.name is not None]
    if names and len(unknown := texts(table, "class", file).difference(names)):
        raise Unusable(f"{file} has a row for a class that the scenario does not have: {unknown[0]!r}")


def limit_terms(assignment: Assignment) -> Floats:
    """The size of the terms in each class's limit price on each link."""
    limits = assignment.limits
    multipliers = np.abs(assignment.reported.multipliers)
    shape = assignment.vehicles.shape
    queues = ((multipliers * ~limits.charged) @ abs(limits.weights)).reshape(shape)
    charges = ((multipliers * limits.charged) @ abs(limits.weights)).reshape(shape)
    return np.asarray(queues + charges * np.array([[group.toll_weight] for group in assignment.classes]))


def gap_allowed(assignment: Assignment, tolerance: float) -> float:
    """The most that all trips together, in equivalents, may spend beyond the cost of their cheapest routes."""
    total = 0.0
    for group, rows, trips in zip(assignment.classes, assignment.prices, assignment.trips, strict=True):
        total += group.pce * float(trips @ np.abs(numbers(rows, "price", "prices.csv")))
    return 2 * max(tolerance, ROUNDING) * total


def check_demand(assignment: Assignment, audit: Audit) -> None:
    """The curves in prices.csv, and the trips that are not made."""
    result = assignment.result
    check_rows_have_a_class(assignment, result.prices, "prices.csv")
    pairs = pd.concat([group.pairs for group in assignment.classes])
    stated = pairs["trips"].to_numpy()
    elastic = pairs["elasticity"].to_numpy() < 0
    totals = {}
    if elastic.any():
        columns = {
            "reference_trips": (stated, 0.0),
            "reference_price": (np.where(elastic, pairs["reference"], np.nan), 0.0),
        }
        if "elasticity" in result.prices:
            columns["elasticity"] = (pairs["elasticity"].to_numpy(), 0.0)
        audit.agree("prices.csv", pd.concat(assignment.prices), columns, assignment.pair_names(pairs))
        made = np.concatenate(assignment.trips).sum()
        totals["trips.suppressed"] = (stated.sum() - made, stated.sum() + made)
    if assignment.roads.settings.no_route == "drop":
        between_zones = sum(group.trips_read - group.intrazonal for group in assignment.classes)
        totals["trips.dropped"] = (between_zones - stated.sum(), sum(group.trips_read for group in assignment.classes))
    if totals:
        audit.figures(result.summary, totals)


def check_objective_given(assignment: Assignment, audit: Audit) -> None:
    """There is an objective unless links interact, or the classes in a limit pay out of proportion to their count."""
    if not np.isnan(figure(assignment.result.summary, "objective")):
        return
    limits, roads = assignment.limits, assignment.roads
    entries = limits.weights.tocoo()
    group = entries.col // len(roads.links)
    toll_weights = np.array([own.toll_weight for own in assignment.classes])
    pays = np.where(limits.charged[entries.row], toll_weights[group], 1.0)
    counts = np.where(limits.in_equivalents[entries.row], 1.0, 1 / assignment.pce[group])
    out_of_proportion = (pd.Series(pays / counts).groupby(entries.row).nunique() > 1).any()
    interact = assignment.result.scenario["data"].get("interactions") is not None
    audit.record("the objective is null only where there is none", bool(out_of_proportion or interact))


def check_partners(assignment: Assignment, audit: Audit) -> None:
    """Whether limits are in series depends on the routes, but those that `shared_with` names must name each other."""
    names = assignment.limits.names
    cells = texts(assignment.reported.table, "shared_with", "constraints.csv")
    if not (cells != "").any() or names.str.contains("; ").any():
        return
    # A long list ends with a count of the rest, so its limit need not name all that name it.
    cut = cells.str.contains(r"; and \d+ more$")
    partners = pd.Series(cells.str.replace(r"; and \d+ more$", "", regex=True))[cells != ""].str.split("; ").explode()
    limit = partners.index.to_numpy()
    partner = names.get_indexer(pd.Index(partners))
    mutual = np.isin(partner * len(names) + limit, limit * len(names) + partner) | cut[partner]
    right = (partner >= 0) & (partner != limit) & mutual
    audit.holds("limits that share a price name each other", right, names[limit])


def check_turns(assignment: Assignment, turns: Table, audit: Audit) -> None:
    """turn_flows.csv has each class on each turn with a penalty. Its flows are checked with those of the links."""
    file, roads = "turn_flows.csv", assignment.roads
    listed = (turns.numbers("penalty") > 0) & ~turns.flags("banned")
    before = roads.names[roads.topology.find_links(turns, "from_link", Findings())]
    after = roads.names[roads.topology.find_links(turns, "to_link", Findings())]
    rows = pd.DataFrame({"from_link": before, "to_link": after, "penalty": turns.numbers("penalty")})[listed]
    wanted = pd.concat([rows.assign(**{"class": group.name}) for group in assignment.classes])
    names = labels(wanted, "from_link", "to_link", "class")
    table = assignment.result.tables["turn_flows"]
    table = in_order(table, labels(table, "from_link", "to_link", "class"), names, file)
    audit.agree(file, table, {"penalty": (wanted["penalty"].to_numpy(), 0.0)}, names)


def check_tolls(assignment: Assignment, audit: Audit) -> None:
    file, names = "tolls.csv", assignment.roads.names
    table = assignment.result.tables["tolls"]
    table = in_order(table, labels(table, "link_id", "direction"), names, file)
    # A marginal-cost toll is the marginal cost less the traveller's own.
    terms = limit_terms(assignment) + (np.nan_to_num(np.abs(assignment.costs), posinf=0.0) * assignment.optimum)
    columns: dict[str, tuple[Floats, Floats | float]] = {}
    for group, due, own_terms in zip(assignment.classes, assignment.tolls_due, terms, strict=True):
        weight = group.toll_weight or np.nan
        columns[group.column("delay")] = (due, own_terms)
        columns[group.column("toll")] = (due / weight, own_terms / weight)
    if assignment.classes[0].name is not None:
        for name in ("delay", "toll"):
            by_class = np.array([numbers(table, group.column(name), file) for group in assignment.classes])
            alike = (np.abs(by_class - by_class[0]) <= ALIKE * np.abs(by_class[0])).all(axis=0)
            columns[name] = (np.where(alike, by_class[0], np.nan), 0.0)
    audit.agree(file, table, columns, names)


def check_price_of_anarchy(assignment: Assignment, audit: Audit) -> None:
    """Only a second run could give it. But no flow costs less than the optimum, and that is not less than a bound."""
    shown = figure(assignment.result.summary, "price_of_anarchy")
    total = figure(assignment.result.summary, "total_cost")
    elastic = any((group.pairs["elasticity"] < 0).any() for group in assignment.classes)
    floor = total if assignment.optimum else 0.0 if elastic else _least_total_cost(assignment, total)
    if np.isnan(shown):
        excused = floor <= 0 or has_notice(assignment.result, "no price of anarchy")
        audit.record("the price of anarchy is null only for a reason", bool(excused))
        return
    # With elastic demand or soft limits, the optimum gives up some total cost for trips or penalties.
    trades_off = elastic or np.isfinite(assignment.limits.penalty).any()
    leeway = np.sqrt(audit.tolerance)
    subsidised = (assignment.costs < assignment.times).any()
    least = -np.inf if trades_off and subsidised else 0.0 if trades_off else 1 - leeway
    most = (1 + leeway) * total / floor if floor > 0 and not assignment.optimum else np.inf
    audit.between("the price of anarchy is within its bounds", shown, least, most, THE_RUN)


def _least_total_cost(assignment: Assignment, total: float) -> float:
    """A lower bound on total cost with fixed demand: by the empty network, or by the tangent at these flows."""
    roads = assignment.roads
    added = roads.added_delays(assignment.flow)
    empty = roads.times(0 * assignment.flow)
    when_empty = 0.0
    by_tangent = -float(product(assignment.flow, added).sum())
    for group, costs, trips in zip(assignment.classes, assignment.costs, assignment.trips, strict=True):
        try:
            when_empty += group.pce * float(trips @ group.least_costs(roads, empty + group.fixed_costs))
            by_tangent += group.pce * float(trips @ group.least_costs(roads, costs + added))
        except Unusable:  # Without the limits' prices, subsidies make a cycle pay.
            return -np.inf
    return min(max(when_empty, by_tangent), total)
