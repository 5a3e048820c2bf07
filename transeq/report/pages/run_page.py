"""What the report of one run says."""

from dataclasses import replace

import pandas as pd

from transeq.models.description import Description
from transeq.models.outcome import Outcome, binding, setting
from transeq.report import joins, limit_words, words
from transeq.report.answer import conflict_of, described, loosening_of
from transeq.report.folder import SUMMARY
from transeq.report.headings import headings_of, listed_columns
from transeq.report.maps.scene import Scene
from transeq.report.pages.page import Listing, Page, largest, only_largest
from transeq.report.storage.notices import notices_of
from transeq.tables.catalogue import ResultTable

MOST_LIMITS_TOLD = 6


def opening(outcome: Outcome) -> Page:
    """The answer in sentences, and the table that bears it out."""
    run = described(outcome)
    is_infeasible = outcome.status == "infeasible"
    caveat = [] if outcome.status == "solved" else [words.verdict(outcome)]
    return Page(
        title=words.title(outcome),
        tone=outcome.status,
        verdict=words.VERDICTS[outcome.status],
        sentences=[*caveat, *words.account(outcome)],
        points=_loosening_points(outcome) if is_infeasible else _limit_points(run),
        listings=_conflict_listings(run) if is_infeasible else [_limit_listing(run)],
        notices=notices_of(outcome),
    )


def run_page(outcome: Outcome, scene: Scene) -> Page:
    run = described(outcome)
    page = opening(outcome)
    if outcome.status == "infeasible":
        caveat = "These are the nearest flows that were found, and do not meet all demand within the limits."
        listings = [_flow_listing(run, caveat)]
        convergence_note = ""
    else:
        listings = [_price_listing(run), _flow_listing(run, ""), *_further_listings(run)]
        convergence_note = words.verdict(outcome)
    return replace(
        page,
        scene=scene,
        listings=[*page.listings, *listings],
        convergence=outcome.convergence,
        convergence_note=convergence_note,
        tolerance=setting(outcome, "solver", "tolerance"),
        inputs=outcome.inputs,
        settings=outcome.scenario,
        footer=f"Made with transeq {outcome.summary['version']}.",
    )


def _limit_points(run: Description) -> list[str]:
    rows = binding(run.outcome)
    points = [limit_words.sentence(run, row) for row in rows.head(MOST_LIMITS_TOLD).to_dict("records")]
    if untold := len(rows) - len(points):
        points.append(f"The table of limits has {untold:,} more, none with a greater multiplier.")
    return points


def _loosening_points(outcome: Outcome) -> list[str]:
    rows = loosening_of(outcome)
    points = [
        f"Loosen {row['name']} by {words.amount(row['loosen_by'])}, from {words.amount(row['bound'])}."
        for row in rows.head(MOST_LIMITS_TOLD).to_dict("records")
    ]
    if untold := len(rows) - len(points):
        points.append(f"The table of the least loosening has {untold:,} more.")
    return points


def _listing(run: Description, name: str, title: str, rows: pd.DataFrame, note: str) -> Listing:
    table = run.tables[name]
    return Listing(title, rows, headings_of(rows, table, run.units), table.file, note)


def _limit_listing(run: Description) -> Listing:
    rows = run.outcome.constraints.sort_values(["multiplier", "slack"], ascending=[False, True])
    return _listing(run, "constraints", "Limits", limit_words.telling_columns(run, rows), run.multiplier_meaning())


def _conflict_listings(run: Description) -> list[Listing]:
    steps = loosening_of(run.outcome)
    loosening = _listing(run, "loosening", "Least loosening", steps, "Together, these steps make it feasible.")
    names = pd.DataFrame({"name": conflict_of(run.outcome)})
    conflict = _listing(
        run, "constraints", "Conflict", names, "No flow can meet the demand within all of these limits."
    )
    return [loosening, conflict._replace(file=SUMMARY)]


def _price_listing(run: Description) -> Listing:
    rows = run.outcome.prices
    if run.price_roles.ranked_by:
        rows = only_largest(rows, run.price_roles.ranked_by)
    listing = _listing(run, "prices", "Prices", rows, run.tables["prices"].note)
    return listing._replace(more=len(run.outcome.prices) - len(rows))


def _flow_listing(run: Description, note: str) -> Listing:
    rows = joins.with_names(largest(run.outcome.flows, "flow"), run.outcome.links)
    return _listing(run, "flows", "Largest flows", rows, note)


def _further_listings(run: Description) -> list[Listing]:
    """The further tables to which the catalogue gives a title."""
    return [_further_listing(run, table) for table in run.tables if table.title and table.name in run.outcome.tables]


def _further_listing(run: Description, table: ResultTable) -> Listing:
    rows = listed_columns(run.outcome.tables[table.name], table)
    says_something = (rows.notna() & rows.ne(0) & rows.ne("")).any()
    rows = rows.loc[:, says_something]
    # Such tables are wide, so a unit that all their numbers share is said once.
    units = {run.units.of(table[name].unit) for name in rows.select_dtypes("number").columns}
    headings = headings_of(rows, table, run.units, with_units=len(units) > 1)
    note = table.note
    if len(units) == 1 and (unit := units.pop()):
        note = f"{note} Amounts are in {unit}.".lstrip()
    return Listing(table.title, rows, headings, table.file, note)
