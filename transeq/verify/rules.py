"""The hard rules of a commodity model, and the least by which any flow must break them."""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Flags, Floats
from transeq.verify.audit import sums
from transeq.verify.lanes import Lanes
from transeq.verify.program import Optimum, minimise

# Two solutions of one program may differ by this share of the amounts that its optimum rests on.
PROGRAM_ROUNDING = 2e-14


class Breach(NamedTuple):
    """How far each rule is broken, the `total` cost of that with its `rounding`, and whether it is more than that."""

    amounts: Floats
    total: float
    rounding: float
    needed: bool


class Rules:
    """weights @ amounts <= bounds: each side of each hard limit, then the least of each demand row that has one.

    `stated` is each bound as a result shows it. A rule's size is its largest weight, which makes a breach a flow.
    """

    def __init__(self, lanes: Lanes) -> None:
        self._lanes = lanes
        limits, markets = lanes.limits, lanes.markets
        hard = np.isinf(limits.penalty)
        capped = np.flatnonzero(hard & np.isfinite(limits.upper))
        floored = np.flatnonzero(hard & np.isfinite(limits.lower))
        firm = np.flatnonzero(markets.least > 0)
        bought = sparse.eye_array(len(markets.least), lanes.count, k=len(lanes.link), format="csr")

        self.names = limits.names[np.r_[capped, floored]].append(markets.names[firm])
        self.is_demand = np.arange(len(self.names)) >= len(capped) + len(floored)
        self.weights = sparse.vstack([limits.weights[capped], -limits.weights[floored], -bought[firm]], format="csr")
        self.stated = np.r_[limits.upper[capped], limits.lower[floored], markets.least[firm]]
        self.bounds = np.where(np.arange(len(self.names)) < len(capped), self.stated, -self.stated)
        self.sizes = np.r_[limits.scales(1.0)[np.r_[capped, floored]], np.ones(len(firm))]

    def least_breach(self, costs: Floats, *, kept: Flags | None = None, eased: Floats | float = 0.0) -> Breach:
        """The cheapest way to break the `kept` rules, after each is `eased` so far. An infinite cost forbids a breach."""
        lanes = self._lanes
        rules = np.arange(len(costs)) if kept is None else np.flatnonzero(kept)
        breakable = np.flatnonzero(np.isfinite(costs[rules]))
        broken = rules[breakable]
        coming, staying = lanes.balances()
        passing = staying[lanes.closed]

        # Columns: the amounts; each breach, as a flow; each rule's value; what a closed node sells to itself.
        values = sparse.diags_array(-self.sizes[rules], format="csc")
        matrix = sparse.block_array(
            [
                [coming + staying, None, None, None],
                [self.weights[rules], values[:, breakable], values, None],
                [passing, None, None, -sparse.eye_array(passing.shape[0])],
            ],
            format="csr",
        )
        matrix.eliminate_zeros()
        most = np.r_[np.where(lanes.forbidden, 0.0, np.inf), lanes.markets.most]
        allowed = ((self.bounds + eased) / self.sizes)[rules]
        lower = np.r_[np.zeros(lanes.count + len(broken)), np.full(len(rules), -np.inf), np.zeros(passing.shape[0])]
        upper = np.r_[most, np.full(len(broken), np.inf), allowed, np.full(passing.shape[0], np.inf)]
        breaches = lanes.count + np.arange(len(broken))
        objective = np.zeros(len(lower))
        objective[breaches] = (costs * self.sizes)[broken]

        optimum = minimise(objective, matrix, lower, upper)
        amounts = np.zeros(len(costs))
        amounts[broken] = optimum.x[breaches] * self.sizes[broken]
        totals, roundings = _by_bottleneck(objective * optimum.x, matrix, optimum)
        needed = bool((totals > roundings).any())
        return Breach(amounts, float(totals.sum()), float(roundings[totals > 0].sum()), needed)


def _by_bottleneck(spent: Floats, matrix: sparse.csr_array, optimum: Optimum) -> tuple[Floats, Floats]:
    """The cost and the rounding of each set of priced rows that flow joins, so that a vast one blurs no other."""
    terms = sparse.csr_array(sparse.diags_array(np.abs(optimum.duals)) @ abs(matrix).multiply(np.abs(optimum.x)))
    terms.eliminate_zeros()
    joined = sparse.block_array([[None, terms], [terms.T, None]], format="csr")
    count, part = csgraph.connected_components(joined, directed=False)
    of_rows, of_columns = np.split(part, [matrix.shape[0]])
    return sums(of_columns, spent, count), PROGRAM_ROUNDING * sums(of_rows, terms.sum(axis=1), count)
