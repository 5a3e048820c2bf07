"""The rows that time work with many hard limits, each against a plainer solve of the same model."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np

from ..graph import least_costs
from ..lines import Line, figure, seconds
from ..network import Network
from .check import check, read_vehicles
from .model import Model, UserClass, lay_out, write_trips
from .ours import Timing, run_call
from .shortfall import least_shortfall, proof_margin
from .store import Store

TOLERANCE = 1e-8
FOUR_FIGURES = 1e-4
CARS = {UserClass("car", toll_weight=1.0): 1.0}
MIXED = {UserClass("car", 1.0, 1.0): 0.5, UserClass("thrifty", 1.0, 3.0): 0.3, UserClass("truck", 2.0, 0.5): 0.1}
"""Each class's share of the network's trips."""
EMISSIONS = {"car": 0.15, "thrifty": 0.15, "truck": 0.8}
EVERY_ROAD = {"name": "road", "each": True, "max": "most"}


def from_network(folder: Path, network: Network, shares: dict[UserClass, float]) -> Model:
    """With no tolls, and without the pairs that travel for nothing, which can have no demand curve."""
    model = lay_out(folder, network.links.assign(toll=0.0), network.first_through, shares)
    free = network.links["free_flow_time"].to_numpy() + model.fixed_cost(model.classes[0])
    pairs = network.demand[least_costs(network, free) > 0]
    trips = np.zeros((network.zones, network.zones))
    trips[pairs["origin"] - 1, pairs["destination"] - 1] = pairs["trips"]
    write_trips(model, network.zones, (share * trips for share in shares.values()))
    return model


def hold_every_road(store: Store, model: Model, share: float) -> dict[UserClass, np.ndarray]:
    """Give each road a bound, `most`: a share of its flow at the system optimum, or of the median flow if that is more.

    Returns the flows of that optimum.
    """
    optimum = run_call(store.set_up(model, TOLERANCE).changed(assignment={"principle": "system-optimum"}), "optimum")
    vehicles = read_vehicles(model, optimum.results)
    flow, links = sum(user.pce * flow for user, flow in vehicles.items()), model.table("links")
    is_road = links[["from", "to"]].min(axis=1) >= model.roads.first_through
    links["most"] = np.where(is_road, share * np.maximum(flow, np.median(flow[flow > 0])), np.nan)
    links.to_csv(model.folder / "links.csv", index=False)
    return vehicles


def held_town(store: Store, name: str, share: float, folder: Path) -> Model:
    model = from_network(folder, store.bench.tntp(name), CARS)
    hold_every_road(store, model, share)
    return model.changed(constraints=[EVERY_ROAD])


def charged_town(store: Store, name: str, folder: Path) -> Model:
    model = from_network(folder, store.bench.tntp(name), MIXED)
    vehicles, length = hold_every_road(store, model, 1.05), model.roads.links["length"].to_numpy()
    emitted = sum(EMISSIONS[user.name] * float(flow @ length) for user, flow in vehicles.items())
    budget = {"name": "carbon", "weight": EMISSIONS, "times_length": True, "max": 0.98 * emitted}
    limits = [entry | {"enforced_by": "charge"} for entry in (EVERY_ROAD, budget)]
    return model.changed(constraints=limits, assignment={"elasticity": -0.1, "demand_curve": "exponential"})


def capacitated_chicago(store: Store, folder: Path) -> Model:
    network = store.bench.tntp("ChicagoSketchCapacitated", trips="ChicagoSketch")
    model = from_network(folder, network, {UserClass("car", toll_weight=1.0, distance_weight=0.04): 1.0})
    limits = [EVERY_ROAD | {"max": "capacity"}]
    return model.changed(constraints=limits, assignment={"elasticity": -0.1, "demand_curve": "linear"})


def fastest_call(store: Store, model: Model, name: str) -> Timing:
    """The first call may load kernels, so a second is always made unless the first ran out of time."""
    model = store.set_up(model, TOLERANCE)
    runs = [run_call(model, name)]
    while len(runs) < max(2, store.bench.repeats) and runs[-1].seconds < store.bench.time_limit:
        runs.append(run_call(model, name))
    return min(runs, key=lambda run: run.seconds)


def against_plain(store: Store, work: str, hard: Model, plain: Model, times: float) -> tuple[Line, Timing]:
    yardstick, run = fastest_call(store, plain, "plain"), fastest_call(store, hard, "timed")
    ratio = run.seconds / yardstick.seconds
    line = Line(work, seconds(run.seconds), f"plain {seconds(yardstick.seconds)}", f"{figure(ratio)} times as long")
    line.target, line.met = f"at most {times:g} times as long", ratio <= times
    require_equilibrium(line, plain, yardstick, "plain")
    return line, run


def require_equilibrium(line: Line, model: Model, run: Timing, label: str) -> None:
    found = check(model, run.results)
    holds = run.summary["status"] == "solved" and found.worst <= 1.01 * TOLERANCE
    line.require(holds, f"{label}, {run.summary['status']} with {found.priced} prices: {found}")


def solved_cliff(store: Store, work: str, hard: Model, plain: Model, times: float) -> Line:
    line, run = against_plain(store, work, hard, plain, times)
    require_equilibrium(line, hard, run, "hard")
    return line


def policies(store: Store, name: str) -> Iterator[Line]:
    model = store.model(f"policies-{name}", partial(charged_town, store, name))
    work = f"{name}: 3 elastic classes, a charge on every road and a carbon budget, against no limits"
    yield solved_cliff(store, work, model, model.changed(constraints=[]), 20)


def elastic_capacitated(store: Store) -> Iterator[Line]:
    model = store.model("elastic-capacitated", partial(capacitated_chicago, store))
    work = "capacitated ChicagoSketch with elastic demand, against fixed demand"
    yield solved_cliff(store, work, model, model.changed(assignment={}), 4)


def tight(store: Store, name: str) -> Iterator[Line]:
    model = store.model(f"tight-{name}", partial(held_town, store, name, 1.05))
    work = f"{name}: every road held to 105% of the system optimum, against no limits"
    yield solved_cliff(store, work, model, model.changed(constraints=[]), 12)


def infeasible(store: Store, name: str) -> Iterator[Line]:
    model = store.model(f"infeasible-{name}", partial(held_town, store, name, 0.7))
    work = f"{name}: every road held to 70% of the system optimum, against no limits"
    line, run = against_plain(store, work, model, model.changed(constraints=[]), 40)
    shortfall = run.summary.get("shortfall")
    line.require(run.summary["status"] == "infeasible" and shortfall is not None, f"shortfall {shortfall}")
    if line.sound:
        margin = proof_margin(model, run.results)
        line.require(margin > 1, f"the trips need {margin:.3f} times what the proof's limits allow")
        least = known_shortfall(model, store.bench.peer_limit)
        if least is None:
            line.checks.append("**the shortfall is not rechecked**: HiGHS needs a longer `--peer-limit`")
        else:
            line.require(abs(shortfall - least) <= FOUR_FIGURES * least, f"HiGHS finds {least:.7g}")
    yield line


def known_shortfall(model: Model, time_limit: float) -> float | None:
    """The linear program takes minutes, so its answer is kept with the model."""
    kept = model.folder / "least-shortfall.txt"
    if not kept.exists() and (least := least_shortfall(model, time_limit)) is not None:
        kept.write_text(repr(least))
    return float(kept.read_text()) if kept.exists() else None
