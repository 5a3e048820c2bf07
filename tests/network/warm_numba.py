"""Importing this pays for numba's first compile, which loads most of numba, so that forked processes need not."""

import numba

numba.njit(lambda x: x + 1.0)(1.0)
