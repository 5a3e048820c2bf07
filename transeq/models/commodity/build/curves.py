"""How unit costs and market prices move with quantity."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.models.own_cost import OwnCost


@dataclass(frozen=True)
class Curves:
    """slope * (load / scale) ^ power + cross @ loads, for each link and then each market row, plus any `own` costs."""

    slope: Floats
    scale: Floats
    power: Floats
    cross: sparse.csr_array | None = None
    own: OwnCost | None = None

    def __len__(self) -> int:
        return len(self.slope)

    def __call__(self, loads: Floats) -> Floats:
        values = self.slope * loads
        bent = self._bent
        relative_loads = loads[bent] / self.scale[bent]
        # Buyers of constant elasticity who get nothing would pay any price, and a trial step may overshoot wildly.
        with np.errstate(divide="ignore", over="ignore"):
            values[bent] = self.slope[bent] * relative_loads ** self.power[bent]
        if self.cross is not None:
            values += self.cross @ loads
        if self.own:
            links = slice(self.own.count)
            values[links] += self.own(loads[links])
        return values

    @cached_property
    def _bent(self) -> Ints:
        """The curves that are not simply slope * load."""
        return np.flatnonzero((self.slope != 0) & ((self.power != 1) | (self.scale != 1)))

    @cached_property
    def flat(self) -> Flags:
        """The curves whose value never changes."""
        flat: Flags = self.slope == 0
        if self.cross is not None:
            flat &= np.diff(self.cross.indptr) == 0
        if self.own:
            flat[: self.own.count] = False
        return flat

    def rising(self, chosen: Ints, loads: Floats) -> Floats:
        """The size of each of these power terms at a load; zero for one that falls from infinity."""
        power = self.power[chosen]
        shape: Floats = (loads / self.scale[chosen]) ** np.maximum(power, 0.0)
        return np.where(power > 0, np.abs(self.slope[chosen]) * shape, 0.0)

    def reach(self, chosen: Ints, values: Floats) -> Floats:
        """The load at which each of these power terms rises to a value; infinite for one that never does."""
        power = self.power[chosen]
        slope = np.abs(self.slope[chosen])
        with np.errstate(all="ignore"):
            loads: Floats = self.scale[chosen] * (values / slope) ** (1 / power)
        rises = (power > 0) & (slope > 0) & (loads > 0)
        return np.where(rises, loads, np.inf)

    @property
    def has_slopes(self) -> bool:
        return self.own is None or self.own.has_slopes

    def slopes(self, loads: Floats, least: Floats) -> Floats:
        """Each power term's slope. One that is infinite at zero is taken at the `least` load instead."""
        bent = self._bent
        power = self.power[bent]
        scale = self.scale[bent]
        infinite_at_zero = (power > 0) & (power < 1)
        load = np.maximum(loads[bent], np.where(infinite_at_zero, least[bent], 0.0))
        slopes = self.slope.copy()
        with np.errstate(over="ignore"):
            slopes[bent] *= power / scale * (load / scale) ** (power - 1)
        return slopes

    def other_slopes(self, loads: Floats) -> sparse.csr_array | None:
        """The rest of the Jacobian, from cross effects and the user's function."""
        if self.own is None:
            return self.cross
        slopes = self.own.slopes(loads[: self.own.count])
        matrix = sparse.csr_array(sparse.diags_array(slopes) if slopes.ndim == 1 else slopes)
        matrix.resize(len(loads), len(loads))
        return matrix if self.cross is None else matrix + self.cross

    def areas(self, starts: Floats, loads: Floats) -> Floats:
        """The area under each power term, from its start to its load."""
        areas = self.slope * (loads**2 - starts**2) / 2
        bent = self._bent
        scale = self.scale[bent]
        exponent = self.power[bent] + 1
        low = starts[bent] / scale
        high = loads[bent] / scale
        with np.errstate(all="ignore"):
            integral = np.where(exponent == 0, np.log(high / low), (high**exponent - low**exponent) / exponent)
        areas[bent] = self.slope[bent] * scale * integral
        return areas

    def take(self, chosen: Ints) -> Self:
        cross = None if self.cross is None else self.cross[chosen][:, chosen]
        return replace(self, slope=self.slope[chosen], scale=self.scale[chosen], power=self.power[chosen], cross=cross)
