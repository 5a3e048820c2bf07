"""The checks of constraints.csv and constraint_links.csv, which are the same in every model."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats
from transeq.models.limits.rows import Limits
from transeq.verify.audit import ROUNDING, Audit, in_order, labels, numbers, share, texts

FILE = "constraints.csv"
LINKS_FILE = "constraint_links.csv"


def hard_limits(names: pd.Index, weights: sparse.csr_array, lower: Floats, upper: Floats) -> Limits:
    """Rows that a model adds of its own accord, such as a supplier's capacity. Each name starts with its kind."""
    never = np.zeros(len(names), bool)
    kinds = names.str.replace(r"(?s)\[.*", "", regex=True)
    return Limits(names, kinds, weights, lower, upper, np.full(len(names), np.inf), never, never)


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
        if not len(self.limits):
            return
        self.check_columns(values, scales, audit)
        self.check_violation(values, scales, audit)
        # That a multiplier stops at its penalty is a condition of equilibrium, and so holds to the tolerance.
        highest = self.limits.penalty * (1 + max(audit.tolerance, ROUNDING))
        right = (self.multipliers >= 0) & (self.multipliers <= highest)
        audit.holds("no multiplier is negative or above its penalty", right, self.limits.names)

    def check_columns(self, values: Floats, scales: Floats, audit: Audit) -> None:
        """The columns that follow from the flows, whether or not those meet the limits."""
        limits = self.limits
        slack = np.where(self.at_upper, self._bounds - values, values - self._bounds)
        # Only a sum with terms of both signs can be smaller than its terms.
        cancels = (limits.weights < 0).sum(axis=1) > 0
        terms = np.maximum(np.abs(values), np.where(cancels, self._sizes(scales), 0.0))
        both = np.maximum(terms, self._sizes(0 * scales))
        columns = {"value": (values, terms), "bound": (self._bounds, 0 * terms), "slack": (slack, both)}
        soft = np.isfinite(limits.penalty)
        if soft.any() or "excess" in self.table:
            columns["excess"] = (np.where(soft, excess_over(limits, values), np.nan), both)
        audit.agree(FILE, self.table, columns, limits.names)
        audit.spelt(FILE, self.table, {"kind": limits.kinds}, limits.names)
        self._check_sense(values, slack, both, audit)
        self._check_status(share(slack, self._sizes(scales)), share(slack, both), audit)

    def check_violation(self, values: Floats, scales: Floats, audit: Audit) -> None:
        excess = np.where(np.isinf(self.limits.penalty), excess_over(self.limits, values), 0.0)
        audit.within("violation of the limits", share(excess, self._sizes(scales)), self.limits.names)

    def check_unpriced(self, audit: Audit, *, blanks: bool = False) -> None:
        """An infeasible run's multipliers are zero, and so is what follows from them, unless it may have `blanks`."""
        right = self.multipliers == 0
        for name in self.table.columns.intersection(["queue", "toll", "revenue"]):
            shown = numbers(self.table, name, FILE)
            right &= (shown == 0) | (np.isnan(shown) & blanks)
        audit.holds("no limit of an infeasible run has a price", right, self.limits.names)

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

    @property
    def _bounds(self) -> Floats:
        return np.where(self.at_upper, self.limits.upper, self.limits.lower)

    def _sizes(self, scales: Floats) -> Floats:
        return np.maximum(np.abs(np.where(np.isfinite(self._bounds), self._bounds, 0.0)), scales)

    def _check_sense(self, values: Floats, slack: Floats, terms: Floats, audit: Audit) -> None:
        """Of two bounds a row shows the one with a multiplier, which the prices vouch for, or else the nearer."""
        other_slack = np.where(self.at_upper, values - self.limits.lower, self.limits.upper - values)
        chosen = (self.multipliers != 0) | (slack <= other_slack + ROUNDING * terms)
        right = texts(self.table, "sense", FILE).isin(["<=", ">="]) & np.isfinite(self._bounds) & chosen
        audit.holds("each limit's sense is that of its priced or nearer bound", right, self.limits.names)

    def _check_status(self, slack: Floats, own_slack: Floats, audit: Audit) -> None:
        """`slack` is a share of what the run may have measured it against, and `own_slack` of the row's own terms."""
        # Complementarity bounds multiplier times slack, so either may be as large as the root of the tolerance.
        loose = slack > 2 * np.sqrt(audit.tolerance) + audit.tolerance
        tight = own_slack < audit.tolerance / 2 - ROUNDING
        status = texts(self.table, "status", FILE)
        right = ((status == "binding") & ~loose) | ((status == "slack") & ~tight)
        audit.holds("each limit's status fits its slack", right, self.limits.names)


def check_covered_links(limits: Limits, links: pd.Index, table: pd.DataFrame, audit: Audit) -> None:
    """constraint_links.csv. `links` names the link of each of the limits' first columns."""
    link_of_column, distinct = links.factorize()
    entries = limits.weights[:, : len(links)].tocoo()
    covered = np.unique(entries.row.astype(np.int64) * len(distinct) + link_of_column[entries.col])

    names = texts(table, "name", LINKS_FILE)
    shown_links = labels(table, "link_id", "direction")
    limit = limits.names.get_indexer(names)
    link = pd.Index(distinct).get_indexer(shown_links)
    shown = pd.Index(np.where((limit < 0) | (link < 0), -1, limit * len(distinct) + link))

    detail = ""
    if len(extra := np.flatnonzero(~shown.isin(covered) | shown.duplicated())):
        detail = f"it has a row too many, for link {shown_links[extra[0]]} of {names[extra[0]]}"
    elif len(missing := covered[~pd.Index(covered).isin(shown)]):
        row, column = divmod(int(missing[0]), len(distinct))
        detail = f"it lacks link {distinct[column]} of {limits.names[row]}"
    audit.record(f"{LINKS_FILE} lists the links of each limit", not detail, detail)
