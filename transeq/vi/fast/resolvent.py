"""The half of a step that needs no new value of f: it settles x and the multipliers against each other.

With f held fixed, this is one step of the proximal method of multipliers: Rockafellar, "Augmented Lagrangians and
applications of the proximal point algorithm in convex programming" (1976). For given multipliers x is a projection, so
the step is found by gradient ascent on the multipliers alone. The ascent has Nesterov's momentum, which is dropped
whenever it leads astray: O'Donoghue and Candès, "Adaptive restart for accelerated gradient schemes" (2015).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.vi.problem import Problem
from transeq.vi.scaling import norm, row_norms, scale_rows, squared_norm, with_transpose

# The multipliers' step, as a multiple of the longest that an explicit method could take.
REACH = 1e4
# The error allowed, as a share of the step. A rough answer will do, since the next step corrects it.
ACCURACY = 0.03
# No step counts as shorter than this share of the terms of x, so that the accuracy asked for can be reached.
STEP_FLOOR = 1e-12
# An ascent this long is cut off, and the next step goes on from where it got to.
MOST_ASCENTS = 500
# Nesterov's momentum after k steps is k / (k + MOMENTUM_LAG).
MOMENTUM_LAG = 3


class ShapedRows:
    """The rows R = [A; -C], whose multipliers are m = (y, z), for x that moves in proportion to `shape`."""

    def __init__(self, problem: Problem, shape: Floats) -> None:
        self.shape = shape
        matrix = sparse.vstack([problem.A, -problem.C], format="csr")
        self.matrix, self.columns = with_transpose(matrix)
        self.sides = np.concatenate([problem.b, -problem.d])
        self.floors = np.concatenate([np.full(len(problem.b), -np.inf), np.zeros(len(problem.d))])
        shaped = sparse.csr_array(matrix.multiply(np.sqrt(shape)))
        weights = 1 / row_norms(shaped)
        curvature = squared_norm(scale_rows(shaped, weights)) or 1.0
        # The longest safe explicit step of each multiplier, where the step of x is 1.
        self.pace = weights**2 / curvature


class _Ascent(NamedTuple):
    """Multipliers, and their explicit step."""

    m: Floats
    rise: Floats


class Resolvent:
    """For w = (x0, m0) and a value of f, finds the (x, m) with

        x = P[x0 - steps (f - R^T m)],    m = P[m0 + REACH pace (sides - R x)].

    This is nearly the projection of x0 - steps f on all of S, but it exists even where S is empty. `weights` give the
    norm in which it is firmly nonexpansive.
    """

    def __init__(self, problem: Problem, rows: ShapedRows, step: float) -> None:
        self._problem = problem
        self._rows = rows
        self.steps = step * rows.shape
        self._pace = rows.pace / step
        self.weights = 1 / np.sqrt(np.concatenate([self.steps, REACH * self._pace]))
        self._stride = 1.0  # the ascent's step, in paces

    def project(self, w: Floats) -> Floats:
        size = self._problem.size
        x = self._problem.project(w[:size])
        m = np.maximum(w[size:], self._rows.floors)
        return np.concatenate([x, m])

    def __call__(self, w: Floats, fx: Floats) -> Floats:
        rows = self._rows
        size = self._problem.size
        x0 = w[:size]
        m0 = w[size:]
        forward = x0 - self.steps * fx
        terms = np.abs(x0) + self.steps * np.abs(rows.columns @ m0)
        shortest = STEP_FLOOR * norm(terms * self.weights[:size])

        m = ahead = m0  # `ahead` is m with its momentum
        previous: _Ascent | None = None
        since_restart = 0
        self._stride = min(2 * self._stride, REACH)
        for _ in range(MOST_ASCENTS):
            x = self._problem.project(forward + self.steps * (rows.columns @ ahead))
            rise = self._pace * (rows.sides - rows.matrix @ x)
            image = np.concatenate([x, ahead])
            step_length = norm((image - w) * self.weights)
            if self._error(ahead, m0 + REACH * rise) <= ACCURACY * (step_length + shortest):
                break

            ascent = _Ascent(ahead, rise)
            if previous is not None and self._overshot(previous, ascent):
                self._stride = max(self._stride / 2, 1.0)
                since_restart = 0
            previous = ascent

            next_m = self._ascended(ascent, m0)
            move = next_m - m
            gradient = (next_m - ahead) / self._pace
            if gradient @ move < 0:
                since_restart = 0
            momentum = since_restart / (since_restart + MOMENTUM_LAG)
            ahead = np.maximum(next_m + momentum * move, rows.floors)
            m = next_m
            since_restart += 1
        return image

    def _ascended(self, ascent: _Ascent, m0: Floats) -> Floats:
        """One stride: explicit in the rows, and implicit in the pull back to m0."""
        pushed = ascent.m + self._stride * (ascent.rise + m0 / REACH)
        pulled_back = pushed / (1 + self._stride / REACH)
        m: Floats = np.maximum(pulled_back, self._rows.floors)
        return m

    def _error(self, m: Floats, wanted: Floats) -> float:
        """The root of twice the duality gap. Unlike the distance to P[wanted], it counts a price on a slack row."""
        exact = np.maximum(wanted, self._rows.floors)
        shortfall = exact - m
        gaps = shortfall * (shortfall + 2 * (wanted - exact))
        weights = self.weights[self._problem.size :]
        return math.sqrt(gaps @ weights**2)

    def _overshot(self, previous: _Ascent, ascent: _Ascent) -> bool:
        """Whether the stride is too long for the curvature just seen. 1 is always safe, but bounds allow far more."""
        if self._stride <= 1:
            return False
        move = ascent.m - previous.m
        change = ascent.rise - previous.rise
        return bool((change / self._pace) @ (self._stride * change + move) > 0)
