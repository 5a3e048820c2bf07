"""Link costs for the transportation example that stall or kill the process in which they are used."""

import os
import signal
import time
from pathlib import Path

import numpy as np

COSTS = np.array([4.0, 6, 5, 3, 6, 11, 15, 13, 8])


def steady(flows):
    return COSTS + 0.01 * flows


def fatal_once(mark, flows):
    if _is_first(mark):
        os._exit(1)
    return steady(flows)


def stalling_once(mark, flows):
    if _is_first(mark):
        time.sleep(120)
    return steady(flows)


def _is_first(mark):
    """True for one call in all processes, which leaves its process id in the file `mark`."""
    try:
        with Path(mark).open("x") as file:
            return bool(file.write(str(os.getpid())))
    except FileExistsError:
        return False


def interrupted_once(mark, flows):
    """Ctrl-C, once the solver has the flows moving."""
    if flows.any() and _is_first(mark):
        signal.raise_signal(signal.SIGINT)
    return steady(flows)
