"""Link costs from a function of the user's own."""

import numpy as np
from scipy import sparse

from transeq.arrays import Floats
from transeq.errors import Fault, Findings, InputError
from transeq.models.spec import ModelSpec
from transeq.vi.memory import remembering
from transeq.vi.monitor import checked


def check_own_cost(spec: ModelSpec, findings: Findings) -> None:
    if spec.cost_derivative and not spec.cost:
        findings.add(Fault("cost_derivative is given without cost"))


class OwnCost:
    """The `cost` and any `cost_derivative` of a spec, on `count` links, with what they return checked."""

    def __init__(self, spec: ModelSpec, count: int) -> None:
        assert spec.cost is not None
        self._cost = checked(remembering(spec.cost))
        self._derivative = spec.cost_derivative
        self.count = count

    @property
    def has_slopes(self) -> bool:
        return self._derivative is not None

    def __call__(self, flows: Floats) -> Floats:
        costs = self._cost(np.maximum(flows, 0.0))
        if costs.shape != (self.count,):
            raise InputError(Fault(f"cost must return {self.count} numbers, one a link, not shape {costs.shape}"))
        return costs

    def slopes(self, flows: Floats) -> Floats | sparse.csr_array:
        """The slope of each link's cost, or the whole Jacobian, as the user gives it."""
        assert self._derivative is not None
        slopes = self._derivative(np.maximum(flows, 0.0))
        if np.shape(slopes) == (self.count,):
            return np.array(slopes, float)
        if np.shape(slopes) == (self.count, self.count):
            return sparse.csr_array(slopes, dtype=float, copy=True)
        wanted = f"{self.count} slopes or a square matrix of that size"
        raise InputError(Fault(f"cost_derivative must return {wanted}, not shape {np.shape(slopes)}"))

    def marginal(self, flows: Floats) -> Floats:
        """What one more unit on each link adds to the total cost."""
        slopes = self.slopes(flows)
        if slopes.ndim == 2:
            external: Floats = flows @ slopes
        else:
            external = np.where(flows > 0, slopes, 0.0) * flows  # an idle link's slope may be infinite
        return self(flows) + external
