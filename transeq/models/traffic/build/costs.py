"""The cost of every element as a function of the flows on all of them, apart from the limits' prices."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.errors import Fault, InputError
from transeq.models.own_cost import OwnCost
from transeq.models.traffic.build.classes import Classes
from transeq.models.traffic.build.magnitudes import Magnitudes
from transeq.models.traffic.build.roads import Roads
from transeq.network.curves import BPR, CONSTANT, EXPONENTIAL_DEMAND, KLEINROCK, POWER_DEMAND, Curves, evaluate

# Kleinrock delay is infinite at capacity, and early flows exceed it. Its curve goes on straight from this share of
# the room below capacity, and that headroom shrinks wherever flow stays beyond it.
FIRST_HEADROOM = 0.2
SHRINK_HEADROOM = 0.6


@dataclass(frozen=True)
class Costs:
    """cost = fixed + felt^T curves(loading @ flows), where `loading` and `felt` are (curves, elements).

    The first curves are those of the `links` whose time varies, and the rest are demand curves. `felt` is `loading`
    itself unless links interact. `own` takes the place of the links' curves. A link's or turn's cost is far from the
    least or from the middle one once it is above `far_above`, and from the middle one above `far_above_middle`.
    """

    fixed: Floats
    curves: Curves
    links: Ints
    loading: sparse.csr_array
    felt: sparse.csr_array
    own: OwnCost | None
    marginal: bool
    far_above: Floats
    far_above_middle: Floats

    @property
    def has_slopes(self) -> bool:
        return not self.own or (self.own.has_slopes and not self.marginal)

    @property
    def symmetric(self) -> bool:
        return self.felt is self.loading

    @property
    def demand_curves(self) -> Curves:
        return self.curves[len(self.links) :]

    @property
    def queues(self) -> Ints:
        """The curves whose delay is infinite at capacity, which is therefore a strict limit."""
        return np.flatnonzero(self.curves["kind"] == KLEINROCK)

    @property
    def queue_room(self) -> Floats:
        """The load that each of the `queues` has room for."""
        curves = self.curves[self.queues]
        return np.asarray(curves["scale"] - curves["preload"])

    def at(self, flows: Floats) -> Floats:
        return self.fixed + self.varying(flows)

    def varying(self, flows: Floats) -> Floats:
        return np.asarray(self.felt.T @ self.values(self.loading @ flows))

    def values(self, loads: Floats) -> Floats:
        values = evaluate(self.curves, loads)[0]
        if self.own:
            values[: len(self.links)] = (self.own.marginal if self.marginal else self.own)(loads[: len(self.links)])
        return values

    def slopes(self, loads: Floats) -> Floats | sparse.csr_array:
        """The slope of each curve; a matrix where the user's cost on one link depends on others."""
        slopes = self.curve_slopes(loads)
        if not self.own:
            return slopes
        own, rest = self.own.slopes(loads[: len(self.links)]), slopes[len(self.links) :]
        return sparse.block_diag([own, sparse.diags_array(rest)], "csr") if own.ndim == 2 else np.append(own, rest)

    def curve_slopes(self, loads: Floats) -> Floats:
        return evaluate(self.curves, loads)[1]

    def with_demand(self, curves: Curves) -> Self:
        """With these curves for the last elements, the trips left at home."""
        homes = sparse.eye_array(len(curves), len(self.fixed), k=len(self.fixed) - len(curves), format="csr")
        loading = sparse.vstack([self.loading, homes], format="csr")
        felt = loading if self.symmetric else sparse.vstack([self.felt, homes], format="csr")
        return replace(self, curves=np.concatenate([self.curves, curves]), loading=loading, felt=felt)

    def overruns(self, flows: Floats) -> Floats:
        """How far each Kleinrock curve's load is along its straight part, over its headroom; else zero."""
        curves, overruns = self.curves, np.zeros(len(self.curves))
        if (queues := curves["kind"] == KLEINROCK).any():
            spare = (curves["scale"] - curves["preload"] - self.loading @ flows)[queues]
            overruns[queues] = np.maximum(1 - spare / curves["beta"][queues], 0.0)
        return overruns

    def with_less_headroom(self, overruns: Floats) -> Self:
        curves = self.curves.copy()
        shrinks = (overruns > 0) & (curves["beta"] > 1e-9 * curves["scale"])
        curves["beta"][shrinks] *= SHRINK_HEADROOM
        return replace(self, curves=curves)


def build_costs(roads: Roads, classes: Classes, magnitudes: Magnitudes, marginal: bool, own: OwnCost | None) -> Costs:
    """With `marginal`, costs are what one more unit adds to the total, whose equilibrium is the system optimum."""
    curves, links, size = roads.curves.copy(), len(roads.curves), len(magnitudes.element_part)
    if own:
        curves["kind"], curves["base"] = CONSTANT, 0.0
    curves["marginal"] = marginal
    queues = curves["kind"] == KLEINROCK
    curves["beta"][queues] = FIRST_HEADROOM * (curves["scale"] - curves["preload"])[queues]
    varies = (curves["kind"] != CONSTANT) | bool(own)
    fixed = classes.fixed_cost.copy()
    fixed[:, :links] += np.where(varies, 0.0, curves["base"])

    totals = sparse.hstack([sparse.eye_array(links, roads.elements)] * len(classes), format="csr")
    totals.resize(links, size)
    felt = totals[varies]
    loading = felt if roads.loading is None else roads.loading[varies] @ totals
    costs = Costs(
        np.pad(fixed.ravel(), (0, size - fixed.size)),
        curves[varies],
        np.flatnonzero(varies),
        loading,
        felt,
        own,
        marginal,
        np.zeros(0),
        np.zeros(0),
    )
    empty = costs.at(np.zeros(size))[: fixed.size]
    # A link's time also counts alone, since every link may have a far toll.
    constant_times = totals.T @ np.where(varies | roads.closed, 0.0, curves["base"])
    times = (constant_times + costs.varying(np.zeros(size)))[: fixed.size]
    above_middle = magnitudes.far_above_middle(empty)
    above_least = magnitudes.far_above_least(np.array([empty, times]))
    return replace(costs, far_above=np.minimum(above_middle, above_least), far_above_middle=above_middle)


def check_co_coercive(costs: Costs) -> None:
    """Algorithm 3.1 needs slopes that are bounded."""
    kind = costs.curves["kind"]
    steep = {
        "BPR time with a power below 1 is": (kind == BPR) & (costs.curves["beta"] < 1),
        "exponential and constant-elasticity demand are": np.isin(kind, (EXPONENTIAL_DEMAND, POWER_DEMAND)),
    }
    for what, where in steep.items():
        if where.any():
            message = f"adm needs co-coercive costs, and {what} infinitely steep at zero flow"
            raise InputError(Fault(message, suggestion='Use method = "auto" or "adm-fast".'))
