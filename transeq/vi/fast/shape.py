"""Scales the variables from values of f alone: a steep cost gets a short step, and a flat one a long step."""

import numpy as np

from transeq.arrays import Floats
from transeq.vi.problem import Problem

PASSES = 3
PROBES = 3
NUDGE = 1e-3  # the length of a probe, as a share of x
BAND = 2.5  # slopes within this factor of the median are as alike as a few probes can tell
LONGEST = 300.0  # the longest step, as a multiple of the median one


def reshape(problem: Problem, x: Floats, fx: Floats, shape: Floats, rng: np.random.Generator) -> Floats:
    """Better relative steps than `shape`. A projection that is not on a box allows only equal steps."""
    for _ in range(PASSES if problem.projection is None else 0):
        slopes = shape * _slopes(problem, x, fx, np.sqrt(shape), rng)
        sloped = slopes > 0
        if not sloped.any():
            break
        relative = np.maximum(slopes / np.median(slopes[sloped]), 1e-9)
        previous, shape = shape, shape * np.clip(relative, 1 / BAND, BAND) / relative
        shape = np.minimum(shape / np.median(shape[sloped]), LONGEST)
        if np.abs(np.log2(shape / previous)).max() < 1:
            break
    return shape


def _slopes(problem: Problem, x: Floats, fx: Floats, units: Floats, rng: np.random.Generator) -> Floats:
    """How much each cost changes for each unit of its own x, when all of x is nudged at random."""
    nudge = NUDGE * (np.abs(x / units).mean() or 1.0) * units
    changed, moved = np.zeros((2, len(x)))
    for signs in rng.choice([-1.0, 1.0], (PROBES, len(x))):
        probe = problem.project(x + signs * nudge)
        probe = np.where(probe == x, problem.project(x - signs * nudge), probe)
        changed += (problem.f(probe) - fx) ** 2
        moved += (probe - x) ** 2
    slopes: Floats = np.sqrt(changed / np.where(moved > 0, moved, np.inf))
    return slopes
