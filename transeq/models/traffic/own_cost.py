"""Link times from a function of the user's own."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.errors import Fault, InputError
from transeq.vi.watch import checked


@dataclass(frozen=True)
class OwnCost:
    """With `marginal`, its costs include what one more unit adds to all the others, which needs the derivative."""

    function: Callable[..., Any]
    derivative: Callable[..., Any] | None
    marginal: bool

    @property
    def has_slopes(self) -> bool:
        return self.derivative is not None and not self.marginal

    def times(self, flows: Floats) -> Floats:
        times = checked(self.function)(np.maximum(flows, 0.0))
        if times.shape != flows.shape:
            raise InputError(
                Fault(f"cost must return one value for each of {len(flows)} links, not shape {times.shape}")
            )
        return times

    def costs(self, flows: Floats) -> Floats:
        if not self.marginal:
            return self.times(flows)
        slopes = self.slopes(flows)
        costs: Floats = self.times(flows) + (
            flows @ slopes if slopes.ndim == 2 else np.where(flows > 0, slopes, 0) * flows
        )
        return costs

    def slopes(self, flows: Floats) -> Floats | sparse.csr_array:
        assert self.derivative is not None
        slopes, links = self.derivative(np.maximum(flows, 0.0)), len(flows)
        if np.shape(slopes) == (links,):
            return np.asarray(slopes, float)
        if np.shape(slopes) == (links, links):
            return sparse.csr_array(slopes, dtype=float)
        raise InputError(
            Fault(f"cost_derivative must return shape ({links},) or ({links}, {links}), not {np.shape(slopes)}")
        )
