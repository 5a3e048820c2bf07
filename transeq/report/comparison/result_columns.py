"""The tables of a comparison. Their columns follow from those of the runs' own tables."""

from collections.abc import Iterable
from dataclasses import replace

from transeq.models.description import Description
from transeq.tables.catalogue import Catalogue, ResultColumn, ResultTable

LIMIT_MEASURES = ("status", "multiplier", "bound", "value")

PRESENCE = ResultColumn("presence", "text", "", "`both`, `added` or `removed`: which of the runs have this row.")
WITHIN_NOISE = ResultColumn("within_noise", "flag", "", "Whether the change may be due to where the runs stopped.")
_LINK_NAME = ResultColumn("name", "text", "", "The link's name.", when="Where the links have a `name`.")

TOTALS = ResultTable(
    "totals",
    "total",
    (
        ResultColumn("name", "text", "", "Which total it is, such as `total_cost`, `trips` or `charge_revenue`."),
        ResultColumn("base", "number", "", "The total in the base run, in its own unit."),
        ResultColumn("other", "number", "", "The total in the other run."),
        ResultColumn("change", "number", "", "The other less the base.", signed=True),
        ResultColumn("percent_change", "number", "percent", "The change over the size of the base.", signed=True),
        WITHIN_NOISE,
    ),
    title="Totals",
)


def comparison_tables(model: type[Description], own: Catalogue) -> Catalogue:
    """What a comparison of this model's runs can hold. `own` is the model's catalogue, with any classes."""
    flows = own["flows"]
    link_keys = [column for column in flows.columns if column.type == "text"]
    link_measures = [column for column in flows.columns if column.type == "number"]

    roles = model.price_roles
    prices = own["prices"]
    price_keys = [prices[name] for name in (*roles.places, roles.group)]
    price_measures = [prices[name] for name in ("price", *roles.quantities)]

    limits = own["constraints"]
    limit_measures = [limits[name] for name in LIMIT_MEASURES]
    return Catalogue(
        _compared(flows, [*link_keys, _LINK_NAME], link_measures, "Largest changes in flow"),
        _compared(prices, price_keys, price_measures, "Largest changes in price"),
        _compared(limits, [limits["name"]], limit_measures, "Limits"),
        TOTALS,
        replace(model.gain_roles.table, title="Who gains and who loses", note="A loss is negative."),
    )


def _compared(
    table: ResultTable, keys: Iterable[ResultColumn], measures: Iterable[ResultColumn], title: str
) -> ResultTable:
    columns = [*keys, PRESENCE]
    for measure in measures:
        columns.append(_part(measure, "base", f"The {measure.label} in the base run."))
        columns.append(_part(measure, "other", f"The {measure.label} in the other run."))
        if measure.type == "number":
            change = _part(measure, "change", f"The {measure.label} in the other run less that in the base.")
            columns.append(replace(change, signed=True))
    return ResultTable(table.name, table.row, (*columns, WITHIN_NOISE), title=title)


def _part(measure: ResultColumn, part: str, meaning: str) -> ResultColumn:
    name = f"{measure.name}_{part}"
    return ResultColumn(name, measure.type, measure.unit, meaning, f"{measure.label} {part}", measure.when)
