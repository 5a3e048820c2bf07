"""Invented trips, tolls, turn bans and policies for a road network. Nearly every pair has a fraction of a trip."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import dijkstra

from ..graph import build_graph
from .limits import entering, limits_of
from .model import Model, UserClass, lay_out, write_trips
from .search import zone_costs

MARKETS = {
    UserClass("sov_mid", 1.0, 4.0, 0.20): (30, 7),
    UserClass("truck_heavy", 2.5, 0.9, 0.35): (3, 14),
    UserClass("hov2", 1.0, 2.5, 0.12): (15, 7),
    UserClass("sov_low", 1.0, 8.0, 0.40): (22, 6),
    UserClass("sov_high", 1.0, 1.8, 0.09): (16, 8),
    UserClass("truck_light", 1.3, 1.4, 0.25): (6, 9),
    UserClass("hov3", 1.0, 1.6, 0.08): (5, 7),
    UserClass("truck_medium", 1.5, 1.1, 0.30): (3, 11),
    UserClass("taxi", 1.0, 2.0, 0.10): (2, 6),
    UserClass("external", 1.0, 3.0, 0.15): (2, 20),
}
"""Each class's share of the trips, and the minutes over which a destination's pull falls by a factor of e."""

MAJOR_SHARE, TOLLED_SHARE, TOLL = 0.1, 0.1, 0.5
"""A tenth of the widest tenth of roads have a toll."""
CORDON_SHARE = 0.03
"""Of the nodes: a city centre."""
CUT = 0.3
"""The share of the avoidable entries and emissions that the policies remove."""


def invent_region(
    folder: Path, links: pd.DataFrame, zones: int, trips: float, classes: int, banned_share: float = 0.0
) -> Model:
    """No route passes through a zone. `banned_share` of the junctions each have one banned turn."""
    rng = np.random.default_rng(0)
    is_road = links[["from", "to"]].min(axis=1) > zones
    is_major = is_road & (links["capacity"] > links["capacity"][is_road].quantile(1 - MAJOR_SHARE))
    is_tolled = is_major & (rng.random(len(links)) < TOLLED_SHARE)
    model = lay_out(folder, links.assign(toll=TOLL * is_tolled), zones + 1, list(MARKETS)[:classes])
    if banned_share:
        draw_bans(links[is_road], banned_share, rng).to_csv(folder / "turns.csv", index=False)
        model = model.changed(data=model.scenario["data"] | {"turns": "turns.csv"})
    write_trips(model, zones, gravity_trips(model, zones, trips, rng))
    return model


def draw_bans(roads: pd.DataFrame, share: float, rng: np.random.Generator) -> pd.DataFrame:
    """A junction is a node where roads from three or more places meet. U-turns stay open."""
    roads = roads[["from", "to"]].assign(link=roads.index + 1)
    ends = pd.concat([roads, roads.rename(columns={"from": "to", "to": "from"})])
    neighbours = ends.groupby("to")["from"].nunique()
    turns = roads.merge(roads, left_on="to", right_on="from", suffixes=("_in", "_out"))
    turns = turns[(turns["from_in"] != turns["to_out"]) & turns["to_in"].isin(neighbours.index[neighbours >= 3])]
    chosen = turns.groupby("to_in").sample(1, random_state=rng).sample(frac=share, random_state=rng)
    return pd.DataFrame({"from_link": chosen["link_in"], "to_link": chosen["link_out"], "banned": True})


def gravity_trips(model: Model, zones: int, total: float, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """A matrix for each class. A zone sends trips by its size, and draws them by its size, appeal and nearness."""
    minutes = zone_costs(model, model.roads.links["free_flow_time"].to_numpy(), zones)
    np.fill_diagonal(minutes, np.inf)
    size = rng.gamma(4, 1, zones)
    all_shares = sum(MARKETS[user][0] for user in model.classes)
    for user in model.classes:
        share, decay = MARKETS[user]
        appeal = rng.gamma(8, 1, zones)
        matrix = size * appeal * np.exp(-minutes / decay)
        within_reach = matrix.sum(axis=1, keepdims=True)
        matrix *= size[:, None] / np.where(within_reach > 0, within_reach, 1.0)
        yield (total * share / all_shares / matrix.sum() * matrix).astype(np.float32)


def charges(model: Model, vehicles: dict[UserClass, np.ndarray]) -> list[dict[str, Any]]:
    """A cordon round the busiest junction, and a carbon budget, both of which these flows break.

    Both can be met: their bounds are those of a mix of these flows with routes that enter as seldom as they can, and
    are otherwise shortest.
    """
    links = model.roads.links
    centre = np.bincount(links["to"], sum(vehicles.values()))[model.roads.first_through :].argmax()
    both_ways = build_graph(model.roads, links["length"].to_numpy())
    away = dijkstra(both_ways, directed=False, indices=centre + model.roads.first_through)[: model.roads.nodes + 1]
    inside = np.argsort(away, kind="stable")[: round(CORDON_SHARE * model.roads.nodes)].tolist()
    factors = {user.name: round(0.15 * user.pce**2, 3) for user in model.classes}
    entries: list[dict[str, Any]] = [
        {"name": "cordon", "nodes": list(map(str, inside)), "movement": "entering", "max": 0.0},
        {"name": "carbon", "weight": factors, "times_length": True, "max": 0.0},
    ]

    entry_cost = links["length"].sum()  # more than any detour
    least = zone_costs(model, links["length"].to_numpy() + entry_cost * entering(model, inside), model.zones)
    crossings, distance = np.divmod(np.where(np.isfinite(least), least, 0.0), entry_cost)
    fewest = sum(user.pce * np.vdot(model.trips(user), crossings) for user in model.classes)
    cleanest = sum(factors[user.name] * np.vdot(model.trips(user), distance) for user in model.classes)
    today = [limit.value(vehicles).item() for limit in limits_of(model.changed(constraints=entries))]
    return [
        entry | {"max": float((1 - CUT) * value + CUT * best), "enforced_by": "charge"}
        for entry, value, best in zip(entries, today, (fewest, cleanest), strict=True)
    ]
