"""The hard rules of a model, and the least by which any flow must break them: phase one of linear programming."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.models.limits.rows import Limits
from transeq.verify.infeasible.linear_program import PrimalAndDual, sift
from transeq.verify.shared.arithmetic import connected_parts, sums

# Two solutions of one program may differ by this share of the amounts that its optimum rests on.
OPTIMUM_ERROR = 2e-14


class LeastBreach(NamedTuple):
    """How far each rule is broken, the `total` cost of that with its `rounding`, and whether it is more than that."""

    amounts: Floats
    total: float
    rounding: float
    needed: bool


class PossibleFlows(NamedTuple):
    """The amounts that a network can carry: from zero to `most`, where `balances` sum to zero and `kept` to no less."""

    most: Floats
    balances: sparse.csr_array
    kept: sparse.csr_array


class FirmDemands(NamedTuple):
    """Each must have at least its `least`, and is served by the amount in its column."""

    names: pd.Index
    columns: Ints
    least: Floats


class HardRules:
    """weights @ amounts <= bounds: each upper bound of a hard limit, each lower bound, and then each demand.

    `stated` is each bound as a result shows it. A rule's size is its largest weight, which makes a breach a flow.
    """

    def __init__(self, flows: PossibleFlows, limits: Limits, sizes: Floats, demands: FirmDemands) -> None:
        self._flows = flows
        self._working = np.isfinite(flows.most)
        is_hard = np.isinf(limits.penalty)
        capped = np.flatnonzero(is_hard & np.isfinite(limits.upper))
        floored = np.flatnonzero(is_hard & np.isfinite(limits.lower))
        count = len(demands.names)
        served = sparse.csr_array((np.ones(count), (np.arange(count), demands.columns)), (count, len(flows.most)))

        self.names = limits.names[np.r_[capped, floored]].append(demands.names)
        self.is_demand = np.arange(len(self.names)) >= len(capped) + len(floored)
        self.weights = sparse.vstack([limits.weights[capped], -limits.weights[floored], -served], format="csr")
        self.stated = np.r_[limits.upper[capped], limits.lower[floored], demands.least]
        self.bounds = np.r_[limits.upper[capped], -limits.lower[floored], -demands.least]
        self.sizes = np.r_[sizes[capped], sizes[floored], np.ones(count)]

    def least_breach(self, costs: Floats, *, kept: Flags | None = None, eased: Floats | float = 0.0) -> LeastBreach:
        """The cheapest way to break the `kept` rules, once each is `eased`. An infinite cost forbids a breach."""
        flows = self._flows
        rules = np.arange(len(costs)) if kept is None else np.flatnonzero(kept)
        is_breakable = np.isfinite(costs[rules])
        breakable = rules[is_breakable]
        slacks = flows.kept.shape[0]

        # Columns: the amounts; each breach and each rule's value, as flows; the slack of each row that is kept.
        values = sparse.diags_array(-self.sizes[rules], format="csc")
        blocks = [
            [flows.balances, None, None, None],
            [self.weights[rules], values[:, is_breakable], values, None],
            [flows.kept, None, None, -sparse.eye_array(slacks)],
        ]
        matrix = sparse.block_array(blocks, format="csr")
        matrix.eliminate_zeros()
        allowed = ((self.bounds + eased) / self.sizes)[rules]
        lower = np.r_[np.zeros(len(flows.most) + len(breakable)), np.full(len(rules), -np.inf), np.zeros(slacks)]
        upper = np.r_[flows.most, np.full(len(breakable), np.inf), allowed, np.full(slacks, np.inf)]
        breach_columns = len(flows.most) + np.arange(len(breakable))
        objective = np.zeros(len(lower))
        objective[breach_columns] = (costs * self.sizes)[breakable]

        working = np.r_[self._working, np.ones(len(lower) - len(flows.most), bool)]
        optimum, working = sift(objective, matrix, lower, upper, working)
        # Each question is feasible by the answer to an earlier one, so the amounts of that answer must stay.
        self._working = working[: len(flows.most)]

        amounts = np.zeros(len(costs))
        amounts[breakable] = optimum.x[breach_columns] * self.sizes[breakable]
        totals, roundings = _by_bottleneck(objective * optimum.x, matrix, optimum)
        return LeastBreach(
            amounts,
            total=float(totals.sum()),
            rounding=float(roundings[totals > 0].sum()),
            needed=bool((totals > roundings).any()),
        )


def _by_bottleneck(spent: Floats, matrix: sparse.csr_array, optimum: PrimalAndDual) -> tuple[Floats, Floats]:
    """The cost and the rounding of each set of priced rows that flow joins, so that a vast one blurs no other."""
    carried = abs(matrix).multiply(np.abs(optimum.x))
    terms = sparse.csr_array(sparse.diags_array(np.abs(optimum.duals)) @ carried)
    terms.eliminate_zeros()

    # The vertices are the rows and then the columns, and each term joins its row to its column.
    rows, columns = matrix.shape
    entries = terms.tocoo()
    parts = connected_parts(entries.row, rows + entries.col, rows + columns)
    count = int(parts.max()) + 1
    totals = sums(parts[rows:], spent, count)
    roundings = OPTIMUM_ERROR * sums(parts[:rows], terms.sum(axis=1), count)
    return totals, roundings
