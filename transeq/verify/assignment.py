"""The flows and prices that a traffic run reports, and whether they are an equilibrium."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import integrate

from transeq.arrays import Floats
from transeq.errors import Findings
from transeq.models.limits.rows import Limits
from transeq.models.traffic.columns import DEMAND
from transeq.result import Result
from transeq.tables.table import Table
from transeq.verify import turns
from transeq.verify.audit import ROUNDING, Audit, Unusable, in_order, labels, numbers
from transeq.verify.limits import Reported, counting_units, excess_over
from transeq.verify.roads import Roads
from transeq.verify.travellers import Travellers

PRECISELY = {"epsabs": 0.0, "epsrel": 1e-12, "limit": 200, "full_output": True}


@dataclass
class Assignment:
    """What a run reports, beside what follows from it. Arrays are (classes, links), and lists are by class."""

    roads: Roads
    classes: list[Travellers]
    limits: Limits
    result: Result

    def __post_init__(self) -> None:
        roads, flows = self.roads, self.result.flows
        self.flows = in_order(flows, labels(flows, "link_id", "direction"), roads.names, "flows.csv")
        self.vehicles = np.array([numbers(self.flows, group.column("flow"), "flows.csv") for group in self.classes])
        if len(wrong := roads.names[~(np.isfinite(self.vehicles) & (self.vehicles >= 0)).all(axis=0)]):
            raise Unusable(f"the flow on link {wrong[0]} is negative or not a number")
        self.pce = np.array([group.pce for group in self.classes])
        self.flow = self.pce @ self.vehicles
        self.times = roads.times(self.flow)
        self.costs = self.times + np.array([group.fixed_costs for group in self.classes])
        self.reported = Reported(self.limits, self.result.constraints)
        self.values = counting_units(self.limits, self.pce.repeat(len(roads.links))).weights @ self.vehicles.ravel()
        self.prices = [
            in_order(*self.rows_of(g, self.result.prices), self.pair_names(g.pairs), "prices.csv") for g in self.classes
        ]
        self.trips = [numbers(rows, "trips", "prices.csv") for rows in self.prices]
        self.typical_flow = float(np.concatenate([g.pce * g.pairs["trips"] for g in self.classes]).mean())
        self.typical_cost = float(np.abs(self.costs[np.isfinite(self.costs)]).mean())
        self.optimum = roads.settings.principle == "system-optimum"

    def rows_of(self, group: Travellers, table: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index]:
        """One class's rows of a result table, and the pair of nodes that each is for."""
        ends = ["origin", "destination"]
        table = table if group.name is None else table[labels(table, "class") == group.name]
        zones = Table(pd.DataFrame({end: labels(table, end) for end in ends}), DEMAND, "")
        nodes = pd.DataFrame({end: self.roads.topology.find_zones(zones, end, Findings()) for end in ends})
        return table, self.pair_names(nodes)

    def pair_names(self, pairs: pd.DataFrame) -> pd.Index:
        nodes = self.roads.topology.node_ids.append(pd.Index(["?"]))
        return nodes[pairs["origin"].to_numpy()] + ">" + nodes[pairs["destination"].to_numpy()]

    @cached_property
    def worths(self) -> Floats:
        """(limits, classes): what a unit of multiplier, for a unit counted, weighs in total cost if the class pays it.

        It is NaN for a class that the limit does not count.
        """
        limits = self.limits
        toll_weights = np.array([group.toll_weight for group in self.classes])
        worths = np.where(limits.charged[:, None], toll_weights, 1.0)
        worths *= np.where(limits.in_equivalents[:, None], 1.0, self.pce)
        entries = limits.weights.tocoo()
        counted = np.zeros(worths.shape, bool)
        counted[entries.row, entries.col // len(self.roads.links)] = True
        return np.where(counted, worths, np.nan)

    @property
    def worth(self) -> Floats:
        """What a unit of each multiplier weighs in total cost. At an optimum it is that of the class that pays most."""
        extreme = np.fmin if self.optimum else np.fmax
        return np.asarray(np.nan_to_num(extreme.reduce(self.worths, axis=1), nan=1.0))

    @cached_property
    def shares_paid(self) -> Floats:
        """(limits, classes): the share of the multiplier that each class pays, which differs only at an optimum."""
        if not self.optimum:
            return np.ones(self.worths.shape)
        return np.asarray(np.nan_to_num(self.worth[:, None] / self.worths, nan=1.0))

    @cached_property
    def limit_prices(self) -> Floats:
        limits = self.limits
        rows = []
        for k, group in enumerate(self.classes):
            in_time = self.reported.prices * self.shares_paid[:, k] * np.where(limits.charged, group.toll_weight, 1.0)
            rows.append((in_time @ limits.weights).reshape(self.vehicles.shape)[k])
        return np.array(rows)

    @property
    def tolls_due(self) -> Floats:
        """What travellers weigh beyond their own cost, in time."""
        return self.limit_prices + (self.roads.added_delays(self.flow) if self.optimum else 0.0)

    @cached_property
    def turn_flows(self) -> list[Floats]:
        listed = self.roads.turns
        return (
            []
            if listed is None
            else [turns.penalised_flows(self.roads, listed, self.result, g.name) for g in self.classes]
        )

    @property
    def turn_times(self) -> Floats:
        """The time that all of each class's vehicles spend turning."""
        listed = self.roads.turns
        return 0 * self.pce if listed is None else np.array(self.turn_flows) @ listed["penalty"].to_numpy()

    def _total(self, costs: Floats) -> float:
        """Flow times cost, with the turns."""
        on_links = np.where(self.vehicles > 0, self.vehicles * costs, 0.0).sum(axis=1)
        return float(self.pce @ (on_links + self.turn_times))

    def check_flows(self, audit: Audit) -> None:
        topology, nodes = self.roads.topology, len(self.roads.topology.node_ids)
        imbalances, passing, stranded = [], [], []
        for k, (group, flow, trips) in enumerate(zip(self.classes, self.vehicles, self.trips, strict=True)):
            starting, ending = (np.bincount(group.pairs[end], trips, nodes) for end in ("origin", "destination"))
            leaving, entering = np.bincount(topology.tails, flow, nodes), np.bincount(topology.heads, flow, nodes)
            # Rounding grows with the sums, so a busy node is measured against its own flow.
            scale = np.maximum(self.typical_flow, entering + starting)
            imbalances.append(np.abs(entering + starting - leaving - ending) / scale)
            passing.append(np.where(topology.through, ending - entering, np.abs(entering - ending)) / scale)
            if self.roads.turns is not None:
                left = turns.stranded(self.roads, self.roads.turns, flow, self.turn_flows[k], ending.astype(float))
                stranded.append((left - ROUNDING * flow.max()) / scale)
        audit.within("imbalance at the nodes", imbalances, topology.node_ids)
        audit.within("trips that do not arrive, or pass through a zone", passing, topology.node_ids)
        banned = np.where([group.allowed for group in self.classes], 0.0, self.vehicles / self.typical_flow)
        audit.within("flow on closed or banned links", banned, self.roads.names)
        if stranded:
            audit.within("flow that has no permitted turn", stranded, topology.node_ids)

    def check_costs(self, audit: Audit) -> None:
        typical = self.typical_cost
        columns = {"flow": (self.flow, self.typical_flow), "time": (self.times, typical)}
        loads = self.pce[:, None] * self.vehicles
        shares = np.where(self.flow > 0, loads / self.flow, 1 / len(loads))
        columns["cost"] = ((shares * self.costs).sum(axis=0), typical)
        columns["limit_price"] = ((shares * self.limit_prices).sum(axis=0), typical)
        for group, costs, prices in zip(self.classes, self.costs, self.limit_prices, strict=True):
            columns[group.column("cost")] = (np.where(group.allowed, costs, np.nan), typical)
            columns[group.column("limit_price")] = (prices, typical)
        links = self.roads.links
        columns["volume_capacity"] = ((self.flow + links.numbers("preload")) / links.numbers("capacity"), 1.0)
        audit.agree("flows.csv", self.flows, columns, self.roads.names)

    def _in_planners_terms(self) -> dict[str, Floats]:
        """Each multiplier as a queue and as a toll, which can be turned into each other if all classes agree on how."""
        first, *others = (group.toll_weight for group in self.classes)
        weight = first if first and set(others) <= {first} else np.nan
        toll = self.reported.prices / np.where(self.limits.charged, 1.0, weight)
        queue = self.reported.multipliers * np.where(self.limits.charged, weight, 1.0)
        revenue = toll * (self.limits.weights @ self.vehicles.ravel())
        by_class = (self.shares_paid < 1 - 1e-14).any(axis=1)
        return {
            "queue": np.where(by_class, np.nan, queue),
            "toll": np.where(by_class, np.nan, np.abs(toll)),
            "revenue": np.where(by_class, self._revenue_by_class(), revenue),
        }

    def _revenue_by_class(self) -> Floats:
        """What each limit raises if every class pays its own share as a toll."""
        limits, links = self.limits, len(self.roads.links)
        revenue = np.zeros(len(limits))
        for k, group in enumerate(self.classes):
            paying = limits.weights[:, k * links : (k + 1) * links] @ self.vehicles[k]
            in_money = np.where(limits.charged, 1.0, group.toll_weight or np.nan)
            raised = self.reported.prices * self.shares_paid[:, k] / in_money * paying
            revenue += np.where(np.isnan(self.worths[:, k]), 0.0, raised)
        return revenue

    def check_equilibrium(self, audit: Audit) -> None:
        costs = self.costs + self.tolls_due
        least = [group.least_costs(self.roads, own) for group, own in zip(self.classes, costs, strict=True)]
        curve = self.roads.settings.demand_curve
        wanted = np.concatenate([group.demand(own, curve) for group, own in zip(self.classes, least, strict=True)])
        pairs = pd.concat([group.pairs.assign(pce=group.pce) for group in self.classes])
        pce, stated, reference = pairs[["pce", "trips", "reference"]].to_numpy().T
        price, made, elastic = np.concatenate(least), np.concatenate(self.trips), pairs["elasticity"].to_numpy() < 0
        columns = {"price": (price, np.abs(price).mean()), "trips": (np.where(elastic, made, stated), 0.0)}
        if "elasticity" in self.result.prices:
            columns["elasticity"] = (pairs["elasticity"].to_numpy(), 0.0)
        audit.agree("prices.csv", pd.concat(self.prices), columns, self.pair_names(pairs))

        total = float(pce * made @ np.abs(price)) or float(np.nansum(pce * stated * reference)) or 1.0
        scales = self.limits.scales(self.typical_flow)
        self.reported.check(self.values, scales, audit)
        self.reported.check_complementarity(self.values, total / self.worth, audit)
        if len(self.limits):
            terms = {name: (wanted, 0.0) for name, wanted in self._in_planners_terms().items()}
            audit.agree("constraints.csv", self.reported.table, terms, self.limits.names)
        off_curve = (pce * np.abs(made - wanted) * reference)[elastic].sum()
        audit.within("gap", (abs(self._total(costs) - pce * made @ price) + off_curve) / total)

    def check_totals(self, audit: Audit) -> None:
        summary, classes = self.result.summary, self.classes
        totals = {"total_cost": self._total(self.costs)}
        if summary.get("objective") is not None:
            totals["objective"] = self._objective()
        totals["trips.read"] = sum(group.trips_read for group in classes)
        totals["trips.intrazonal"] = sum(group.intrazonal for group in classes)
        totals["trips.assigned"] = float(np.concatenate(self.trips).sum())
        audit.totals(summary, totals, abs(totals["total_cost"]))

    def _objective(self) -> float:
        used, curve = self.flow > 0, self.roads.settings.demand_curve
        value = self._total(self.costs)
        if not self.optimum:
            area = integrate.quad(
                lambda share: self.roads.times(share * self.flow)[used] @ self.flow[used], 0, 1, **PRECISELY
            )
            value += area[0] - self.times[used] @ self.flow[used]
        value -= sum(
            group.pce * group.benefit(made, curve) for group, made in zip(self.classes, self.trips, strict=True)
        )
        return value + self._fines()

    def _fines(self) -> float:
        """The penalties on soft limits, as the classes that pay them weigh them."""
        limits = self.limits
        excess = excess_over(limits, self.values)
        rows = np.flatnonzero(np.isfinite(limits.penalty))
        return float((self.worth * limits.penalty * excess)[rows].sum())
