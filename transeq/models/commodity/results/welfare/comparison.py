"""Who gains and who loses between two runs, from their welfare tables."""

import numpy as np
import pandas as pd

from transeq.models.commodity.results.welfare.notes import SurplusNote

_BOOKED = {
    "carriers": "carrier_surplus",
    "tariffs": "tariff_revenue",
    "export_taxes": "export_tax_revenue",
    "quota_rents": "quota_rent",
}


def gains(base: pd.DataFrame, other: pd.DataFrame) -> pd.DataFrame:
    """Each party's gain from `base` to `other`, by node and commodity.

    Where a surplus is infinite or undefined, its change is the area between the two prices, which supposes that the
    market's curve is the same in both runs.
    """
    keys = ["node", "commodity"] if "commodity" in base or "commodity" in other else ["node"]
    base = _indexed(base, keys)
    other = _indexed(other, keys)
    places = base.index.append(other.index).unique()
    before = _at(base, places)
    after = _at(other, places)

    def change(column: str) -> pd.Series:
        return after[column] - before[column]

    extra_revenue = change("price") * (before["supply"] + after["supply"]) / 2
    table = pd.DataFrame({"price_change": change("price")})
    table["consumers"] = change("consumer_surplus").fillna(-_extra_cost(before, after))
    table["producers"] = change("producer_surplus").fillna(extra_revenue)
    for party, column in _BOOKED.items():
        table[party] = change(column)
    table["net"] = table.drop(columns="price_change").sum(axis=1, skipna=False)
    return (table + 0.0).reset_index()


def _indexed(table: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A run whose one commodity has no name gets a blank one, if the other run's have names."""
    blanks = {key: "" for key in keys if key not in table}
    return table.assign(**blanks).set_index(keys)


def _at(table: pd.DataFrame, places: pd.Index) -> pd.DataFrame:
    """A place that a run lacks has nothing in that run, and no price."""
    amounts = table.drop(columns=["price", "note"]).reindex(places, fill_value=0.0)
    inelastic = table["note"].isin([SurplusNote.INELASTIC_DEMAND.value])
    return amounts.assign(
        price=table["price"],
        wanted=amounts["demand"] + amounts.get("shortage", 0.0),
        inelastic=inelastic.reindex(places, fill_value=False),
    )


def _extra_cost(before: pd.DataFrame, after: pd.DataFrame) -> pd.Series:
    """The area left of a demand curve between two prices: exact for fixed, straight and constant-elasticity curves."""
    mean_wanted = (before["wanted"] + after["wanted"]) / 2
    beside_line = (after["price"] - before["price"]) * mean_wanted

    # With a constant elasticity, the area is the logarithmic mean of spending times the change in the log of price.
    spent_before = before["price"] * before["wanted"]
    spent_after = after["price"] * after["wanted"]
    with np.errstate(all="ignore"):
        growth = np.log(spent_after / spent_before)
        mean_spending = spent_before * (np.expm1(growth) / growth).fillna(1.0)
        beside_curve = mean_spending * np.log(after["price"] / before["price"])
    return beside_line.mask(before["inelastic"] & after["inelastic"], beside_curve)
