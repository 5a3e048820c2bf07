"""The time that a run has left, for the solves within its rounds."""

import time


class Deadline:
    def __init__(self, seconds: float | None) -> None:
        self._end = None if seconds is None else time.perf_counter() + seconds

    @property
    def left(self) -> float | None:
        """Seconds, just above zero once they have run out; None if there is no limit."""
        return None if self._end is None else max(self._end - time.perf_counter(), 1e-9)
