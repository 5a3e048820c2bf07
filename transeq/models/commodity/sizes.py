"""The sizes that the input states, for each part of the network that links join.

No one price or flow can stand for a whole model, since a cost of 1e30 or a market of 1e12 would set it. The least of a
part cannot be raised by any far value, so tolerances rest on that. The typical sizes are only first guesses.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Flags, Floats, Ints

# A cost above this multiple of its part's least is prohibitive, and a quantity above it stands for "any amount".
FAR = 1e6
# So many arcs are tried first, which leaves few of the others anything to join.
SAMPLE = 20_000


@dataclass(frozen=True)
class Sizes:
    """For each node, the number of its `part` and that part's sizes. The outside is a part of its own, and comes last.

    The flows are the least, a typical and the largest quantity of a market, and the price is the least cost or market
    price that is not zero. A part that states none has those of the whole model.
    """

    part: Ints
    least_flow: Floats
    flow: Floats
    most_flow: Floats
    least_price: Floats


def stated_sizes(part: Ints, amount_nodes: Ints, amounts: Floats, price_nodes: Ints, prices: Floats) -> Sizes:
    """From the amounts and the prices that the input states at these nodes, of which any may be zero or not finite."""
    stated = np.isfinite(amounts) & (amounts > 0)
    amount_nodes, amounts = amount_nodes[stated], amounts[stated]
    least_flow = _least(part, amount_nodes, amounts)
    near = amounts <= FAR * least_flow[amount_nodes]
    return Sizes(
        part=part,
        least_flow=least_flow,
        flow=mean_in_parts(part, amount_nodes[near], amounts[near], least_flow),
        most_flow=np.maximum(largest_in_parts(part, amount_nodes, amounts), least_flow),
        least_price=_least(part, price_nodes, np.abs(prices)),
    )


def largest_in_parts(part: Ints, nodes: Ints, values: Floats) -> Floats:
    """For each node, the largest of the `values` that belong to `nodes` of its part; zero if there is none."""
    largest = np.zeros(len(part))
    np.maximum.at(largest, part[nodes], values)
    return largest[part]


def mean_in_parts(part: Ints, nodes: Ints, values: Floats, otherwise: Floats) -> Floats:
    """For each node, the geometric mean of the positive `values` in its part."""
    counts = np.bincount(part[nodes], minlength=len(part))[part]
    logs = np.bincount(part[nodes], np.log(values), len(part))[part]
    return np.where(counts > 0, np.exp(logs / np.maximum(counts, 1)), otherwise)


def connected(tails: Ints, heads: Ints, count: int) -> Ints:
    """For each of `count` nodes, the number of the part of the network that these arcs join it to."""
    step = len(tails) // SAMPLE
    if step < 4:
        return _components(tails, heads, count, "weak")
    part = _components(tails[::step], heads[::step], count, "weak")
    tails, heads = part[tails], part[heads]
    apart = tails != heads
    return _components(tails[apart], heads[apart], count, "weak")[part]


def on_cycles(tails: Ints, heads: Ints, count: int) -> Flags:
    """The arcs that lie on a directed cycle of these arcs."""
    component = _components(tails, heads, count, "strong")
    return np.asarray(component[tails] == component[heads])


def _components(tails: Ints, heads: Ints, count: int, connection: str) -> Ints:
    graph = sparse.csr_array((np.ones(len(tails), bool), (tails, heads)), shape=(count, count))
    return np.asarray(csgraph.connected_components(graph, connection=connection)[1], dtype=int)


def _least(part: Ints, nodes: Ints, values: Floats) -> Floats:
    at_nodes, least = np.full(len(part), np.inf), np.full(len(part), np.inf)
    np.minimum.at(at_nodes, nodes, np.where(values > 0, values, np.inf))
    np.minimum.at(least, part, at_nodes)
    overall = least.min() if np.isfinite(least.min()) else 1.0
    least[part[-1]] = overall
    return np.where(np.isfinite(least), least, overall)[part]
