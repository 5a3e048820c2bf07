"""What follows the last round must never cost the answer.

The flows, the limits and the summary are the answer. Everything else is an *extra*, which is tried and may be left
out: because it failed, because time ran out, or because the run was interrupted. A warning then names it and says why.
"""

import os
from collections.abc import Callable
from typing import TypeVar

from transeq.clock import Clock, OutOfTimeError
from transeq.progress import Say, Update

T = TypeVar("T")


class TooLargeError(Exception):
    """An extra would not fit in memory. The message follows "since"."""


class Extras:
    """The extras of one stage of a run. `warn` takes a warning, and `say` a sentence of progress.

    Once the `clock` has run out, only short extras are begun. After an interruption in this stage, none is.
    """

    def __init__(self, warn: Callable[[str], None], say: Say | None, clock: Clock | None = None) -> None:
        self.is_interrupted = False
        self._warn = warn
        self._say = say
        self._clock = clock or Clock()

    def attempt(self, make: Callable[[], T], loss: str, doing: str = "", is_short: bool = False) -> T | None:
        """What `make` gives, or else None. `loss` opens the warning, and `doing` is the sentence of progress."""

        def unless_stopped() -> T:
            self.begin(doing, is_short)
            return make()

        return self.attempt_anyway(unless_stopped, loss)

    def attempt_anyway(self, make: Callable[[], T], loss: str) -> T | None:
        """As `attempt`, for what takes no search, and is wanted even of a run that was stopped."""
        try:
            return make()
        except (Exception, KeyboardInterrupt) as error:
            if isinstance(error, KeyboardInterrupt):
                self._note_interruption()
            self._warn(f"{loss}, since {self._cause(error)}.")
            return None

    def insist(self, make: Callable[[], T]) -> T:
        """For a part of the answer, which is quick: an interruption ends the extras, and `make` begins again."""
        try:
            return make()
        except KeyboardInterrupt:
            self._note_interruption()
            return make()

    def begin(self, doing: str = "", is_short: bool = False) -> None:
        """Raise if the run should stop, and else say what begins. A long extra calls this before each of its steps."""
        if self.is_interrupted:
            raise KeyboardInterrupt
        if is_short:
            return
        if self._clock.has_run_out:
            raise OutOfTimeError
        if doing and self._say:
            self._say(doing)

    def advance(self, doing: str, share: float) -> None:
        """As `begin`, within a step of which this share is done."""
        self.begin(Update(f"{doing}: {share:.0%}"))

    def _note_interruption(self) -> None:
        self.is_interrupted = True
        self._clock.interrupt()

    def _cause(self, error: BaseException) -> str:
        match error:
            case OutOfTimeError() if not self._clock.is_interrupted:
                return "the time limit was reached"
            case KeyboardInterrupt() | OutOfTimeError():
                return "the run was interrupted"
            case TooLargeError():
                return str(error)
            case MemoryError():
                return "there was not enough memory"
            case OSError(errno=int(number)):
                return f"the system refused ({os.strerror(number)})"
        words = " ".join(str(error).split()).removesuffix(".")
        return f"that failed ({type(error).__name__}: {words})"
