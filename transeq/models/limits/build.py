"""Turns `[[constraints]]`, and the links table's `max_flow` and `min_flow`, into rows of limits."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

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
    for constraint in {constraint.name: constraint for constraint in constraints}.values():
        if (rows := _constraint_limits(constraint, links, topology, tables, findings)) is not None:
            parts.append(rows)
    limits = Limits.stack(parts, links.group_count * len(links))
    if constraints and not findings.faults and not limits.names.is_unique:
        name = limits.names[limits.names.duplicated()][0]
        findings.add(Fault(f"constraints: two limits would be named {name!r}", suggestion="Rename the constraint."))
    return limits


def _column_limits(links: Links, findings: Findings) -> Iterator[Limits]:
    """A limit for each cell of `max_flow` and `min_flow`, on whatever its own row carries."""
    if "max_flow" not in links.table and "min_flow" not in links.table:
        return
    lower, upper = links.table.numbers("min_flow", 0.0), links.table.numbers("max_flow", np.inf)
    links.table.report(findings, (lower > upper) & (upper >= 0), "min_flow", "is above the link's max_flow")
    for kind, limited in (("max_flow", np.isfinite(upper)), ("min_flow", lower > 0)):
        if count := int(limited.sum()):
            none = np.full(count, np.inf)
            yield Limits(
                names=f"{kind}[" + links.row_names(limited) + "]",
                kinds=pd.Index([kind]).repeat(count),
                weights=_matrix(links.carried & limited, np.cumsum(limited, dtype=np.intp) - 1, count),
                lower=lower[limited] if kind == "min_flow" else -none,
                upper=upper[limited] if kind == "max_flow" else none,
                penalty=none,
                in_equivalents=~links.dedicated[limited],
                charged=np.zeros(count, bool),
            )


def _constraint_limits(
    constraint: Constraint, links: Links, topology: Topology, tables: Mapping[str, Table], findings: Findings
) -> Limits | None:
    key, faults = f"constraints.{constraint.name}", findings.count
    findings.add(*_misuses(constraint, links, key))
    chosen, outlines = _selected(constraint, links, topology, tables, findings, key)
    counted = links.carried & chosen & counted_groups(constraint, links, findings, key)[:, None]
    listed = tables.get(constraint.table_key("coefficients"))
    coefficients = 1.0 if listed is None else listed_coefficients(listed, links, findings)
    weights = coefficients * unit_weights(constraint, links, counted & (coefficients != 0), findings, key)
    if findings.count == faults and not weights.any():
        why = "its weight is zero on every link that it selects" if counted.any() else "it selects no link"
        findings.add(Fault(f"{key}: {why}", suggestion="A link counts only if it meets every one of the selectors."))

    if constraint.each:
        rows, labels, lower, upper = _each_link(constraint, links, on_any_group(weights), findings, key)
        names = f"{constraint.name}[" + labels + "]"
    else:
        rows, names = np.zeros(len(links), int), pd.Index([constraint.name])
        lower, upper = _number(constraint.min, -np.inf, 1), _number(constraint.max, np.inf, 1)
    if findings.count > faults:
        return None
    return Limits(
        names=names,
        kinds=pd.Index(["each" if constraint.each else "sum"]).repeat(len(names)),
        weights=_matrix(weights * (rows >= 0), rows, len(names)),
        lower=lower * constraint.factor,
        upper=upper * constraint.factor,
        penalty=_number(constraint.penalty, np.inf, len(names)),
        in_equivalents=np.full(len(names), counts_equivalents(constraint, listed, links)),
        charged=np.full(len(names), constraint.enforced_by == "charge"),
        outlines={} if constraint.each else outlines,
    )


def _misuses(constraint: Constraint, links: Links, key: str) -> Iterator[Fault]:
    """The faults among a constraint's own keys."""
    low, high, areas = constraint.min, constraint.max, (constraint.area is not None) + (constraint.nodes is not None)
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
    chosen, outlines = np.ones(len(links), bool), {}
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


def _each_link(
    constraint: Constraint, links: Links, chosen: Flags, findings: Findings, key: str
) -> tuple[Ints, pd.Index, Floats, Floats]:
    """The limit that each row of the table belongs to (-1 for none), and each limit's link and bounds."""
    faults = findings.count
    owners, labels = links.link_names(chosen).factorize()
    lower, upper = _number(constraint.min, -np.inf, len(labels)), _number(constraint.max, np.inf, len(labels))
    for name, column, bounds in (("min", constraint.min, lower), ("max", constraint.max, upper)):
        if isinstance(column, str):
            cells = column_numbers(column, links.table, chosen, findings, f"{key}.{name}", bound=True)[chosen]
            given = ~np.isnan(cells)
            bounds[owners[given]] = cells[given]
            problem = f"differs between the rows of one link, and {key}.{name} bounds their total"
            links.table.report(findings, _spread(chosen, given & (cells != bounds[owners])), column, problem)
    columns = [bound for bound in (constraint.min, constraint.max) if isinstance(bound, str)]
    bounded = np.isfinite(lower) | np.isfinite(upper)
    if columns and findings.count == faults:
        empty = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
        links.table.report(findings, _spread(chosen, empty[owners]), columns[0], f"puts min above max in {key}")
        if chosen.any() and not bounded.any():
            findings.add(Fault(f"{key}: {' and '.join(columns)} gives no bound on any link that it selects"))
    rows = np.full(len(links), -1)
    rows[chosen] = np.where(bounded, np.cumsum(bounded) - 1, -1)[owners]
    return rows, pd.Index(labels[bounded]), lower[bounded], upper[bounded]


def _spread(chosen: Flags, flags: Flags) -> Flags:
    everywhere = chosen.copy()
    everywhere[chosen] = flags
    return everywhere


def _number(given: float | str | None, otherwise: float, count: int) -> Floats:
    return np.full(count, given if isinstance(given, float) else otherwise)


def _matrix(weights: Floats | Flags, rows: Ints, count: int) -> sparse.csr_array:
    """Sends the weight of each group on each row of the links table to that row's limit."""
    columns = np.flatnonzero(weights)
    entries = weights.ravel()[columns].astype(np.float64)
    return sparse.csr_array((entries, (rows[columns % len(rows)], columns)), shape=(count, weights.size))
