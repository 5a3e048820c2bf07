"""Remembers the values of a function that is dear to call."""

from collections import OrderedDict
from collections.abc import Callable
from copy import copy
from typing import TypeVar

from transeq.arrays import Floats

T = TypeVar("T")

MOST_BYTES = 2**27


def remembering(function: Callable[[Floats], T]) -> Callable[[Floats], T]:
    """`function`, never asked twice for a recent value. So the last good point outlives its failure."""
    values: OrderedDict[bytes, T] = OrderedDict()

    def remembered(x: Floats) -> T:
        key = x.tobytes()
        if key not in values:
            values[key] = copy(function(x))
        values.move_to_end(key)
        if len(values) > max(8, MOST_BYTES // (2 * len(key) + 256)):
            values.popitem(last=False)
        return copy(values[key])

    return remembered
