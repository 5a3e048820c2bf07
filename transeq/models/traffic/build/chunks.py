"""Work on long arrays a piece at a time, so that its temporary arrays stay small and in the processor's cache."""

from collections.abc import Iterator

# A few arrays of this many floats fit in a core's own cache, and Python's cost for each piece is still slight.
CHUNK = 2**15


def chunks(count: int) -> Iterator[slice]:
    return (slice(first, min(first + CHUNK, count)) for first in range(0, count, CHUNK))
