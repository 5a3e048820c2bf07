"""The sizes that the input states, for each part of the network that links join.

No one price or flow can stand for a whole model, since a cost of 1e30 or a market of 1e12 would set it. The least of a
part cannot be raised by any far value, so tolerances rest on that. The typical sizes are only first guesses.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.vi import parts
from transeq.vi.parts import quantiles
from transeq.vi.residuals import SPREAD

# A cost above this multiple of its part's modest price is prohibitive.
FAR = 1e6
# Prices that differ by less than this share are one price, reached by two sums.
LAST_BITS = 2.0**-51
# Beside ordinary prices, one below this is a modeller's way of writing zero.
WRITTEN_ZERO = 1e-12
# So many arcs stand for all, where all would take too long.
SAMPLE = 20_000
# Joining a sample first pays only where there are this many times as many arcs.
WORTH_SAMPLING = 4

LEAST = 0.0
LOWER_QUARTILE = 0.25
MEDIAN = 0.5
GREATEST = 1.0


class AtNodes(NamedTuple):
    """Sizes, each of which belongs to a node. Only those that are finite and above zero count."""

    nodes: Ints
    values: Floats


class MarketFlows(NamedTuple):
    """For each node, the least, the median and the largest quantity of a market in its part."""

    least: Floats
    median: Floats
    largest: Floats


@dataclass(frozen=True)
class Sizes:
    """For each node, the number of its `part` and that part's sizes. The outside is a part of its own, and comes last.

    `least_price` is the least cost or market price that is not zero, and `modest_price` the median of each node's
    least. A part that states none has those of the whole model.
    """

    part: Ints
    flow: MarketFlows
    least_price: Floats
    modest_price: Floats


def stated_flows(part: Ints, quantities: AtNodes) -> MarketFlows:
    return MarketFlows(
        least=_quantile(part, quantities, LEAST),
        median=_quantile(part, quantities, MEDIAN),
        largest=_quantile(part, quantities, GREATEST),
    )


def stated_prices(part: Ints, *prices: AtNodes) -> tuple[Floats, Floats]:
    """The least and the modest price of each node's part."""
    least_at_node = np.full(len(part), np.inf)
    for nodes, values in prices:
        positive = values if values.all() else np.where(values > 0, values, np.inf)
        np.minimum.at(least_at_node, nodes, positive)
    by_node = AtNodes(np.arange(len(part)), least_at_node)
    return _quantile(part, by_node, LEAST), _quantile(part, by_node, MEDIAN)


def finest_price(part: Ints, least: Floats, prices: AtNodes, rises: AtNodes) -> Floats:
    """The `least` price of each node's part, lowered to what decides where all its prices are far.

    That is the step from the least of the `prices` to their lower quartile, or the median of the curves' `rises`.
    """
    count = len(part)
    distinct = pd.DataFrame({"part": part[prices.nodes], "price": prices.values}).drop_duplicates()
    owners = distinct["part"].to_numpy()
    values = distinct["price"].to_numpy()
    steps = values - quantiles(owners, values, LEAST, count)[owners]
    steps = np.where(steps > LAST_BITS * values, steps, 0.0)

    step = quantiles(owners, steps, LOWER_QUARTILE, count)[part]
    rise = median_in_parts(part, rises.nodes, rises.values)
    for decisive in (step, rise):
        is_far_below = (decisive > 0) & (least > SPREAD * decisive)
        least = np.where(is_far_below, decisive, least)

    dearest = quantiles(owners, values, GREATEST, count)[part]
    taken_as_zero = np.minimum(WRITTEN_ZERO, dearest / FAR)
    return np.maximum(least, taken_as_zero)


def largest_in_parts(part: Ints, nodes: Ints, values: Floats) -> Floats:
    """For each node, the largest of the `values` that belong to `nodes` of its part; zero if there is none."""
    largest = np.zeros(len(part))
    np.maximum.at(largest, part[nodes], values)
    return largest[part]


def median_in_parts(part: Ints, nodes: Ints, values: Floats) -> Floats:
    """For each node, the median of the positive `values` in its part; zero if there is none."""
    return quantiles(part[nodes], values, MEDIAN, len(part))[part]


def mean_in_parts(part: Ints, nodes: Ints, values: Floats, otherwise: Floats) -> Floats:
    """For each node, the geometric mean of the positive `values` in its part."""
    counts = np.bincount(part[nodes], minlength=len(part))[part]
    logs = np.bincount(part[nodes], np.log(values), len(part))[part]
    means = np.exp(logs / np.maximum(counts, 1))
    return np.where(counts > 0, means, otherwise)


def connected(tails: Ints, heads: Ints, count: int) -> Ints:
    """For each of `count` nodes, the number of the part of the network that these arcs join it to."""
    if len(tails) < WORTH_SAMPLING * SAMPLE:
        return parts.connected(tails, heads, count)
    # A sample leaves few of the other arcs anything to join. It is random, since a stride may meet only a few columns
    # of a cost matrix. The numbers of the parts do not depend on it.
    sample = np.random.default_rng(0).integers(len(tails), size=SAMPLE)
    part = parts.connected(tails[sample], heads[sample], count).astype(np.int32)
    tails = part[tails]
    heads = part[heads]
    apart = np.flatnonzero(tails != heads)
    return parts.connected(tails[apart], heads[apart], count)[part]


def on_cycles(tails: Ints, heads: Ints, count: int) -> Flags:
    """The arcs that lie on a directed cycle of these arcs."""
    component = parts.connected(tails, heads, count, "strong")
    return np.asarray(component[tails] == component[heads])


def _quantile(part: Ints, sizes: AtNodes, share: float) -> Floats:
    """For each node, that of its part, or else that of the whole model, or else 1."""
    of_parts = quantiles(part[sizes.nodes], sizes.values, share, len(part))
    of_model = quantiles(np.zeros_like(sizes.nodes), sizes.values, share, 1)[0] or 1.0
    return np.where(of_parts > 0, of_parts, of_model)[part]
