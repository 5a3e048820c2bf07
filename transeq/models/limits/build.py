"""Turns `[[constraints]]`, and the links table's `max_flow` and `min_flow`, into rows of limits."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.errors import Fault, Findings
from transeq.models.limits.links import GroupKey, Links, as_text, on_any_group
from transeq.models.limits.rows import Limits
from transeq.models.limits.select import matching, moving, named, named_links
from transeq.models.limits.spec import Constraint
from transeq.models.limits.weights import (
    column_numbers,
    counted_groups,
    counts_equivalents,
    listed_coefficients,
    unit_weights,
)
from transeq.tables.table import Table
from transeq.tables.topology import Topology


class _LimitRows(NamedTuple):
    """The limits of one constraint, and the one to which each row of the links table belongs (-1 for none)."""

    names: pd.Index
    lower: Floats
    upper: Floats
    limit_of_row: Ints


def build_limits(
    constraints: Sequence[Constraint],
    topology: Topology,
    tables: Mapping[str, Table],
    findings: Findings,
    *,
    groups: Sequence[str] = (),
    group_key: GroupKey = "classes",
) -> Limits:
    """Every limit on the links. A constraint that has a fault is left out, and the fault goes to `findings`."""
    links = Links(topology.links, as_text(groups), group_key)
    parts = list(_column_limits(links, findings))
    for name, uses in Counter(constraint.name for constraint in constraints).items():
        if uses > 1:
            findings.add(Fault(f"constraints: {uses} of them are named {name!r}", suggestion="Give each its own name."))
    by_name = {constraint.name: constraint for constraint in constraints}
    for constraint in by_name.values():
        part = _constraint_limits(constraint, links, topology, tables, findings)
        if part is not None:
            parts.append(part)
    limits = Limits.stack(parts, links.group_count * len(links))
    if constraints and not findings.faults and not limits.names.is_unique:
        name = limits.names[limits.names.duplicated()][0]
        findings.add(Fault(f"constraints: two limits would be named {name!r}", suggestion="Rename the constraint."))
    return limits


def _column_limits(links: Links, findings: Findings) -> Iterator[Limits]:
    """A limit for each cell of `max_flow` and `min_flow`, on whatever its own row carries."""
    if "max_flow" not in links.table and "min_flow" not in links.table:
        return
    lower = links.table.numbers("min_flow", 0.0)
    upper = links.table.numbers("max_flow", np.inf)
    links.table.report(findings, (lower > upper) & (upper >= 0), "min_flow", "is above the link's max_flow")
    for kind, limited in (("max_flow", np.isfinite(upper)), ("min_flow", lower > 0)):
        count = int(limited.sum())
        if not count:
            continue
        limit_of_row = np.full(len(links), -1)
        limit_of_row[limited] = np.arange(count)
        infinite = np.full(count, np.inf)
        yield Limits(
            names=f"{kind}[" + links.row_names(limited) + "]",
            kinds=pd.Index([kind]).repeat(count),
            weights=_matrix(links.carried & limited, limit_of_row, count),
            lower=lower[limited] if kind == "min_flow" else -infinite,
            upper=upper[limited] if kind == "max_flow" else infinite,
            penalty=infinite,
            in_equivalents=~links.dedicated[limited],
            charged=np.zeros(count, bool),
        )


def _constraint_limits(
    constraint: Constraint, links: Links, topology: Topology, tables: Mapping[str, Table], findings: Findings
) -> Limits | None:
    """None if the constraint has a fault."""
    key = f"constraints.{constraint.name}"
    earlier_faults = findings.count
    findings.add(*_misuses(constraint, links, key))
    chosen, outlines = _selected(constraint, links, topology, tables, findings, key)
    groups = counted_groups(constraint, links, findings, key)
    counted = links.carried & chosen & groups[:, None]

    listed = tables.get(constraint.table_key("coefficients"))
    coefficients = 1.0 if listed is None else listed_coefficients(listed, links, findings)
    weights = coefficients * unit_weights(constraint, links, counted & (coefficients != 0), findings, key)
    if findings.count == earlier_faults and not weights.any():
        why = "its weight is zero on every link that it selects" if counted.any() else "it selects no link"
        findings.add(Fault(f"{key}: {why}", suggestion="A link counts only if it meets every one of the selectors."))

    if constraint.each:
        rows = _each_link(constraint, links, on_any_group(weights), findings, key)
    else:
        rows = _one_sum(constraint, links)
    if findings.count > earlier_faults:
        return None
    count = len(rows.names)
    return Limits(
        names=rows.names,
        kinds=pd.Index(["each" if constraint.each else "sum"]).repeat(count),
        weights=_matrix(weights * (rows.limit_of_row >= 0), rows.limit_of_row, count),
        lower=rows.lower * constraint.factor,
        upper=rows.upper * constraint.factor,
        penalty=_repeated(constraint.penalty, np.inf, count),
        in_equivalents=np.full(count, counts_equivalents(constraint, listed, links)),
        charged=np.full(count, constraint.enforced_by == "charge"),
        outlines={} if constraint.each else outlines,
    )


def _misuses(constraint: Constraint, links: Links, key: str) -> Iterator[Fault]:
    """The faults among a constraint's own keys."""
    low = constraint.min
    high = constraint.max
    areas = (constraint.area is not None) + (constraint.nodes is not None)
    if low is None and high is None:
        yield Fault(f"{key}: it has no bound", suggestion="Give `max`, `min` or both.")
    if isinstance(low, float) and isinstance(high, float) and low > high:
        yield Fault(f"{key}: min ({low:.15g}) is above max ({high:.15g})")
    for name, bound in (("min", low), ("max", high)):
        if isinstance(bound, str) and not constraint.each:
            remedy = "Write a number without quotes, or add `each = true` to take each link's bound from a column."
            yield Fault(f"{key}.{name}: {bound!r} is not a number", suggestion=remedy)
    if areas > 1:
        yield Fault(f"{key}: it has both `area` and `nodes`", suggestion="Keep one.")
    if areas and constraint.movement is None:
        remedy = 'Add movement = "entering", "leaving", "crossing" or "inside".'
        yield Fault(f"{key}: it does not say which flow its area limits", suggestion=remedy)
    if constraint.movement and not areas:
        yield Fault(f"{key}.movement: there is no area", suggestion="Add `area` or `nodes`.")
    if constraint.enforced_by == "charge" and links.group_key != "classes":
        yield Fault(f"{key}.enforced_by: this is for traffic only", suggestion="Here every multiplier is money.")


def _selected(
    constraint: Constraint, links: Links, topology: Topology, tables: Mapping[str, Table], findings: Findings, key: str
) -> tuple[Flags, dict[str, Any]]:
    """The rows that meet every selector, and the outline of any area under the constraint's name."""
    chosen = np.ones(len(links), bool)
    outlines = {}
    if constraint.links is not None:
        chosen &= named_links(constraint.links, links.table, findings, f"{key}.links")
    if constraint.where is not None:
        chosen &= matching(constraint.where, links.table, findings, f"{key}.where")
    if constraint.area is not None:
        from transeq.models.limits.areas import links_of_shapes

        shapes = tables[constraint.table_key("area")]
        moved, outlines[constraint.name] = links_of_shapes(
            constraint.area, constraint.movement, shapes, topology, findings, f"{key}.area"
        )
        chosen &= moved
    elif constraint.nodes is not None:
        inside = named(constraint.nodes, topology.node_ids, findings, f"{key}.nodes", "a node of the network")
        chosen &= moving(constraint.movement, inside[topology.tails], inside[topology.heads])
    return chosen, outlines


def _one_sum(constraint: Constraint, links: Links) -> _LimitRows:
    return _LimitRows(
        names=pd.Index([constraint.name]),
        lower=_repeated(constraint.min, -np.inf, 1),
        upper=_repeated(constraint.max, np.inf, 1),
        limit_of_row=np.zeros(len(links), int),
    )


def _each_link(constraint: Constraint, links: Links, chosen: Flags, findings: Findings, key: str) -> _LimitRows:
    """A limit for each link of the `chosen` rows that has a bound."""
    earlier_faults = findings.count
    link_of_row, link_names = links.link_names(chosen).factorize()

    def report(wrong: Flags, column: str, problem: str) -> None:
        in_table = chosen.copy()
        in_table[chosen] = wrong
        links.table.report(findings, in_table, column, problem)

    def link_bounds(name: str, given: float | str | None, otherwise: float) -> Floats:
        bounds = _repeated(given, otherwise, len(link_names))
        if isinstance(given, str):
            cells = column_numbers(given, links.table, chosen, findings, f"{key}.{name}", bound=True)[chosen]
            stated = ~np.isnan(cells)
            bounds[link_of_row[stated]] = cells[stated]
            differs = stated & (cells != bounds[link_of_row])
            report(differs, given, f"differs between the rows of one link, and {key}.{name} bounds their total")
        return bounds

    lower = link_bounds("min", constraint.min, -np.inf)
    upper = link_bounds("max", constraint.max, np.inf)
    bounded = np.isfinite(lower) | np.isfinite(upper)
    columns = [bound for bound in (constraint.min, constraint.max) if isinstance(bound, str)]
    if columns and findings.count == earlier_faults:
        impossible = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        report(impossible[link_of_row], columns[0], f"puts min above max in {key}")
        if chosen.any() and not bounded.any():
            findings.add(Fault(f"{key}: {' and '.join(columns)} gives no bound on any link that it selects"))

    limit_of_link = np.where(bounded, np.cumsum(bounded) - 1, -1)
    limit_of_row = np.full(len(links), -1)
    limit_of_row[chosen] = limit_of_link[link_of_row]
    names = f"{constraint.name}[" + pd.Index(link_names[bounded]) + "]"
    return _LimitRows(names, lower[bounded], upper[bounded], limit_of_row)


def _repeated(given: float | str | None, otherwise: float, count: int) -> Floats:
    """A setting `count` times over, if it is a number."""
    return np.full(count, given if isinstance(given, float) else otherwise)


def _matrix(weights: Floats | Flags, limit_of_row: Ints, count: int) -> sparse.csr_array:
    """Sends the weight of each group on each row of the links table, (groups, rows), to that row's limit."""
    columns = np.flatnonzero(weights)
    entries = weights.ravel()[columns].astype(np.float64)
    limits = limit_of_row[columns % len(limit_of_row)]
    return sparse.csr_array((entries, (limits, columns)), shape=(count, weights.size))
