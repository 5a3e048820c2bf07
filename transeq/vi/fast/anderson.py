"""Anderson acceleration: the mix of recent steps whose residuals most nearly cancel."""

import numpy as np

from transeq.arrays import Floats
from transeq.vi.scaling import norm

# A rotation is only learnt with a long memory, so the memory is as long as this many numbers allow.
NUMBERS = 2_000_000
FEWEST_STEPS, MOST_STEPS = 10, 200
RIDGE = 1e-10  # bounds the mix, and with it the length of a jump
DISTINCT = 1e-6  # residuals closer than this say nothing of where they vanish


class Anderson:
    """Learns a map from its last images and residuals, and guesses its fixed point."""

    def __init__(self, image: Floats, residual: Floats) -> None:
        # More steps than a small problem has directions would only keep stale ones.
        memory = max(FEWEST_STEPS, min(MOST_STEPS, 2 * len(image), NUMBERS // (len(image) + 1)))
        self._last = image, residual
        self._moves, self._changes = np.empty((2, memory, len(image)))
        self._products = np.empty((memory, memory))
        self._count = 0

    def learn(self, image: Floats, residual: Floats) -> None:
        move, change = image - self._last[0], residual - self._last[1]
        self._last = image, residual
        if (size := norm(change)) > DISTINCT * norm(residual):
            slot, self._count = self._count % len(self._moves), self._count + 1
            self._moves[slot], self._changes[slot] = move / size, change / size
            products = self._changes[: self._count] @ self._changes[slot]
            products[slot] += RIDGE
            self._products[slot, : self._count] = self._products[: self._count, slot] = products

    def guess(self) -> Floats:
        (image, residual), known = self._last, slice(self._count)
        mix = np.linalg.solve(self._products[known, known], self._changes[known] @ residual)
        return image - mix @ self._moves[known]
