"""The classes of travellers and their trips, as the scenario states them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats
from transeq.errors import Findings
from transeq.models.limits.select import matching
from transeq.models.traffic.columns import UNEDITED_LINKS
from transeq.models.traffic.spec import TrafficSpec, UserClass
from transeq.tables.table import Table
from transeq.verify.roads import Roads

ENDS = ["origin", "destination"]


@dataclass(frozen=True)
class Travellers:
    """One class. `pairs` has origin and destination nodes, trips, elasticity and reference, for those with a route."""

    name: str | None
    pce: float
    toll_weight: float
    fixed_costs: Floats
    allowed: Flags
    pairs: pd.DataFrame
    trips_read: float
    intrazonal: float

    def column(self, name: str) -> str:
        """Its own column of flows.csv."""
        return name if self.name is None else f"{name}_{self.name}"

    def least_costs(self, roads: Roads, costs: Floats, *, penalties: bool = True) -> Floats:
        origins, destinations = self.pairs["origin"].to_numpy(), self.pairs["destination"].to_numpy()
        return roads.least_costs(np.where(self.allowed, costs, np.inf), origins, destinations, penalties=penalties)

    def demand(self, prices: Floats, curve: str) -> Floats:
        trips, elasticity, reference = self.pairs[["trips", "elasticity", "reference"]].to_numpy().T
        shares = {
            "linear": np.maximum(1 + elasticity * (prices / reference - 1), 0.0),
            "exponential": np.exp(elasticity * (prices / reference - 1)),
            "constant-elasticity": (prices / reference) ** elasticity,
        }
        return np.asarray(trips * np.where(elasticity < 0, shares[curve], 1.0))

    def benefit(self, made: Floats, curve: str) -> float:
        """The area under the demand curves, from the trips stated to the trips made."""
        trips, elasticity, reference = self.pairs[["trips", "elasticity", "reference"]].to_numpy().T
        ratio, rise = made / trips, 1 + 1 / elasticity
        areas = {
            "linear": ratio - 1 + (ratio - 1) ** 2 / (2 * elasticity),
            "exponential": ratio - 1 + (np.where(ratio > 0, ratio * np.log(ratio), 0.0) - ratio + 1) / elasticity,
            "constant-elasticity": np.where(rise == 0, np.log(ratio), (ratio**rise - 1) / rise),
        }
        return float((trips * reference * areas[curve])[elasticity < 0].sum())


def read_travellers(
    spec: TrafficSpec, tables: Mapping[str, Table], roads: Roads, findings: Findings
) -> list[Travellers]:
    given: list[UserClass | None] = [*spec.classes] or [None]
    return [_travellers(spec, own, tables, roads, findings) for own in given]


def _travellers(
    spec: TrafficSpec, own: UserClass | None, tables: Mapping[str, Table], roads: Roads, findings: Findings
) -> Travellers:
    table = tables[f"classes.{own.name}.demand" if own else "demand"]
    view = _View(spec, own, roads, findings)
    rows = pd.DataFrame({end: roads.topology.find_zones(table, end, findings) for end in ENDS})
    findings.raise_faults()
    rows["trips"] = table.numbers("trips") * spec.assignment.demand_scale
    rows["elasticity"] = table.numbers("elasticity", view.setting("elasticity", 0.0))
    rows["reference"] = table.numbers("reference_price")
    within = rows["origin"] == rows["destination"]
    grouped = rows[~within & (rows["trips"] > 0)].groupby(ENDS, as_index=False)
    pairs = grouped.agg({"trips": "sum", "elasticity": "first", "reference": "first"})
    if spec.assignment.no_route == "drop":
        pairs = pairs[np.isfinite(view.empty_costs(pairs))]
    if (pairs["elasticity"] < 0).any():
        pairs = pairs.assign(reference=_reference_prices(pairs, view, tables))
    return Travellers(
        name=own.name if own else None,
        pce=own.pce if own else 1.0,
        toll_weight=view.toll_weight,
        fixed_costs=view.fixed_costs,
        allowed=view.allowed,
        pairs=pairs,
        trips_read=float(rows["trips"].sum()),
        intrazonal=float(rows["trips"][within].sum()),
    )


class _View:
    """A network as one class sees it."""

    def __init__(self, spec: TrafficSpec, own: UserClass | None, roads: Roads, findings: Findings) -> None:
        self.spec, self.own, self.roads = spec, own, roads
        links = roads.links
        self.toll_weight = self.setting("toll_weight", 1.0)
        self.distance_costs = self.setting("distance_weight", 0.0) * links.numbers("length")
        self.fixed_costs = self.toll_weight * links.numbers("toll") + self.distance_costs
        self.allowed = ~roads.closed
        if own and own.banned is not None:
            self.allowed &= ~matching(own.banned, links, findings, f"classes.{own.name}.banned")

    def setting(self, key: str, default: float) -> float:
        declared = self.roads.links.declared.get(key)
        stated = (getattr(self.own, key, None), getattr(self.spec.assignment, key), declared, default)
        return float(next(value for value in stated if value is not None))

    def empty_costs(self, pairs: pd.DataFrame, tolls: Floats | None = None) -> Floats:
        """Each pair's least cost on the empty network; infinite with no route. `tolls` replace the links' own."""
        fixed_costs = self.fixed_costs if tolls is None else self.toll_weight * tolls + self.distance_costs
        costs = np.where(self.allowed, self.roads.empty_times() + fixed_costs, np.inf)
        known = (pairs[ENDS] >= 0).all(axis=1).to_numpy()
        least = np.full(len(pairs), np.inf)
        least[known] = self.roads.least_costs(costs, *(pairs[end].to_numpy()[known] for end in ENDS))
        return least


def _reference_prices(pairs: pd.DataFrame, view: _View, tables: Mapping[str, Table]) -> Floats:
    """Each pair's own, else the base run's, else its cost on the empty network before the edits."""
    prices = pairs["reference"].to_numpy(copy=True)
    if "reference_prices" in tables:
        prices = np.where(np.isnan(prices), _base_prices(pairs, view, tables["reference_prices"]), prices)
    tolls = None
    if UNEDITED_LINKS in tables and np.isnan(prices).any():
        prices = np.where(np.isnan(prices), _costs_before_edits(pairs, view, tables), prices)
        tolls = np.zeros(len(view.roads.links))
        tolls[: len(tables[UNEDITED_LINKS])] = tables[UNEDITED_LINKS].numbers("toll")
    if (left := ~np.isfinite(prices) & (pairs["elasticity"] < 0).to_numpy()).any():
        prices[left] = view.empty_costs(pairs[left], tolls)
    return np.where(pairs["elasticity"] < 0, prices, np.nan)


def _base_prices(pairs: pd.DataFrame, view: _View, table: Table) -> Floats:
    rows = pd.DataFrame({end: view.roads.topology.find_zones(table, end, Findings()) for end in ENDS})
    rows["price"] = pd.Series(table.numbers("reference_price")).fillna(pd.Series(table.numbers("price")))
    names = table.frame.reindex(columns=["class"])["class"].reset_index(drop=True)
    for_all = rows[names.isna()]
    for_class = rows[names == view.own.name] if view.own else rows[:0]
    rows = pd.concat([for_class, for_all]).drop_duplicates(ENDS)
    return pairs[ENDS].merge(rows, how="left", on=ENDS)["price"].to_numpy()


def _costs_before_edits(pairs: pd.DataFrame, view: _View, tables: Mapping[str, Table]) -> Floats:
    # What is at fault only in the unedited network, such as a turn into an added link, is no fault of the scenario.
    mended = Findings()
    unedited = {key: table for key, table in tables.items() if key != "interactions"}
    roads = Roads(view.spec, unedited | {"links": tables[UNEDITED_LINKS]}, mended)
    node = roads.topology.node_ids.get_indexer(view.roads.topology.node_ids)
    ends = pd.DataFrame({end: node[pairs[end].to_numpy()] for end in ENDS})
    return _View(view.spec, view.own, roads, mended).empty_costs(ends)
