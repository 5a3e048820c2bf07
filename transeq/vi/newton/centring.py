"""The direction of an interior-point step, which drives the products of slacks and duals to zero together.

One factorisation serves several directions. The affine direction aims at products of zero. How far it gets sets the
centring parameter sigma, and the corrected direction aims at products of sigma mu: Mehrotra, "On the implementation of
a primal-dual interior point method" (1992). Further corrections lift the few products that would cut the step short:
Gondzio, "Multiple centrality corrections in a primal-dual method for linear programming" (1996).
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats

# A step goes this share of the way to the first slack or dual that would reach zero.
TO_BOUNDARY = 0.995
# Mehrotra's heuristic: sigma is this power of the share of mu that the affine step leaves.
SIGMA_POWER = 3

# Gondzio's corrections: at most this many, and only for a step shorter than this.
MOST_CORRECTIONS = 2
SHORT_STEP = 0.8
# Each aspires to a step this many times as long and this much more, with products within this factor of the target.
ASPIRED_FACTOR = 1.5
ASPIRED_GAIN = 0.2
CENTRALITY = 10.0


class Direction(NamedTuple):
    x: Floats
    multipliers: Floats
    slack: Floats
    dual: Floats


# From the products wanted of the slacks and duals, to the Newton direction that would give them.
Towards = Callable[[Floats], Direction]


class ComplementaryPairs(NamedTuple):
    """The slack and the dual of each bound or inequality, and the `unit` of their product."""

    slack: Floats
    dual: Floats
    unit: Floats

    def mu(self) -> float:
        products = self.slack * self.dual / self.unit
        return float(products.mean()) if products.size else 0.0

    def moved(self, direction: Direction, length: float) -> "ComplementaryPairs":
        slack = self.slack + length * direction.slack
        dual = self.dual + length * direction.dual
        return ComplementaryPairs(slack, dual, self.unit)

    def step_length(self, direction: Direction) -> float:
        """A full step, or one that stops just before the first slack or dual reaches zero."""
        slack_fall = (-direction.slack / self.slack).max(initial=0.0)
        dual_fall = (-direction.dual / self.dual).max(initial=0.0)
        fastest_fall = max(slack_fall, dual_fall)
        return float(1 / max(1.0, fastest_fall / TO_BOUNDARY))


def predictor_corrector(pairs: ComplementaryPairs, towards: Towards, least_mu: float = 0.0) -> Direction:
    """Mehrotra's direction, with Gondzio's corrections. It aims no lower than `least_mu`."""
    mu = pairs.mu()
    affine = towards(np.zeros_like(pairs.slack))
    affine_mu = pairs.moved(affine, pairs.step_length(affine)).mu()
    sigma = min(1.0, affine_mu / mu) ** SIGMA_POWER if mu else 0.0
    target = max(sigma * mu, least_mu) * pairs.unit
    second_order = affine.slack * affine.dual
    return _centrality_corrected(pairs, towards, target, wanted=target - second_order)


def _centrality_corrected(pairs: ComplementaryPairs, towards: Towards, target: Floats, wanted: Floats) -> Direction:
    """The direction towards `wanted`, bent for as long as that lengthens a short step."""
    direction = towards(wanted)
    for _ in range(MOST_CORRECTIONS):
        length = pairs.step_length(direction)
        if length > SHORT_STEP:
            break
        aspired = pairs.moved(direction, min(1.0, ASPIRED_FACTOR * length + ASPIRED_GAIN))
        products = aspired.slack * aspired.dual
        centred = np.clip(products, target / CENTRALITY, target * CENTRALITY)
        # A very large product does not block the step, so it is pulled down only so far.
        correction = np.maximum(centred - products, -target * CENTRALITY)
        wanted = wanted + correction
        corrected = towards(wanted)
        if not pairs.step_length(corrected) > length:
            break
        direction = corrected
    return direction
