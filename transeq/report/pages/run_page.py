"""What the report of one run says."""

from dataclasses import replace

import pandas as pd

from transeq.report import joins, limit_words, words
from transeq.report.answer import Answer, binding, is_traffic, setting, units_of
from transeq.report.maps.scene import Scene
from transeq.report.pages.page import MOST_ROWS, Listing, Page

MOST_LIMITS_TOLD = 6


def opening(answer: Answer) -> Page:
    """The answer in sentences, and the table that bears it out."""
    infeasible = answer.status == "infeasible"
    caveat = [] if answer.status == "solved" else [words.verdict(answer)]
    return Page(
        title=words.title(answer),
        tone=answer.status,
        verdict=words.VERDICTS[answer.status],
        sentences=[*caveat, *words.account(answer)],
        points=_loosening_points(answer) if infeasible else _limit_points(answer),
        listings=_conflict_listings(answer) if infeasible else [_limit_listing(answer)],
        notices=answer.notices,
    )


def run_page(answer: Answer, scene: Scene) -> Page:
    page = opening(answer)
    caveat = "These are the nearest flows that were found, and do not meet all demand within the limits."
    flows = _with_units(answer, joins.with_names(largest(answer.flows, "flow"), answer.links))
    listings = [Listing("Largest flows", flows, "flows.csv", caveat if answer.status == "infeasible" else "")]
    if answer.status != "infeasible":
        listings = [_price_listing(answer), *listings, *_welfare_listings(answer)]
    return replace(
        page,
        scene=scene,
        listings=[*page.listings, *listings],
        convergence=answer.convergence,
        convergence_note="" if answer.status == "infeasible" else words.verdict(answer),
        tolerance=setting(answer, "solver", "tolerance"),
        inputs=answer.inputs,
        settings=answer.scenario,
        footer=f"Made with transeq {answer.summary['version']}.",
    )


def largest(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """The rows with the greatest size in `column` first. Those beyond what a report shows stay unsorted."""
    if rows.empty:
        return rows
    rows = rows.reset_index(drop=True)
    first = rows[column].abs().fillna(0).nlargest(MOST_ROWS).index
    return rows.loc[first.append(rows.index.delete(first))]


def _with_units(answer: Answer, rows: pd.DataFrame) -> pd.DataFrame:
    units = units_of(answer)
    labels = dict.fromkeys(["flow", "supply", "demand"], units.flow)
    labels |= dict.fromkeys(["cost", "time", "price", "limit_price"], units.cost)
    return rows.rename(columns={name: words.labelled(name, unit) for name, unit in labels.items()})


def _limit_points(answer: Answer) -> list[str]:
    rows = binding(answer)
    points = [limit_words.sentence(answer, row) for row in rows.head(MOST_LIMITS_TOLD).to_dict("records")]
    more = len(rows) - len(points)
    return points + [f"The table of limits has {more:,} more, none with a greater multiplier."] * bool(more)


def _loosening_points(answer: Answer) -> list[str]:
    rows = words.loosening(answer)
    points = [
        f"Loosen {name} by {words.amount(step)}, from {words.amount(bound)}."
        for name, bound, step in rows[["name", "bound", "loosen_by"]].head(MOST_LIMITS_TOLD).to_numpy()
    ]
    more = len(rows) - len(points)
    return points + [f"The table of the least loosening has {more:,} more."] * bool(more)


def _limit_listing(answer: Answer) -> Listing:
    rows = answer.constraints.sort_values(["multiplier", "slack"], ascending=[False, True])
    rows = limit_words.telling_columns(answer, rows)
    return Listing("Limits", rows, "constraints.csv", limit_words.meaning(answer))


def _conflict_listings(answer: Answer) -> list[Listing]:
    conflict = pd.DataFrame({"name": answer.summary.get("conflict") or []})
    return [
        Listing("Least loosening", words.loosening(answer), "loosening.csv", "Together, these steps make it feasible."),
        Listing("Conflict", conflict, "summary.json", "No flow can meet the demand within all of these limits."),
    ]


def _price_listing(answer: Answer) -> Listing:
    if is_traffic(answer):
        meaning = "The least cost of a trip, queues and tolls at limits included. The busiest pairs come first."
        return Listing("Prices", _with_units(answer, largest(answer.prices, "trips")), "prices.csv", meaning)
    return Listing(
        "Prices", _with_units(answer, answer.prices), "prices.csv", "The cost of one more unit at each node."
    )


def _welfare_listings(answer: Answer) -> list[Listing]:
    rows = answer.tables.get("welfare", pd.DataFrame()).drop(columns=["price", "supply", "demand"], errors="ignore")
    told = [name for name, column in rows.items() if (column.notna() & column.ne(0) & column.ne("")).any()]
    return [Listing("Who pays and who earns", rows[told], "welfare.csv")]
