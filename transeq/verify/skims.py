"""The checks of skims.csv and skims.omx.

A skim is a measure, such as distance, along a pair's cheapest routes. Add a little of the measure to every link's cost,
and the least cost rises by that little times the skim; take it off, and it falls. The two slopes are the skim where the
cheapest route is unique, and the least and the most that it can be where several tie.
"""

from collections.abc import Sequence
from contextlib import suppress

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.errors import Findings
from transeq.tables.table import Table
from transeq.tables.topology import Topology
from transeq.verify.analysis import check_rows_have_a_class, gap_allowed, limit_terms
from transeq.verify.assignment import Assignment
from transeq.verify.audit import ROUNDING, Audit, Unusable, in_order, labels, numbers, ordinary, product, sums
from transeq.verify.routes import Routes

FILE = "skims.csv"
MATRICES = "skims.omx"
# The little that is added, as a share of an ordinary link's cost: too little to change routes, and far above rounding.
NUDGE = 1e-5
# The rounding of a sum of costs along a route.
ROUTE_ROUNDING = 1e-12


def check_skims(assignment: Assignment, demands: Sequence[Table], routes: list[Routes] | None, audit: Audit) -> None:
    table = assignment.result.tables["skims"]
    check_rows_have_a_class(assignment, table, FILE)
    zones = _zones(assignment.roads.topology, demands)
    copies: dict[str, tuple[pd.Index, Floats]] = {}
    for k, group in enumerate(assignment.classes):
        skims = _Skims(assignment, k, zones, table)
        skims.check_totals(audit)
        skims.check_cells(audit)
        if routes is not None:
            skims.check_means(routes[k], audit)
        ids = pd.Index(labels(skims.rows, "destination")[: len(zones)])
        copies |= {group.column(name): (ids, cells) for name, cells in skims.shown.items()}
    _check_matrices(assignment, copies, audit)


def _zones(topology: Topology, demands: Sequence[Table]) -> Ints:
    """The nodes that the demand names, and one for each further zone among the nodes that cannot be passed."""
    named = [
        pd.Series(table.frame[end].to_numpy(), topology.find_zones(table, end, Findings())).drop_duplicates()
        for table in demands
        for end in ("origin", "destination")
    ]
    ids = pd.concat(named)
    nodes = topology.nodes.reindex(columns=["node", "zone"]).astype("str")
    closed = nodes["zone"].fillna(nodes["node"])[~topology.through]
    others = closed.drop(ids.index, errors="ignore").drop_duplicates()
    return np.union1d(ids.index, others.index[~others.isin(ids)]).astype(np.intp)


def _check_matrices(assignment: Assignment, copies: dict[str, tuple[pd.Index, Floats]], audit: Audit) -> None:
    matrices = assignment.result.matrices
    wrong = sorted(matrices.keys() ^ copies.keys())
    for name in matrices.keys() & copies.keys():
        ids, cells = copies[name]
        matrix = matrices[name]
        same_zones = matrix.index.sort_values().equals(ids.sort_values())
        if not same_zones or not np.allclose(matrix.loc[ids, ids].to_numpy().ravel(), cells, ROUNDING, 0.0, True):
            wrong.append(name)
    detail = f"{min(wrong)} differs, or is not in both" if wrong else ""
    audit.record(f"{MATRICES} has the figures of {FILE}", not wrong, detail)


class _Skims:
    """The skims of class `k`, from every zone to every zone. `measures` has what each link adds to each of them."""

    def __init__(self, assignment: Assignment, k: int, zones: Ints, table: pd.DataFrame) -> None:
        self._assignment, self._k = assignment, k
        self._group = group = assignment.classes[k]
        self._file = FILE if group.name is None else f"{FILE} for {group.name}"
        self._origin = zones.repeat(len(zones))
        self._destination = np.tile(zones, len(zones))
        self._names = assignment.pair_names(pd.DataFrame({"origin": self._origin, "destination": self._destination}))
        self.rows = in_order(*self._own_rows(table, zones), self._names, FILE)

        links = assignment.roads.links
        self._measures = {
            "time": assignment.times,
            "distance": links.numbers("length"),
            "toll": links.numbers("toll"),
            "limit_price": assignment.limit_prices[k],
        }
        self._terms = {name: np.abs(values) for name, values in self._measures.items()}
        self._terms["limit_price"] = limit_terms(assignment)[k]
        self.shown = {name: numbers(self.rows, name, FILE) for name in self._measures}
        self._costs = np.where(group.allowed, assignment.costs[k] + assignment.tolls_due[k], np.inf)
        ends = np.searchsorted(zones, group.pairs[["origin", "destination"]].to_numpy())
        self._cell_of_pair = ends[:, 0] * len(zones) + ends[:, 1]

    def _own_rows(self, table: pd.DataFrame, zones: Ints) -> tuple[pd.DataFrame, pd.Index]:
        rows, names = self._assignment.rows_of(self._group, table)
        nodes = self._assignment.roads.topology.nodes
        if "zone" not in nodes or names.isin(self._names).all():
            return rows, names
        # A zone of several nodes that has no trips is shown at the first of them.
        own = nodes.iloc[zones].dropna(subset="zone").drop_duplicates("zone", keep=False)
        node_of = dict(zip(own["zone"], own["node"], strict=True))
        ends = [pd.Index(rows[end].astype("str").replace(node_of)) for end in ("origin", "destination")]
        return rows, names.where(names.isin(self._names), ends[0] + ">" + ends[1])

    def check_totals(self, audit: Audit) -> None:
        """A skim is the mean over a pair's trips, so trips times skims add up to flows times the links' figures."""
        assignment = self._assignment
        trips, vehicles = assignment.trips[self._k], assignment.vehicles[self._k]
        shown = {}
        columns = {}
        for name, values in self._measures.items():
            shown[name] = [product(trips, self.shown[name][self._cell_of_pair]).sum()]
            total = product(vehicles, values).sum() + (assignment.turn_times[self._k] if name == "time" else 0.0)
            columns[name] = (np.array([total]), product(vehicles, self._terms[name]).sum())
        audit.agree(self._file, pd.DataFrame(shown), columns, [f"all {self._group.name or 'the'} trips"])

    def check_means(self, routes: Routes, audit: Audit) -> None:
        trips = sums(routes.pair, routes.flow, len(self._cell_of_pair))
        travelled = trips > 0

        def mean(on_routes: Floats) -> Floats:
            return (sums(routes.pair, routes.flow * on_routes, len(trips)) / trips)[travelled]

        columns = {}
        for name, values in self._measures.items():
            turning = routes.turn_time if name == "time" else 0.0
            columns[name] = (mean(routes.links @ values + turning), mean(routes.links @ self._terms[name]))
        cells = self._cell_of_pair[travelled]
        audit.agree(f"{self._file}, by the routes,", self.rows.iloc[cells], columns, self._names[cells])

    def check_cells(self, audit: Audit) -> None:
        assignment, group = self._assignment, self._group
        least = self._least(self._costs)
        apart = self._origin != self._destination
        routed = apart & np.isfinite(least)
        cells = np.column_stack(list(self.shown.values()))
        unrouted = np.where(apart, np.isnan(cells).all(axis=1), (cells == 0).all(axis=1))
        right = np.where(routed, np.isfinite(cells).all(axis=1), unrouted)
        audit.holds(f"{self._file} is zero within a zone, and blank just where there is no route", right, self._names)

        # The trips of one pair may together spend all that the gap allows.
        trips = sums(self._cell_of_pair, group.pce * assignment.trips[self._k], len(least))
        spare = np.where(trips > 0, gap_allowed(assignment, audit.tolerance) / trips, 0.0)
        parts = np.column_stack([self.shown[name] * weight for name, weight in self._weights().items()])
        terms = np.abs(least) + np.abs(parts).sum(axis=1)
        names = self._names[routed]
        spent = least + spare
        if not assignment.optimum:
            low = least - ROUNDING * terms
            high = spent + ROUNDING * terms
            spent = np.clip(parts.sum(axis=1), least, spent)
            claim = f"each pair of {self._file} costs what its cheapest route does"
            audit.between(claim, parts.sum(axis=1)[routed], low[routed], high[routed], names)

        # In user equilibrium, time is what the other measures leave of the cost.
        for name in self._measures.keys() if assignment.optimum else list(self._measures)[1:]:
            low, high = self._bounds(name, spent + ROUTE_ROUNDING * terms)
            claim = f"each {name} of {self._file} is that of cheapest routes"
            audit.between(claim, self.shown[name][routed], low[routed], high[routed], names)

    def _weights(self) -> dict[str, float]:
        """What each measure adds to a traveller's cost."""
        group, lengths = self._group, self._measures["distance"]
        for_distance = group.fixed_costs - group.toll_weight * self._measures["toll"]
        longest = int(lengths.argmax())
        distance_weight = for_distance[longest] / lengths[longest] if lengths[longest] else 0.0
        return {"time": 1.0, "distance": distance_weight, "toll": group.toll_weight, "limit_price": 1.0}

    def _bounds(self, name: str, spent: Floats) -> tuple[Floats, Floats]:
        """The least and the most of a measure, on routes that cost no more than is `spent`."""
        usable = np.isfinite(self._costs)
        measure = np.where(usable, self._measures[name], 0.0)
        on_turns = name == "time" and self._assignment.roads.turns is not None
        if not measure.any() and not on_turns:
            return np.zeros(len(spent)), np.zeros(len(spent))
        nudge = NUDGE * (ordinary(np.abs(self._costs[usable])) or 1.0) / (ordinary(np.abs(measure)) or 1.0)
        if on_turns:
            nudge = min(nudge, NUDGE)
        bounds = []
        for step in (nudge, -nudge):
            costs = self._costs + step * measure
            # Turn penalties are time too. The search adds them as they are, so all else is scaled to match.
            scale = 1 + step * on_turns
            slope = np.full(len(spent), -np.inf / step)
            # A free link that the nudge turns into a gain could make a cycle pay, and then this side has no bound.
            if not ((costs < 0) & (self._costs >= 0)).any():
                with suppress(Unusable):
                    slope = (scale * self._least(costs / scale) - spent) / step
            bounds.append(slope)
        rounding = ROUNDING * np.abs(self.shown[name])
        floor = 0.0 if (measure >= 0).all() else -np.inf
        return np.maximum(bounds[0] - rounding, floor), bounds[1] + rounding

    def _least(self, costs: Floats) -> Floats:
        return self._assignment.roads.least_costs(costs, self._origin, self._destination)
