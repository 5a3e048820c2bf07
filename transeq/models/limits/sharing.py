"""Limits in series share one price in no unique way. This finds them, and splits the price by one rule.

The rule: of all the prices that keep the equilibrium, take those whose sum of squares is least, each measured as the
most that it adds to one unit's cost on a link. Like limits in series then get equal shares.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from transeq.arrays import Floats, Ints
from transeq.models.limits.links import as_text
from transeq.models.limits.rows import Limits

Undercut = Callable[[Floats], tuple[sparse.csr_array, Floats]]

MOST_ROUNDS = 30
MOST_NAMES_SHOWN = 10
DEPENDENT = 1e-10
ROUNDING = 1e-7


def share_prices(
    limits: Limits,
    values: Floats,
    prices: Floats,
    response: sparse.csr_array,
    undercut: Undercut,
    *,
    sizes: Floats,
    tolerance: float,
) -> tuple[Floats | None, pd.Index]:
    """The signed prices by the rule (None if it did not settle), and each row's `shared_with`.

    Args:
        response: (limits, shifts). What a unit of each limit's price adds to the difference in cost between two used
            routes of one pair. With elastic demand, not travelling is such a route.
        undercut: Given prices, finds the unused routes that they make cheaper than a used route of the same pair.
            It returns what a unit of each price adds to each one's extra cost, (routes, limits), and that extra cost,
            which is negative. No routes means that the prices are accepted.
        sizes: What each limit's slack is judged against, where that is more than its bound.
    """
    weights = limits.scales(1.0)
    least, most = _room(limits, values, prices, sizes, tolerance)
    rows = np.flatnonzero(least < most)
    trades = _trades(sparse.diags_array(1 / weights[rows]) @ response[rows])
    involved = trades.any(axis=1)
    rows, trades = rows[involved], trades[involved]
    if not prices[rows].any():
        return prices, _partners(limits.names, [])
    split = _least_prices(prices, rows, trades, weights[rows], (least[rows], most[rows]), undercut)
    series = [rows[members] for members in _series(trades)]
    return split, _partners(limits.names, [members for members in series if prices[members].any()])


def _room(limits: Limits, values: Floats, prices: Floats, sizes: Floats, tolerance: float) -> tuple[Floats, Floats]:
    """The range of each signed price. A row is at its bound if it is as near as those that have a price."""
    bounds = np.stack([limits.lower, limits.upper])
    sizes = np.maximum(np.abs(np.where(np.isfinite(bounds), bounds, 0.0)), sizes)
    distances = np.abs(bounds - values) / sizes
    priced = distances.min(axis=0)[prices != 0]
    at_lower, at_upper = distances <= max(tolerance, 2 * priced[priced <= np.sqrt(tolerance)].max(initial=0.0))
    fixed = ~(at_lower | at_upper)
    least, most = np.where(at_lower, -limits.penalty, 0.0), np.where(at_upper, limits.penalty, 0.0)
    return np.where(fixed, prices, least), np.where(fixed, prices, most)


def _trades(response: sparse.csr_array) -> Floats:
    """A basis of the changes in price that no used route feels, each among as few limits as can be."""
    gram = (response @ response.T).toarray()
    lengths = np.sqrt(gram.diagonal())
    felt = lengths > ROUNDING * lengths.max(initial=0.0)
    if not felt.any():
        return np.eye(len(gram))
    inverse = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=felt)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(gram * np.outer(inverse, inverse), tol=DEPENDENT)
    combinations = linalg.solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    trades = np.empty((len(gram), len(gram) - rank))
    trades[pivots - 1] = np.vstack([-combinations, np.eye(len(gram) - rank)])
    trades[np.abs(trades) < ROUNDING] = 0.0
    return trades * np.where(felt, inverse, 1.0)[:, None]


def _series(trades: Floats) -> list[Ints]:
    """The sets of two or more limits that trade price with one another."""
    touched = sparse.csr_array(trades != 0, dtype=float)
    _, owners = connected_components(touched @ touched.T, directed=False)
    return [np.flatnonzero(owners == owner) for owner in np.flatnonzero(np.bincount(owners) > 1)]


def _least_prices(
    prices: Floats, rows: Ints, trades: Floats, sizes: Floats, room: tuple[Floats, Floats], undercut: Undercut
) -> Floats | None:
    """Trades towards the least prices, with a new condition for each route that a trial would make too cheap."""
    basis = np.linalg.qr(trades)[0]
    start = basis.T @ (prices[rows] * sizes)
    reach = float(np.linalg.norm(start))
    moves = basis / sizes[:, None]
    normals, spare = np.vstack([moves, -moves]), np.concatenate([prices[rows] - room[0], room[1] - prices[rows]])
    normals, spare = normals[np.isfinite(spare)], spare[np.isfinite(spare)]
    for _ in range(MOST_ROUNDS):
        # The solver's own prices are valid, so no condition may ask for more than they give.
        step = _nearest_to_zero(normals, normals @ start - np.maximum(spare, 0.0), reach) - start
        trial = prices.copy()
        trial[rows] = np.clip(prices[rows] + moves @ step, *room)
        trial[rows[np.abs(trial[rows] * sizes) < 1e-12 * np.abs(prices[rows] * sizes).max()]] = 0.0
        effects, extra_costs = undercut(trial)
        if not len(extra_costs):
            return trial
        cuts, spares = effects[:, rows] @ moves, extra_costs - effects @ (trial - prices)
        kept = _tightest(cuts, spares)
        normals, spare = np.vstack([normals, cuts[kept]]), np.concatenate([spare, spares[kept]])
    return None


def _tightest(cuts: Floats, spare: Floats) -> Ints:
    """Of the many routes that give one and the same condition, the one with the least to spare."""
    order = np.argsort(spare, kind="stable")
    return order[~pd.DataFrame(cuts[order]).duplicated().to_numpy()]


def _nearest_to_zero(normals: Floats, floors: Floats, reach: float) -> Floats:
    """The shortest x with normals @ x >= floors, given one of length `reach` (Lawson and Hanson's least distance)."""
    from scipy import optimize

    lengths = np.linalg.norm(normals, axis=1)
    kept = lengths > DEPENDENT * lengths.max(initial=0.0)
    if not (reach and kept.any()):
        return np.zeros(normals.shape[1])
    system = np.vstack([normals[kept].T, floors[kept] / reach]) / lengths[kept]
    target = np.append(np.zeros(normals.shape[1]), 1.0)
    residual: Floats = system @ optimize.nnls(system, target, maxiter=30 * max(system.shape))[0] - target
    return residual[:-1] * (-reach / float(residual[-1]))


def _partners(names: pd.Index, series: list[Ints]) -> pd.Index:
    partners = np.full(len(names), "", dtype=object)
    for members in series:
        hidden = len(members) - 1 - MOST_NAMES_SHOWN
        first = sorted(names[members])[: MOST_NAMES_SHOWN + 1]
        for member, own in zip(members, names[members], strict=True):
            shown = [name for name in first if name != own][:MOST_NAMES_SHOWN]
            partners[member] = "; ".join(shown + [f"and {hidden} more"] * (hidden > 0))
    return as_text(partners)
