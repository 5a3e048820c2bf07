"""Whether two traffic runs share their demand curves. If not, a change in trips is not the work of the policy alone."""

import numpy as np
import pandas as pd

from transeq.arrays import Flags
from transeq.errors import Notice
from transeq.models.description import NEGLIGIBLE
from transeq.models.outcome import Outcome, lacking, setting
from transeq.tables.matching import positions
from transeq.tables.phrases import counted, listed


def curve_warnings(base: Outcome, other: Outcome) -> list[Notice]:
    if "reference_price" not in base.prices and "reference_price" not in other.prices:
        return []
    if "prices" in lacking(base) | lacking(other):
        return []
    before, after = _curves_of_shared_pairs(base, other)
    either_is_elastic = (before["elastic"] | after["elastic"]).to_numpy()
    both_are_elastic = (before["elastic"] & after["elastic"]).to_numpy()

    def differ(name: str) -> Flags:
        return ~np.isclose(before[name], after[name], rtol=NEGLIGIBLE, atol=0.0)

    shapes_differ = setting(base, "assignment", "demand_curve") != setting(other, "assignment", "demand_curve")
    price_differs = either_is_elastic & differ("price")
    differences = {
        "reference price": price_differs,
        "reference trips": either_is_elastic & differ("trips"),
        "elasticity": both_are_elastic & differ("elasticity"),
        "shape": both_are_elastic & shapes_differ,
    }
    moved = int(np.any(list(differences.values()), axis=0).sum())
    if not moved:
        return []
    what = listed(name for name, pairs in differences.items() if pairs.any())
    text = (
        f"The demand curves of {counted(moved, 'pair')} differ between the runs, in {what}. "
        "So the changes in trips and the gains are not those of the network alone."
    )
    if price_differs.any():
        text += " To keep one curve, set data.reference_prices to the base run's results."
    return [Notice("demand-curves-differ", text, "warning")]


def _curves_of_shared_pairs(base: Outcome, other: Outcome) -> tuple[pd.DataFrame, pd.DataFrame]:
    keys = [key for key in ("origin", "destination", "class") if key in base.prices and key in other.prices]
    row_in_base = positions(other.prices, base.prices, keys)
    is_shared = row_in_base >= 0
    before = _curves(base).iloc[row_in_base[is_shared]]
    after = _curves(other)[is_shared]
    return before.reset_index(drop=True), after.reset_index(drop=True)


def _curves(outcome: Outcome) -> pd.DataFrame:
    """The point that each pair's curve passes through. A pair of fixed demand has only the point that it is at."""
    given = outcome.prices.reindex(columns=["trips", "price", "reference_trips", "reference_price", "elasticity"])
    curves = {
        "elastic": given["reference_price"].notna(),
        "trips": given["reference_trips"].fillna(given["trips"]),
        "price": given["reference_price"].fillna(given["price"]),
        "elasticity": given["elasticity"] if "elasticity" in outcome.prices else _stated_elasticity(outcome),
    }
    return pd.DataFrame(curves)


def _stated_elasticity(outcome: Outcome) -> "pd.Series[float] | float":
    """The scenario's, for saved results whose prices have no such column."""
    shared = float(setting(outcome, "assignment", "elasticity", 0.0))
    by_class = {given["name"]: given.get("elasticity", shared) for given in outcome.scenario.get("classes", ())}
    return outcome.prices["class"].map(by_class).astype(float) if by_class else shared
