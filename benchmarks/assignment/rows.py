"""The rows of the benchmark. Each measures one kind of work, and yields its lines of the table."""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from . import linear, ours, peers
from .bench import Bench
from .generated import generate
from .graph import busiest_avoidable, hold_busiest
from .lines import Line, figure, memory, race, seconds, slowdown
from .network import Network
from .runs import Run, fastest

TOLERANCE = 1e-8


def against_tap_b(bench: Bench, name: str, tolerance: float) -> Iterator[Line]:
    network = bench.tntp(name)
    peer = bench.peer(peers.tap_b, bench.tap_b, bench.task(network, tolerance))
    yield checked_race(f"{name} to {tolerance:g}", network, tolerance, bench.solve(network, tolerance), peer, 5)


def against_aequilibrae(bench: Bench) -> Iterator[Line]:
    network = bench.tntp("ChicagoSketch")
    peer = bench.peer(peers.aequilibrae, bench.aequilibrae, bench.task(network, 1e-6))
    yield checked_race("ChicagoSketch to 1e-06", network, 1e-6, bench.solve(network, 1e-6), peer, 100)


def capacitated(bench: Bench) -> Iterator[Line]:
    free, limited = capacitated_chicago(bench)
    work, run = "capacitated ChicagoSketch to 1e-08", bench.solve(limited, TOLERANCE)
    peer = bench.peer(peers.alm_greedy, bench.alm_greedy, bench.task(limited, TOLERANCE))
    yield checked_race(work, limited, TOLERANCE, run, peer, 50)
    free_run = replace(bench.solve(free, TOLERANCE), solver="transeq without limits")
    line = slowdown(work, run, free_run, 4)
    line.verify(free, TOLERANCE, free_run)
    yield line


def tight(bench: Bench, name: str, within: float | None = None) -> Iterator[Line]:
    network = bench.case(name)
    run = bench.solve(network, TOLERANCE)
    line = Line(
        f"{name} to 1e-08", seconds(run.seconds), result=f"{binding(run)} of {len(network.links):,} limits bind"
    )
    line.target, line.met = (f"within {seconds(within)}", run.seconds <= within) if within else ("solved", True)
    line.verify(network, TOLERANCE, run)
    yield line


def against_highs(bench: Bench, name: str) -> Iterator[Line]:
    network = bench.case(name)
    run, peer = bench.solve(network, TOLERANCE), linear.highs(bench.task(network, TOLERANCE))
    line = race(f"{name}, by link and origin for HiGHS", run, peer, 1)
    objective = line.verify(network, TOLERANCE, run, peer)[0].objective
    published = json.loads((bench.case_folder(name) / "expected.json").read_text())["summary"]["objective"]
    error = abs(objective / published - 1)
    line.require(error <= 10 * TOLERANCE, f"{error:.0e} from the published optimum")
    yield line


def philadelphia(bench: Bench) -> Iterator[Line]:
    network = bench.tntp("Philadelphia")
    free = bench.solve(network, TOLERANCE)
    line = Line(f"Philadelphia ({network.describe()}) to 1e-08", seconds(free.seconds), result=memory(free.peak_bytes))
    line.target, line.met = "under 4 GiB", free.peak_bytes < 4 * 2**30
    line.verify(network, TOLERANCE, free)
    yield line

    bounds = hold_busiest(network, free.flow, count=200, share=0.9)
    limited = network.with_links(bench.folder / "held", max_flow=bounds)
    run = bench.solve(limited, TOLERANCE)
    work = f"its 200 busiest links held to 90% ({np.isfinite(bounds).sum()} can be, and {binding(run)} bind)"
    line = slowdown(work, run, free, 3)
    line.result += f", {memory(run.peak_bytes)}"
    line.verify(limited, TOLERANCE, run)
    yield line


def threads(bench: Bench) -> Iterator[Line]:
    network = bench.tntp("Austin")
    two, one = (replace(bench, threads=count).solve(network, TOLERANCE) for count in (2, 1))
    line = race("Austin to 1e-08, on 2 threads", two, replace(one, solver="1 thread"), 1.6)
    line.verify(network, TOLERANCE, two)
    line.require(np.array_equal(one.flow, two.flow), "flows identical to the last bit")
    yield line


def whole_command(bench: Bench) -> Iterator[Line]:
    network, tolerance = bench.tntp("ChicagoSketch"), 1e-10
    command = partial(ours.run_command, network, bench.solver(tolerance), bench.folder)
    command()  # fills the kernel cache
    run = fastest(lambda: command()[0], bench.repeats)
    peer = bench.peer(partial(peers.tap_b, whole_process=True), bench.tap_b, bench.task(network, tolerance))
    yield checked_race("ChicagoSketch to 1e-10: the whole process, with CSV output", network, tolerance, run, peer, 1)


def first_run(bench: Bench) -> Iterator[Line]:
    _, network = capacitated_chicago(bench)
    command = partial(ours.run_command, network, bench.solver(TOLERANCE), bench.folder, bench.folder / "cache")
    (first, first_said), (second, second_said) = command(), command()
    compiling = first.seconds - second.seconds
    work = "the whole command on capacitated ChicagoSketch, with an empty kernel cache"
    line = Line(
        work, seconds(first.seconds), f"second run {seconds(second.seconds)}", f"{seconds(compiling)} compiling"
    )
    line.target, line.met = "under 45 s", compiling < 45
    line.verify(network, TOLERANCE, first)
    line.require(
        "compil" in first_said.lower() and "compil" not in second_said.lower(), "announced the first time only"
    )
    yield line


def warm_after_bound(bench: Bench) -> Iterator[Line]:
    _, network = capacitated_chicago(bench)
    base = bench.solve(network, TOLERANCE, out=bench.folder / "base")
    bounds = network.links["max_flow"].to_numpy(copy=True)
    bounds[np.argmax(base.price)] *= 1.1
    changed = network.with_links(bench.folder / "changed", max_flow=bounds)
    yield warm_start(bench, "capacitated ChicagoSketch, with its dearest limit raised by 10%", changed)


def warm_after_closure(bench: Bench, name: str) -> Iterator[Line]:
    network = bench.tntp(name).with_links(bench.folder / "open")
    base = bench.solve(network, TOLERANCE, out=bench.folder / "base")
    for kind, most in (("a link of median flow", np.median(base.flow[base.flow > 0])), ("its busiest link", np.inf)):
        times = network.links["free_flow_time"].to_numpy(copy=True)
        times[busiest_avoidable(network, np.where(base.flow <= most, base.flow, 0.0))] = np.inf
        changed = network.with_links(bench.folder / "changed", free_flow_time=times)
        yield warm_start(bench, f"{name}, with {kind} closed", changed)


def warm_start(bench: Bench, change: str, changed: Network) -> Line:
    warm = replace(bench.solve(changed, TOLERANCE, start_from=bench.folder / "base"), solver="transeq warm")
    cold = replace(bench.solve(changed, TOLERANCE), solver="transeq cold")
    return checked_race(f"warm start to 1e-08: {change}", changed, TOLERANCE, warm, cold, 3)


def scaling(bench: Bench) -> Iterator[Line]:
    smaller = None
    for junctions in (2_500, 25_000):
        network = generate(junctions, bench.folder / f"city-{junctions}")
        run = bench.solve(network, TOLERANCE)
        work = f"an invented city ({network.describe()}, {network.zones:,} zones) to 1e-08"
        line = Line(work, seconds(run.seconds), result=memory(run.peak_bytes))
        if smaller:
            line.beside = f"a tenth the size {seconds(smaller.seconds)}"
            line.result += f", {figure(run.seconds / smaller.seconds)} times as long"
        line.verify(network, TOLERANCE, run)
        yield line
        smaller = run


def checked_race(work: str, network: Network, tolerance: float, run: Run, other: Run | None, times: float) -> Line:
    line = race(work, run, other, times)
    line.verify(network, tolerance, run, *([other] if other else []))
    return line


def capacitated_chicago(bench: Bench) -> tuple[Network, Network]:
    """Without and with each link's capacity as its limit."""
    free = bench.tntp("ChicagoSketchCapacitated", trips="ChicagoSketch")
    return free, free.with_links(bench.folder / "limited", max_flow=free.links["capacity"].to_numpy())


def binding(run: Run) -> int:
    return np.count_nonzero(run.price)


ROWS: dict[str, Callable[[Bench], Iterator[Line]]] = {
    "winnipeg": partial(against_tap_b, name="Winnipeg", tolerance=1e-10),
    "chicago": partial(against_tap_b, name="ChicagoSketch", tolerance=1e-10),
    "berlin": partial(against_tap_b, name="BerlinCenter", tolerance=1e-10),
    "austin": partial(against_tap_b, name="Austin", tolerance=1e-6),
    "aequilibrae": against_aequilibrae,
    "capacitated": capacitated,
    "anaheim-tight": partial(tight, name="anaheim-tight"),
    "winnipeg-tight": partial(tight, name="winnipeg-tight", within=60),
    "planar150": partial(against_highs, name="planar150-linear"),
    "grid10": partial(against_highs, name="grid10-linear"),
    "philadelphia": philadelphia,
    "threads": threads,
    "command": whole_command,
    "first-run": first_run,
    "warm-bound": warm_after_bound,
    "warm-closure-chicago": partial(warm_after_closure, name="ChicagoSketch"),
    "warm-closure-austin": partial(warm_after_closure, name="Austin"),
    "scaling": scaling,
}
