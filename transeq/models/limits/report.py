"""The result tables of the limits."""

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats
from transeq.models.limits.rows import Limits
from transeq.tables.table import Table


def constraint_table(
    limits: Limits, values: Floats, prices: Floats, *, sizes: Floats, tolerance: float
) -> pd.DataFrame:
    """The rows of constraints.csv. `prices` are positive at an upper bound and negative at a lower.

    A row binds when it has no slack, within the tolerance of its bound or of its own size in `sizes`. Complementarity
    bounds only the product of multiplier and slack, so a row with a multiplier is allowed the root of the tolerance.
    """
    upper_slack = limits.upper - values
    lower_slack = values - limits.lower
    at_upper = np.where(prices == 0, upper_slack <= lower_slack, prices > 0)
    at_upper |= np.isinf(limits.lower)
    at_upper &= np.isfinite(limits.upper)
    bound = np.where(at_upper, limits.upper, limits.lower)
    slack = np.where(at_upper, upper_slack, lower_slack)
    allowed = np.where(prices == 0, tolerance, max(tolerance, np.sqrt(tolerance)))
    binding = slack <= allowed * np.maximum(np.abs(bound), sizes)
    table = pd.DataFrame(
        {
            "name": limits.names,
            "kind": limits.kinds,
            "value": values,
            "sense": pd.Index([">=", "<="]).take(at_upper.astype(np.intp)),
            "bound": bound,
            "slack": slack,
            "multiplier": np.abs(prices),
            "status": pd.Index(["slack", "binding"]).take(binding.astype(np.intp)),
        }
    )
    soft = np.isfinite(limits.penalty)
    if soft.any():
        table["excess"] = np.where(soft, np.maximum(-slack, 0.0), np.nan)
    if limits.outlines:
        table["geometry"] = [limits.outlines.get(name) for name in limits.names]
    return table


def constraint_links(limits: Limits, links: Table) -> pd.DataFrame:
    """The links that each limit covers: name, link_id and any direction."""
    keys = links.frame[[name for name in ("link_id", "direction") if name in links]]
    rows = limits.weights.indices % len(links)
    if "commodity" in links:
        # A link may have a row for each commodity, and its first row stands for them all.
        link_of_row = keys.groupby(list(keys), sort=False, dropna=False).ngroup().to_numpy()
        _, first_row = np.unique(link_of_row, return_index=True)
        rows = first_row[link_of_row[rows]]
    covered = sparse.csr_array((np.ones(len(rows)), rows, limits.weights.indptr.copy()), (len(limits), len(links)))
    covered.sum_duplicates()
    table: pd.DataFrame = keys.iloc[covered.indices].reset_index(drop=True)
    table.insert(0, "name", limits.names.repeat(np.diff(covered.indptr)))
    return table
