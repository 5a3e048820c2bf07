"""The classes of travellers and their trips, as the scenario states them."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats
from transeq.errors import Findings
from transeq.models.limits.select import matching
from transeq.models.traffic.spec import TrafficSpec, UserClass
from transeq.tables.table import Table
from transeq.verify.roads import Roads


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
    links, table = roads.links, tables[f"classes.{own.name}.demand" if own else "demand"]

    def setting(key: str, default: float) -> float:
        stated = (getattr(own, key, None), getattr(spec.assignment, key), links.declared.get(key), default)
        return float(next(value for value in stated if value is not None))

    toll_weight = setting("toll_weight", 1.0)
    fixed_costs = toll_weight * links.numbers("toll") + setting("distance_weight", 0.0) * links.numbers("length")
    allowed = ~roads.closed
    if own and own.banned is not None:
        allowed &= ~matching(own.banned, links, findings, f"classes.{own.name}.banned")
    rows = pd.DataFrame({end: roads.topology.find_zones(table, end, findings) for end in ("origin", "destination")})
    findings.raise_faults()
    rows["trips"] = table.numbers("trips") * spec.assignment.demand_scale
    rows["elasticity"] = table.numbers("elasticity", setting("elasticity", 0.0))
    rows["reference"] = table.numbers("reference_price")
    within = rows["origin"] == rows["destination"]
    grouped = rows[~within & (rows["trips"] > 0)].groupby(["origin", "destination"], as_index=False)
    pairs = grouped.agg({"trips": "sum", "elasticity": "first", "reference": "first"})
    if spec.assignment.no_route == "drop" or (pairs["elasticity"] < 0).any():
        costs = np.where(allowed, roads.times(np.zeros(len(links))) + fixed_costs, np.inf)
        empty = roads.least_costs(costs, pairs["origin"].to_numpy(), pairs["destination"].to_numpy())
        pairs = pairs.fillna({"reference": pd.Series(empty)})[np.isfinite(empty)]
    read, intrazonal = float(rows["trips"].sum()), float(rows["trips"][within].sum())
    return Travellers(
        own.name if own else None, own.pce if own else 1.0, toll_weight, fixed_costs, allowed, pairs, read, intrazonal
    )
