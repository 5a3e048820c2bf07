"""A run's answer in plain sentences, for the terminal, the notebook and the report alike."""

import re

from transeq.models.description import Description
from transeq.models.outcome import Outcome, binding
from transeq.report.answer import DESCRIPTIONS, conflict_of, described, loosening_of, still_broken
from transeq.report.storage.notices import notices_of
from transeq.tables.phrases import amount as amount
from transeq.tables.phrases import counted as counted
from transeq.tables.phrases import labelled as labelled
from transeq.tables.phrases import listed as listed

MODELS = {name: description.title for name, description in DESCRIPTIONS.items()}
VERDICTS = {"solved": "Solved", "not-converged": "Not converged", "infeasible": "Infeasible"}
RESIDUALS = ("gap", "violation", "complementarity")
# A time is told to a hundredth of a second, and no run is said to have taken none.
LEAST_SECONDS = 0.01
# Control characters can redraw a terminal, and direction marks can reorder a line.
_UNPRINTABLE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(text: object) -> str:
    return _UNPRINTABLE.sub(lambda found: ascii(found[0])[1:-1], str(text))


def title(outcome: Outcome) -> str:
    return str(outcome.summary.get("title") or described(outcome).title)


def verdict(outcome: Outcome) -> str:
    """What follows the word in `VERDICTS`: how the run ended, and how far its figures can be trusted."""
    if outcome.status == "infeasible":
        return "No flow can meet the demand within the limits."
    summary = outcome.summary
    iterations = counted(summary["iterations"], "iteration")
    residuals = ", ".join(f"{name} {_residual(summary[name])}" for name in RESIDUALS)
    if outcome.status == "solved":
        seconds = max(round(summary["seconds"]["solve"], 2), LEAST_SECONDS)
        return f"{residuals.capitalize()}, after {iterations} in {amount(seconds, 's')} ({_methods(outcome)})."
    best = f"These figures are the best of {iterations} ({_methods(outcome)}), and are not an equilibrium"
    return f"{summary['reason']} {best}: {residuals}."


def _residual(value: float | None) -> str:
    if value is None:
        return "unknown"
    return f"{value:.1e}" if value else "0"


def _methods(outcome: Outcome) -> str:
    """The methods that ran, under the names by which a scenario asks for them."""
    named = outcome.summary.get("methods") or [outcome.summary["method"]]
    ran = [method for method in named if method != "none"]
    if not ran:
        return "no method was needed" if outcome.status == "solved" else "no method ran"
    return f"{'method' if len(ran) == 1 else 'methods'}: {listed(ran)}"


def account(outcome: Outcome) -> list[str]:
    """The totals and the state of the limits; or, where there is no answer, why not."""
    run = described(outcome)
    if outcome.status == "infeasible":
        return _why_infeasible(run)
    return [*run.totals(), *limits_in_all(outcome)]


def limits_in_all(outcome: Outcome) -> list[str]:
    limits = len(outcome.constraints)
    if not limits:
        return []
    broken = int(still_broken(outcome, outcome.constraints).sum())
    if broken:
        return [f"{counted(broken, 'limit')} of {limits:,} {'is' if broken == 1 else 'are'} not yet met."]
    tight = len(binding(outcome))
    if limits == 1:
        return ["The one limit binds." if tight else "The one limit does not bind."]
    if tight == limits:
        return ["Both limits bind." if limits == 2 else f"All {limits:,} limits bind."]
    if not tight:
        return [f"None of the {limits:,} limits binds."]
    return [f"{tight:,} of the {limits:,} limits {'binds' if tight == 1 else 'bind'}."]


def _why_infeasible(run: Description) -> list[str]:
    outcome = run.outcome
    shortfall = outcome.summary.get("shortfall")
    conflict = conflict_of(outcome)
    loosening = loosening_of(outcome)
    sentences = []

    if shortfall:
        sentences.append(f"The least demand that must go unserved is {amount(shortfall, run.demand_unit)}.")
    elif shortfall is None and not _was_cut_short(outcome):
        sentences.append("Less demand would not help.")

    cut_off = run.why_cut_off(conflict) if shortfall else []
    sentences += cut_off or _blame(conflict)

    if len(loosening):
        sentences.append(f"The least loosening that makes it feasible changes {counted(len(loosening), 'limit')}.")
    elif outcome.summary.get("reason"):
        sentences.append(outcome.summary["reason"])

    blamed_entries = map(run.entry_of, [*conflict, *loosening["name"]])
    if any(entry and entry.get("penalty") is None for entry in blamed_entries):
        sentences.append("A constraint can also be made soft, by giving it a penalty.")
    if shortfall:
        sentences += run.shortfall_advice
    return sentences


def _was_cut_short(outcome: Outcome) -> bool:
    """Whether a blank shortfall is one that the run did not find, and not one that cannot exist."""
    return any(notice.code == "explanation-cut-short" for notice in notices_of(outcome))


def _blame(conflict: list[str]) -> list[str]:
    if not conflict:
        return []
    if len(conflict) == 1:
        return [f"The limit to blame is {listed(conflict)}."]
    return [f"These {len(conflict):,} limits conflict: {listed(conflict)}."]
