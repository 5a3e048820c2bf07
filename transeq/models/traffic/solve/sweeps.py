"""The equilibrium among the routes found so far, approached by coordinate sweeps."""

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.models.traffic.solve.restricted import Restricted
from transeq.network.curves import CURVE
from transeq.network.sweeps import LIMIT, TANGENT, sweep


class Sweeps:
    """Holds the `moves` of the swaps. Each run goes on from the last."""

    def __init__(self, restricted: Restricted) -> None:
        swaps, costs, inequalities = restricted.swaps, restricted.costs, restricted.inequalities
        loading = (
            sparse.vstack([costs.loading, inequalities.counted], format="csr") if len(inequalities) else costs.loading
        )
        effects = loading
        if not (costs.symmetric and inequalities.symmetric):
            effects = loading + 1j * sparse.vstack([costs.felt, inequalities.priced])
        self._rows, self._swaps = swaps.rows(effects.T.tocsr(), costs.fixed), swaps
        self._curves = np.append(costs.curves, np.zeros(len(inequalities), CURVE))
        self._tangents = np.zeros(len(self._curves), TANGENT)
        self._tangents["load"] = loading @ restricted.flows
        self._limits, self._counted = self._curves[len(costs.curves) :], self._tangents["load"][len(costs.curves) :]
        self._limits["kind"], self._limits["scale"], self._limits["beta"] = (
            LIMIT,
            inequalities.bound,
            inequalities.highest,
        )
        self._limits["alpha"], self._total_cost = restricted.stiffness, restricted.total_cost
        self._dilution = restricted.dilution
        self.moves = np.zeros(len(swaps.lower))
        self.work = len(self._rows.column) + len(self.moves) + len(self._curves) / 2 + 1

    def run(self, prices: Floats, budget: float, target: float) -> tuple[Floats, float, float]:
        """Sweep until the relative gap is below `target`. Returns the new prices, that gap, and the work done."""
        self._limits["base"], lower, upper = prices, self._swaps.lower, self._swaps.upper
        target *= self._total_cost
        gap, work = sweep(
            self._curves, self._tangents, self._rows, lower, upper, self.moves, self._dilution, budget, target
        )
        limits = self._limits
        return (
            np.clip(prices + limits["alpha"] * (self._counted - limits["scale"]), 0.0, limits["beta"]),
            gap / self._total_cost,
            work,
        )
