"""The limits of a benchmark's scenario, as weights on links."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.sparse import csr_array, eye_array

from .model import Model, UserClass


@dataclass(frozen=True)
class Limits:
    """The upper limits of one `[[constraints]]` entry. `weights` has a row for each, and a column for each link.

    `factors` weigh each class's vehicles. Without them, the limits count PCE and every vehicle pays alike.
    """

    names: list[str]
    weights: csr_array
    bounds: np.ndarray
    factors: dict[str, float] | None
    is_charge: bool

    def value(self, vehicles: dict[UserClass, np.ndarray]) -> np.ndarray:
        counted = sum(flow * (self.factors[user.name] if self.factors else user.pce) for user, flow in vehicles.items())
        return self.weights @ counted

    def time_for_a_unit(self, user: UserClass) -> float:
        """What a multiplier of one is worth to this class."""
        return user.toll_weight if self.is_charge else 1.0

    def link_price(self, multipliers: np.ndarray, user: UserClass) -> np.ndarray:
        factor = self.factors[user.name] if self.factors else 1.0
        return self.time_for_a_unit(user) * factor * (multipliers @ self.weights)


def limits_of(model: Model) -> list[Limits]:
    return [read_entry(model, entry) for entry in model.scenario.get("constraints", [])]


def read_entry(model: Model, entry: dict[str, Any]) -> Limits:
    """A limit on each link, a cordon round some nodes, or a budget for each class's distance."""
    links, is_charge = model.roads.links, entry.get("enforced_by") == "charge"
    if entry.get("each"):
        bounds = model.table("links")[entry["max"]].to_numpy()
        held = np.flatnonzero(np.isfinite(bounds))
        names = [f"{entry['name']}[{link + 1}]" for link in held]
        return Limits(names, eye_array(len(links), format="csr")[held], bounds[held], None, is_charge)
    weights = entering(model, list(map(int, entry["nodes"]))) if "nodes" in entry else links["length"].to_numpy()
    row = csr_array(weights[None, :].astype(float))
    return Limits([entry["name"]], row, np.array([entry["max"]]), entry.get("weight"), is_charge)


def entering(model: Model, nodes: list[int]) -> np.ndarray:
    links = model.roads.links
    return (links["to"].isin(nodes) & ~links["from"].isin(nodes)).to_numpy()
