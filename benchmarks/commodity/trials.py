"""One measurement each, made in a fresh process so that its memory is its own and it can be cut off."""

import multiprocessing
import resource
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from commodity.peers import PEERS
from commodity.problems import Example, World


class Trial(NamedTuple):
    """`error` is the worst relative fault that the check found; `whole` includes making sense of the tables."""

    seconds: float
    gibibytes: float = 0.0
    error: float = 0.0
    objective: float = 0.0
    whole: float = 0.0


def apart(trial, *arguments, limit=None):
    """The trial's result, or None if it took longer than `limit` seconds."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        try:
            return pool.apply_async(trial, arguments).get(limit)
        except multiprocessing.TimeoutError:
            return None


def _peak():
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20


def _timed(work):
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def _solved(result):
    if result.status != "solved":
        raise RuntimeError(f"transeq ended {result.status}: {result.summary['reason']}")
    return result.summary["seconds"]["solve"]


def peer(name, size, seed, linear):
    example = Example.draw(size, seed, linear)
    flows, seconds = _timed(PEERS[name](example))
    flows = flows.reshape(size, size)
    return Trial(seconds, _peak(), example.violation(flows), example.objective(flows))


def ours(size, seed, linear):
    import transeq

    transeq.transportation(**Example.draw(20, seed, linear).tables())  # loads the libraries
    example = Example.draw(size, seed, linear)
    tables = example.tables()
    result, whole = _timed(lambda: transeq.transportation(**tables))
    peak, flows = _peak(), result.flows["flow"].to_numpy().reshape(size, size)
    price = result.prices.set_index("node")["price"]
    rents, prices = (price[tables[side]["node"]].to_numpy() for side in ("supply", "demand"))
    objective = example.objective(flows)
    error = max(example.violation(flows), abs(1 - example.lower_bound(rents, prices) / objective))
    return Trial(_solved(result), peak, error, objective, whole)


def world(markets, commodities, seed):
    import transeq

    problem = World.draw(markets, commodities, seed)
    tables = problem.tables()
    result, whole = _timed(lambda: transeq.spatial_price(**tables))
    return Trial(_solved(result), _peak(), problem.error(result.flows, result.prices), whole=whole)


def files(size, seed):
    """Seconds to read the links and to write the results, by transeq and then by pandas."""
    import transeq

    transeq.transportation(**Example.draw(20, seed, False).tables())
    with tempfile.TemporaryDirectory() as name:
        folder, tables = Path(name), Example.draw(size, seed, False).tables()
        for key, table in tables.items():
            table.to_csv(folder / f"{key}.csv", index=False)
        result = transeq.transportation(**{key: folder / f"{key}.csv" for key in tables})
        _solved(result)
        _, write = _timed(lambda: result.save(folder / "results"))
        _, their_read = _timed(lambda: pd.read_csv(folder / "links.csv"))
        _, their_write = _timed(lambda: result.flows.to_csv(folder / "flows.csv", index=False))
    return (result.summary["seconds"]["read"], write), (their_read, their_write)
