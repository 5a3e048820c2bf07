"""What differs between two runs, matched by id, and how much of it their convergence can vouch for."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from transeq.arrays import Floats
from transeq.errors import Fault, InputError
from transeq.report import joins, words
from transeq.report.answer import NEGLIGIBLE, Answer, binding, is_traffic
from transeq.report.comparison.demand_curves import curve_warnings
from transeq.report.limit_words import is_charged
from transeq.report.magnitudes import far_from

# A difference below this share of a typical value is rounding, and is no difference at all.
ROUNDING = 1e-9
# How far a result may be off, as a share of a typical value, in roots of its worst residual: about the most that was
# seen on road networks solved loosely and then tightly. Flows move most, since cost hardly feels them.
FLOW_NOISE, PRICE_NOISE, TOTAL_NOISE = 10.0, 2.0, 0.2
_TOTALS = ("total_cost", "objective", "welfare", "quantity", "shortage", "price_of_anarchy")


@dataclass(frozen=True, eq=False, repr=False)
class Differences:
    """Each table has `<measure>_base`, `<measure>_other` and `<measure>_change`, which is other less base."""

    base: Answer
    other: Answer
    names: tuple[str, str]
    flows: pd.DataFrame
    prices: pd.DataFrame
    constraints: pd.DataFrame
    totals: pd.DataFrame
    gains: pd.DataFrame
    warnings: list[str]


def differences(base: Answer, other: Answer, names: tuple[str, str]) -> dict[str, Any]:
    """The fields of their `Differences`."""
    _check_comparable(base, other, names)
    noise = sum(_uncertainty(answer) for answer in (base, other))
    flows = joins.with_names(_flow_changes(base.flows, other.flows, noise), pd.concat([other.links, base.links]))
    prices = _price_changes(base, other, noise)
    tables = {"flows": flows, "prices": prices, "constraints": _limit_changes(base, other, noise)}
    tables |= {"totals": _total_changes(base, other, noise), "gains": _gains(base, other, prices)}
    return tables | {"base": base, "other": other, "names": names, "warnings": _warnings(base, other, names, tables)}


def _noise_in(changes: pd.DataFrame, measure: str, noise: float) -> Floats:
    """`noise` is a share of each row's typical value: the root mean square of the ordinary ones, or its own if far."""
    sizes = np.abs(changes[[f"{measure}_base", f"{measure}_other"]].to_numpy(float))
    sizes = np.where(np.isfinite(sizes), sizes, 0.0)
    is_far = sizes >= far_from(sizes.ravel())
    ordinary = sizes[(sizes > 0) & ~is_far]
    typical = np.sqrt(np.mean(ordinary**2)) if len(ordinary) else 0.0
    return np.asarray(noise * np.where(is_far.any(axis=1), sizes.max(axis=1), typical))


def _check_comparable(base: Answer, other: Answer, names: tuple[str, str]) -> None:
    for name, answer in zip(names, (base, other), strict=True):
        if answer.status == "infeasible":
            advice = "Its own report shows the conflict."
            raise InputError(
                Fault("is infeasible, so it has no flows or prices to compare", value=name, suggestion=advice)
            )
    if is_traffic(base) != is_traffic(other):
        raise InputError(Fault("a traffic model cannot be compared with a commodity model"))


def _uncertainty(answer: Answer) -> float:
    """Cost is flat at its least, so a run that is within r of it may have flows that are off by the root of r."""
    residuals = [answer.summary[name] for name in ("gap", "violation", "complementarity")]
    return math.sqrt(max(1.0 if value is None else abs(value) for value in residuals))


def _matched(base: pd.DataFrame, other: pd.DataFrame, keys: list[str], measures: list[str]) -> pd.DataFrame:
    """The other run's rows, then those that only the base has. `presence` is `both`, `added` or `removed`."""
    in_base = joins.positions(other, base, keys)
    removed = np.setdiff1d(np.arange(len(base)), in_base)
    table = pd.concat([other[keys], base[keys].take(removed)], ignore_index=True)
    table["presence"] = np.concatenate([np.where(in_base < 0, "added", "both"), np.full(len(removed), "removed")])
    rows = np.concatenate([in_base, removed]), np.concatenate([np.arange(len(other)), np.full(len(removed), -1)])
    for measure in measures:
        for side, frame, found in zip(("base", "other"), (base, other), rows, strict=True):
            table[f"{measure}_{side}"] = frame[measure].reset_index(drop=True).reindex(found).array
        if table[f"{measure}_base"].dtype.kind in "fi":
            _add_change(table, measure)
    return table


def _add_change(table: pd.DataFrame, measure: str) -> None:
    before, after = table[f"{measure}_base"], table[f"{measure}_other"]
    # Nothing flows on a link that is not there, but it has no cost or price to subtract.
    absent = measure in ("flow", "trips", "supply", "demand", "multiplier")
    change = after.sub(before, fill_value=0 if absent else None)
    table[f"{measure}_change"] = change.mask(change.abs() <= _noise_in(table, measure, ROUNDING), 0.0)


def _flagged(table: pd.DataFrame, measure: str, noise: float) -> pd.DataFrame:
    size = table[f"{measure}_change"].abs()
    return table.assign(within_noise=(size > 0) & (size <= _noise_in(table, measure, noise)))


def _flow_changes(base: pd.DataFrame, other: pd.DataFrame, noise: float) -> pd.DataFrame:
    if ("commodity" in base) != ("commodity" in other):
        base, other = joins.link_totals(base), joins.link_totals(other)
    measures = [name for name in other.select_dtypes("number").columns if name in base]
    # The ends tell the directions apart already, also where only one run has the link both ways.
    ends = ["link_id", "from", "to"]
    table = _matched(base, other, ends + ["commodity"] * ("commodity" in other), measures)
    if "direction" in base or "direction" in other:
        both = pd.concat([other, base], ignore_index=True)
        table.insert(3, "direction", both["direction"].take(joins.positions(table, both, ends)).array)
    return _flagged(table, "flow", FLOW_NOISE * noise)


def _price_changes(base: Answer, other: Answer, noise: float) -> pd.DataFrame:
    places, amounts = (["origin", "destination"], ["trips"]) if is_traffic(base) else (["node"], ["supply", "demand"])
    groups = [name for name in ("class", "commodity") if name in base.prices or name in other.prices]
    before, after = (answer.prices.reindex(columns=[*places, *groups, "price", *amounts]) for answer in (base, other))
    before, after = (frame.astype(dict.fromkeys(groups, "str")) for frame in (before, after))
    return _flagged(_matched(before, after, places + groups, ["price", *amounts]), "price", PRICE_NOISE * noise)


def _limit_changes(base: Answer, other: Answer, noise: float) -> pd.DataFrame:
    types: dict[str, Any] = {"name": "str", "status": "str", "multiplier": float, "bound": float, "value": float}
    before, after = (answer.constraints.reindex(columns=list(types)).astype(types) for answer in (base, other))
    return _flagged(_matched(before, after, ["name"], list(types)[1:]), "multiplier", PRICE_NOISE * noise)


def _totals_of(answer: Answer) -> Mapping[str, float | None]:
    summary = answer.summary
    totals = {name: summary.get(name) for name in _TOTALS} | dict(summary.get("accounts") or {})
    if is_traffic(answer):
        totals["trips"] = summary["trips"]["assigned"]
        charges = [row for row in binding(answer).to_dict("records") if is_charged(answer, row["name"])]
        totals["charge_revenue"] = sum(row["revenue"] for row in charges)
    return totals


def _total_changes(base: Answer, other: Answer, noise: float) -> pd.DataFrame:
    table = pd.DataFrame({"base": _totals_of(base), "other": _totals_of(other)}, dtype=float)
    table = table[table.fillna(0).any(axis=1) | (table.index == "total_cost")]
    change, size = table["other"] - table["base"], table.abs().max(axis=1)
    table["change"] = change.mask(change.abs() <= ROUNDING * size, 0.0)
    table["percent_change"] = 100 * table["change"] / table["base"].abs().replace(0, np.nan)
    # Near the solution a total's error falls with the residual itself, and not with its root.
    table["within_noise"] = table["change"].ne(0) & (change.abs() <= min(TOTAL_NOISE * noise, 100 * noise**2) * size)
    return table.rename_axis("name").reset_index()


def _gains(base: Answer, other: Answer, prices: pd.DataFrame) -> pd.DataFrame:
    """Who gains, by place. Travellers' gains are by the rule of a half: the fall in price, times the mean trips."""
    if not is_traffic(base):
        from transeq.models.commodity.results.welfare import gains

        return gains(base.tables["welfare"], other.tables["welfare"])
    trips = prices[["trips_base", "trips_other"]].mean(axis=1, skipna=False).where(prices["price_change"].notna())
    pairs = pd.DataFrame({"trips": trips, "travellers": 0.0 - trips * prices["price_change"]})
    table = pairs.groupby([prices[key] for key in ("origin", "class") if key in prices], sort=False, dropna=False).sum()
    return table.assign(per_trip=table["travellers"] / table["trips"].replace(0, np.nan)).reset_index()


def _warnings(base: Answer, other: Answer, names: tuple[str, str], tables: Mapping[str, pd.DataFrame]) -> list[str]:
    warnings = [
        f"{name} did not converge, so its figures are not an equilibrium."
        for name, answer in zip(names, (base, other), strict=True)
        if answer.status != "solved"
    ]
    warnings += curve_warnings(base, other)
    if doubtful := _doubtful(tables):
        warnings.append(
            f"Some differences are smaller than the runs' convergence can support: {words.listed(doubtful)}. "
            "They are marked within_noise; a tighter tolerance would settle them."
        )
    flows = tables["flows"]
    added, removed = (set(flows["link_id"][flows["presence"] == kind]) for kind in ("added", "removed"))
    if added & removed:
        warnings.append(
            f"Under {words.counted(len(added & removed), 'link id')} the runs have different ends or commodities, "
            "which count as removed and added. If the ids are row numbers, give the links a link_id column."
        )
    return warnings


def _doubtful(tables: Mapping[str, pd.DataFrame]) -> list[str]:
    told = []
    for key, noun in (("flows", "flow"), ("prices", "price"), ("constraints", "multiplier")):
        sizes, noise = tables[key][f"{noun}_change"].abs(), tables[key]["within_noise"]
        if (noise & (sizes > _noise_in(tables[key], noun, NEGLIGIBLE))).any():
            changed = words.counted(int((sizes > 0).sum()), f"changed {noun}")
            told.append(f"{noise.sum():,} of the {changed} (by up to {words.amount(sizes[noise].max(), figures=2)})")
    totals = tables["totals"]
    unsure = totals["within_noise"] & (totals["change"].abs() > NEGLIGIBLE * totals["base"].abs())
    return told + [f"the {name.replace('_', ' ')}" for name in totals["name"][unsure]]
