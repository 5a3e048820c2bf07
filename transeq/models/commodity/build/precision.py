"""Sums with more digits than a float has.

Where goods run short at a cost of 1e30, every price is about that, and the routes turn on differences of 1. Such a
price is held as the sum of a few floats, and reduced costs are found from those by error-free transformations (Dekker,
1971; Rump, Ogita and Oishi, 2008).
"""

import numpy as np
from scipy import sparse

from transeq.arrays import Floats

# Three floats hold 48 digits: a price of 1e30 to a millionth of a millionth, with some to spare.
PARTS = 3
# Multiplying by this splits a float into two halves whose products are exact.
SPLITTER = 2.0**27 + 1
# A grid is this many times the sum of its terms' sizes, so that no partial sum outgrows it.
HEADROOM = 4.0


def added(parts: Floats, change: Floats) -> Floats:
    """The sum of the rows of `parts` and of `change`, as `PARTS` rows, of which the first is the nearest float."""
    rows = [*parts, change]
    while len(rows) < PARTS:
        rows.append(np.zeros(len(change)))
    for _ in range(PARTS):
        for low in range(len(rows) - 1, 0, -1):
            rows[low - 1], rows[low] = two_sum(rows[low - 1], rows[low])
    return np.array(rows[:PARTS])


def exact_product(matrix: sparse.csr_array, parts: Floats, constant: Floats) -> Floats:
    """constant + matrix @ the sum of the rows of `parts`, rounded only at the end."""
    count = len(constant)
    entries = matrix.tocoo()
    products: list[Floats] = []
    for part in parts:
        products.extend(_two_product(entries.data, part[entries.col]))
    terms = np.concatenate([constant, *products])
    rows = np.concatenate([np.arange(count), np.tile(entries.row, len(products))])

    sums = np.zeros(count)
    for _ in range(PARTS + 1):
        rows = rows[terms != 0]
        terms = terms[terms != 0]
        # Terms that are all rounded to one coarse grid add up exactly. What the grid cuts off waits for a finer one.
        _, exponents = np.frexp(np.bincount(rows, np.abs(terms), count))
        grid = np.ldexp(HEADROOM, exponents)[rows]
        coarse = (grid + terms) - grid
        sums += np.bincount(rows, coarse, count)
        terms = terms - coarse
    return sums


def two_sum(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """a + b, and its rounding error."""
    total = a + b
    b_rounded = total - a
    a_rounded = total - b_rounded
    return total, (a - a_rounded) + (b - b_rounded)


def _two_product(a: Floats, b: Floats) -> tuple[Floats, Floats]:
    """a * b, and its rounding error."""
    product = a * b
    a_high, a_low = _halves(a)
    b_high, b_low = _halves(b)
    rest = product - a_high * b_high
    rest = rest - a_low * b_high
    rest = rest - a_high * b_low
    return product, a_low * b_low - rest


def _halves(a: Floats) -> tuple[Floats, Floats]:
    spread = SPLITTER * a
    high = spread - (spread - a)
    return high, a - high
