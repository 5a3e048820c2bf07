"""The checks of constraints.csv and constraint_links.csv, which are the same in every model."""

import numpy as np
import pandas as pd

from transeq.arrays import Floats
from transeq.models.limits.rows import Limits
from transeq.verify.limits.stated import excess_over
from transeq.verify.shared.arithmetic import AGREEMENT, share
from transeq.verify.shared.audit import Audit, WithTerms
from transeq.verify.shared.cells import in_order, labels, numbers, texts

FILE = "constraints.csv"
LINKS_FILE = "constraint_links.csv"
# How a cell of `shared_with` parts its names, and how it ends if they are too many to list.
BETWEEN_PARTNERS = "; "
COUNT_OF_THE_REST = r"; and \d+ more$"


class ReportedLimits:
    """What a run says of each limit. `bounds` are those of its `sense`, and `prices` are negative at a lower one."""

    def __init__(self, limits: Limits, table: pd.DataFrame) -> None:
        self.limits = limits
        self.table = in_order(table, labels(table, "name"), limits.names, FILE)
        self.at_upper = labels(self.table, "sense") == "<="
        self.bounds = np.where(self.at_upper, limits.upper, limits.lower)
        self.multipliers = numbers(self.table, "multiplier", FILE)
        self.prices = np.where(self.at_upper, self.multipliers, -self.multipliers)
        self._bound_sizes = np.where(np.isfinite(self.bounds), np.abs(self.bounds), 0.0)

    def check(self, values: Floats, scales: Floats, audit: Audit) -> None:
        """All but complementarity. A row is judged against its bound, or its size in `scales` if that is more."""
        limits = self.limits
        if not len(limits):
            return
        self.check_columns(values, scales, audit)

        excess = np.where(np.isinf(limits.penalty), excess_over(limits, values), 0.0)
        audit.within("violation of the limits", share(excess, np.maximum(self._bound_sizes, scales)), limits.names)

        # That a multiplier stops at its penalty is a condition of equilibrium, and so holds to the tolerance.
        highest = limits.penalty * (1 + audit.precision)
        right = (self.multipliers >= 0) & (self.multipliers <= highest)
        audit.holds("no multiplier is negative or above its penalty", right, limits.names)

    def check_columns(self, values: Floats, scales: Floats, audit: Audit) -> None:
        """The columns that follow from the flows, whether or not those meet the limits."""
        limits = self.limits
        slack = self.slack(values)
        sizes = np.maximum(self._bound_sizes, scales)
        # Only a sum with terms of both signs can be smaller than its terms.
        may_cancel = (limits.weights < 0).sum(axis=1) > 0
        value_terms = np.maximum(np.abs(values), np.where(may_cancel, sizes, 0.0))
        slack_terms = np.maximum(value_terms, self._bound_sizes)

        columns: dict[str, WithTerms] = {
            "value": (values, value_terms),
            "bound": (self.bounds, 0.0),
            "slack": (slack, slack_terms),
        }
        is_soft = np.isfinite(limits.penalty)
        if is_soft.any() or "excess" in self.table:
            columns["excess"] = (np.where(is_soft, excess_over(limits, values), np.nan), slack_terms)
        audit.agree(FILE, self.table, columns, limits.names)
        audit.spelt(FILE, self.table, {"kind": limits.kinds}, limits.names)
        self._check_sense(values, slack_terms, audit)
        self._check_status(share(slack, sizes), share(slack, slack_terms), audit)

    def check_unpriced(self, audit: Audit, *, blanks: bool = False) -> None:
        """An infeasible run's multipliers are zero, and so is what follows from them, unless it may have `blanks`."""
        right = self.multipliers == 0
        for name in self.table.columns.intersection(["queue", "toll", "revenue"]):
            shown = numbers(self.table, name, FILE)
            right &= (shown == 0) | (np.isnan(shown) & blanks)
        audit.holds("no limit of an infeasible run has a price", right, self.limits.names)

    def check_partners(self, audit: Audit) -> None:
        """No file shows which limits share a price, but those that `shared_with` names must name each other."""
        if "shared_with" not in self.table:
            return
        names = self.limits.names
        cells = texts(self.table, "shared_with", FILE)
        has_partners = cells != ""
        if not has_partners.any():
            return
        if names.str.contains(BETWEEN_PARTNERS).any():
            audit.remark("shared_with is not checked, since a limit's name holds the ; that parts its names")
            return

        lists = pd.Series(cells.str.replace(COUNT_OF_THE_REST, "", regex=True))[has_partners]
        named = lists.str.split(BETWEEN_PARTNERS).explode()
        limit = named.index.to_numpy()
        partner = names.get_indexer(pd.Index(named))
        is_named_back = np.isin(partner * len(names) + limit, limit * len(names) + partner)
        # A limit whose list is cut short need not name all that name it.
        is_cut_short = cells.str.contains(COUNT_OF_THE_REST)
        right = (partner >= 0) & (partner != limit) & (is_named_back | is_cut_short[partner])
        audit.holds("limits that share a price name each other", right, names[limit])

    def slack(self, values: Floats) -> Floats:
        """How far each value is inside the bound that the run shows."""
        return np.where(self.at_upper, self.bounds - values, values - self.bounds)

    def _check_sense(self, values: Floats, terms: Floats, audit: Audit) -> None:
        """Of two bounds a row shows the one with a multiplier, which the prices vouch for, or else the nearer."""
        other_slack = np.where(self.at_upper, values - self.limits.lower, self.limits.upper - values)
        is_nearer = self.slack(values) <= other_slack + AGREEMENT * terms
        is_a_sense = texts(self.table, "sense", FILE).isin(["<=", ">="])
        right = is_a_sense & np.isfinite(self.bounds) & ((self.multipliers != 0) | is_nearer)
        audit.holds("each limit's sense is that of its priced or nearer bound", right, self.limits.names)

    def _check_status(self, slack: Floats, own_slack: Floats, audit: Audit) -> None:
        """`slack` is a share of what the run may have measured it against, and `own_slack` of the row's own terms."""
        # Complementarity bounds multiplier times slack, so either may be as large as the root of the tolerance.
        # Each threshold has a factor of two in the run's favour.
        is_loose = slack > 2 * np.sqrt(audit.tolerance) + audit.tolerance
        is_tight = own_slack < audit.tolerance / 2 - AGREEMENT
        status = texts(self.table, "status", FILE)
        right = ((status == "binding") & ~is_loose) | ((status == "slack") & ~is_tight)
        audit.holds("each limit's status fits its slack", right, self.limits.names)


def check_covered_links(limits: Limits, link_of_column: pd.Index, table: pd.DataFrame, audit: Audit) -> None:
    """constraint_links.csv. `link_of_column` names the link of each of the limits' first columns."""
    # A limit and one of its links are one number: limit * links + link.
    position_of_column, links = link_of_column.factorize()
    entries = limits.weights[:, : len(link_of_column)].tocoo()
    covered = np.unique(entries.row.astype(np.int64) * len(links) + position_of_column[entries.col])

    shown_limits = texts(table, "name", LINKS_FILE)
    shown_links = labels(table, "link_id", "direction")
    limit = limits.names.get_indexer(shown_limits)
    link = pd.Index(links).get_indexer(shown_links)
    shown = pd.Index(np.where((limit < 0) | (link < 0), -1, limit * len(links) + link))

    extra = np.flatnonzero(~shown.isin(covered) | shown.duplicated())
    missing = covered[~pd.Index(covered).isin(shown)]
    detail = ""
    if len(extra):
        detail = f"it has a row too many, for link {shown_links[extra[0]]} of {shown_limits[extra[0]]}"
    elif len(missing):
        row, position = divmod(int(missing[0]), len(links))
        detail = f"it lacks link {links[position]} of {limits.names[row]}"
    audit.record(f"{LINKS_FILE} lists the links of each limit", not detail, detail)
