"""Anderson acceleration: the mix of recent steps whose residuals most nearly cancel."""

import numpy as np

from transeq.arrays import Floats
from transeq.vi.scaling import norm

MEMORY = 20
RIDGE = 1e-10  # bounds the mix, and with it the length of a jump
DISTINCT = 1e-6  # residuals closer than this say nothing of where they vanish


class Anderson:
    """Learns a map from its last few images and residuals, and guesses its fixed point."""

    def __init__(self, image: Floats, residual: Floats) -> None:
        self._last = image, residual
        self._moves, self._changes = np.empty((2, MEMORY, len(image)))
        self._count = 0

    def learn(self, image: Floats, residual: Floats) -> None:
        move, change = image - self._last[0], residual - self._last[1]
        self._last = image, residual
        if (size := norm(change)) > DISTINCT * norm(residual):
            self._moves[self._count % MEMORY], self._changes[self._count % MEMORY] = move / size, change / size
            self._count += 1

    def guess(self) -> Floats:
        image, residual = self._last
        moves, changes = self._moves[: self._count], self._changes[: self._count]
        mix = np.linalg.solve(changes @ changes.T + RIDGE * np.eye(len(changes)), changes @ residual)
        return image - mix @ moves
