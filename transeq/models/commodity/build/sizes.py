"""The sizes that the input states, for each part of the network that links join.

No one price or flow can stand for a whole model, since a cost of 1e30 or a market of 1e12 would set it. The least of a
part cannot be raised by any far value, so tolerances rest on that. The typical sizes are only first guesses.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Flags, Floats, Ints
from transeq.vi.parts import quantiles
from transeq.vi.residuals import SPREAD

# A cost above this multiple of its part's modest price is prohibitive.
FAR = 1e6
# Prices that differ by less than this share are one price, reached by two sums.
LAST_BITS = 2.0**-51
# Beside ordinary prices, one below this is a modeller's way of writing zero.
EPSILON = 1e-12
# So many arcs are tried first, which leaves few of the others anything to join.
SAMPLE = 20_000


@dataclass(frozen=True)
class Sizes:
    """For each node, the number of its `part` and that part's sizes. The outside is a part of its own, and comes last.

    The flows are the least, the median and the largest quantity of a market. `least_price` is the least cost or market
    price that is not zero, and `modest_price` the median of each node's least. A part that states none has those of the
    whole model.
    """

    part: Ints
    least_flow: Floats
    flow: Floats
    most_flow: Floats
    least_price: Floats
    modest_price: Floats


def stated_flows(part: Ints, nodes: Ints, amounts: Floats) -> tuple[Floats, Floats, Floats]:
    """The least, the median and the largest of the `amounts` at these nodes, of which any may be zero or not finite."""
    least, median, most = (_quantile(part, nodes, amounts, share) for share in (0.0, 0.5, 1.0))
    return least, median, most


def stated_prices(part: Ints, *prices: tuple[Ints, Floats]) -> tuple[Floats, Floats]:
    """The least and the modest price, from sets of nodes with a price for each."""
    at_nodes, every = np.full(len(part), np.inf), np.arange(len(part))
    for nodes, values in prices:
        np.minimum.at(at_nodes, nodes, values if values.all() else np.where(values > 0, values, np.inf))
    return _quantile(part, every, at_nodes, 0.0), _quantile(part, every, at_nodes, 0.5)


def finest_price(part: Ints, least: Floats, prices: tuple[Ints, Floats], rises: tuple[Ints, Floats]) -> Floats:
    """The `least` price of each node's part, lowered to what decides where all its prices are far.

    That is the step from the least of the `prices` to their lower quartile, or the median of the curves' `rises`.
    """
    count = len(part)
    distinct = pd.DataFrame({"part": part[prices[0]], "price": prices[1]}).drop_duplicates()
    owners, values = distinct["part"].to_numpy(), distinct["price"].to_numpy()
    steps = values - quantiles(owners, values, 0.0, count)[owners]
    step = quantiles(owners, np.where(steps > LAST_BITS * values, steps, 0.0), 0.25, count)
    rise = quantiles(part[rises[0]], rises[1], 0.5, count)
    for decisive in (step[part], rise[part]):
        least = np.where((decisive > 0) & (least > SPREAD * decisive), decisive, least)
    dearest = quantiles(owners, values, 1.0, count)[part]
    return np.maximum(least, np.minimum(EPSILON, dearest / FAR))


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


def _quantile(part: Ints, nodes: Ints, values: Floats, share: float) -> Floats:
    """For each node, that of its part, or else that of the whole model."""
    own = quantiles(part[nodes], values, share, len(part))
    overall = quantiles(np.zeros_like(nodes), values, share, 1)[0] or 1.0
    return np.where(own > 0, own, overall)[part]
