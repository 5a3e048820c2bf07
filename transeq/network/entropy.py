"""The shares of greatest entropy that keep given totals, by Newton's method.

Each row counts something along the options, such as their use of one link. Where entropy is greatest, a route's share
of its pair's trips is in proportion to its prior weight times exp(the rows' multipliers along it) (Rossi, McNeil and
Hendrickson, "Entropy model for consistent impact-fee assessment", 1989). A step finds the multipliers at which the
linearised flows keep the totals, and moves to those flows. Moving the flows, and not just the multipliers, takes a
quarter of the steps, since an exponential that starts too low overshoots by far.

A step's equations are solved by conjugate gradients, with two passes over the choices for each product. Their matrix
is nearly the sum of flow x swap x swap^T over the swaps between options, and those flows span many orders of
magnitude. So the preconditioner factors the part of the busy swaps exactly, and keeps only the diagonal of the rest.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import SuperLU, splu

from transeq.arrays import Flags, Floats
from transeq.network.nesting import Nesting, beyond_mean, spread, swaps

# Each option starts with this share beyond the one given, times its prior, since a share of zero could never grow.
SEED = 0.1
# A step that would make a flow negative leaves at most this share of it.
MOST_LEFT = 0.03
# Shares stay above this, so that they have logarithms.
LEAST_SHARE = 1e-30
# Rows may depend on each other, so each has this share of its error, and this of its size, added to its curvature.
DAMPING = 1e-3
LEAST_DAMPING = 1e-14
# Conjugate gradients stop at this share of their first residual, or after this many products.
FORCING = 0.05
MOST_PRODUCTS = 100
# This many swaps are factored at first. Their number then follows the entries that the factors may have, which are
# these for each entry of the counts, so that a solve takes about as long as a product.
FIRST_SWAPS = 1500
FILL = 4
LEAST_FILL = 200_000
# The other swaps are left on the diagonal at this share, as the directions that converge last feel little of them.
LUMPED = 0.3


class Rows(NamedTuple):
    """What the flows must keep: each row's total stays as it is, or for a `ceiling` rises by no more than its `room`."""

    counts: sparse.csr_array  # (options, rows)
    size: Floats  # what each one's error is judged against
    ceiling: Flags
    room: Floats


class GreatestEntropy:
    """Each `step` brings the options' `shares` and `flow` nearer to the greatest entropy, from the `given` flow.

    `log_prior` is (options,), and none of it is above zero.
    """

    def __init__(self, nesting: Nesting, given: Floats, log_prior: Floats, rows: Rows) -> None:
        self._nesting = nesting
        self._given = given
        self._rows = rows
        self._trips = nesting.own_trips(given)
        self._log_weight = log_prior.copy()
        self._multipliers = np.zeros(len(rows.size))
        self._factored_swaps = FIRST_SWAPS
        self.is_exact = False
        self._move_to(nesting.shares(given) + SEED * np.exp(log_prior))

    def reweigh(self, log_factor: Floats) -> None:
        """Multiply the prior."""
        self._log_weight += log_factor

    def step(self) -> Floats:
        """Returns the change in each option's flow that the step aimed for."""
        rows = self._rows
        shortfall = rows.counts.T @ (self._given - self.flow) + rows.room
        binds = ~rows.ceiling | (shortfall < 0) | (self._multipliers < 0)
        error = np.abs(shortfall[binds]).sum() / max(np.count_nonzero(binds), 1)
        damping = np.maximum(DAMPING * np.minimum(error, rows.size), LEAST_DAMPING * rows.size)
        while True:
            change = self._newton_change(binds, shortfall, damping)
            pulls_up = binds & rows.ceiling & (self._multipliers + change > 0)
            if not pulls_up.any():
                break
            binds &= ~pulls_up
        self._multipliers += change
        self._log_weight += rows.counts @ change

        growth = self._beyond_mean(self._log_weight - np.log(self.shares))
        moves = self._moves(growth)
        self._move_to(self.shares * self._factors(growth, moves, error))
        return moves

    def _newton_change(self, binds: Flags, shortfall: Floats, damping: Floats) -> Floats:
        """Of the multipliers. Those of the rows that do not bind go back to zero."""
        all_counts = self._rows.counts
        change = np.where(binds, 0.0, -self._multipliers)
        if not binds.any():
            self.is_exact = True
            return change
        counts = all_counts if binds.all() else all_counts[:, binds]
        totals = counts.T
        own_damping = damping[binds]

        def product(values: Floats) -> Floats:
            return np.asarray(totals @ self._moves(self._beyond_mean(counts @ values)) + own_damping * values)

        growth = self._beyond_mean(self._log_weight + all_counts @ change - np.log(self.shares))
        wanted = shortfall[binds] - totals @ self._moves(growth)
        change[binds] = _conjugate_gradients(product, self._preconditioner(counts, own_damping).solve, wanted)
        return change

    def _preconditioner(self, counts: sparse.csr_array, damping: Floats) -> SuperLU:
        options, matrix = swaps(self._nesting, self.shares, counts)
        matrix, curvature = _busiest_first(matrix, (self.flow * (1 - self.shares))[options])
        most_entries = max(FILL * counts.nnz, LEAST_FILL)
        while True:
            count = self._factored_swaps
            factors = _factored(matrix, curvature, count, damping)
            self.is_exact = count >= len(curvature)
            # The entries grow about as the fourth power of the swaps.
            growth = min((most_entries / factors.nnz) ** 0.25, 1.5)
            self._factored_swaps = int(min(count, len(curvature)) * growth) + 1
            if self.is_exact or growth < 1.5:
                return factors

    def _factors(self, growth: Floats, moves: Floats, error: float) -> Floats:
        """By which the flows change. Where the linear step is poor, a flow goes straight to its exponential."""
        flow = np.maximum(self.flow, np.finfo(float).tiny)
        linear = np.where(self.flow > 0, 1 + moves / flow, 1.0)
        exponential = np.exp(np.minimum(growth, -np.log(LEAST_SHARE)))
        # Flows far below the rows' error cannot upset the totals.
        raised = np.maximum(linear, np.minimum(exponential, DAMPING * error / np.maximum(flow, LEAST_SHARE * error)))
        lowered = np.maximum(linear, np.minimum(exponential, MOST_LEFT))
        return np.where(growth > 0, np.maximum(raised, MOST_LEFT), lowered)

    def _move_to(self, weights: Floats) -> None:
        self.shares = np.maximum(self._nesting.shares(weights), LEAST_SHARE)
        self.flow = spread(self._nesting, self.shares, self._trips, np.zeros(len(weights)))

    def _beyond_mean(self, values: Floats) -> Floats:
        return beyond_mean(self._nesting, self.shares, values)

    def _moves(self, growth: Floats) -> Floats:
        """The change in the flows, to first order, when each share grows by this part of itself."""
        return spread(self._nesting, self.shares, np.zeros(len(self._trips)), self.flow * growth)


def _busiest_first(matrix: sparse.csr_array, curvature: Floats) -> tuple[sparse.csr_array, Floats]:
    """The swaps and their curvatures, with those that are the same or opposite added together."""
    keys = np.random.default_rng(0).integers(2**40, size=matrix.shape[1])
    _, distinct, same = np.unique(np.abs(matrix @ keys), return_index=True, return_inverse=True)
    curvature = np.bincount(same, curvature)
    order = np.argsort(-curvature, kind="stable")
    return matrix[distinct[order]], curvature[order]


def _factored(matrix: sparse.csr_array, curvature: Floats, count: int, damping: Floats) -> SuperLU:
    """Of the first `count` swaps, with the diagonal of the others."""
    busy = matrix[:count]
    diagonal = damping + LUMPED * (matrix[count:].power(2).T @ curvature[count:])
    whole = busy.T @ sparse.diags_array(curvature[:count]) @ busy + sparse.diags_array(diagonal)
    return splu(whole.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})


def _conjugate_gradients(
    product: Callable[[Floats], Floats], precondition: Callable[[Floats], Floats], wanted: Floats
) -> Floats:
    """scipy's stops on the plain norm of the residual, which sees only the busiest rows."""
    solution = np.zeros(len(wanted))
    residual = wanted.copy()
    direction = precondition(residual)
    energy = residual @ direction
    enough = FORCING**2 * energy
    for _ in range(MOST_PRODUCTS):
        image = product(direction)
        curvature = direction @ image
        if not curvature > 0:
            break
        length = energy / curvature
        solution += length * direction
        residual -= length * image
        preconditioned = precondition(residual)
        next_energy = residual @ preconditioned
        if next_energy <= enough:
            break
        direction = preconditioned + next_energy / energy * direction
        energy = next_energy
    return solution
