"""Elastic demand: the curves through each pair's reference point, the trips that they give, and their areas."""

import numpy as np

from transeq.arrays import Floats
from transeq.models.traffic.build.problem import TrafficProblem
from transeq.network.curves import CURVE, EXPONENTIAL_DEMAND, LINEAR_DEMAND, NEAR_ZERO, POWER_DEMAND, Curves

KINDS = {"linear": LINEAR_DEMAND, "exponential": EXPONENTIAL_DEMAND, "constant-elasticity": POWER_DEMAND}


def demand_curves(problem: TrafficProblem, reference_prices: Floats) -> Curves:
    """A curve for each elastic pair."""
    elastic = problem.demand.elastic
    curves = np.zeros(len(reference_prices), CURVE)
    curves["kind"] = KINDS[problem.spec.assignment.demand_curve]
    curves["base"] = reference_prices
    curves["scale"] = problem.trips[elastic]
    curves["alpha"] = problem.demand.elasticity[elastic]
    return curves


def trips_wanted(curves: Curves, prices: Floats) -> Floats:
    ratio, elasticity = prices / curves["base"], curves["alpha"]
    if (curves["kind"] == LINEAR_DEMAND).all():
        share = np.maximum(1 + elasticity * (ratio - 1), 0.0)
    else:
        power = ratio - 1 if curves["kind"][0] == EXPONENTIAL_DEMAND else np.log(np.maximum(ratio, NEAR_ZERO))
        share = np.exp(np.minimum(elasticity * power, 100.0))
    return np.asarray(curves["scale"] * share)


def benefit(curves: Curves, trips: Floats) -> float:
    """The area under the curves from the reference trips to these. From zero, some would be infinite."""
    share, elasticity = trips / curves["scale"], curves["alpha"]
    log = np.log(np.maximum(share, NEAR_ZERO))
    if (curves["kind"] == LINEAR_DEMAND).all():
        area = share - 1 + (share - 1) ** 2 / (2 * elasticity)
    elif curves["kind"][0] == EXPONENTIAL_DEMAND:
        area = share - 1 + (share * log - share + 1) / elasticity
    else:
        power = 1 + 1 / elasticity
        area = np.divide(np.expm1(power * log), power, out=log.copy(), where=power != 0)
    return float((curves["base"] * curves["scale"]) @ area)
