"""Anderson acceleration: the mix of recent steps whose residuals most nearly cancel.

If the map were linear, a mix of points would have the same mix of their residuals. So a least-squares fit finds the mix
with the smallest residual, and the same mix of the images is the guess at the fixed point. This is the form in
differences of Walker and Ni, "Anderson acceleration for fixed-point iterations" (2011), with a ridge term.
"""

import numpy as np

from transeq.arrays import Floats
from transeq.vi.scaling import norm

# A rotation is only learnt with a long memory, so the memory is as long as this many numbers allow, within two limits.
MOST_NUMBERS = 2_000_000
FEWEST_STEPS = 10
MOST_STEPS = 200
# More steps than this for each of a small problem's directions would only keep stale ones.
STEPS_PER_DIRECTION = 2
# Bounds the mix, and with it the length of a jump.
RIDGE = 1e-10
# Two residuals that differ by less than this share say nothing of where they vanish.
DISTINCT = 1e-6


class Anderson:
    """Learns a map from its last images and residuals, and guesses its fixed point."""

    def __init__(self, image: Floats, residual: Floats) -> None:
        size = len(image)
        affordable = MOST_NUMBERS // (size + 1)
        memory = max(FEWEST_STEPS, min(MOST_STEPS, STEPS_PER_DIRECTION * size, affordable))
        self._image = image
        self._residual = residual
        self._image_changes = np.empty((memory, size))
        self._residual_changes = np.empty((memory, size))
        self._gram = np.empty((memory, memory))  # the products of the residual changes
        self._count = 0

    def learn(self, image: Floats, residual: Floats) -> None:
        """Keep the change since the last call, in place of the oldest if the memory is full."""
        image_change = image - self._image
        residual_change = residual - self._residual
        self._image = image
        self._residual = residual
        length = norm(residual_change)
        if not length > DISTINCT * norm(residual):
            return
        slot = self._count % len(self._gram)
        self._count += 1
        self._image_changes[slot] = image_change / length
        self._residual_changes[slot] = residual_change / length

        known = slice(self._count)
        products = self._residual_changes[known] @ self._residual_changes[slot]
        products[slot] += RIDGE
        self._gram[slot, known] = products
        self._gram[known, slot] = products

    def guess(self) -> Floats:
        known = slice(self._count)
        right = self._residual_changes[known] @ self._residual
        mix = np.linalg.solve(self._gram[known, known], right)
        return self._image - mix @ self._image_changes[known]
