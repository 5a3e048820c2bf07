"""The hard rules of a model, and the least by which any flow must break them."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from transeq.arrays import Flags, Floats, Ints
from transeq.models.limits.rows import Limits
from transeq.verify.audit import sums
from transeq.verify.program import Optimum, sift

# Two solutions of one program may differ by this share of the amounts that its optimum rests on.
PROGRAM_ROUNDING = 2e-14


class Breach(NamedTuple):
    """How far each rule is broken, the `total` cost of that with its `rounding`, and whether it is more than that."""

    amounts: Floats
    total: float
    rounding: float
    needed: bool


class Flows(NamedTuple):
    """The amounts that a network can carry: from zero to `most`, where `balances` sum to zero and `kept` to no less."""

    most: Floats
    balances: sparse.csr_array
    kept: sparse.csr_array


class Demands(NamedTuple):
    """Each must have at least its `least`, and is served by the amount in its column."""

    names: pd.Index
    columns: Ints
    least: Floats


class Rules:
    """weights @ amounts <= bounds: each side of each hard limit, and then each demand.

    `stated` is each bound as a result shows it. A rule's size is its largest weight, which makes a breach a flow.
    """

    def __init__(self, flows: Flows, limits: Limits, sizes: Floats, demands: Demands) -> None:
        self._flows = flows
        self._working = np.isfinite(flows.most)
        hard = np.isinf(limits.penalty)
        capped = np.flatnonzero(hard & np.isfinite(limits.upper))
        floored = np.flatnonzero(hard & np.isfinite(limits.lower))
        count = len(demands.names)
        served = sparse.csr_array((np.ones(count), (np.arange(count), demands.columns)), (count, len(flows.most)))

        self.names = limits.names[np.r_[capped, floored]].append(demands.names)
        self.is_demand = np.arange(len(self.names)) >= len(capped) + len(floored)
        self.weights = sparse.vstack([limits.weights[capped], -limits.weights[floored], -served], format="csr")
        self.stated = np.r_[limits.upper[capped], limits.lower[floored], demands.least]
        self.bounds = np.where(np.arange(len(self.names)) < len(capped), self.stated, -self.stated)
        self.sizes = np.r_[sizes[capped], sizes[floored], np.ones(count)]

    def least_breach(self, costs: Floats, *, kept: Flags | None = None, eased: Floats | float = 0.0) -> Breach:
        """The cheapest way to break the `kept` rules, once each is `eased`. An infinite cost forbids a breach."""
        flows = self._flows
        rules = np.arange(len(costs)) if kept is None else np.flatnonzero(kept)
        breakable = np.flatnonzero(np.isfinite(costs[rules]))
        broken = rules[breakable]
        spares = flows.kept.shape[0]

        # Columns: the amounts; each breach and each rule's value, as flows; the slack of each row that is kept.
        values = sparse.diags_array(-self.sizes[rules], format="csc")
        blocks = [
            [flows.balances, None, None, None],
            [self.weights[rules], values[:, breakable], values, None],
            [flows.kept, None, None, -sparse.eye_array(spares)],
        ]
        matrix = sparse.block_array(blocks, format="csr")
        matrix.eliminate_zeros()
        allowed = ((self.bounds + eased) / self.sizes)[rules]
        lower = np.r_[np.zeros(len(flows.most) + len(broken)), np.full(len(rules), -np.inf), np.zeros(spares)]
        upper = np.r_[flows.most, np.full(len(broken), np.inf), allowed, np.full(spares, np.inf)]
        breaches = len(flows.most) + np.arange(len(broken))
        objective = np.zeros(len(lower))
        objective[breaches] = (costs * self.sizes)[broken]

        working = np.r_[self._working, np.ones(len(lower) - len(flows.most), bool)]
        optimum, working = sift(objective, matrix, lower, upper, working)
        # Each question is feasible by the answer to an earlier one, so the amounts of that answer must stay.
        self._working = working[: len(flows.most)]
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
