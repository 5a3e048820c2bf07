"""SIGTERM as Ctrl-C, for the command line. A scheduler or a shutdown ends a run that way, and its work is kept."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType

from transeq.clock import Clock

# `timeout` and its like signal a process and then its whole group. That is one request, and must not stop the writing.
SECONDS_OF_ONE_REQUEST = 1.0


@contextmanager
def interrupted_by_sigterm() -> Iterator[None]:
    """Unless whoever started the process has decided what SIGTERM does."""
    is_main_thread = threading.current_thread() is threading.main_thread()
    if not is_main_thread or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    last_request = Clock(0.0)

    def interrupt(number: int, frame: FrameType | None) -> None:
        nonlocal last_request
        if last_request.has_run_out:
            last_request = Clock(SECONDS_OF_ONE_REQUEST)
            raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
