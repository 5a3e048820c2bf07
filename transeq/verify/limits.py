"""The checks of constraints.csv, which are the same in every model."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats
from transeq.models.limits.rows import Limits
from transeq.verify.audit import ROUNDING, Audit, in_order, labels, numbers, share

FILE = "constraints.csv"


def hard_limits(names: pd.Index, weights: sparse.csr_array, lower: Floats, upper: Floats) -> Limits:
    """Rows that a model adds of its own accord, such as a supplier's capacity."""
    never = np.zeros(len(names), bool)
    return Limits(names, names, weights, lower, upper, np.full(len(names), np.inf), never, never)


def counting_units(limits: Limits, sizes: Floats) -> Limits:
    """The same limits on plain units, given the equivalents of one unit in each column."""
    weights = limits.weights.tocoo(copy=True)
    weights.data *= np.where(limits.in_equivalents[weights.row], sizes[weights.col], 1.0)
    return replace(limits, weights=weights.tocsr(), in_equivalents=np.zeros(len(limits), bool))


def excess_over(limits: Limits, values: Floats) -> Floats:
    return np.maximum(np.maximum(values - limits.upper, limits.lower - values), 0.0)


class Reported:
    """What a run says of each limit. `prices` are the multipliers, made negative at a lower bound."""

    def __init__(self, limits: Limits, table: pd.DataFrame) -> None:
        self.limits, self.table = limits, in_order(table, labels(table, "name"), limits.names, FILE)
        self.at_upper = labels(self.table, "sense") == "<="
        self.multipliers = numbers(self.table, "multiplier", FILE)
        self.prices = np.where(self.at_upper, self.multipliers, -self.multipliers)

    def check(self, values: Floats, scales: Floats, audit: Audit) -> None:
        """All but complementarity. A row is judged against its bound, or its size in `scales` if that is more."""
        limits, names = self.limits, self.limits.names
        if not len(limits):
            return
        bound = np.where(self.at_upper, limits.upper, limits.lower)
        slack = np.where(self.at_upper, bound - values, values - bound)
        sizes = np.maximum(np.abs(np.where(np.isfinite(bound), bound, 0.0)), scales)
        excess, soft = excess_over(limits, values), np.isfinite(limits.penalty)
        columns = {"value": values, "bound": bound, "slack": slack}
        if soft.any():
            columns["excess"] = np.where(soft, excess, np.nan)
        audit.agree(FILE, self.table, {name: (wanted, sizes) for name, wanted in columns.items()}, names)
        audit.within("violation of the limits", np.where(soft, 0.0, share(excess, sizes)), names)

        wrong = names[~((self.multipliers >= 0) & (self.multipliers <= limits.penalty * (1 + ROUNDING)))]
        audit.record("no multiplier is negative or above its penalty", wrong.empty, "".join(wrong[:1]))
        self._check_status(share(slack, sizes), audit)

    def check_complementarity(self, values: Floats, costs: Floats | float, audit: Audit) -> None:
        """`costs` are the typical total cost in each row's own currency."""
        limits = self.limits
        if not len(limits):
            return
        slack = np.where(self.at_upper, limits.upper - values, values - limits.lower)
        excess, soft = excess_over(limits, values), np.isfinite(limits.penalty)
        unpaid = np.where(soft & (excess > 0), (limits.penalty - self.multipliers) * excess, 0.0)
        paid = self.multipliers * np.where(soft, np.maximum(slack, 0.0), np.abs(slack))
        shares = (paid + np.abs(unpaid)) / costs
        audit.within("complementarity", shares.sum(), [str(limits.names[int(shares.argmax())])])

    def _check_status(self, slack: Floats, audit: Audit) -> None:
        loose, tight = slack > 2 * np.sqrt(audit.tolerance) + audit.tolerance, slack < audit.tolerance / 2 - ROUNDING
        status = labels(self.table, "status")
        right = ((status == "binding") & ~loose) | ((status == "slack") & ~tight)
        wrong = self.limits.names[~right]
        audit.record("each limit's status fits its slack", wrong.empty, "".join(wrong[:1]))
