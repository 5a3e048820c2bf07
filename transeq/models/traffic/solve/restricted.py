"""The equilibrium among the routes found so far: a small VI whose variables are the swaps.

Early routes cannot meet the limits, so each limit gives: its price is the last one plus a stiffness times its excess.
That is one step of the method of multipliers.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.models.traffic.build.costs import Costs
from transeq.models.traffic.build.inequalities import Inequalities
from transeq.network.assignment import Swaps
from transeq.vi.problem import Factored, Point, Problem
from transeq.vi.residuals import Residuals


@dataclass(frozen=True)
class Restricted:
    """Moves are measured from `flows`, and gaps against `total_cost`. `prices` and `stiffness` are the `inequalities`'.

    Where values are far, `dilution` is each swap's own cost over `total_cost`. A swap whose move is worth more than
    that total is then judged against its own worth. Elsewhere it is empty.
    """

    swaps: Swaps
    flows: Floats
    costs: Costs
    inequalities: Inequalities
    prices: Floats
    stiffness: Floats
    total_cost: float
    dilution: Floats
    give_unit: Floats | float = 1.0

    def price_step(self, prices: Floats) -> float:
        """The largest relative excess or slack that these new prices stand for."""
        return float((np.abs(prices - self.prices) / self.stiffness / self.inequalities.size).max(initial=0.0))

    def problem(self) -> Problem:
        """x is the moves, then how far each side gives, then the excess of each soft one, paid for at its penalty."""
        swaps, count, soft = self.swaps, len(self.inequalities), np.flatnonzero(np.isfinite(self.inequalities.highest))
        gives = sparse.eye_array(count, format="csr")
        return Problem(
            self._f,
            C=sparse.hstack([self._counted, -gives * self.give_unit, -gives[:, soft]], format="csr"),
            d=self._slack,
            lower=np.concatenate([swaps.lower, np.full(count, -np.inf), np.zeros(len(soft))]),
            upper=np.concatenate([swaps.upper, np.full(count + len(soft), np.inf)]),
            jacobian=self._jacobian if self.costs.has_slopes else None,
        )

    def point(self, moves: Floats, prices: Floats) -> Point:
        gives = (prices - self.prices) / self.stiffness
        excess = np.maximum(self._counted @ moves - self._slack - gives, 0.0)[np.isfinite(self.inequalities.highest)]
        return Point(np.concatenate([moves, gives / self.give_unit, excess]), np.zeros(0), prices)

    def measure(self, point: Point, fx: Floats) -> Residuals:
        """Residuals in the terms of the whole model's, so that one tolerance serves both."""
        swaps, inequalities, count = self.swaps, self.inequalities, len(self.swaps.lower)
        moves, prices = point.x[:count], np.minimum(point.z, inequalities.highest)
        cost = fx[:count] + self._counted.T @ prices
        if not inequalities.symmetric:
            cost += self._unequal @ (prices - fx[count : count + len(inequalities)] / self.give_unit)
        room = moves - np.where(cost > 0, swaps.lower, swaps.upper)
        if len(self.dilution):
            room /= np.maximum(1.0, self.dilution * np.abs(room))
        excess = self._counted @ moves - self._slack - (prices - self.prices) / self.stiffness
        most = np.inf if len(self.dilution) else self.total_cost
        violation, complementarity = inequalities.breaches(excess, prices, most, self.total_cost)
        return Residuals(float(cost @ room) / self.total_cost, violation, complementarity)

    def _f(self, x: Floats) -> Floats:
        count, inequalities = len(self._fixed), self.inequalities
        prices = self.prices + self.stiffness * self.give_unit * x[count : count + len(inequalities)]
        costs = self._fixed + self._felt @ self.costs.values(self._loads + self._loading @ x)
        if not inequalities.symmetric:
            costs += self._unequal @ prices
        return np.concatenate([costs, prices * self.give_unit, inequalities.highest[np.isfinite(inequalities.highest)]])

    def _jacobian(self, x: Floats) -> Any:
        count = len(self._fixed)
        slopes = self.costs.slopes(self._loads + self._loading @ x)
        diagonal = np.pad(self.stiffness * self.give_unit**2, (count, len(x) - count - len(self.inequalities)))
        if self.costs.symmetric and self.inequalities.symmetric and slopes.ndim == 1:
            return Factored(self._loading, slopes, diagonal)
        top = self._felt @ (slopes if slopes.ndim == 2 else sparse.diags_array(slopes)) @ self._loading
        if not self.inequalities.symmetric:
            top = top + self._unequal @ sparse.diags_array(
                self.stiffness * self.give_unit, offsets=count, shape=(len(self.inequalities), len(x))
            )
        top.resize(len(x), len(x))
        return top + sparse.diags_array(diagonal)

    @cached_property
    def _fixed(self) -> Floats:
        return self.swaps.rows(sparse.csr_array((len(self.flows), 1)), self.costs.fixed).fixed

    @cached_property
    def _loads(self) -> Floats:
        return np.asarray(self.costs.loading @ self.flows)

    @cached_property
    def _slack(self) -> Floats:
        return np.asarray(self.inequalities.bound - self.inequalities.counted @ self.flows)

    @cached_property
    def _by_element(self) -> sparse.csr_array:
        return self.swaps.matrix.T.tocsr()

    @cached_property
    def _loading(self) -> sparse.csr_array:
        """(curves, x), of which only the moves' columns hold anything."""
        loading = self.costs.loading @ self._by_element
        loading.resize(
            loading.shape[0], loading.shape[1] + len(self.inequalities) + np.isfinite(self.inequalities.highest).sum()
        )
        return loading

    @cached_property
    def _felt(self) -> sparse.csr_array:
        return self.swaps.matrix @ self.costs.felt.T

    @cached_property
    def _counted(self) -> sparse.csr_array:
        return self.inequalities.counted @ self._by_element

    @cached_property
    def _unequal(self) -> sparse.csr_array:
        """(swaps, inequalities): what a price adds to a swap's cost beyond the C^T z of the core."""
        return self.swaps.matrix @ (self.inequalities.priced - self.inequalities.counted).T
