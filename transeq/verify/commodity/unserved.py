"""The checks of an infeasible commodity run's tables, whose flows serve what they can, and have no prices."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats
from transeq.result import Result
from transeq.verify.commodity.accounts import check_mean
from transeq.verify.commodity.lanes import StatedLanes
from transeq.verify.commodity.markets import row_names
from transeq.verify.commodity.terms import ConditionSizes
from transeq.verify.infeasible.remedies import RUN_ACCURACY
from transeq.verify.limits.reported import ReportedLimits
from transeq.verify.limits.stated import excess_over
from transeq.verify.shared.arithmetic import AGREEMENT, SUM_ERROR, product, sums
from transeq.verify.shared.audit import THE_RUN, Audit, WithTerms
from transeq.verify.shared.cells import Unusable, figure, in_order, labels, numbers


class ReportedShortfall:
    """What such a run reports. It may have no markets.csv, so these checks know a row's quantity by its limit."""

    def __init__(self, lanes: StatedLanes, result: Result) -> None:
        self._lanes = lanes
        self._summary: Mapping[str, Any] = result.summary
        flows = result.flows
        self.flows = in_order(flows, labels(flows, "link_id", "direction", "commodity"), lanes.names, "flows.csv")
        self._places = in_order(result.prices, labels(result.prices, "node", "commodity"), lanes.places, "prices.csv")
        self.flow = numbers(self.flows, "flow", "flows.csv")
        self._supply = numbers(self._places, "supply", "prices.csv")
        self._demand = numbers(self._places, "demand", "prices.csv")
        self._shortage = np.zeros(len(lanes.places))
        if "shortage" in self._places:
            self._shortage = numbers(self._places, "shortage", "prices.csv")
        if not (np.isfinite(self.flow) & (self.flow >= 0)).all():
            raise Unusable("flows.csv has a flow that is negative or not a number")
        self.constraints = ReportedLimits(lanes.limits, result.constraints)

        on_markets = lanes.limits.weights[:, len(self.flow) :]
        shown_values = np.nan_to_num(numbers(self.constraints.table, "value", "constraints.csv"))
        traded = shown_values @ on_markets
        is_limited = on_markets.sum(axis=0) > 0
        self._least_traded = traded
        self._most_traded = np.where(is_limited, traded, lanes.markets.most)
        self._amounts = np.r_[self.flow, traded]
        self._values = lanes.limits.weights @ self._amounts
        self._costs = lanes.costs(lanes.loads(self.flow))

        self._arriving = sums(lanes.head, self.flow * lanes.kept, len(lanes.places))
        self._leaving = sums(lanes.tail, self.flow, len(lanes.places))
        # What is served is the demand less what is not, so it has the rounding of the whole demand.
        stated = np.where(lanes.markets.least > 0, lanes.markets.column("quantity"), 0.0)
        throughput = self._arriving + self._leaving + self._supply + self._demand + lanes.at_places(stated)
        self._throughput = np.maximum(throughput, stated[stated > 0].min(initial=1.0))

    def check_flows(self, audit: Audit) -> None:
        lanes = self._lanes
        imbalance = np.abs(self._arriving + self._supply - self._leaving - self._demand)
        audit.between("imbalance at the nodes", imbalance / self._throughput, 0.0, RUN_ACCURACY, lanes.places)
        if lanes.closed.any():
            passing = (self._leaving - self._supply) * lanes.closed
            audit.holds("no goods pass through a closed node", passing <= RUN_ACCURACY * self._throughput, lanes.places)
        self._check_side("supply", ~lanes.markets.buys, self._supply, audit)
        self._check_side("demand", lanes.markets.buys, self._demand, audit)
        self._check_shortage(audit)

    def _check_side(self, name: str, side: Flags, shown: Floats, audit: Audit) -> None:
        """A place trades what its limited rows show, and no more than its other rows can add."""
        lanes = self._lanes
        rounding = AGREEMENT * np.abs(shown) + SUM_ERROR * self._throughput
        least = lanes.at_places(np.where(side, self._least_traded, 0.0)) - rounding
        most = lanes.at_places(np.where(side, self._most_traded, 0.0)) + rounding
        audit.agree_between("prices.csv", name, shown, least, most, lanes.places)

    def _check_shortage(self, audit: Audit) -> None:
        """What a place buys on its curves does not serve its fixed demand."""
        lanes = self._lanes
        markets = lanes.markets
        wanted = lanes.at_places(np.nan_to_num(markets.wanted))
        on_curves = lanes.at_places(np.where(markets.buys & ~markets.is_fixed, self._most_traded, 0.0))
        rounding = AGREEMENT * wanted + SUM_ERROR * self._throughput
        least = np.maximum(wanted - self._demand, 0.0) - rounding
        most = np.minimum(wanted - self._demand + on_curves, wanted) + rounding
        audit.agree_between("prices.csv", "shortage", self._shortage, least, most, lanes.places)

    def check_tables(self, audit: Audit) -> None:
        lanes = self._lanes
        of_lanes: dict[str, WithTerms] = {
            "cost": (self._costs, np.abs(lanes.share * lanes.column("cost"))),
            "limit_price": (np.zeros(len(self.flow)), 0.0),
            "cost_cut_needed": (np.where(self.flow > 0, 0.0, np.nan), 0.0),
        }
        if "duty" in self.flows:
            of_lanes["duty"] = (np.full(len(self.flow), np.nan), 0.0)
        audit.agree("flows.csv", self.flows, of_lanes, lanes.names)

        prices = self._places.columns.intersection(["price", "departure_price"])
        blanks = {name: (np.full(len(lanes.places), np.nan), 0.0) for name in prices}
        audit.agree("prices.csv", self._places, blanks, lanes.places)
        if len(lanes.limits):
            self.constraints.check_columns(self._values, self._limit_sizes, audit)
            self.constraints.check_unpriced(audit)

    def check_markets(self, table: pd.DataFrame, audit: Audit) -> None:
        """The rows add up to what their places trade, and each has its curve's price and no rent."""
        lanes = self._lanes
        markets = lanes.markets
        rows = in_order(table, row_names(table), markets.names, "markets.csv")
        traded = numbers(rows, "quantity", "markets.csv")
        rounding = AGREEMENT * self._throughput[markets.place]
        least = self._least_traded - rounding
        most = self._most_traded + rounding
        audit.agree_between("markets.csv", "quantity", traded, least, most, markets.names)

        of_places: dict[str, WithTerms] = {
            "supply": (lanes.at_places(traded * ~markets.buys), 0.0),
            "demand": (lanes.at_places(traded * markets.buys), 0.0),
        }
        audit.agree("prices.csv", self._places, of_places, lanes.places)

        marginals = np.where(markets.is_fixed, np.nan, markets.marginals(traded))
        sizes = ConditionSizes(lanes, np.r_[self.flow, traded])
        _, marginal_terms = lanes.split(np.abs(sizes.constant) + np.abs(sizes.varying))
        of_rows: dict[str, WithTerms] = {"marginal": (marginals, marginal_terms), "rent": (np.zeros(len(rows)), 0.0)}
        audit.agree("markets.csv", rows, of_rows, markets.names)

    def check_service(self, audit: Audit) -> None:
        """Where serving less is enough, the flows keep every hard limit and leave just the shortfall unserved."""
        shortfall = figure(self._summary, "shortfall")
        if np.isnan(shortfall):
            return
        limits = self._lanes.limits
        is_kept = excess_over(limits, self._values) <= RUN_ACCURACY * self._limit_sizes
        audit.holds("the flows keep the hard limits", np.isfinite(limits.penalty) | is_kept, limits.names)

        firm = self._lanes.at_places(self._lanes.markets.least)
        unserved = np.maximum(firm - self._demand, 0.0)
        leeway = RUN_ACCURACY * shortfall + SUM_ERROR * firm[unserved > 0].sum()
        claim = "the flows leave the shortfall unserved"
        audit.between(claim, unserved.sum(), shortfall - leeway, shortfall + leeway, THE_RUN)

    def check_totals(self, audit: Audit) -> None:
        markets = self._lanes.markets
        freight = product(self.flow, self._costs)
        totals = {"total_cost": (freight.sum(), np.abs(freight).sum()), "quantity": (self._demand.sum(), 0.0)}
        if markets.may_go_short:
            totals["shortage"] = (self._shortage.sum(), 0.0)
        if self._lanes.has_soft_limits:
            totals["penalties"] = self._penalties()
        unknown = ["gap", "complementarity", "objective", "accounts", "typical_price"]
        if self._summary["model"] == "spatial-price":
            unknown.append("welfare")
        audit.figures(self._summary, totals | dict.fromkeys(unknown, (np.nan, 0.0)))

        mean = (self._demand.sum() + self._shortage.sum()) / markets.buys.sum()
        check_mean(self._summary, "typical_flow", mean, markets.stated_quantities, audit)

    def _penalties(self) -> tuple[float, float]:
        """The total and its terms. Only a limit that is just met may or may not be fined for its rounding."""
        limits = self._lanes.limits
        is_soft = np.isfinite(limits.penalty)
        excess = excess_over(limits, self._values)
        slack = numbers(self.constraints.table, "slack", "constraints.csv")
        is_just_met = np.abs(slack) <= AGREEMENT * self._limit_sizes
        terms = self._limit_sizes * is_just_met
        return float(limits.penalty[is_soft] @ excess[is_soft]), float(limits.penalty[is_soft] @ terms[is_soft])

    @cached_property
    def _limit_sizes(self) -> Floats:
        """The size of each limit's own terms. A flow of nothing still has the rounding of its quieter end."""
        lanes = self._lanes
        quieter = np.minimum(self._throughput[lanes.tail], self._throughput[lanes.head])
        noise = SUM_ERROR / RUN_ACCURACY * np.r_[quieter, self._throughput[lanes.markets.place]]
        return np.asarray(abs(lanes.limits.weights) @ (np.abs(self._amounts) + noise))
