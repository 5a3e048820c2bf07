"""Judge the results that transeq wrote for a model, from the model's own files."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ..graph import arrival, vertices
from .limits import limits_of
from .model import Model, UserClass, read_matrix
from .search import zone_costs


@dataclass(frozen=True)
class Findings:
    """The residuals by name, all relative, and the number of limits that have a price.

    `gap`, `violation` and `complementarity` are as in the manual, and `imbalance` is over the mean flow of a used link.
    `banned` is the flow that has no way on but a banned turn, over that mean too. `skims` is how far their costs are
    from the least, weighted by trips, over the total cost.
    """

    residuals: dict[str, float]
    priced: int

    @property
    def worst(self) -> float:
        return float(np.max(np.abs(list(self.residuals.values()))))

    def __str__(self) -> str:
        return ", ".join(f"{name} {value:.1e}" for name, value in self.residuals.items())


def check(model: Model, results: Path) -> Findings:
    vehicles, zones = read_vehicles(model, results), model.zones
    time = travel_time(model, sum(user.pce * flow for user, flow in vehicles.items()))
    limits = limits_of(model)
    written = pd.read_csv(results / "constraints.csv").set_index("name")["multiplier"]
    multipliers = [np.maximum(written[limit.names].to_numpy(), 0.0) for limit in limits]
    has_skims = model.scenario.get("analysis", {}).get("skims", False)

    total = excess = skim_error = 0.0
    imbalances = []
    for user, flow in vehicles.items():
        price = sum(limit.link_price(prices, user) for limit, prices in zip(limits, multipliers, strict=True))
        cost = time + model.fixed_cost(user) + price
        least = zone_costs(model, cost, zones)
        trips, off_curve = trips_made(model, results, user, least)
        travelling = trips > 0
        cheapest = trips[travelling] @ least[travelling]
        total += user.pce * cheapest
        excess += user.pce * (flow @ cost - cheapest + off_curve)
        imbalances.append(imbalance(model, flow, trips))
        if has_skims:
            skim_error += (
                user.pce * trips[travelling] @ np.abs(skim_cost(results, user)[travelling] - least[travelling])
            )

    residuals = {"gap": excess / total, "imbalance": np.max(imbalances)}
    if len(model.bans):
        residuals["banned"] = np.max([banned_flow(model, flow) for flow in vehicles.values()])
    if limits:
        slack = np.concatenate([limit.bounds - limit.value(vehicles) for limit in limits])
        bounds = np.concatenate([limit.bounds for limit in limits])
        in_time = [min(map(limit.time_for_a_unit, vehicles)) for limit in limits]
        prices = np.concatenate([unit * prices for unit, prices in zip(in_time, multipliers, strict=True)])
        residuals["violation"] = np.max(-slack / bounds, initial=0.0)
        residuals["complementarity"] = prices @ np.abs(slack) / total
    if has_skims:
        residuals["skims"] = skim_error / total
    return Findings(residuals, sum(map(np.count_nonzero, multipliers)))


def read_vehicles(model: Model, results: Path) -> dict[UserClass, np.ndarray]:
    flows = pd.read_csv(results / "flows.csv")
    return {user: flows[f"flow_{user.name}"].to_numpy(float) for user in model.classes}


def travel_time(model: Model, flow: np.ndarray) -> np.ndarray:
    free_time, alpha, beta, capacity = model.roads.links[["free_flow_time", "alpha", "beta", "capacity"]].to_numpy().T
    return free_time * (1 + alpha * np.where(np.isfinite(capacity), (np.maximum(flow, 0.0) / capacity) ** beta, 0.0))


def trips_made(model: Model, results: Path, user: UserClass, least: np.ndarray) -> tuple[np.ndarray, float]:
    """The class's trips, and how far they are from their demand curves, weighted by the reference prices."""
    given, assignment = model.trips(user), model.scenario.get("assignment", {})
    if "elasticity" not in assignment:
        return given, 0.0
    rows = pd.read_csv(results / "prices.csv")
    rows = rows[rows["class"] == user.name]
    made = np.zeros_like(given)
    made[rows["origin"] - 1, rows["destination"] - 1] = rows["trips"]

    pairs = (given > 0) | (made != 0)
    empty = travel_time(model, np.zeros(len(model.roads.links))) + model.fixed_cost(user)
    reference = zone_costs(model, empty, len(given))[pairs]
    change = assignment["elasticity"] * (least[pairs] / reference - 1)
    share = {"linear": np.maximum(1 + change, 0.0), "exponential": np.exp(change)}[assignment["demand_curve"]]
    return made, np.abs(made[pairs] - share * given[pairs]) @ reference


def imbalance(model: Model, flow: np.ndarray, trips: np.ndarray) -> float:
    """The worst breach of conservation, or flow below zero. Passing through a zone shows here too."""
    roads, zones = model.roads, pd.Series(np.arange(1, len(trips) + 1))
    size = vertices(roads)
    leaving = np.bincount(roads.links["from"], flow, size) - np.bincount(zones, trips.sum(axis=1), size)
    arriving = np.bincount(arrival(roads, roads.links["to"]), flow, size)
    arriving -= np.bincount(arrival(roads, zones), trips.sum(axis=0), size)
    return float(np.max([np.abs(leaving - arriving).max(), -flow.min()]) / flow[flow > 0].mean())


def banned_flow(model: Model, flow: np.ndarray) -> float:
    """With one ban at a junction, its flows can be joined if the link with the ban fits into the other ways out."""
    before, after = model.bans.T
    tails = model.roads.links["from"].to_numpy()
    other_ways = np.bincount(tails, flow)[tails[after]] - flow[after]
    return float(np.max(flow[before] - other_ways, initial=0.0) / flow[flow > 0].mean())


def skim_cost(results: Path, user: UserClass) -> np.ndarray:
    weights = {"time": 1.0, "toll": user.toll_weight, "distance": user.distance_weight, "limit_price": 1.0}
    return sum(weight * read_matrix(results / "skims.omx", f"{name}_{user.name}") for name, weight in weights.items())
