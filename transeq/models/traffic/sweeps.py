"""The equilibrium among the routes found so far, approached by coordinate sweeps."""

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.models.traffic.restricted import Restricted
from transeq.network.curves import CURVE, LIMIT, SwapLoads, evaluate, sweep


class Sweeps:
    """Holds the `moves` of the swaps. Each run goes on from the last."""

    def __init__(self, restricted: Restricted) -> None:
        swaps, costs, sides = restricted.swaps, restricted.costs, restricted.sides
        loading = sparse.vstack([costs.loading, sides.counted], format="csr") if len(sides) else costs.loading
        if costs.symmetric and sides.symmetric:
            rows = swaps.matrix @ loading.T
            adds = pays = rows.data
        else:
            # As complex numbers, the two matrices come out of one product with one pattern.
            rows = swaps.matrix @ (loading + 1j * sparse.vstack([costs.felt, sides.priced])).T
            adds, pays = rows.data.real.copy(), rows.data.imag.copy()
        first, curve, fixed = rows.indptr.astype(np.uint32), rows.indices.astype(np.uint32), swaps.matrix @ costs.fixed
        self._swaps = SwapLoads(first, curve, adds, pays, fixed, swaps.lower, swaps.upper)
        self._curves = np.append(costs.curves, np.zeros(len(sides), CURVE))
        self._loads = loading @ restricted.flows
        self._limits, self._counted = self._curves[len(costs.curves) :], self._loads[len(costs.curves) :]
        self._limits["kind"], self._limits["scale"], self._limits["beta"] = LIMIT, sides.bound, sides.highest
        self._limits["alpha"], self._total_cost = restricted.stiffness, restricted.total_cost
        self.moves = np.zeros(len(fixed))
        self.work = len(curve) + len(fixed) + 4 * len(self._curves) + 1

    def run(self, prices: Floats, sweeps: int, target: float) -> tuple[Floats, float, int]:
        """Sweep until the relative gap is below `target`. Returns the new prices, that gap, and the sweeps made."""
        self._limits["base"] = prices
        gap, made = sweep(self._curves, self._loads, self._swaps, self.moves, sweeps, target * self._total_cost)
        return evaluate(self._limits, self._counted)[0], gap / self._total_cost, made
