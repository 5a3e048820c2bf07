"""A comparison in plain sentences."""

from typing import Any

import pandas as pd

from transeq.report import joins
from transeq.report.answer import NEGLIGIBLE, is_traffic, total_unit, units_of
from transeq.report.comparison.differences import Differences
from transeq.report.magnitudes import ordinary_sizes
from transeq.report.words import amount, counted, listed

PARTIES = {
    "consumers": "consumers",
    "producers": "producers",
    "carriers": "carriers",
    "tariffs": "tariff collectors",
    "export_taxes": "export tax collectors",
    "quota_rents": "holders of quotas and capacity",
}


def title(compared: Differences) -> str:
    return "{1} against {0}".format(*compared.names)


def account(compared: Differences) -> list[str]:
    return [headline(compared), *_flows(compared), *_limits(compared), *_gains(compared), *_revenue(compared)]


def headline(compared: Differences) -> str:
    total, unit = compared.totals.set_index("name").loc["total_cost"].to_dict(), total_unit(compared.other)
    what = "Total cost" if is_traffic(compared.other) else "Transport cost"
    if not total["change"]:
        return f"{what} stays at {amount(total['other'], unit)}."
    percent = amount(float(f"{abs(total['percent_change']):.2g}"))
    share = f" ({percent}%)" if percent else ""
    doubt = ", which is within the noise" if total["within_noise"] else ""
    way = "rises" if total["change"] > 0 else "falls"
    return f"{what} {way} by {amount(abs(total['change']), unit)}{share} to {amount(total['other'], unit)}{doubt}."


def _flows(compared: Differences) -> list[str]:
    flows, unit = compared.flows, units_of(compared.other).flow
    change = flows["flow_change"].mask(flows["within_noise"], 0.0)
    sentences = []
    for way, rows in (("rises", flows[change > 0]), ("falls", flows[change < 0])):
        if not rows.empty:
            most = rows.iloc[rows["flow_change"].abs().argmax()]
            of = f" of {most['commodity']}" if "commodity" in rows else ""
            extent = f"{amount(most['flow_change'], unit, signed=True)}{of}"
            known_as = most["name"] if pd.notna(most.get("name")) else f"from {most['from']} to {most['to']}"
            where = f"link {most['link_id']}, {known_as}"
            sentences.append(f"Flow {way} on {counted(_links_in(rows), 'link')}: most on {where} ({extent}).")
    for presence in ("added", "removed"):
        kept = flows.groupby(["link_id", "from", "to"])["presence"].transform("nunique") > 1
        if ids := list(flows["link_id"][(flows["presence"] == presence) & ~kept].unique()):
            sentences.append(f"Links {presence}: {listed(ids)}.")
    return sentences or ["No flow changes by more than the noise."]


def _links_in(rows: pd.DataFrame) -> int:
    return int(joins.group_numbers(rows, ["link_id", "from", "to"]).max()) + 1


def _limits(compared: Differences) -> list[str]:
    rows = compared.constraints
    before, after = rows["status_base"] == "binding", rows["status_other"] == "binding"
    groups = {"Newly binding": rows[after & ~before], "No longer binding": rows[before & ~after]}
    sentences = [f"{what}: {listed(list(group['name']), 6)}." for what, group in groups.items() if not group.empty]
    repriced = rows[before & after & ~rows["within_noise"] & (rows["multiplier_change"] != 0)]
    for _, row in repriced.loc[repriced["multiplier_change"].abs().nlargest(3).index].iterrows():
        span = f"from {amount(row['multiplier_base'])} to {amount(row['multiplier_other'])}"
        sentences.append(f"The multiplier of {row['name']} goes {span}.")
    return sentences


def _gains(compared: Differences) -> list[str]:
    gains, unit = compared.gains, total_unit(compared.other)
    traffic = is_traffic(compared.other)
    parties = {"travellers": "travellers"} if traffic else PARTIES
    sums: Any = gains[list(parties)].sum(skipna=False)
    least = NEGLIGIBLE * min(sums.abs().max(), _ordinary_spending(compared))
    told = [f"{parties[party]} {_gain(value, unit)}" for party, value in sums.items() if abs(value) > least]
    if not told:
        return []
    if traffic:
        opening = f"In all, {told[0]}{', counting queues and tolls at limits' * (not compared.constraints.empty)}."
        return [opening, *_extremes(gains.groupby("origin")["travellers"].sum(), "Travellers from", least, unit)]
    net = [] if sums.isna().any() else [f"Together they {_gain(sums.sum(), unit)}."]
    by_node = gains.groupby("node")[["consumers", "producers"]].sum().sum(axis=1)
    return [f"In all, {listed(told)}.", *net, *_extremes(by_node, "Those who buy or sell at", least, unit)]


def _ordinary_spending(compared: Differences) -> float:
    """The highest price times the whole quantity of a run, far ones aside. The noise in a gain is a share of it."""
    prices = compared.prices
    bought = "trips" if is_traffic(compared.other) else "demand"
    price = ordinary_sizes(prices[["price_base", "price_other"]].to_numpy(float).ravel()).max(initial=0.0)
    quantities = ordinary_sizes(prices[[f"{bought}_base", f"{bought}_other"]].to_numpy(float).ravel())
    return float(price * quantities.sum() / 2)


def _gain(value: float, unit: str) -> str:
    return f"{'gain' if value > 0 else 'lose'} {amount(abs(value), unit)}"


def _extremes(by_place: Any, who: str, least: float, unit: str) -> list[str]:
    ends = [(by_place.idxmax(), "gain", by_place.max()), (by_place.idxmin(), "lose", -by_place.min())]
    return [f"{who} {place} {verb} most: {amount(size, unit)}." for place, verb, size in ends if size > least]


def _revenue(compared: Differences) -> list[str]:
    change = compared.totals.set_index("name")["change"].get("charge_revenue", 0)
    more = f"{amount(abs(change), units_of(compared.other).money)} {'more' if change > 0 else 'less'}"
    return [f"The charges at limits raise {more}."] if change else []
