"""The cost of every element as a function of the flows on all of them, apart from the limits' prices."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.errors import Fault, InputError
from transeq.models.own_cost import OwnCost
from transeq.models.traffic.build.classes import Classes
from transeq.models.traffic.build.magnitudes import Magnitudes
from transeq.models.traffic.build.roads import Roads
from transeq.network.curves import CONSTANT, Curves, delay_curves_among, demand_curve_of, evaluate

# Delay is infinite at a strict capacity, and early flows exceed it. So the curve goes on straight from a headroom
# below capacity, which starts as this share of the room there.
FIRST_HEADROOM = 0.2
# The headroom shrinks by this factor in each round that leaves flow inside it: gently, as the slope is its inverse
# square.
SHRINK_HEADROOM = 0.6
# It stops at this share of capacity, where capacity less load still has several digits.
LEAST_HEADROOM = 1e-9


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
        """The slope of a marginal cost is a second derivative, which a user's function does not give."""
        if not self.own:
            return True
        return self.own.has_slopes and not self.marginal

    @property
    def symmetric(self) -> bool:
        return self.felt is self.loading

    @property
    def delay_curves(self) -> Curves:
        return self.curves[: len(self.links)]

    @property
    def demand_curves(self) -> Curves:
        return self.curves[len(self.links) :]

    @cached_property
    def queues(self) -> Ints:
        """The curves whose delay is infinite at capacity, which is therefore a strict limit."""
        return np.flatnonzero(self.curves["headroom"] > 0)

    @property
    def queue_room(self) -> Floats:
        """The load that each of the `queues` has room for."""
        return _room(self.curves[self.queues])

    def at(self, flows: Floats) -> Floats:
        return self.fixed + self.varying(flows)

    def varying(self, flows: Floats) -> Floats:
        loads = self.loading @ flows
        return np.asarray(self._felt_transposed @ self.values(loads))

    def values(self, loads: Floats) -> Floats:
        """The cost of each curve."""
        values, _ = evaluate(self.curves, loads)
        if self.own:
            links = slice(len(self.links))
            own_cost = self.own.marginal if self.marginal else self.own
            values[links] = own_cost(loads[links])
        return values

    def slopes(self, loads: Floats) -> Floats | sparse.csr_array:
        """The slope of each curve; a matrix where the user's cost on one link depends on others."""
        slopes = self.curve_slopes(loads)
        if not self.own:
            return slopes
        own_slopes = self.own.slopes(loads[: len(self.links)])
        demand_slopes = slopes[len(self.links) :]
        if own_slopes.ndim == 2:
            return sparse.block_diag([own_slopes, sparse.diags_array(demand_slopes)], "csr")
        return np.append(own_slopes, demand_slopes)

    def curve_slopes(self, loads: Floats) -> Floats:
        """The slopes without the user's cost, whose links have none here."""
        _, slopes = evaluate(self.curves, loads)
        return slopes

    def with_demand(self, curves: Curves) -> Self:
        """With these curves for the last elements, the trips left at home."""
        elements = len(self.fixed)
        first_home = elements - len(curves)
        homes = sparse.eye_array(len(curves), elements, k=first_home, format="csr")
        loading = sparse.vstack([self.loading, homes], format="csr")
        felt = loading if self.symmetric else sparse.vstack([self.felt, homes], format="csr")
        return replace(self, curves=np.concatenate([self.curves, curves]), loading=loading, felt=felt)

    def overruns(self, flows: Floats) -> Floats:
        """How far the load of each of the `queues` is along its straight part, over its headroom. Others have zero."""
        overruns = np.zeros(len(self.curves))
        if len(self.queues):
            loads = self.loading @ flows
            spare = self.queue_room - loads[self.queues]
            headroom = self.curves["headroom"][self.queues]
            overruns[self.queues] = np.maximum(1 - spare / headroom, 0.0)
        return overruns

    def with_less_headroom(self, overruns: Floats) -> Self:
        curves = self.curves.copy()
        can_shrink = curves["headroom"] > LEAST_HEADROOM * curves["scale"]
        curves["headroom"][can_shrink & (overruns > 0)] *= SHRINK_HEADROOM
        return replace(self, curves=curves)

    @cached_property
    def _felt_transposed(self) -> sparse.csc_array:
        """On a small network, to transpose takes longer than to multiply."""
        return self.felt.T


def build_costs(roads: Roads, classes: Classes, magnitudes: Magnitudes, marginal: bool, own: OwnCost | None) -> Costs:
    """With `marginal`, costs are what one more unit adds to the total, whose equilibrium is the system optimum."""
    curves = _solver_curves(roads, marginal, own)
    varies = (curves["kind"] != CONSTANT) | bool(own)
    constant_times = np.where(varies, 0.0, curves["base"])
    elements = len(magnitudes.element_part)
    fixed = np.zeros(elements)
    fixed[: classes.fixed_cost.size] = (classes.fixed_cost + roads.with_zero_on_turns(constant_times)).ravel()

    varying_links = np.flatnonzero(varies)
    felt = _sum_over_classes(varying_links, roads, classes, elements)
    loading = felt
    if roads.loading is not None:
        link_flows = _sum_over_classes(np.arange(len(curves)), roads, classes, elements)
        loading = roads.loading[varying_links] @ link_flows
    costs = Costs(
        fixed=fixed,
        curves=curves[varying_links],
        links=varying_links,
        loading=loading,
        felt=felt,
        own=own,
        marginal=marginal,
        far_above=np.zeros(0),
        far_above_middle=np.zeros(0),
    )

    times = constant_times.copy()
    times[varying_links] = costs.values(np.zeros(len(varying_links)))
    empty_costs = (classes.fixed_cost + roads.with_zero_on_turns(times)).ravel()
    # A link's time also counts alone, since every link may have a far toll.
    empty_times = np.tile(roads.with_zero_on_turns(times), len(classes))
    above_middle = magnitudes.far_above_middle(empty_costs)
    above_least = magnitudes.far_above_least(np.array([empty_costs, empty_times]))
    return replace(costs, far_above=np.minimum(above_middle, above_least), far_above_middle=above_middle)


def check_co_coercive(costs: Costs) -> None:
    """The method `adm` needs slopes that are bounded."""
    curves = costs.delay_curves
    for definition, has_it in delay_curves_among(curves):
        if definition.is_steep_at_zero(curves[has_it]).any():
            raise _too_steep(f"{definition.title} time {definition.steep_when}".rstrip())
    if len(costs.demand_curves):
        demand_curve = demand_curve_of(costs.demand_curves)
        if not demand_curve.reaches_zero:
            raise _too_steep(f"{demand_curve.name} demand")


def _too_steep(what: str) -> InputError:
    message = f"adm needs co-coercive costs, and {what} is infinitely steep at zero flow"
    return InputError(Fault(message, suggestion='Use method = "auto" or "adm-fast".'))


def _solver_curves(roads: Roads, marginal: bool, own: OwnCost | None) -> Curves:
    """The links' curves, made finite at any flow. Under a user's cost they are all zero."""
    curves = roads.curves.copy()
    curves["marginal"] = marginal
    if own:
        curves["kind"] = CONSTANT
        curves["base"] = 0.0
    for definition, has_it in delay_curves_among(curves):
        if definition.has_strict_capacity:
            curves["headroom"][has_it] = FIRST_HEADROOM * _room(curves[has_it])
    return curves


def _room(curves: Curves) -> Floats:
    return np.asarray(curves["scale"] - curves["preload"])


def _sum_over_classes(links: Ints, roads: Roads, classes: Classes, elements: int) -> sparse.csr_array:
    """(these links, elements): the matrix that adds up the classes' flows on each."""
    first_of_class = roads.elements * np.arange(len(classes))
    columns = np.add.outer(links, first_of_class).ravel()
    row_starts = len(classes) * np.arange(len(links) + 1)
    matrix = (np.ones(len(columns)), columns.astype(np.int32), row_starts.astype(np.int32))
    return sparse.csr_array(matrix, (len(links), elements))
