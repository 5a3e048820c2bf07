"""The checks of an infeasible commodity run's tables, whose flows serve what they can, and have no prices."""

import numpy as np

from transeq.arrays import Floats
from transeq.result import Result
from transeq.verify.accounts import check_mean
from transeq.verify.audit import (
    ROUNDING,
    THE_RUN,
    Audit,
    Unusable,
    figure,
    in_order,
    labels,
    numbers,
    product,
    sums,
)
from transeq.verify.infeasible import SOLVER_ROUNDING
from transeq.verify.lanes import Lanes
from transeq.verify.limits import Reported, excess_over

# The rounding of a sum of flows, as a share of the largest.
SUM_ROUNDING = 1e-13


class Unserved:
    """What such a run reports. It has no markets.csv, so a market row's quantity is known only if a limit shows it."""

    def __init__(self, lanes: Lanes, result: Result) -> None:
        self.lanes, self.summary = lanes, result.summary
        flows, prices = result.flows, result.prices
        self.flows = in_order(flows, labels(flows, "link_id", "direction", "commodity"), lanes.names, "flows.csv")
        self.places = in_order(prices, labels(prices, "node", "commodity"), lanes.places, "prices.csv")
        self.flow = numbers(self.flows, "flow", "flows.csv")
        self.supply = numbers(self.places, "supply", "prices.csv")
        self.demand = numbers(self.places, "demand", "prices.csv")
        if not (np.isfinite(self.flow) & (self.flow >= 0)).all():
            raise Unusable("flows.csv has a flow that is negative or not a number")
        self.reported = Reported(lanes.limits, result.constraints)

        on_markets = lanes.limits.weights[:, len(self.flow) :]
        self.limited = on_markets.sum(axis=0) > 0
        self.traded = np.nan_to_num(numbers(self.reported.table, "value", "constraints.csv")) @ on_markets
        self.values = lanes.limits.weights @ np.r_[self.flow, self.traded]
        self.costs = lanes.costs(lanes.loads(self.flow))

        count = len(lanes.places)
        self._arriving = sums(lanes.head, self.flow * (1 - lanes.column("loss")), count)
        self._leaving = sums(lanes.tail, self.flow, count)
        # What is served is the demand less what is not, so it has the rounding of the whole demand.
        stated = np.where(lanes.markets.least > 0, lanes.markets.rows["quantity"], 0.0)
        throughput = self._arriving + self._leaving + self.supply + self.demand + self._at_places(stated)
        self._throughput = np.maximum(throughput, stated[stated > 0].min(initial=1.0))

    def check_flows(self, audit: Audit) -> None:
        lanes, terms = self.lanes, self._throughput
        imbalance = np.abs(self._arriving + self.supply - self._leaving - self.demand)
        audit.between("imbalance at the nodes", imbalance / terms, 0.0, SOLVER_ROUNDING, lanes.places)
        if lanes.closed.any():
            passing = (self._leaving - self.supply) * lanes.closed
            audit.holds("no goods pass through a closed node", passing <= SOLVER_ROUNDING * terms, lanes.places)
        self._check_markets(audit)

    def _check_markets(self, audit: Audit) -> None:
        """A place trades what its limited rows show, and no more than its other rows can add."""
        markets, places = self.lanes.markets, self.lanes.places
        most = np.where(self.limited, self.traded, markets.most)
        for name, side, shown in (("supply", ~markets.buys, self.supply), ("demand", markets.buys, self.demand)):
            rounding = ROUNDING * np.abs(shown) + SUM_ROUNDING * self._throughput
            low = self._at_places(np.where(side, self.traded, 0.0)) - rounding
            high = self._at_places(np.where(side, most, 0.0)) + rounding
            audit.between(f"prices.csv agrees on {name}", shown, low, high, places)

        wanted = self._at_places(np.nan_to_num(markets.wanted))
        on_curves = self._at_places(np.where(markets.buys & ~markets.is_fixed, most, 0.0))
        rounding = ROUNDING * wanted + SUM_ROUNDING * self._throughput
        low = np.maximum(wanted - self.demand, 0.0) - rounding
        high = np.minimum(wanted - self.demand + on_curves, wanted) + rounding
        audit.between("prices.csv agrees on shortage", self._shortage(), low, high, places)

    def check_tables(self, audit: Audit) -> None:
        lanes = self.lanes
        columns: dict[str, tuple[Floats, Floats | float]] = {
            "cost": (self.costs, np.abs(lanes.share * lanes.column("cost"))),
            "limit_price": (np.zeros(len(self.flow)), 0.0),
            "cost_cut_needed": (np.where(self.flow > 0, 0.0, np.nan), 0.0),
        }
        if "duty" in self.flows:
            columns["duty"] = (np.full(len(self.flow), np.nan), 0.0)
        audit.agree("flows.csv", self.flows, columns, lanes.names)
        prices = self.places.columns.intersection(["price", "departure_price"])
        no_prices = {name: (np.full(len(lanes.places), np.nan), 0.0) for name in prices}
        audit.agree("prices.csv", self.places, no_prices, lanes.places)
        if len(lanes.limits):
            self.reported.check_columns(self.values, self._scales(), audit)
            self.reported.check_unpriced(audit)

    def check_service(self, audit: Audit) -> None:
        """Where serving less is enough, the flows keep every hard limit and leave just the shortfall unserved."""
        shortfall = figure(self.summary, "shortfall")
        if np.isnan(shortfall):
            return
        limits = self.lanes.limits
        kept = np.isfinite(limits.penalty) | (excess_over(limits, self.values) <= SOLVER_ROUNDING * self._scales())
        audit.holds("the flows keep the hard limits", kept, limits.names)
        firm = self._at_places(self.lanes.markets.least)
        unserved = np.maximum(firm - self.demand, 0.0)
        leeway = SOLVER_ROUNDING * shortfall + SUM_ROUNDING * firm[unserved > 0].sum()
        claim = "the flows leave the shortfall unserved"
        audit.between(claim, unserved.sum(), shortfall - leeway, shortfall + leeway, THE_RUN)

    def check_totals(self, audit: Audit) -> None:
        limits, markets = self.lanes.limits, self.lanes.markets
        freight = product(self.flow, self.costs)
        totals = {"total_cost": (freight.sum(), np.abs(freight).sum()), "quantity": (self.demand.sum(), 0.0)}
        if not np.isnan(markets.shortage_cost).all():
            totals["shortage"] = (self._shortage().sum(), 0.0)
        if (soft := np.isfinite(limits.penalty)).any():
            excess = excess_over(limits, self.values)[soft]
            near = np.abs(numbers(self.reported.table, "slack", "constraints.csv")) <= ROUNDING * self._scales()
            terms = limits.penalty[soft] @ (self._scales() * near)[soft]
            totals["penalties"] = (limits.penalty[soft] @ excess, terms)
        unknown = ["gap", "complementarity", "objective", "accounts", "typical_price"]
        unknown += ["welfare"] * (self.summary["model"] == "spatial-price")
        audit.figures(self.summary, totals | dict.fromkeys(unknown, (np.nan, 0.0)))

        mean = (self.demand.sum() + self._shortage().sum()) / markets.buys.sum()
        check_mean(self.summary, "typical_flow", mean, markets.stated_quantities, audit)

    def _shortage(self) -> Floats:
        if "shortage" not in self.places:
            return np.zeros(len(self.places))
        return numbers(self.places, "shortage", "prices.csv")

    def _scales(self) -> Floats:
        """The size of each limit's own terms. A flow of nothing still has the rounding of its quieter end."""
        lanes = self.lanes
        quieter = np.minimum(self._throughput[lanes.tail], self._throughput[lanes.head])
        noise = SUM_ROUNDING / SOLVER_ROUNDING * np.r_[quieter, self._throughput[lanes.markets.place]]
        return np.asarray(abs(lanes.limits.weights) @ (np.abs(np.r_[self.flow, self.traded]) + noise))

    def _at_places(self, amounts: Floats) -> Floats:
        return sums(self.lanes.markets.place, amounts, len(self.lanes.places))
