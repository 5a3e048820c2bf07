"""The half of a step that needs no new value of f: it settles x and the multipliers against each other."""

import math

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.vi.problem import Problem
from transeq.vi.scaling import norm, row_norms, scale_rows, squared_norm, with_transpose

REACH = 1e4  # the multipliers' step, as a multiple of the longest that an explicit method could take
ACCURACY = 0.03  # the error allowed, as a share of the step
ROUNDING = 1e-12
MOST_SWEEPS = 500


class Rows:
    """The rows R = [A; -C], whose multipliers are m = (y, z), for x that moves in proportion to `shape`."""

    def __init__(self, problem: Problem, shape: Floats) -> None:
        self.shape = shape
        matrix = sparse.vstack([problem.A, -problem.C], format="csr")
        self.matrix, self.columns = with_transpose(matrix)
        self.sides = np.concatenate([problem.b, -problem.d])
        self.floors = np.concatenate([np.full(len(problem.b), -np.inf), np.zeros(len(problem.d))])
        shaped = sparse.csr_array(matrix.multiply(np.sqrt(shape)))
        weights = 1 / row_norms(shaped)
        # The longest safe explicit step of each multiplier, where the step of x is 1.
        self.pace = weights**2 / (squared_norm(scale_rows(shaped, weights)) or 1.0)


class Resolvent:
    """For w = (x0, m0) and a value of f, finds the (x, m) with

        x = P[x0 - steps (f - R^T m)],    m = P[m0 + REACH pace (sides - R x)].

    This is nearly the projection of x0 - steps f on all of S, but it exists even where S is empty. `weights` give the
    norm in which it is firmly nonexpansive.
    """

    def __init__(self, problem: Problem, rows: Rows, step: float) -> None:
        self._problem, self._rows = problem, rows
        self.steps = step * rows.shape
        self._pace = rows.pace / step
        self.weights = 1 / np.sqrt(np.concatenate([self.steps, REACH * self._pace]))
        self._stride = 1.0

    def project(self, w: Floats) -> Floats:
        size = self._problem.size
        return np.concatenate([self._problem.project(w[:size]), np.maximum(w[size:], self._rows.floors)])

    def __call__(self, w: Floats, fx: Floats) -> Floats:
        """Accelerated ascent on m, with momentum that is dropped whenever it leads astray."""
        rows, size = self._rows, self._problem.size
        aim, centre = w[:size] - self.steps * fx, w[size:]
        noise = ROUNDING * norm((np.abs(w[:size]) + self.steps * np.abs(rows.columns @ centre)) * self.weights[:size])
        m = ahead = centre
        before: tuple[Floats, Floats] | None = None
        age, self._stride = 0, min(2 * self._stride, REACH)
        for _ in range(MOST_SWEEPS):
            x = self._problem.project(aim + self.steps * (rows.columns @ ahead))
            rise = self._pace * (rows.sides - rows.matrix @ x)
            image = np.concatenate([x, ahead])
            if self._error(ahead, centre + REACH * rise) <= ACCURACY * (norm((image - w) * self.weights) + noise):
                break
            if before is not None and self._overshot(ahead - before[0], rise - before[1]):
                age, self._stride = 0, max(self._stride / 2, 1.0)
            new = np.maximum((ahead + self._stride * (rise + centre / REACH)) / (1 + self._stride / REACH), rows.floors)
            if ((new - ahead) / self._pace) @ (new - m) < 0:
                age = 0
            before = ahead, rise
            m, ahead, age = new, np.maximum(new + age / (age + 3) * (new - m), rows.floors), age + 1
        return image

    def _error(self, m: Floats, wanted: Floats) -> float:
        """The root of twice the duality gap. Unlike the distance to P[wanted], it counts a price on a slack row."""
        exact = np.maximum(wanted, self._rows.floors)
        gaps = (exact - m) * (exact - m + 2 * (wanted - exact))
        return math.sqrt(gaps @ self.weights[self._problem.size :] ** 2)

    def _overshot(self, move: Floats, change: Floats) -> bool:
        """Whether the stride is too long for the curvature just seen. 1 is always safe, but bounds allow far more."""
        return self._stride > 1 and bool((change / self._pace) @ (self._stride * change + move) > 0)
