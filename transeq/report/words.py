"""A run's answer in plain sentences, for the terminal, the notebook and the report alike."""

import math
import re
from typing import Any

import pandas as pd

from transeq.report.answer import Answer, binding, is_traffic, on_roads, setting, still_broken, total_unit, units_of
from transeq.report.joins import link_keys
from transeq.tables import ids

MODELS = {"traffic": "Traffic assignment", "transportation": "Transportation", "spatial-price": "Spatial prices"}
VERDICTS = {"solved": "Solved", "not-converged": "Not converged", "infeasible": "Infeasible"}
# Every model says this in a notice when a blank shortfall is one that it did not find, and not one that cannot exist.
CUT_SHORT = "stopped before it had found the shortfall"
# Control characters can redraw a terminal, and direction marks can reorder a line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def amount(value: Any, unit: str = "", signed: bool = False, figures: int = 4) -> str:
    """A number as a person would write it: a few figures, or every digit before the point."""
    if pd.isna(value):
        return ""
    size, sign = abs(value), "+" if signed and value else ""
    if size == 0:
        text = "0"
    elif not 1e-4 <= size < 1e15:
        text = f"{value:{sign}.3g}"
    else:
        text = f"{value:{sign},.{max(0, figures - 1 - math.floor(math.log10(size)))}f}"
        text = text.rstrip("0").rstrip(".") if "." in text else text
    return f"{text} {unit}".rstrip()


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: list[str], most: int = 8) -> str:
    return ids.listed(names, most, " and ")


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name


def title(answer: Answer) -> str:
    return str(answer.summary.get("title") or MODELS.get(answer.summary.get("model", ""), "Results"))


def verdict(answer: Answer) -> str:
    """What follows the word in `VERDICTS`: how the run ended, and how far its figures can be trusted."""
    summary = answer.summary
    if answer.status == "infeasible":
        return "No flow can meet the demand within the limits."
    effort, method = counted(summary["iterations"], "iteration"), f"(method: {summary['method']})"
    errors = ", ".join(f"{name} {_residual(summary[name])}" for name in ("gap", "violation", "complementarity"))
    if answer.status == "solved":
        seconds = amount(max(round(summary["seconds"]["solve"], 2), 0.01), "s")
        return f"{errors.capitalize()}, after {effort} in {seconds} {method}."
    best = f"These figures are the best of {effort} {method}, and are not an equilibrium"
    return f"{summary['reason']} {best}: {errors}."


def account(answer: Answer) -> list[str]:
    """The totals and the state of the limits; or, where there is no answer, why not."""
    if answer.status == "infeasible":
        return _why_infeasible(answer)
    totals = _traffic_totals(answer) if is_traffic(answer) else _freight_totals(answer)
    return [*totals, *limits_in_all(answer)]


def loosening(answer: Answer) -> pd.DataFrame:
    """The least loosening that makes an infeasible run feasible, the largest step first."""
    rows = answer.tables.get("loosening", pd.DataFrame(columns=["name", "bound", "loosen_by"]))
    return rows.sort_values("loosen_by", ascending=False, kind="stable")


def _residual(value: float | None) -> str:
    return "unknown" if value is None else f"{value:.1e}" if value else "0"


def _demand_unit(answer: Answer) -> str:
    return "trips" if on_roads(answer) else units_of(answer).flow


def _traffic_totals(answer: Answer) -> list[str]:
    summary, cost = answer.summary, units_of(answer).cost
    trips, total = summary["trips"], summary["total_cost"]
    unit = _demand_unit(answer) or "units"
    mean = amount(total / trips["assigned"], cost) if trips["assigned"] and total is not None else ""
    each = mean and f", or {mean} {'a trip' if unit == 'trips' else 'on average'}"
    sentences = [
        f"{amount(trips['assigned'], unit)} travel at a total cost of {amount(total, total_unit(answer))}{each}."
    ]
    fates = {"intrazonal": "stay within their zone", "dropped": "have no route", "suppressed": "are priced off"}
    others = [f"{amount(trips[kind])} {fate}" for kind, fate in fates.items() if trips.get(kind, 0) > 0]
    if others:
        sentences.append(f"Of {amount(trips['read'])} trips read, {listed(others)}.")
    if trips.get("suppressed", 0) < 0:
        sentences.append(f"Cheap travel draws {amount(-trips['suppressed'])} trips more than were read.")
    if summary.get("price_of_anarchy"):
        sentences.append(f"Selfish routing costs {amount(summary['price_of_anarchy'])} times the system optimum.")
    elif setting(answer, "assignment", "principle") == "system-optimum":
        sentences.append("This is the system optimum: the least total cost, not each traveller's own choice.")
    return sentences


def _freight_totals(answer: Answer) -> list[str]:
    summary, goods, money = answer.summary, units_of(answer).flow or "units", total_unit(answer)
    sentences = [_deliveries(answer, goods)]
    if summary.get("shortage"):
        sentences.append(f"{amount(summary['shortage'], goods)} of demand go short.")
    if tariffs := (summary.get("accounts") or {}).get("tariff_revenue"):
        fined = "excess" in answer.constraints and (answer.constraints["excess"] > 0).any()
        sentences.append(f"Tariffs{' and penalties' if fined else ''} raise {amount(tariffs, money)}.")
    if summary.get("welfare") is not None:
        sentences.append(f"Welfare is {amount(summary['welfare'], money)}.")
    return sentences


def _deliveries(answer: Answer, goods: str) -> str:
    """What a node supplies to itself takes no link."""
    supply, demand = answer.prices["supply"], answer.prices["demand"]
    whole, brought = demand.sum(), (demand - supply).clip(lower=0).sum()
    used = len(answer.flows.loc[answer.flows["flow"] > 0, link_keys(answer.flows)].drop_duplicates())
    if not whole:
        return "Nothing is bought or sold."
    if not used:
        return f"{amount(whole, goods)} are used where they are made, and nothing is shipped."
    cost = amount(answer.summary["total_cost"], total_unit(answer))
    route = f"over {counted(used, 'link')}, at a transport cost of {cost}"
    if amount(brought) == amount(whole):
        return f"{amount(whole, goods)} are delivered {route}."
    return f"Of {amount(whole, goods)} used, {amount(brought)} are delivered {route}."


def limits_in_all(answer: Answer) -> list[str]:
    total, tight = len(answer.constraints), len(binding(answer))
    if not total:
        return []
    if broken := int(still_broken(answer, answer.constraints).sum()):
        return [f"{counted(broken, 'limit')} of {total:,} {'is' if broken == 1 else 'are'} not yet met."]
    if total == 1:
        return ["The one limit binds." if tight else "The one limit does not bind."]
    if tight == total:
        return ["Both limits bind." if total == 2 else f"All {total:,} limits bind."]
    return [f"{f'{tight:,}' if tight else 'None'} of the {total:,} limits bind{'s' if tight <= 1 else ''}."]


def _why_infeasible(answer: Answer) -> list[str]:
    shortfall, conflict = answer.summary.get("shortfall"), list(answer.summary.get("conflict") or [])
    unserved = amount(shortfall or None, _demand_unit(answer))
    sentences = [f"The least demand that must go unserved is {unserved}."] if unserved else []
    if shortfall is None and not any(CUT_SHORT in notice for notice in answer.notices):
        sentences.append("Less demand would not help.")
    if unserved and (cut_off := _cut_off(answer, conflict)):
        sentences.append(f"No route brings goods to {listed(cut_off)}. Links run one way, from `from` to `to`.")
    elif conflict:
        blame = "The limit to blame is" if len(conflict) == 1 else f"These {len(conflict):,} limits conflict:"
        sentences.append(f"{blame} {listed(conflict)}.")
    if steps := len(loosening(answer)):
        sentences.append(f"The least loosening that makes it feasible changes {counted(steps, 'limit')}.")
    elif answer.summary.get("reason"):
        sentences.append(answer.summary["reason"])
    if _blames_a_hard_constraint(answer, conflict):
        sentences.append("A constraint can also be made soft, by giving it a penalty.")
    if unserved and answer.summary["model"] == "transportation":
        sentences.append("To let demand go short at a cost instead, set market.shortage_cost.")
    return sentences


def _blames_a_hard_constraint(answer: Answer, conflict: list[str]) -> bool:
    """Whether a `[[constraints]]` entry that has no penalty is in the conflict, or needs loosening."""
    blamed = [*conflict, *loosening(answer)["name"]]
    hard = [given for given in answer.scenario.get("constraints", ()) if given.get("penalty") is None]
    return any(
        name.startswith(f"{given['name']}[") if given.get("each") else name == given["name"]
        for given in hard
        for name in blamed
    )


def _cut_off(answer: Answer, conflict: list[str]) -> list[str]:
    """The markets of a conflict that has nothing in it but their demands."""
    markets = [name.removeprefix("demand[")[:-1] for name in conflict if name.startswith("demand[")]
    own = any(given["name"] == "demand" for given in answer.scenario.get("constraints", ()))
    return markets if len(markets) == len(conflict) and not own else []
