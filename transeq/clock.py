"""The one clock: how long a piece of work has run, and how much of its time limit is left."""

import time


class OutOfTimeError(Exception):
    """The time limit was reached in the middle of a step."""


class Clock:
    """Starts when it is made. `limit` is in seconds, and None for no limit."""

    def __init__(self, limit: float | None = None) -> None:
        self.limit = limit
        self.is_interrupted = False
        self._began = time.perf_counter()

    def restart(self) -> None:
        self._began = time.perf_counter()

    def interrupt(self) -> None:
        """An interruption leaves no time, whatever the limit was."""
        self.is_interrupted = True
        self.limit = 0.0

    def with_overtime(self, seconds: float) -> "Clock":
        """A new clock, which has the time that is left on this one and so many seconds more."""
        left = self.left
        later = Clock(None if left is None else left + seconds)
        later.is_interrupted = self.is_interrupted
        return later

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self._began

    @property
    def left(self) -> float | None:
        """Seconds, and zero once they have run out. None if there is no limit."""
        return None if self.limit is None else max(self.limit - self.elapsed, 0.0)

    @property
    def has_run_out(self) -> bool:
        return self.left == 0
