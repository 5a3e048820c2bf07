"""Judge an infeasible verdict on a model of one class whose limits are on single links."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import linprog
from scipy.sparse import csr_array, eye_array, hstack, kron

from ..graph import arrival, vertices
from .limits import limits_of
from .model import Model
from .search import zone_costs


def proof_margin(model: Model, results: Path) -> float:
    """The least that the trips can weigh on the proof's limits, over what the bounds allow. Above 1, it holds."""
    (limits,), (user,) = limits_of(model), model.classes
    written = pd.read_csv(results / "proof.csv").set_index("name")["weight"]
    weights = np.maximum(written.reindex(limits.names, fill_value=0.0).to_numpy(), 0.0)
    trips = model.trips(user)
    least = zone_costs(model, weights @ limits.weights, len(trips))
    return float(user.pce * trips[trips > 0] @ least[trips > 0] / (weights @ limits.bounds))


def least_shortfall(model: Model, time_limit: float) -> float | None:
    """By HiGHS, with a variable for each origin and link, and one for the trips that each pair serves.

    None if the time runs out.
    """
    (limits,), (user,), roads = limits_of(model), model.classes, model.roads
    pairs, size, links = model.one_class().demand, vertices(roads), len(roads.links)
    origins, block = np.unique(pairs["origin"], return_inverse=True)

    carried = incidence(roads.links["from"].to_numpy(), arrival(roads, roads.links["to"]), size)
    starts, ends = block * size + pairs["origin"].to_numpy(), block * size + arrival(roads, pairs["destination"])
    balance = hstack([kron(eye_array(len(origins)), carried), -incidence(starts, ends, len(origins) * size)])
    use = hstack([user.pce * limits.weights] * len(origins) + [csr_array((len(limits.bounds), len(pairs)))])
    most = np.concatenate([np.full(len(origins) * links, np.inf), pairs["trips"]])
    found = linprog(
        -1.0 * np.isfinite(most),
        A_ub=use,
        b_ub=limits.bounds,
        A_eq=balance,
        b_eq=np.zeros(balance.shape[0]),
        bounds=np.column_stack([np.zeros_like(most), most]),
        method="highs-ipm",
        options={"time_limit": time_limit},
    )
    return float(pairs["trips"].sum() + found.fun) if found.success else None


def incidence(tails: np.ndarray, heads: np.ndarray, size: int) -> csr_array:
    columns = np.tile(np.arange(len(tails)), 2)
    signs = np.repeat([1.0, -1.0], len(tails))
    return csr_array((signs, (np.concatenate([tails, heads]), columns)), shape=(size, len(tails)))
