"""Elastic demand: the curves through each pair's reference point, the trips that they give, and their areas."""

import numpy as np

from transeq.arrays import Floats
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.network.curves import CURVE, KINDS, Curves, demand_curve_of


def demand_curves(problem: TrafficProblem, reference_prices: Floats) -> Curves:
    """A curve for each elastic pair."""
    elastic = problem.demand.elastic
    curves = np.zeros(len(reference_prices), CURVE)
    curves["kind"] = KINDS[problem.demand_curve]
    curves["base"] = reference_prices
    curves["scale"] = problem.trips[elastic]
    curves["alpha"] = problem.demand.elasticity[elastic]
    return curves


def trips_wanted(curves: Curves, prices: Floats) -> Floats:
    if not len(curves):
        return np.zeros(0)
    ratio = prices / curves["base"]
    share = demand_curve_of(curves).share(ratio, curves["alpha"])
    return np.asarray(curves["scale"] * share)


def benefit(curves: Curves, trips: Floats) -> float:
    """The area under the curves from the reference trips to these. From zero, some would be infinite."""
    if not len(curves):
        return 0.0
    share = trips / curves["scale"]
    area = demand_curve_of(curves).area(share, curves["alpha"])
    reference_spending = curves["base"] * curves["scale"]
    return float(reference_spending @ area)
