"""One table of trips as pairs of nodes, sorted by origin and destination.

A row's ids become the ranks of their nodes among the table's zones, and so a cell of the square of zones. Where the
rows fill much of that square, as those of a matrix do, putting each in its cell sorts them all in one pass.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.errors import Findings
from transeq.tables.codes import CodedIds
from transeq.tables.table import Table
from transeq.tables.topology import Topology

# Nodes and classes are stored in this type. A product of two of them may not fit in it.
PLACE = np.int32
# Up to this many cells for each row, the square takes less time and room than a sort.
MOST_CELLS_A_ROW = 8


class SortedPairs(NamedTuple):
    """`row` is the position in the table of each pair's first row, and `trips` are those of all its rows."""

    origin: Ints
    destination: Ints
    trips: Floats
    row: Ints


@dataclass(frozen=True)
class TripTable:
    """`zones` has the table's ids by their nodes, origins first. `read` and `intrazonal` are totals of trips."""

    pairs: SortedPairs
    zones: "pd.Series[str]"
    read: float
    intrazonal: float


def read_trips(table: Table, topology: Topology, scale: float, elasticity: float, findings: Findings) -> TripTable:
    """Rows with an unknown zone are faults, and are left out. `elasticity` is that of rows that state none."""
    origins = CodedIds.of(table.frame["origin"])
    destinations = CodedIds.of(table.frame["destination"])
    origin_nodes = topology.nodes_of_zones(origins, table, "origin", findings)
    destination_nodes = topology.nodes_of_zones(destinations, table, "destination", findings)
    zones = pd.concat([_ids_by_node(origins, origin_nodes), _ids_by_node(destinations, destination_nodes)])
    nodes = np.unique(zones.index).astype(PLACE)
    origin = _ranks(origins, origin_nodes, nodes)
    destination = _ranks(destinations, destination_nodes, nodes)

    if "elasticity" in table:
        advice = "Trips fall as their price rises, so an elasticity is negative."
        table.report(findings, table.numbers("elasticity") > 0, "elasticity", "is positive", advice)

    trips = table.numbers("trips", 0.0)
    if scale != 1:
        trips = trips * scale
    is_intrazonal = origin == destination
    read = float(trips.sum())
    intrazonal = float(trips[is_intrazonal].sum())

    travels = ~is_intrazonal & (trips > 0) & (origin >= 0) & (destination >= 0)
    rows = np.arange(len(table), dtype=_type_for(len(table)))[travels]
    cells = origin[travels].astype(_type_for(len(nodes) ** 2))
    cells *= len(nodes)
    cells += destination[travels]
    pairs = _by_square(cells, rows, trips, nodes)
    if pairs is None:
        pairs, pair_of_row = _by_sorting(cells, rows, trips, nodes)
        _check_repeats(table, rows, pairs.row[pair_of_row], elasticity, findings)
    return TripTable(pairs, zones, read, intrazonal)


def _type_for(count: int) -> np.dtype:
    """The narrowest signed type that holds this count."""
    return np.min_scalar_type(-count - 1)


def _ids_by_node(column: CodedIds, nodes: Ints) -> "pd.Series[str]":
    known = column.used[nodes[column.used] >= 0]
    return pd.Series(column.ids[known], nodes[known], dtype="str")


def _ranks(column: CodedIds, nodes_of_ids: Ints, nodes: Ints) -> Ints:
    """Each row's place among the sorted `nodes`, or -1."""
    ranks = np.where(nodes_of_ids < 0, -1, np.searchsorted(nodes, nodes_of_ids))
    return column.spread(ranks.astype(_type_for(len(nodes))), -1)


def _by_square(cells: Ints, rows: Ints, trips: Floats, nodes: Ints) -> SortedPairs | None:
    """None if the square would be mostly empty, or a pair has several rows."""
    zones = len(nodes)
    if zones**2 > MOST_CELLS_A_ROW * len(rows):
        return None
    square = np.full((zones, zones), -1, rows.dtype)
    square.ravel()[cells] = rows
    filled = square >= 0
    row = square[filled]
    if len(row) < len(rows):
        return None
    origin = np.repeat(nodes, np.count_nonzero(filled, axis=1))
    destination = np.broadcast_to(nodes, filled.shape)[filled]
    return SortedPairs(origin, destination, trips[row], row)


def _by_sorting(cells: Ints, rows: Ints, trips: Floats, nodes: Ints) -> tuple[SortedPairs, Ints]:
    """The pairs, and the pair of each of the rows."""
    distinct, first, pair = np.unique(cells, return_index=True, return_inverse=True)
    origin, destination = np.divmod(distinct, len(nodes))
    sums = np.bincount(pair, trips[rows], len(distinct)).astype(float, copy=False)
    return SortedPairs(nodes[origin], nodes[destination], sums, rows[first]), pair


def _check_repeats(table: Table, rows: Ints, first_rows: Ints, elasticity: float, findings: Findings) -> None:
    """The rows of one pair must agree on its demand curve."""
    for column, default in (("elasticity", elasticity), ("reference_price", 0.0)):
        if column in table:
            values = table.numbers(column, default)
            differs = np.zeros(len(table), bool)
            differs[rows] = values[rows] != values[first_rows]
            table.report(findings, differs, column, "differs from an earlier row of the same pair")
