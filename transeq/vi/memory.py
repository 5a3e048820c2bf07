"""Remembers the values of a function that is dear to call."""

from collections import OrderedDict
from collections.abc import Callable
from copy import copy
from typing import TypeVar

from transeq.arrays import Floats

T = TypeVar("T")

# Values are kept up to this much memory, but never fewer than a line search may come back to.
MOST_BYTES = 2**27
FEWEST_VALUES = 8
# What Python adds to a key and its value.
OVERHEAD_BYTES = 256


def remembering(function: Callable[[Floats], T]) -> Callable[[Floats], T]:
    """`function`, never asked twice for a recent value. So the last good point outlives its failure."""
    values: OrderedDict[bytes, T] = OrderedDict()

    def remembered(x: Floats) -> T:
        key = x.tobytes()
        if key not in values:
            values[key] = copy(function(x))
        values.move_to_end(key)
        bytes_each = 2 * len(key) + OVERHEAD_BYTES
        if len(values) > max(FEWEST_VALUES, MOST_BYTES // bytes_each):
            values.popitem(last=False)
        return copy(values[key])

    return remembered
