"""The definitions of traffic's delay curves and demand curves, in plain Python.

The scenario's choices, the links' columns, the checks, the warnings, the objective and the compiled kernel all follow
from these definitions. They import no numba, so that reading a scenario loads none: `network/curves.py` compiles them.

A definition's methods take records of `network.curves.CURVE`, which hold the numbers of one link or one pair.
"""

from typing import Any, TypeAlias

import numpy as np

Curves: TypeAlias = np.ndarray[Any, Any]
"""An array of records."""

# Slopes are taken no nearer to zero than this share of capacity, or of reference trips, since some are infinite there.
NEAR_ZERO = 1e-12
