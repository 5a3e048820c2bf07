"""Sums and sizes that bear blanks and far values, and how closely two computations of a number must agree."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Flags, Floats, Ints

# Each of these is a share of the terms that a number is made of.
# A number in a result agrees with its recomputed value if they are this near.
AGREEMENT = 1e-9
# Adding up flows, or flows times costs, may leave this much. So may recomputing a residual, which is their difference.
SUM_ERROR = 1e-13
# Adding up costs or weights along a route may leave this much.
ROUTE_ERROR = 1e-12

# An amount starts a new tier at this many times the sum of all smaller ones. That is ten times what a run goes by, so
# that no run is held to more than it aimed at.
NEW_TIER = 1e4
# Small steps add up, so a tier also ends before its mean is NEW_TIER times this quantile of the smaller amounts.
LOW_QUANTILE = 0.1
# Amounts are ranked in blocks of this many, so that those of millions of pairs need no further arrays of their length.
AMOUNTS_IN_A_BLOCK = 1 << 20


def sums(groups: Ints, amounts: ArrayLike, count: int) -> Floats:
    """The total amount in each of `count` groups."""
    return np.bincount(groups, amounts, count).astype(np.float64)


def product(amounts: Floats, rates: Floats) -> Floats:
    """amounts * rates, where no amount comes to nothing, even at a rate that is blank or infinite."""
    return np.where(amounts == 0, 0.0, amounts * rates)


def share(parts: Floats, wholes: Floats | float) -> Floats:
    """parts / wholes, where nothing of nothing is zero."""
    return np.where(parts == 0, 0.0, parts / wholes)


def ordinary(amounts: Floats) -> float:
    """The lower median of the finite amounts above zero, which no far one can move; zero if there are none."""
    positive = amounts[np.isfinite(amounts) & (amounts > 0)]
    return float(np.quantile(positive, 0.5, method="lower")) if len(positive) else 0.0


def least_size(values: Floats, otherwise: float = np.inf) -> float:
    """The least finite size but zero, which no number of prohibitive values can raise."""
    sizes = np.abs(values[np.isfinite(values) & (values != 0)])
    return float(sizes.min()) if len(sizes) else otherwise


def lowest_tier(sizes: Floats) -> Flags:
    """The smallest amounts, up to the first that dwarfs them, in one step or in many."""
    rising = sizes[sizes > 0]
    rising.sort()
    total = rising[:1].sum()
    for first in range(1, len(rising), AMOUNTS_IN_A_BLOCK):
        block = rising[first : first + AMOUNTS_IN_A_BLOCK]
        totals = np.cumsum(np.r_[total, block])
        steps_up = block > NEW_TIER * totals[:-1]

        count_below = first + np.arange(len(block))
        means = totals[1:] / (count_below + 1)
        low_amounts = rising[(LOW_QUANTILE * count_below).astype(int)]
        has_climbed = means > NEW_TIER * low_amounts

        dwarfing = block[steps_up | has_climbed]
        if len(dwarfing):
            return np.asarray(sizes < dwarfing[0])
        total = totals[-1]
    return np.asarray(sizes < np.inf)


def connected_parts(tails: Ints, heads: Ints, count: int) -> Ints:
    """For each of `count` vertices, a number that it shares with those that the edges join it to, either way round."""
    graph = sparse.csr_array((np.ones(len(tails)), (tails, heads)), (count, count))
    _, parts = csgraph.connected_components(graph, directed=False)
    return np.asarray(parts)
