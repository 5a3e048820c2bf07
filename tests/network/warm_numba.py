"""Importing this pays for numba's first compile, which loads most of numba, so that forked processes need not."""

import numba
import numpy as np

numba.njit(lambda x: x[0] + 1.0)(np.zeros(1))
