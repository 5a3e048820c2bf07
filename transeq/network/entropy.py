"""The shares of greatest entropy that keep given totals, by Newton's method.

Each row counts something along the options, such as their use of one link. Where entropy is greatest, a route's share
of its pair's trips is in proportion to its prior weight times exp(the rows' multipliers along it). Newton's
method is the one for entropy under equality constraints, from a start that need not meet them (Boyd and Vandenberghe,
"Convex Optimization", chapter 10). A step finds the multipliers at which the linearised flows keep the totals, and
moves to those flows. To move the multipliers alone would take many more steps, since an exponential that starts too
low overshoots by far.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats
from transeq.network.linearised import Loading, MultiplierSolver
from transeq.network.nesting import Nesting, spread

# Each option starts with this share beyond the one given, times its prior, since a share of zero could never grow.
SEED = 0.1
# A step that would make a flow negative leaves at most this share of it.
MOST_LEFT = 0.03
# Shares stay above this, so that they have logarithms.
LEAST_SHARE = 1e-30
# Rows may depend on each other, so their curvature gains this share of their error, and at least this of their size.
DAMPING = 1e-3
LEAST_DAMPING = 1e-14


class KeptTotals(NamedTuple):
    """Each row's total must stay as it is, or for a `ceiling` rises by no more than its `room`."""

    counts: sparse.csr_array  # (options, rows)
    size: Floats  # what each one's error is judged against
    ceiling: Flags
    room: Floats


class GreatestEntropy:
    """Each `step` brings the `loading` nearer to the greatest entropy, from the options' `given` flow.

    `log_prior` is (options,), and none of it is above zero.
    """

    def __init__(self, nesting: Nesting, given: Floats, log_prior: Floats, rows: KeptTotals) -> None:
        self._nesting = nesting
        self._given = given
        self._rows = rows
        self._trips = nesting.own_trips(given)
        self._log_weight = log_prior.copy()
        self._multipliers = np.zeros(len(rows.size))
        self._solver = MultiplierSolver()
        self._mender = MultiplierSolver(may_grow=False)
        self.loading = self._loaded(nesting.shares(given) + SEED * np.exp(log_prior))

    @property
    def is_exact(self) -> bool:
        """Whether the steps can reach the last digits."""
        return self._solver.is_exact

    def step(self) -> Floats:
        """Returns the change in each option's flow that the step aimed for."""
        rows = self._rows
        loading = self.loading
        shortfall = self._shortfall(rows)
        binds = ~rows.ceiling | (shortfall < 0) | (self._multipliers < 0)
        error = np.abs(shortfall[binds]).sum() / max(np.count_nonzero(binds), 1)
        damping = np.maximum(DAMPING * np.minimum(error, rows.size), LEAST_DAMPING * rows.size)
        log_factors = self._log_weight - np.log(loading.shares)
        while True:
            change = np.where(binds, 0.0, -self._multipliers)
            wanted = shortfall - rows.counts.T @ loading.moves(log_factors + rows.counts @ change)
            change[binds] = self._solver.solve(loading, _only(rows.counts, binds), damping[binds], wanted[binds])
            pulls_up = binds & rows.ceiling & (self._multipliers + change > 0)
            if not pulls_up.any():
                break
            binds &= ~pulls_up
        self._multipliers += change
        self._log_weight += rows.counts @ change
        return self._move(self._log_weight - np.log(loading.shares), negligible=DAMPING * error)

    def mend(self, rows: KeptTotals, give: Floats) -> None:
        """Pull the totals of other rows back, as by springs with this `give`, which leaves errors where it is large.

        The weights keep their form, so the entropy is still the greatest for the totals that result.
        """
        shortfall = self._shortfall(rows)
        binds = ~rows.ceiling | (shortfall < 0)
        counts = _only(rows.counts, binds)
        damping = np.maximum(give, LEAST_DAMPING * rows.size)
        multipliers = self._mender.solve(self.loading, counts, damping[binds], shortfall[binds])
        self._move(counts @ multipliers, negligible=0.0)

    def _shortfall(self, rows: KeptTotals) -> Floats:
        return np.asarray(rows.counts.T @ (self._given - self.loading.flow) + rows.room)

    def _move(self, log_factors: Floats, negligible: float) -> Floats:
        """The flows move linearly, but by the exponential where they would turn negative, or while `negligible`."""
        loading = self.loading
        moves = loading.moves(log_factors)
        flow = np.maximum(loading.flow, LEAST_SHARE**2)
        linear = 1 + moves / flow
        exponential = np.exp(np.minimum(loading.growth(log_factors), -np.log(LEAST_SHARE)))
        factors = np.maximum(linear, np.minimum(exponential, np.maximum(MOST_LEFT, negligible / flow)))
        self.loading = self._loaded(loading.shares * factors)
        return moves

    def _loaded(self, weights: Floats) -> Loading:
        shares = np.maximum(self._nesting.shares(weights), LEAST_SHARE)
        return Loading(self._nesting, shares, spread(self._nesting, shares, self._trips, np.zeros(len(shares))))


def _only(counts: sparse.csr_array, rows: Flags) -> sparse.csr_array:
    return counts if rows.all() else counts[:, rows]
