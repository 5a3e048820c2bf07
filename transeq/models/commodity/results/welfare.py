"""Who gains and who loses between two runs, from their welfare tables."""

import numpy as np
import pandas as pd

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
    keys = [name for name in ("node", "commodity") if name in base and name in other]
    if "commodity" not in keys and ("commodity" in base or "commodity" in other):
        base, other = (table.assign(commodity=table.get("commodity", "")) for table in (base, other))
        keys = ["node", "commodity"]
    before, after = (table.set_index(keys) for table in (base, other))
    places = before.index.append(after.index).unique()
    before, after = (_at(table, places) for table in (before, after))

    rise = after["price"] - before["price"]
    table = pd.DataFrame({"price_change": rise})
    table["consumers"] = (after["consumer_surplus"] - before["consumer_surplus"]).fillna(-_extra_cost(before, after))
    by_price = rise * (before["supply"] + after["supply"]) / 2
    table["producers"] = (after["producer_surplus"] - before["producer_surplus"]).fillna(by_price)
    for party, column in _BOOKED.items():
        table[party] = after[column] - before[column]
    table["net"] = table.drop(columns="price_change").sum(axis=1, skipna=False)
    return (table + 0.0).reset_index()


def _at(table: pd.DataFrame, places: pd.Index) -> pd.DataFrame:
    """A place that a run lacks has nothing in that run, and no price."""
    amounts = table.drop(columns=["price", "note"]).reindex(places, fill_value=0.0)
    wanted = amounts["demand"] + amounts.get("shortage", 0.0)
    return amounts.assign(
        price=table["price"], wanted=wanted, inelastic=table["note"].astype("str").str.contains("inelastic")
    )


def _extra_cost(before: pd.DataFrame, after: pd.DataFrame) -> pd.Series:
    """The area left of a demand curve between two prices: exact for fixed, straight and constant-elasticity curves."""
    straight = (after["price"] - before["price"]) * (before["wanted"] + after["wanted"]) / 2
    spent, spends = before["price"] * before["wanted"], after["price"] * after["wanted"]
    with np.errstate(all="ignore"):
        growth = np.log(spends / spent)
        curved = spent * (np.expm1(growth) / growth).fillna(1.0) * np.log(after["price"] / before["price"])
    return straight.mask(before["inelastic"].eq(True) & after["inelastic"].eq(True), curved)
