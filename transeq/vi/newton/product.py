"""The dense product D W P^T of sparse factors, which scipy would first make as a sparse matrix, at five times the cost.

This module loads numba, so it is imported only when it is needed.
"""

from transeq.arrays import Floats, Ints
from transeq.jit import kernel


@kernel
def add_outer_products(first: Ints, load: Ints, left: Floats, right: Floats, is_symmetric: bool, out: Floats) -> None:
    """Add each variable's outer product to `out`; only to its upper triangle, if it `is_symmetric`.

    first: (variables + 1,) where each variable's entries begin.
    load, left, right: (entries,), with each variable's loads in rising order.
    out: (loads, loads).
    """
    for variable in range(len(first) - 1):
        stop = first[variable + 1]
        for one in range(first[variable], stop):
            row = out[load[one]]
            factor = left[one]
            for other in range(one if is_symmetric else first[variable], stop):
                row[load[other]] += factor * right[other]
