"""Multipliers that are not unique: finding them, choosing among them by one rule, and telling the user.

Where every route through one binding limit also passes another, only the sum of their multipliers is felt. In general,
a *shift* is a way to move flow between routes that are in use, and an equilibrium needs every shift to break even. The
multipliers are free to move in the null space of those equations, for as long as no unused route becomes cheaper.

The rule: of all the multipliers that keep the equilibrium, take those whose sum of squares is least, each measured as
the most that it adds to one unit's cost on a link. Like limits in series then get equal shares, and a limit that stands
alone gets the gain from loosening it.

Unused routes are too many to list, so their conditions are added as cutting planes when a trial breaks them. Each trial
is a least-distance program, solved by non-negative least squares (Lawson and Hanson, "Solving Least Squares Problems",
1974, chapter 23).

A model supplies only its conditions: the `response` of its shifts, and a function that finds the `Undercut` routes.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from transeq.arrays import Flags, Floats, Ints
from transeq.errors import Notice
from transeq.models.limits.links import as_text
from transeq.models.limits.rows import Limits
from transeq.tables.ids import listed

# Given trial prices, finds the unused routes that they make cheaper than a used one. It returns what a unit of each
# price adds to each one's extra cost, (routes, limits), and that extra cost, which is negative. No routes: accepted.
Undercut = Callable[[Floats], tuple[sparse.csr_array, Floats]]

# A few rounds of cutting planes are usual. Past this many, the solver's own prices are kept.
MOST_ROUNDS = 30
# Keeps `shared_with` readable where hundreds of limits share.
MOST_NAMES_SHOWN = 10
# A limit is at its bound if it is within this multiple of the distance that the solver left to those with a price.
AS_NEAR = 2
# A response below this share of the limit's largest weight is what is left of weights that cancel.
NO_RESPONSE = 1e-12
# A pivot below this, in a Gram matrix with a unit diagonal, shows a limit that the others imply.
DEPENDENT = 1e-10
# A Gram matrix keeps half the digits, so an entry below this share of its like cannot be told from zero.
UNRESOLVED = 1e-7
# A trial price below this share of the largest is zero.
NO_PRICE = 1e-12
# Degenerate cuts make non-negative least squares take more passes than scipy allows by default.
NNLS_PASSES = 30


@dataclass(frozen=True)
class Sharing:
    """What the rule made of the signed prices of some limits.

    Attributes:
        prices: By the rule. They are the given array itself if it was unique, and None if the rule did not settle.
        shared_with: For each limit, the names of those with which it shares a price.
        not_unique: The names of the limits that have or share a price which could be another.
    """

    prices: Floats | None
    shared_with: pd.Index
    not_unique: pd.Index

    def notice(self, *, applied: bool) -> Notice | None:
        """What to tell the user, once the model has `applied` the rule's prices or has kept the solver's."""
        if self.not_unique.empty:
            return None
        if applied:
            outcome = "Those given are the least that hold, and loosening one limit alone may gain less."
        else:
            outcome = "Those given are the solver's own, since the rule did not settle them. Loosening may gain less."
        names = listed(self.not_unique)
        finding = f"The multipliers of {names} could lie anywhere in a range, and so could the prices that they shape."
        return Notice("multipliers-not-unique", f"{finding} {outcome}")


class _PriceRange(NamedTuple):
    """The least and the most of each signed price, by its limit's slack and penalty alone."""

    least: Floats
    most: Floats


def share(
    limits: Limits,
    values: Floats,
    prices: Floats,
    response: sparse.csr_array,
    undercut: Undercut,
    *,
    sizes: Floats,
    tolerance: float,
    most_limits: float = np.inf,
) -> Sharing:
    """Find the prices that are not unique, and choose them by the rule.

    Args:
        values: What each limit counts.
        prices: Positive at an upper bound and negative at a lower.
        response: (limits, shifts). What a unit of each limit's price adds to the cost of each shift.
        sizes: What each limit's slack is judged against, where that is more than its bound.
        most_limits: The rule's algebra is dense, and is not tried on more limits than this.
    """
    weights = limits.scales(1.0)
    allowed = _price_range(limits, values, prices, sizes, tolerance)
    rows = np.flatnonzero(allowed.least < allowed.most)
    response = _without_noise(sparse.diags_array(1 / weights[rows]) @ response[rows])

    unpinned = ~_pinned(response)
    rows = rows[unpinned]
    directions = _null_space(response[unpinned])
    moves = directions.any(axis=1)
    rows = rows[moves]
    directions = directions[moves]

    sets = [rows[members] for members in _linked_sets(directions)]
    priced_sets: list[Ints] = [members for members in sets if prices[members].any()]
    shared_with = _partners(limits.names, priced_sets)
    if not priced_sets:
        return Sharing(prices, shared_with, limits.names[:0])
    not_unique = limits.names[np.sort(np.concatenate(priced_sets))]
    if len(rows) > most_limits:
        return Sharing(None, shared_with, not_unique)
    allowed = _PriceRange(allowed.least[rows], allowed.most[rows])
    least_prices = _least_prices(prices, rows, directions, weights[rows], allowed, undercut)
    return Sharing(least_prices, shared_with, not_unique)


def _price_range(limits: Limits, values: Floats, prices: Floats, sizes: Floats, tolerance: float) -> _PriceRange:
    """A limit is at its bound if it is as near to it as those that have a price. Any other keeps its price."""
    bounds = np.stack([limits.lower, limits.upper])
    finite_bounds = np.where(np.isfinite(bounds), bounds, 0.0)
    distances = np.abs(bounds - values) / np.maximum(np.abs(finite_bounds), sizes)

    of_priced = distances.min(axis=0)[prices != 0]
    farthest_priced = of_priced[of_priced <= np.sqrt(tolerance)].max(initial=0.0)
    at_lower, at_upper = distances <= max(tolerance, AS_NEAR * farthest_priced)

    binds = at_lower | at_upper
    least = np.where(at_lower, -limits.penalty, 0.0)
    most = np.where(at_upper, limits.penalty, 0.0)
    return _PriceRange(np.where(binds, least, prices), np.where(binds, most, prices))


def _without_noise(response: sparse.csr_array) -> sparse.csr_array:
    response = sparse.csr_array(response)
    response.data[np.abs(response.data) < NO_RESPONSE] = 0.0
    response.eliminate_zeros()
    return response


def _pinned(response: sparse.csr_array) -> Flags:
    """The prices that are plainly unique: a shift that feels one price alone fixes it, and may then fix others."""
    feels = sparse.csr_array(response != 0, dtype=float)
    pinned = np.zeros(feels.shape[0], bool)
    while True:
        feels_one = ~pinned @ feels == 1
        newly_pinned = ~pinned & (feels @ feels_one > 0)
        if not newly_pinned.any():
            return pinned
        pinned |= newly_pinned


def _null_space(response: sparse.csr_array) -> Floats:
    """A basis of the changes in price that no shift feels, each among as few limits as can be: (limits, changes)."""
    count = response.shape[0]
    gram = (response @ response.T).toarray()
    lengths = np.sqrt(gram.diagonal())
    felt = lengths > UNRESOLVED * lengths.max(initial=0.0)
    if not felt.any():
        return np.eye(count)

    # A pivoted Cholesky factor puts the independent limits first, and gives each other one as a sum of those.
    to_unit = np.divide(1.0, lengths, out=np.zeros_like(lengths), where=felt)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(gram * np.outer(to_unit, to_unit), tol=DEPENDENT)
    combinations = linalg.solve_triangular(factor[:rank, :rank], factor[:rank, rank:])
    basis = np.empty((count, count - rank))
    basis[pivots - 1] = np.vstack([-combinations, np.eye(count - rank)])
    basis[np.abs(basis) < UNRESOLVED] = 0.0
    return basis * np.where(felt, to_unit, 1.0)[:, None]


def _linked_sets(directions: Floats) -> list[Ints]:
    """The sets of limits whose prices move together. A limit whose price moves alone is a set of one."""
    touched = sparse.csr_array(directions != 0, dtype=float)
    count, labels = connected_components(touched @ touched.T, directed=False)
    return [np.flatnonzero(labels == label) for label in range(count)]


def _least_prices(
    prices: Floats, rows: Ints, directions: Floats, weights: Floats, allowed: _PriceRange, undercut: Undercut
) -> Floats | None:
    """Move the prices of `rows` in these directions to their least, with a cut for each route that a trial breaks.

    A step in the orthonormal basis of the directions must keep `normals @ step >= -slacks`.
    """
    basis, _ = np.linalg.qr(directions)
    price_per_step = basis / weights[:, None]
    given = prices[rows]
    start = basis.T @ (given * weights)
    start_length = float(np.linalg.norm(start))
    negligible = NO_PRICE * np.abs(given * weights).max()

    normals = np.vstack([price_per_step, -price_per_step])
    slacks = np.concatenate([given - allowed.least, allowed.most - given])
    normals = normals[np.isfinite(slacks)]
    slacks = slacks[np.isfinite(slacks)]
    for _ in range(MOST_ROUNDS):
        # The solver's own prices are valid, so no condition may ask for more than they give.
        floors = normals @ start - np.maximum(slacks, 0.0)
        least = _least_distance(normals, floors, start_length)
        if least is None:
            return None
        step = least - start
        moved = np.clip(given + price_per_step @ step, allowed.least, allowed.most)
        moved[np.abs(moved * weights) < negligible] = 0.0
        trial = prices.copy()
        trial[rows] = moved

        effects, extra_costs = undercut(trial)
        if not len(extra_costs):
            return trial
        cuts = effects[:, rows] @ price_per_step
        cut_slacks = extra_costs - effects @ (trial - prices)
        kept = _tightest(cuts, cut_slacks)
        normals = np.vstack([normals, cuts[kept]])
        slacks = np.concatenate([slacks, cut_slacks[kept]])
    return None


def _tightest(cuts: Floats, slacks: Floats) -> Ints:
    """Of the many routes that give one and the same cut, the one with the least slack."""
    order = np.argsort(slacks, kind="stable")
    repeated = pd.DataFrame(cuts[order]).duplicated().to_numpy()
    return order[~repeated]


def _least_distance(normals: Floats, floors: Floats, known_length: float) -> Floats | None:
    """The shortest x with normals @ x >= floors, given that there is one of `known_length`. None if it is not found."""
    from scipy import optimize

    size = normals.shape[1]
    lengths = np.linalg.norm(normals, axis=1)
    kept = lengths > DEPENDENT * lengths.max(initial=0.0)
    if not known_length or not kept.any():
        return np.zeros(size)
    system = np.vstack([normals[kept].T, floors[kept] / known_length]) / lengths[kept]
    target = np.append(np.zeros(size), 1.0)
    try:
        solution, _ = optimize.nnls(system, target, maxiter=NNLS_PASSES * max(system.shape))
    except RuntimeError:
        return None
    residual: Floats = system @ solution - target
    return residual[:-1] * (-known_length / float(residual[-1]))


def _partners(names: pd.Index, sets: list[Ints]) -> pd.Index:
    """For each limit, the others of its set, as one text."""
    partners = np.full(len(names), "", dtype=object)
    for members in sets:
        hidden = len(members) - 1 - MOST_NAMES_SHOWN
        rest = [f"and {hidden} more"] if hidden > 0 else []
        first_names = sorted(names[members])[: MOST_NAMES_SHOWN + 1]
        for member, own_name in zip(members, names[members], strict=True):
            others = [name for name in first_names if name != own_name]
            partners[member] = "; ".join(others[:MOST_NAMES_SHOWN] + rest)
    return as_text(partners)
