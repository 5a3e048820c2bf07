"""The checks of skims.csv and skims.omx.

A skim is a measure, such as distance, along a pair's cheapest routes. Add a little of the measure to every link's cost,
and the least cost rises by that little times the skim; take it off, and it falls. The two slopes are the skim where the
cheapest route is unique, and the least and the most that it can be where several tie.
"""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.errors import Findings
from transeq.tables.table import Table
from transeq.tables.topology import Topology
from transeq.verify.shared.arithmetic import AGREEMENT, ROUTE_ERROR, ordinary, product, sums
from transeq.verify.shared.audit import Audit
from transeq.verify.shared.cells import Unusable, in_order, labels, numbers
from transeq.verify.traffic.assignment import ReportedAssignment
from transeq.verify.traffic.routes import ReportedRoutes
from transeq.verify.traffic.travellers import ENDS

FILE = "skims.csv"
MATRICES = "skims.omx"
# The little that is added, as a share of an ordinary link's cost: too little to change routes, and far above rounding.
NUDGE = 1e-5


def check_skims(
    assignment: ReportedAssignment, demands: Sequence[Table], routes: list[ReportedRoutes] | None, audit: Audit
) -> None:
    assignment.refuse_other_classes(assignment.result.tables["skims"], FILE)
    zones = _zones(assignment.roads.topology, demands)
    matrices: dict[str, pd.DataFrame] = {}
    for k in range(len(assignment.classes)):
        skims = _ClassSkims(assignment, k, zones)
        skims.check_totals(audit)
        skims.check_cells(audit)
        if routes is not None:
            skims.check_means(routes[k], audit)
        matrices |= skims.as_matrices()
    _check_matrices(assignment.result.matrices, matrices, audit)


def _zones(topology: Topology, demands: Sequence[Table]) -> Ints:
    """The nodes that the demand names, and one for each further zone among the nodes that cannot be passed."""
    named = []
    for table in demands:
        for end in ENDS:
            by_node = pd.Series(table.frame[end].to_numpy(), topology.find_zones(table, end, Findings()))
            named.append(by_node.drop_duplicates())
    in_demand = pd.concat(named)

    nodes = topology.nodes.reindex(columns=["node", "zone"]).astype("str")
    closed = nodes["zone"].fillna(nodes["node"])[~topology.through]
    further = closed.drop(in_demand.index, errors="ignore").drop_duplicates()
    further = further[~further.isin(in_demand)]
    return np.union1d(in_demand.index, further.index).astype(np.intp)


def _check_matrices(shown: Mapping[str, pd.DataFrame], wanted: Mapping[str, pd.DataFrame], audit: Audit) -> None:
    wrong = shown.keys() ^ wanted.keys()
    wrong |= {name for name in shown.keys() & wanted.keys() if not _is_copy(shown[name], wanted[name])}
    detail = f"{min(wrong)} differs, or is not in both" if wrong else ""
    audit.record(f"{MATRICES} has the figures of {FILE}", not wrong, detail)


def _is_copy(shown: pd.DataFrame, wanted: pd.DataFrame) -> bool:
    zones = wanted.index
    if not shown.index.sort_values().equals(zones.sort_values()):
        return False
    return np.allclose(shown.loc[zones, zones], wanted, rtol=AGREEMENT, atol=0.0, equal_nan=True)


class _ClassSkims:
    """The skims of class `k`. A cell is from one zone to one zone, and a measure is what each link adds to a skim."""

    def __init__(self, assignment: ReportedAssignment, k: int, zones: Ints) -> None:
        self._assignment = assignment
        self._k = k
        self._zones = zones
        self._group = assignment.classes[k]
        self._file = self._group.part_of(FILE)

        self._origin = zones.repeat(len(zones))
        self._destination = np.tile(zones, len(zones))
        self._names = assignment.pair_names(pd.DataFrame({"origin": self._origin, "destination": self._destination}))
        row_of_pair = np.searchsorted(zones, self._group.origins)
        self._cell_of_pair = row_of_pair * len(zones) + np.searchsorted(zones, self._group.destinations)
        self._rows = self._own_rows()

        links = assignment.roads.links
        self._measures = {
            "time": assignment.times,
            "distance": links.numbers("length"),
            "toll": links.numbers("toll"),
            "limit_price": assignment.limit_prices[k],
        }
        self._terms = {name: np.abs(values) for name, values in self._measures.items()}
        self._terms["limit_price"] = assignment.limit_terms[k]
        self._shown = {name: numbers(self._rows, name, FILE) for name in self._measures}
        self._costs = assignment.route_choice_costs[k]

    def _own_rows(self) -> pd.DataFrame:
        """The class's rows, in the order of the cells."""
        rows, names = self._assignment.rows_of(self._group, self._assignment.result.tables["skims"])
        nodes = self._assignment.roads.topology.nodes
        is_known = names.isin(self._names)
        if "zone" in nodes and not is_known.all():
            # A zone of several nodes that has no trips is shown at the first of them.
            firsts = nodes.iloc[self._zones].dropna(subset="zone").drop_duplicates("zone", keep=False)
            node_of = dict(zip(firsts["zone"], firsts["node"], strict=True))
            origins = pd.Index(rows["origin"].astype("str").replace(node_of))
            destinations = pd.Index(rows["destination"].astype("str").replace(node_of))
            names = names.where(is_known, origins + ">" + destinations)
        return in_order(rows, names, self._names, FILE)

    def as_matrices(self) -> dict[str, pd.DataFrame]:
        """The table's figures, as skims.omx should have them."""
        count = len(self._zones)
        ids = labels(self._rows, "destination")[:count]
        return {
            self._group.column(name): pd.DataFrame(cells.reshape(count, count), ids, ids)
            for name, cells in self._shown.items()
        }

    def check_totals(self, audit: Audit) -> None:
        """A skim is the mean over a pair's trips, so trips times skims add up to flows times the links' figures."""
        trips = self._assignment.trips[self._k]
        vehicles = self._assignment.vehicles[self._k]
        shown = {}
        columns = {}
        for name, values in self._measures.items():
            shown[name] = [product(trips, self._shown[name][self._cell_of_pair]).sum()]
            total = product(vehicles, values).sum()
            if name == "time":
                total += self._assignment.turn_times[self._k]
            columns[name] = (np.array([total]), product(vehicles, self._terms[name]).sum())
        audit.agree(self._file, pd.DataFrame(shown), columns, [f"all {self._group.name or 'the'} trips"])

    def check_means(self, routes: ReportedRoutes, audit: Audit) -> None:
        trips = sums(routes.pair, routes.flow, len(self._cell_of_pair))
        travelled = trips > 0

        def mean(on_routes: Floats) -> Floats:
            totals = sums(routes.pair, routes.flow * on_routes, len(trips))
            return totals[travelled] / trips[travelled]

        columns = {}
        for name, values in self._measures.items():
            turning = routes.turn_time if name == "time" else 0.0
            columns[name] = (mean(routes.links @ values + turning), mean(routes.links @ self._terms[name]))
        cells = self._cell_of_pair[travelled]
        audit.agree(f"{self._file}, by the routes,", self._rows.iloc[cells], columns, self._names[cells])

    def check_cells(self, audit: Audit) -> None:
        assignment = self._assignment
        least = self._least(self._costs)
        routed = self._check_blanks(least, audit)
        names = self._names[routed]

        # The trips of one pair may together spend all that the gap allows.
        trips = sums(self._cell_of_pair, self._group.pce * assignment.trips[self._k], len(least))
        spent = least + np.where(trips > 0, assignment.gap_allowed(audit) / trips, 0.0)
        parts = np.column_stack([self._shown[name] * weight for name, weight in self._weights().items()])
        terms = np.abs(least) + np.abs(parts).sum(axis=1)

        bounded = list(self._measures)
        if not assignment.is_optimum:
            # In user equilibrium the skims add up to the cost, so time is what the other measures leave of that.
            cost = parts.sum(axis=1)
            low = least - AGREEMENT * terms
            high = spent + AGREEMENT * terms
            claim = f"each pair of {self._file} costs what its cheapest route does"
            audit.between(claim, cost[routed], low[routed], high[routed], names)
            spent = np.clip(cost, least, spent)
            bounded.remove("time")

        for name in bounded:
            low, high = self._bounds(name, spent + ROUTE_ERROR * terms)
            claim = f"each {name} of {self._file} is that of cheapest routes"
            audit.between(claim, self._shown[name][routed], low[routed], high[routed], names)

    def _check_blanks(self, least: Floats, audit: Audit) -> Flags:
        """Returns the cells that have a route."""
        cells = np.column_stack(list(self._shown.values()))
        is_within_zone = self._origin == self._destination
        has_route = ~is_within_zone & np.isfinite(least)
        right = np.select(
            [is_within_zone, has_route],
            [(cells == 0).all(axis=1), np.isfinite(cells).all(axis=1)],
            np.isnan(cells).all(axis=1),
        )
        audit.holds(f"{self._file} is zero within a zone, and blank just where there is no route", right, self._names)
        return np.asarray(has_route)

    def _weights(self) -> dict[str, float]:
        """What each measure adds to a traveller's cost."""
        group = self._group
        return {"time": 1.0, "distance": group.distance_weight, "toll": group.toll_weight, "limit_price": 1.0}

    def _bounds(self, name: str, spent: Floats) -> tuple[Floats, Floats]:
        """The least and the most of a measure, on routes that cost no more than is `spent`."""
        usable = np.isfinite(self._costs)
        measure = np.where(usable, self._measures[name], 0.0)
        on_turns = name == "time" and self._assignment.roads.turns is not None
        if not measure.any() and not on_turns:
            return np.zeros(len(spent)), np.zeros(len(spent))

        ordinary_cost = ordinary(np.abs(self._costs[usable])) or 1.0
        ordinary_measure = ordinary(np.abs(measure)) or 1.0
        nudge = NUDGE * ordinary_cost / ordinary_measure
        if on_turns:
            nudge = min(nudge, NUDGE)

        rounding = AGREEMENT * np.abs(self._shown[name])
        least = self._slope(measure, nudge, on_turns, spent) - rounding
        most = self._slope(measure, -nudge, on_turns, spent) + rounding
        if (measure >= 0).all():
            least = np.maximum(least, 0.0)
        return least, most

    def _slope(self, measure: Floats, step: float, on_turns: bool, spent: Floats) -> Floats:
        """How the least cost moves from what is `spent`, for each unit of a step that adds the measure to the costs."""
        costs = self._costs + step * measure
        no_bound = np.full(len(spent), -np.inf / step)
        # A free link that the step turns into a gain could make a cycle pay.
        if ((costs < 0) & (self._costs >= 0)).any():
            return no_bound
        # Turn penalties are time too. The search adds them as they are, so all else is scaled to match.
        scale = 1 + step if on_turns else 1.0
        try:
            stepped = scale * self._least(costs / scale)
        except Unusable:
            return no_bound
        return (stepped - spent) / step

    def _least(self, costs: Floats) -> Floats:
        return self._assignment.roads.least_costs(costs, self._origin, self._destination)
