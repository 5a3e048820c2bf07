"""What follows the last round must never cost the answer.

The flows, the limits and the summary are the answer. Everything else is an *extra*, which is tried and may be left
out: because it failed, because time ran out, or because the run was interrupted. A warning then names it and says why.
"""

import os
from collections.abc import Callable
from typing import TypeVar

from transeq.clock import Clock

T = TypeVar("T")


class OutOfTimeError(Exception):
    """The time limit was reached before an extra was finished."""


class Extras:
    """The extras of one stage of a run. `warn` takes a warning, and `say` a sentence of progress."""

    def __init__(
        self, warn: Callable[[str], None], say: Callable[[str], None] | None, clock: Clock | None = None
    ) -> None:
        self.is_interrupted = False
        self._warn = warn
        self._say = say
        self._clock = clock or Clock()

    def attempt(self, make: Callable[[], T], loss: str, doing: str = "") -> T | None:
        """What `make` gives, or else None. It is not begun once time has run out or the run has been interrupted.

        `loss` opens the warning, and `doing` is the sentence of progress.
        """

        def unless_stopped() -> T:
            self.begin(doing)
            return make()

        return self.attempt_anyway(unless_stopped, loss)

    def attempt_anyway(self, make: Callable[[], T], loss: str) -> T | None:
        """As `attempt`, for what takes no search, and is wanted even of a run that was stopped."""
        try:
            return make()
        except (Exception, KeyboardInterrupt) as error:
            self.is_interrupted |= isinstance(error, KeyboardInterrupt)
            self._warn(f"{loss}, since {_cause(error)}.")
            return None

    def insist(self, make: Callable[[], T]) -> T:
        """For a part of the answer, which is quick: an interruption ends the extras, and `make` begins again."""
        try:
            return make()
        except KeyboardInterrupt:
            self.is_interrupted = True
            return make()

    def begin(self, doing: str = "") -> None:
        """Raise if the run should stop, and else say what begins. A long extra calls this before each of its steps."""
        if self.is_interrupted:
            raise KeyboardInterrupt
        if self._clock.has_run_out:
            raise OutOfTimeError
        if doing and self._say:
            self._say(doing)


def _cause(error: BaseException) -> str:
    match error:
        case KeyboardInterrupt():
            return "the run was interrupted"
        case OutOfTimeError():
            return "the time limit was reached"
        case MemoryError():
            return "there was not enough memory"
        case OSError(errno=int(number)):
            return f"the system refused ({os.strerror(number)})"
    words = " ".join(str(error).split()).removesuffix(".")
    return f"that failed ({type(error).__name__}: {words})"
