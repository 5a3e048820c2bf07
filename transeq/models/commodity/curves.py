"""How unit costs and market prices move with quantity."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.errors import Fault, InputError
from transeq.vi.watch import checked


@dataclass(frozen=True)
class OwnCosts:
    """The user's function from the flows on all `count` links to their unit costs, and its derivative if known."""

    function: Callable[..., Any]
    derivative: Callable[..., Any] | None
    count: int

    def __call__(self, loads: Floats) -> Floats:
        return checked(self._costs)(loads[: self.count])

    def _costs(self, loads: Floats) -> Floats:
        costs = np.asarray(self.function(loads), dtype=float)
        if costs.shape != (self.count,):
            raise InputError(Fault(f"cost must return {self.count} numbers, one a link, not shape {costs.shape}"))
        return costs

    def slopes(self, loads: Floats) -> sparse.csr_array:
        assert self.derivative is not None
        given = self.derivative(loads[: self.count].copy())
        if np.shape(given) not in ((self.count,), (self.count, self.count)):
            wanted = f"{self.count} slopes or a square matrix of that size"
            raise InputError(Fault(f"cost_derivative must return {wanted}, not shape {np.shape(given)}"))
        matrix = sparse.diags_array(np.asarray(given, float)) if np.ndim(given) == 1 else given
        slopes = sparse.csr_array(matrix, dtype=float, copy=True)
        slopes.resize((len(loads), len(loads)))
        return slopes


@dataclass(frozen=True)
class Curves:
    """slope * (load / scale) ^ power + cross @ loads, for each link and then each market row, plus any `own` costs."""

    slope: Floats
    scale: Floats
    power: Floats
    cross: sparse.csr_array | None = None
    own: OwnCosts | None = None

    def __len__(self) -> int:
        return len(self.slope)

    def __call__(self, loads: Floats) -> Floats:
        values = self.slope * loads
        bent = self._bent
        with np.errstate(divide="ignore"):  # buyers of constant elasticity who get nothing would pay any price
            values[bent] = self.slope[bent] * (loads[bent] / self.scale[bent]) ** self.power[bent]
        if self.cross is not None:
            values += self.cross @ loads
        if self.own:
            values[: self.own.count] += self.own(loads)
        return values

    @cached_property
    def _bent(self) -> Ints:
        return np.flatnonzero((self.slope != 0) & ((self.power != 1) | (self.scale != 1)))

    @cached_property
    def flat(self) -> Flags:
        """The curves whose value never changes."""
        flat: Flags = self.slope == 0
        if self.cross is not None:
            flat &= np.diff(self.cross.indptr) == 0
        flat[: self.own.count if self.own else 0] = False
        return flat

    @property
    def has_slopes(self) -> bool:
        return self.own is None or self.own.derivative is not None

    def slopes(self, loads: Floats, least: float) -> Floats:
        """Each power term's slope. One that is infinite at zero is taken at the `least` load instead."""
        slopes, bent = self.slope.copy(), self._bent
        power, scale = self.power[bent], self.scale[bent]
        load = np.maximum(loads[bent], least * ((power > 0) & (power < 1)))
        slopes[bent] *= power / scale * (load / scale) ** (power - 1)
        return slopes

    def other_slopes(self, loads: Floats) -> sparse.csr_array | None:
        """The rest of the Jacobian, from cross effects and the user's function."""
        if self.own is None:
            return self.cross
        return self.own.slopes(loads) if self.cross is None else self.own.slopes(loads) + self.cross

    def areas(self, starts: Floats, loads: Floats) -> Floats:
        """The area under each power term, from its start to its load."""
        areas, bent = self.slope * (loads**2 - starts**2) / 2, self._bent
        scale, rise = self.scale[bent], self.power[bent] + 1
        low, high = starts[bent] / scale, loads[bent] / scale
        with np.errstate(all="ignore"):
            integral = np.where(rise == 0, np.log(high / low), (high**rise - low**rise) / rise)
        areas[bent] = self.slope[bent] * scale * integral
        return areas

    def take(self, chosen: Ints) -> Self:
        cross = None if self.cross is None else self.cross[chosen][:, chosen]
        return replace(self, slope=self.slope[chosen], scale=self.scale[chosen], power=self.power[chosen], cross=cross)
