"""Which numbers of a column are dust, which are ordinary and which are far, so that a far one hides no other.

Ratios alone cannot tell: 1e-15 beside 5 is dust, and 5 beside 1e20 is not. What decides is that people choose units in
which ordinary amounts are not very far from 1.
"""

import numpy as np

from transeq.arrays import Floats

# What a solver leaves in place of zero is below this share of the ordinary values.
DUST_SHARE = 1e-9
# Above the first of these sizes nothing is taken for dust, and below the second nothing sets the scale of dust.
LARGEST_DUST = 1e-6
LEAST_ORDINARY = 1e-12
# The values that set the scale of dust reach this many times the one that is nearest to 1.
ORDINARY_SPAN = 1e6
# Beside a value this many times the next, all the rest would have one colour and be thinner than a line can be drawn.
FAR_GAP = 1e3
# Values beyond a gap this wide are far, however many of them there are.
VAST_GAP = 1e9
# Sizes count as one if they agree to about 1%, since a big M recurs with ordinary costs added to it.
STEPS_IN_A_DECADE = 200


def without_dust(values: Floats) -> Floats:
    """The values, with what a solver leaves in place of zero made zero. For showing only: the files keep it."""
    sizes = np.abs(values[np.isfinite(values)])
    sizes = sizes[sizes >= LEAST_ORDINARY]
    if not len(sizes):
        return values
    nearest_to_one = sizes[np.abs(np.log(sizes)).argmin()]
    scale = sizes[sizes / ORDINARY_SPAN <= nearest_to_one].max()
    dust = min(DUST_SHARE * scale, LARGEST_DUST)
    return np.where(np.abs(values) < dust, 0.0, values)


def far_from(values: Floats) -> float:
    """The size at which values start to be far. Infinite if none is.

    They lie beyond a wide gap, and are no more varied than those below it: one small value does not make the rest far.
    """
    sizes = np.abs(without_dust(values))
    sizes = np.unique(sizes[np.isfinite(sizes) & (sizes > 0)])
    steps = np.round(STEPS_IN_A_DECADE * np.log10(sizes))
    is_new_kind = np.diff(steps, prepend=-np.inf) > 0
    kinds_below = np.cumsum(is_new_kind)
    # A gap is measured from no less than 1, so that nothing is far only because the rest are small.
    gaps = sizes[1:] / np.maximum(sizes[:-1], 1.0)
    start = np.inf
    top = len(sizes) - 1
    for below in np.flatnonzero(gaps >= FAR_GAP)[::-1]:
        kinds_above = kinds_below[top] - kinds_below[below]
        if kinds_above <= kinds_below[below] or gaps[below] >= VAST_GAP:
            start = float(sizes[below + 1])
            top = int(below)
    return start


def ordinary_sizes(values: Floats) -> Floats:
    """The sizes of the values that are neither zero, blank nor far."""
    sizes = np.abs(values)
    is_ordinary = (sizes > 0) & (sizes < far_from(values))
    return np.asarray(sizes[is_ordinary])
