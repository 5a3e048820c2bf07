"""Scales the variables from values of f alone: a steep cost gets a short step, and a flat one a long step.

This is a diagonal preconditioner for a Jacobian that cannot be seen. When all of x is nudged with random signs, the
mean square change in a cost estimates the squared length of its row of the Jacobian. A few passes even those out.
"""

import numpy as np

from transeq.arrays import Floats
from transeq.vi.problem import Problem

# Each pass takes this many values of f, and the passes end once no step changes by this factor.
PROBES = 3
MOST_PASSES = 3
SETTLED_WITHIN = 2.0
# The length of a probe, as a share of x: short enough to be local, and long enough to show above noise in f.
NUDGE = 1e-3
# Slopes within this factor of the median are as alike as a few probes can tell.
BAND = 2.5
# A constant cost has no slope to divide by, so it is given this share of the median one.
FLATTEST = 1e-9
# The longest step, as a multiple of the median one, since a cost that is flat here may be steep nearby.
LONGEST = 300.0


def reshape(problem: Problem, x: Floats, fx: Floats, shape: Floats, rng: np.random.Generator) -> Floats:
    """Better relative steps than `shape`. A projection that is not on a box allows only equal steps."""
    if problem.projection is not None:
        return shape
    for _ in range(MOST_PASSES):
        slopes = shape * _slopes(problem, x, fx, np.sqrt(shape), rng)
        sloped = slopes > 0
        if not sloped.any():
            break
        relative = np.maximum(slopes / np.median(slopes[sloped]), FLATTEST)
        within_band = np.clip(relative, 1 / BAND, BAND)
        evened = shape * within_band / relative
        new_shape = np.minimum(evened / np.median(evened[sloped]), LONGEST)
        doublings = np.abs(np.log2(new_shape / shape)).max()
        shape = new_shape
        if doublings < np.log2(SETTLED_WITHIN):
            break
    return shape


def _slopes(problem: Problem, x: Floats, fx: Floats, units: Floats, rng: np.random.Generator) -> Floats:
    """How much each cost changes for each unit of its own x, when all of x is nudged at random."""
    mean_size = np.abs(x / units).mean() or 1.0
    nudge = NUDGE * mean_size * units
    squared_changes = np.zeros(len(x))
    squared_moves = np.zeros(len(x))
    for signs in rng.choice([-1.0, 1.0], (PROBES, len(x))):
        forward = problem.project(x + signs * nudge)
        backward = problem.project(x - signs * nudge)
        probe = np.where(forward == x, backward, forward)  # a variable on a bound can move only one way
        squared_changes += (problem.f(probe) - fx) ** 2
        squared_moves += (probe - x) ** 2
    squared_moves[squared_moves == 0] = np.inf
    slopes: Floats = np.sqrt(squared_changes / squared_moves)
    return slopes
