"""Whether two traffic runs share their demand curves. If not, a change in trips is not the work of the policy alone."""

import numpy as np
import pandas as pd

from transeq.arrays import Flags
from transeq.report import joins, words
from transeq.report.answer import NEGLIGIBLE, Answer, setting


def curve_warnings(base: Answer, other: Answer) -> list[str]:
    if "reference_price" not in base.prices and "reference_price" not in other.prices:
        return []
    keys = ["origin", "destination"] + ["class"] * ("class" in base.prices and "class" in other.prices)
    in_base = joins.positions(other.prices, base.prices, keys)
    before = _curves(base).iloc[in_base[in_base >= 0]].reset_index(drop=True)
    after = _curves(other)[in_base >= 0].reset_index(drop=True)
    either = (before["elastic"] | after["elastic"]).to_numpy()
    both = (before["elastic"] & after["elastic"]).to_numpy()

    def differ(name: str) -> Flags:
        return ~np.isclose(before[name], after[name], rtol=NEGLIGIBLE, atol=0.0)

    shapes = {setting(answer, "assignment", "demand_curve") for answer in (base, other)}
    differences = {
        "reference price": either & differ("price"),
        "reference trips": either & differ("trips"),
        "elasticity": both & differ("elasticity"),
        "shape": both & (len(shapes) > 1),
    }
    if not (moved := np.any(list(differences.values()), axis=0)).any():
        return []
    what = words.listed([name for name, pairs in differences.items() if pairs.any()])
    advice = " To keep one curve, set data.reference_prices to the base run's results."
    return [
        f"The demand curves of {words.counted(int(moved.sum()), 'pair')} differ between the runs, in {what}. "
        "So the changes in trips and the gains are not those of the network alone."
        + advice
        * bool(differences["reference price"].any())
    ]


def _curves(answer: Answer) -> pd.DataFrame:
    """The point that each pair's curve passes through. A pair of fixed demand has only the point that it is at."""
    given = answer.prices.reindex(columns=["trips", "price", "reference_trips", "reference_price", "elasticity"])
    curves = {
        "elastic": given["reference_price"].notna(),
        "trips": given["reference_trips"].fillna(given["trips"]),
        "price": given["reference_price"].fillna(given["price"]),
        "elasticity": given["elasticity"] if "elasticity" in answer.prices else _stated_elasticity(answer),
    }
    return pd.DataFrame(curves)


def _stated_elasticity(answer: Answer) -> "pd.Series[float] | float":
    """The scenario's, for saved results whose prices have no such column."""
    shared = float(setting(answer, "assignment", "elasticity", 0.0))
    own = {given["name"]: given.get("elasticity", shared) for given in answer.scenario.get("classes", ())}
    return answer.prices["class"].map(own).astype(float) if own else shared
