"""An invented city: a bent grid of streets, arterials and motorways, with trips that thin out with distance."""

from pathlib import Path

import numpy as np
import pandas as pd

from .network import Network, complete

BLOCK_KM = 0.4
ARTERIAL_EVERY, MOTORWAY_EVERY = 4, 16
SPEED_KMH = np.array([30.0, 50.0, 90.0])
CAPACITY = np.array([600.0, 1800.0, 4000.0])
MISSING_STREETS = 0.3
JUNCTIONS_PER_ZONE = 16
DESTINATIONS_PER_ZONE = 100
TRIPS_PER_ZONE = 700.0
DECAY_KM = 4.0


def generate(junctions: int, folder: Path, seed: int = 0) -> Network:
    """A city of about this many junctions, written to `folder`. Links, zones and pairs grow in proportion."""
    rng = np.random.default_rng(seed)
    links, zones = lay_city(junctions, JUNCTIONS_PER_ZONE, rng)
    demand = draw_trips(zones, rng)
    folder.mkdir(parents=True, exist_ok=True)
    demand.to_csv(folder / "demand.csv", index=False)
    scenario = {"model": "traffic", "data": {"demand": str(folder / "demand.csv")}}
    return Network(links, demand, len(zones) + 1, scenario).with_links(folder)


def lay_city(junctions: int, junctions_per_zone: int, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The links, and the place of each zone. The zones are the first nodes."""
    side = round(junctions**0.5)
    places = BLOCK_KM * (np.indices((side, side)).reshape(2, -1).T + rng.uniform(-0.3, 0.3, (side * side, 2)))
    centres = rng.choice(side * side, side * side // junctions_per_zone, replace=False)
    first_through = len(centres) + 1

    roads = lay_roads(side, places, rng)
    roads[["from", "to"]] += first_through
    connectors = pd.DataFrame({"from": range(1, first_through), "to": centres + first_through, "free_flow_time": 1.0})
    one_way = pd.concat([connectors, roads])
    links = pd.concat([one_way, one_way.rename(columns={"from": "to", "to": "from"})], ignore_index=True)
    return complete(links), places[centres]


def lay_roads(side: int, places: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """One direction of each road. Streets go missing along one axis only, so the grid stays connected."""
    grid = np.arange(side * side).reshape(side, side)
    start = np.concatenate([grid[:, :-1].ravel(), grid.T[:, :-1].ravel()])
    end = np.concatenate([grid[:, 1:].ravel(), grid.T[:, 1:].ravel()])
    line = np.tile(np.repeat(np.arange(side), side - 1), 2)
    rank = (line % ARTERIAL_EVERY == 0).astype(int) + (line % MOTORWAY_EVERY == MOTORWAY_EVERY // 2)
    length = np.linalg.norm(places[end] - places[start], axis=1)
    roads = pd.DataFrame(
        {
            "from": start,
            "to": end,
            "length": length,
            "free_flow_time": 60 * length / SPEED_KMH[rank],
            "capacity": CAPACITY[rank],
        }
    )
    missing = (end - start == 1) & (rank == 0) & (rng.random(len(start)) < MISSING_STREETS)
    return roads[~missing].copy()


def draw_trips(zones: np.ndarray, rng: np.random.Generator) -> pd.DataFrame:
    """Each zone's destinations are drawn by a gravity model, and share its trips by the same weights."""
    size = rng.lognormal(-0.125, 0.5, len(zones))  # the mean is 1
    count = min(DESTINATIONS_PER_ZONE, len(zones) - 1)
    rows = []
    for origin, place in enumerate(zones):
        pull = size * np.exp(-np.linalg.norm(zones - place, axis=1) / DECAY_KM)
        pull[origin] = 0.0
        chosen = np.sort(rng.choice(len(zones), count, replace=False, p=pull / pull.sum()))
        trips = TRIPS_PER_ZONE * size[origin] * pull[chosen] / pull[chosen].sum()
        rows.append(pd.DataFrame({"origin": origin + 1, "destination": chosen + 1, "trips": trips}))
    return pd.concat(rows, ignore_index=True)
