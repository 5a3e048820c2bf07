"""The flows and prices that a traffic run reports, and whether they are an equilibrium."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import integrate, sparse

from transeq.arrays import Floats
from transeq.errors import Findings
from transeq.models.limits.rows import Limits
from transeq.models.traffic.columns import DEMAND
from transeq.result import Result
from transeq.tables.table import Table
from transeq.verify import turns
from transeq.verify.audit import ROUNDING, Audit, Unusable, in_order, labels, numbers
from transeq.verify.far_values import LEEWAY, WIDEST_LEEWAY, Loaded, OwnGaps, connected_parts, lowest_tier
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
        stated = np.concatenate([g.pce * g.pairs["trips"] for g in self.classes])
        self.typical_flow = float(stated[lowest_tier(stated)].mean())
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
    def limit_sizes(self) -> Floats:
        """What each limit is judged against, where that is more than its bound: the sum of its terms in size.

        A bound of zero may have no terms, and is given what the smallest pair near it could add at its least weight.
        """
        limits, topology = self.limits, self.roads.topology
        sizes = abs(counting_units(limits, self.pce.repeat(len(topology.tails))).weights) @ self.vehicles.ravel()
        node_part = connected_parts(self.roads)
        pairs = pd.concat([g.pairs.assign(trips=g.pce * g.pairs["trips"]) for g in self.classes])
        fewest = pairs["trips"].groupby(node_part[pairs["origin"].to_numpy()]).min()
        entries = limits.weights.tocoo()
        nearby = fewest.reindex(node_part[topology.tails[entries.col % len(topology.tails)]], fill_value=fewest.max())
        terms = pd.DataFrame({"weight": np.abs(entries.data), "trips": nearby.to_numpy()}).groupby(entries.row)
        least = (terms["weight"].min() * terms["trips"].max()).reindex(range(len(limits))).to_numpy()
        bounds = np.abs([limits.lower, limits.upper])
        least = np.where(bounds.min(axis=0) == 0, least, 0.0)
        return np.asarray(np.maximum(sizes, np.minimum(least, np.where(bounds > 0, bounds, np.inf).min(axis=0))))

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
        return self._limit_prices(self.reported.prices, self.limits.weights)

    def _limit_prices(self, prices: Floats, weights: sparse.csr_array) -> Floats:
        rows = []
        for k, group in enumerate(self.classes):
            in_time = prices * self.shares_paid[:, k] * np.where(self.limits.charged, group.toll_weight, 1.0)
            rows.append((in_time @ weights).reshape(self.vehicles.shape)[k])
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
                stranded.append(left / scale - ROUNDING)
        audit.within("imbalance at the nodes", imbalances, topology.node_ids)
        audit.within("trips that do not arrive, or pass through a zone", passing, topology.node_ids)
        banned = np.where([group.allowed for group in self.classes], 0.0, self.vehicles / self.typical_flow)
        audit.within("flow on closed or banned links", banned, self.roads.names)
        if stranded:
            audit.within("flow that has no permitted turn", stranded, topology.node_ids)

    def check_costs(self, audit: Audit) -> None:
        columns: dict[str, tuple[Floats, Floats | float]] = {"flow": (self.flow, 0.0), "time": (self.times, 0.0)}
        loads = self.pce[:, None] * self.vehicles
        shares = np.where(self.flow > 0, loads / self.flow, 1 / len(loads))
        # A subsidy or a lower limit's price may cancel the rest of a sum.
        cost_terms, price_terms = np.abs(self.times), np.zeros_like(self.costs)
        if (self.reported.prices < 0).any() or (self.limits.weights.data < 0).any():
            price_terms = self._limit_prices(self.reported.multipliers, abs(self.limits.weights))
        columns["cost"] = ((shares * self.costs).sum(axis=0), cost_terms)
        columns["limit_price"] = ((shares * self.limit_prices).sum(axis=0), price_terms.max(axis=0))
        for k, group in enumerate(self.classes):
            columns[group.column("cost")] = (np.where(group.allowed, self.costs[k], np.nan), cost_terms)
            columns[group.column("limit_price")] = (self.limit_prices[k], price_terms[k])
        links = self.roads.links
        columns["volume_capacity"] = ((self.flow + links.numbers("preload")) / links.numbers("capacity"), 0.0)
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
        # Only subsidies can make a route's cost smaller than its terms.
        subsidies = float(-np.minimum(costs, 0.0).sum(axis=1).min())
        columns = {"price": (price, subsidies), "trips": (np.where(elastic, made, stated), 0.0)}
        if "elasticity" in self.result.prices:
            columns["elasticity"] = (pairs["elasticity"].to_numpy(), 0.0)
        audit.agree("prices.csv", pd.concat(self.prices), columns, self.pair_names(pairs))

        total = float(pce * made @ np.abs(price)) or float(np.nansum(pce * stated * reference)) or 1.0
        own = OwnGaps(self.roads, self._loaded(least), audit.tolerance)
        self.reported.check(self.values, self.limit_sizes, audit)
        self.reported.check_complementarity(self.values, self._limit_costs(total, own), audit)
        if len(self.limits):
            terms = {name: (wanted, 0.0) for name, wanted in self._in_planners_terms().items()}
            audit.agree("constraints.csv", self.reported.table, terms, self.limits.names)
        off_curve = (pce * np.abs(made - wanted) * reference)[elastic].sum()
        audit.within("gap", (abs(self._total(costs) - pce * made @ price) + off_curve) / total)
        if LEEWAY * own.floor < total or np.isfinite(own.smallest) or len(own.gaps) > len(self.classes):
            audit.within("gap with far values set apart", own.gaps, own.names)
        if elastic.any():
            self._check_curves(
                pce * np.abs(made - wanted) * reference, pce * stated * reference, own.floor, pairs, audit
            )

    def _loaded(self, least: list[Floats]) -> list[Loaded]:
        added = self.roads.added_delays(self.flow) if self.optimum else 0 * self.times
        is_constant = self.times == self.roads.links.numbers("free_flow_time")
        constant, varying = np.where(is_constant, self.times, 0.0), np.where(is_constant, 0.0, self.times)
        return [
            Loaded(
                group,
                flows=group.pce * self.vehicles[k],
                turn_flows=group.pce * self.turn_flows[k] if self.turn_flows else np.zeros(0),
                trips=group.pce * self.trips[k],
                prices=least[k],
                costs=np.array([group.fixed_costs + constant, varying + added, self.limit_prices[k]]),
            )
            for k, group in enumerate(self.classes)
        ]

    def _check_curves(self, errors: Floats, sizes: Floats, floor: float, pairs: pd.DataFrame, audit: Audit) -> None:
        """Each elastic pair's trips, against its own size and that of all that are not far larger."""
        elastic = pairs["elasticity"].to_numpy() < 0
        stated = pairs["pce"].to_numpy() * pairs["trips"].to_numpy() * np.abs(np.concatenate(self._shown_prices))
        rising = np.sort(np.concatenate([sizes[elastic], stated]))
        peers = np.cumsum(rising)[np.searchsorted(rising, LEEWAY * sizes[elastic], "right") - 1]
        shares = errors[elastic] / (LEEWAY * np.maximum(peers, floor if np.isfinite(floor) else 0.0))
        audit.within("elastic trips against their own curves", shares, self.pair_names(pairs[elastic]))

    @property
    def _shown_prices(self) -> list[Floats]:
        return [numbers(rows, "price", "prices.csv") for rows in self.prices]

    def _limit_costs(self, total: float, own: OwnGaps) -> Floats:
        """What each limit's multiplier times its slack is measured against, in the limit's own currency."""
        limits, multipliers = self.limits, self.reported.multipliers
        bounds = np.where(self.reported.at_upper, limits.upper, limits.lower)
        sizes = np.maximum(np.abs(bounds), self.limit_sizes)
        costs = np.minimum(np.maximum(2 * multipliers * sizes, LEEWAY * own.floor / self.worth), total / self.worth)
        costs = np.minimum(costs, WIDEST_LEEWAY * np.maximum(multipliers * sizes, own.smallest / self.worth))
        # A soft limit that is met as nearly as a hard one must be need not charge its penalty.
        is_exceeded = np.isfinite(limits.penalty) & (excess_over(limits, self.values) > 0)
        return np.where(is_exceeded, np.maximum(costs, (limits.penalty - multipliers) * sizes), costs)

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
        # On an excess that is only rounding, a prohibitive penalty is not charged.
        multipliers, tolerance = self.reported.multipliers, self.result.scenario["solver"]["tolerance"]
        total = sum(
            g.pce * trips @ np.abs(p) for g, trips, p in zip(self.classes, self.trips, self._shown_prices, strict=True)
        )
        is_rounding = self.worth * (limits.penalty - multipliers) * excess > tolerance * total
        return float((self.worth * np.where(is_rounding, multipliers, limits.penalty) * excess)[rows].sum())
