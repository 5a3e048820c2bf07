"""The rows that time the whole command on a region's model, in passes of Dijkstra's method."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from .. import peers
from ..check import check as check_flows
from ..generated import lay_city
from ..lines import Line, figure, memory, race, seconds
from ..network import read_links
from ..runs import Run
from .check import check, read_vehicles
from .invented import charges, invent_region
from .model import Model
from .ours import Timing, run_command
from .search import seconds_for_a_pass
from .store import Store

TOLERANCE = 1e-5
BASE_TOLERANCE = 1e-3
"""Of the run without policies, from which their bounds are taken."""
BANNED_SHARE = 0.1
JUNCTIONS_PER_ZONE, TRIPS_PER_ZONE = 8, 350.0
CITY_JUNCTIONS = (10_000, 40_000)
TINY_JUNCTIONS = 400


def real_roads(store: Store, name: str, trips: float, classes: int, folder: Path, banned_share: float = 0.0) -> Model:
    links, zones, _ = read_links(store.bench.data_file(f"{name}_net.tntp"))
    return invent_region(folder, links, zones, trips, classes, banned_share)


def chicago(store: Store, classes: int) -> Model:
    return store.model(f"regional-{classes}", partial(real_roads, store, "ChicagoRegional", 1.4e6, classes))


def chicago_with_policies(store: Store) -> Model:
    make = partial(real_roads, store, "ChicagoRegional", 1.4e6, 10, banned_share=BANNED_SHARE)
    return store.model("regional-policies", lambda folder: with_policies(store, make(folder)))


def gold_coast(store: Store) -> Model:
    return store.model("gold-coast", partial(real_roads, store, "GoldCoast", 1.4e5, 2))


def city_roads(junctions: int, folder: Path, banned_share: float = 0.0) -> Model:
    links, places = lay_city(junctions, JUNCTIONS_PER_ZONE, np.random.default_rng(0))
    return invent_region(folder, links, len(places), TRIPS_PER_ZONE * len(places), 3, banned_share)


def city(store: Store, junctions: int) -> Model:
    return store.model(f"city-{junctions}", partial(city_roads, junctions))


def tiny_city_with_policies(store: Store) -> Model:
    make = partial(city_roads, TINY_JUNCTIONS, banned_share=BANNED_SHARE)
    return store.model("tiny-policies", lambda folder: with_policies(store, make(folder)))


def with_policies(store: Store, model: Model) -> Model:
    base = run_command(store.set_up(model, BASE_TOLERANCE, omit=["prices", "state"]), "base")
    if base.summary["status"] != "solved":
        raise RuntimeError(f"the run without policies is {base.summary['status']}: see {base.results}")
    return model.changed(constraints=charges(model, read_vehicles(model, base.results)), analysis={"skims": True})


def lean(store: Store, model: Model) -> Model:
    """The model with no table that has a row for each pair."""
    return store.set_up(model, TOLERANCE, omit=["prices", "state", *model.scenario.get("analysis", {})])


def measure(store: Store, work: str, model: Model) -> tuple[Line, Timing, float]:
    """The checked line of a run, the run, and its passes for each class."""
    tiny = tiny_city_with_policies(store) if "constraints" in model.scenario else city(store, TINY_JUNCTIONS)
    run_command(lean(store, tiny), "timed")  # fills the kernel cache
    before = seconds_for_a_pass(model)
    run = run_command(lean(store, model), "timed")
    a_pass = min(before, seconds_for_a_pass(model))
    passes = run.seconds / a_pass / len(model.classes)

    line = Line(f"{work} ({model.describe()}) to {TOLERANCE:g}", seconds(run.seconds), f"a pass {seconds(a_pass)}")
    line.result = f"{figure(passes)} passes a class, {memory(run.peak_bytes)}"
    line.require(run.summary["status"] == "solved", f"{run.summary['status']} in {run.summary['iterations']} rounds")
    found = check(model, run.results)
    line.require(found.worst <= 1.01 * TOLERANCE, str(found))
    if limits := len(model.scenario.get("constraints", [])):
        line.require(found.priced == limits, f"{found.priced} of {limits} limits have a price")
    return line, run, passes


def in_passes(
    store: Store, work: str, make: Callable[[Store], Model], most_passes: float, most_gib: float | None = None
) -> Iterator[Line]:
    line, run, passes = measure(store, work, make(store))
    line.target = f"{most_passes:g} passes a class" + (f", {most_gib:g} GiB" if most_gib else "")
    line.met = passes <= most_passes and (most_gib is None or run.peak_bytes <= most_gib * 2**30)
    yield line


def growth(store: Store) -> Iterator[Line]:
    small, large = (city(store, junctions) for junctions in CITY_JUNCTIONS)
    line, first, _ = measure(store, "an invented city", small)
    yield line
    line, run, _ = measure(store, "an invented city", large)
    size = large.zones * len(large.roads.links) / (small.zones * len(small.roads.links))
    line.result += f", {figure(run.seconds / first.seconds)} times as long for {figure(size)} times the zones x links"
    line.target = "16 GiB, and time grows no faster than zones x links"
    line.met = run.peak_bytes <= 16 * 2**30 and run.seconds <= size * first.seconds
    yield line


def against_peers(store: Store, work: str, make: Callable[[Store], Model]) -> Iterator[Line]:
    """Our whole command against each peer's own clock. One that is stopped shows the gap that it had reached."""
    bench, model = store.bench, make(store)
    line, timing, _ = measure(store, work, model)
    yield line
    network = model.one_class()
    for run_peer, program in ((peers.tap_b, bench.tap_b), (peers.aequilibrae, bench.aequilibrae)):
        if peer := replace(bench, repeats=1).peer(run_peer, program, bench.task(network, TOLERANCE)):
            beside = race("the same", Run("transeq", timing.seconds), peer, 1)
            beside.verify(network, TOLERANCE, peer)
            if len(peer.last_flow):
                reached = check_flows(network, peer.last_flow, 0.0)
                beside.checks.append(
                    f"{peer.solver} stopped at gap {reached.gap:.1e}, imbalance {reached.imbalance:.0e}"
                )
            beside.sound &= line.sound
            yield beside
