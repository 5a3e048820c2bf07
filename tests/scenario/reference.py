"""Writes the references of docs/scenario.md and docs/results.md from the code: `python -m tests.scenario.reference`."""

import ast
import inspect
from collections import defaultdict
from itertools import groupby, pairwise
from pathlib import Path
from typing import get_args, get_type_hints, is_typeddict

from transeq.models import summary
from transeq.models.commodity import columns as commodity
from transeq.models.commodity.description import CommodityDescription
from transeq.models.limits.spec import COEFFICIENTS, SHAPES, Area
from transeq.models.traffic import columns as traffic
from transeq.models.traffic.description import TrafficDescription
from transeq.report.comparison.result_columns import TOTALS, comparison_tables
from transeq.scenario.schema import MODELS, sections
from transeq.tables.catalogue import UNIT_MEANINGS
from transeq.tables.columns import NODES
from transeq.tables.source import TableSource

PAGE = Path(__file__).parents[2] / "docs" / "scenario.md"
RESULTS_PAGE = PAGE.with_name("results.md")
MARK = "<!-- The rest is written by `python -m tests.scenario.reference`. -->\n"
TABLES = {
    "Nodes": NODES,
    "Nodes in the commodity models: further columns": (commodity.NODES, NODES),
    "Traffic: links": traffic.LINKS,
    "Traffic: demand": traffic.DEMAND,
    "Traffic: reference_prices": traffic.REFERENCE_PRICES,
    "Traffic: turns": traffic.TURNS,
    "Traffic: interactions": traffic.INTERACTIONS,
    "Transportation and spatial price: links": commodity.LINKS,
    "Transportation: supply": commodity.SUPPLY,
    "Transportation: demand": commodity.DEMAND,
    "Spatial price: supply and demand": commodity.SUPPLY_CURVES,
    "Spatial price: further columns of demand": (commodity.DEMAND_CURVES, commodity.SUPPLY_CURVES),
    "Spatial price: cross_effects": commodity.CROSS_EFFECTS,
    "A constraint's coefficients": COEFFICIENTS,
    "A constraint's area": SHAPES,
}
FAMILIES = {"traffic": TrafficDescription, "the commodity models": CommodityDescription}


def grid(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def table(title, header, rows):
    return f"### {title}\n\n" + grid(header, rows)


def shown(value):
    return (
        ""
        if value in (None, "")
        else f"`{value!r}`".replace("'", '"').replace("True", "true").replace("False", "false")
    )


def key_row(name, field):
    kinds = [field.annotation, *get_args(field.annotation)]
    choices = [choice for kind in kinds for choice in get_args(kind) if isinstance(choice, str)]
    meaning = " ".join((field.description or "").split())
    if choices and not all(f"`{choice}`" in meaning for choice in choices):
        meaning += " Choices: " + ", ".join(f"`{choice}`" for choice in choices) + "."
    default = "" if field.is_required() or field.default_factory else shown(field.default)
    return [f"**`{name}`**" if field.is_required() else f"`{name}`", default, meaning]


def key_tables():
    models = defaultdict(lambda: defaultdict(list))
    for model, scenario in MODELS.items():
        for section, schema in sections(scenario):
            inner = {name.strip("[]").rpartition(".")[2] for name, _ in sections(schema)}
            for name, field in schema.model_fields.items():
                if not field.exclude and name not in inner:
                    models[f"`[{section}]`" if section else "Top level"][tuple(key_row(name, field))].append(model)
    top = models["Top level"]
    chosen = ("**`model`**", "", "Choices: " + ", ".join(f"`{model}`" for model in MODELS) + ".")
    models["Top level"] = {chosen: list(MODELS)} | {row: top[row] for row in top if row[0] != chosen[0]}
    for title, rows in models.items():
        users = [model for model in MODELS if any(model in using for using in rows.values())]
        lines = [
            [*row[:2], row[2] if using == users else f"({', '.join(using)}) {row[2]}"] for row, using in rows.items()
        ]
        yield table(
            title if len(users) == len(MODELS) else f"{title} ({', '.join(users)})",
            ["key", "default", "meaning"],
            lines,
        )
    for title, schema, base in (
        ("A table", TableSource, ()),
        ("An area: further keys", Area, TableSource.model_fields),
    ):
        fields = {name: field for name, field in schema.model_fields.items() if not field.exclude and name not in base}
        yield table(title, ["key", "default", "meaning"], [key_row(name, field) for name, field in fields.items()])


def column_row(column):
    choices = f" Choices: {', '.join(f'`{choice}`' for choice in column.choices)}." if column.choices else ""
    kind = column.kind if column.sign == "any" else f"{column.sign} {column.kind}"
    kind += f" ({column.unit})" if column.unit else ""
    name = f"**`{column.name}`**" if column.required else f"`{column.name}`"
    return [name, kind, shown(column.default), column.meaning + choices, ", ".join(column.synonyms)]


def column_tables():
    for title, given in TABLES.items():
        layout, base = given if isinstance(given, tuple) else (given, None)
        rows = [column_row(column) for column in layout.columns if not (base and base.get(column.name))]
        yield table(title, ["column", "holds", "blank", "meaning", "also called"], rows)


def page():
    written = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    keys = "## Keys\n\nBold keys are required.\n"
    columns = (
        "## Columns\n\nBold columns are required. Others of your own are kept, for `where`, `weight` and the exports.\n"
    )
    return "\n".join([written + MARK, keys, *key_tables(), columns, *column_tables()])


def result_row(column):
    meaning = column.meaning
    if column.per_class:
        unit = column.of_class("").unit
        in_unit = "" if unit == column.unit else f", in {unit}"
        meaning += f" With classes, `{column.name}_<class>` has each one's{in_unit}."
    return [f"`{column.name}`", column.type, column.unit, meaning, column.when]


def compared_rows(columns):
    """The columns of one measure share a row."""
    for measure, group in groupby(columns, lambda column: column.name.rpartition("_")[0] or column.name):
        first, *others = group
        row = result_row(first)
        if others:
            row[0] = ", ".join(f"`{column.name}`" for column in (first, *others))
            row[3] = f"The `{measure}` in each run{', and its change' if others[-1].signed else ''}."
        yield row


def result_table(heading, described, rows):
    opening = f"There is a row for each {described.row}."
    if described.when:
        opening += f" It is written {described.when[0].lower()}{described.when[1:]}"
    return f"### {heading}\n\n{opening}\n\n" + grid(["column", "holds", "unit", "meaning", "present"], rows)


def run_tables():
    for family, model in FAMILIES.items():
        yield f"## Tables of {family}\n"
        for each in model.catalogue:
            yield result_table(f"`{each.file}` of {family}", each, map(result_row, each.columns))


def compared_tables():
    yield "## Tables of a comparison\n\nWhere both runs have a class, its columns of `flows.csv` are compared too.\n"
    yield result_table(f"`{TOTALS.file}` of a comparison", TOTALS, map(result_row, TOTALS.columns))
    for family, model in FAMILIES.items():
        for each in comparison_tables(model, model.catalogue):
            if each is not TOTALS:
                rows = compared_rows(each.columns) if each.get("presence") else map(result_row, each.columns)
                yield result_table(f"`{each.file}` of a comparison of {family}", each, rows)


def key_meanings():
    """The docstring that follows each key of the summary's types, by the key and the name of its class."""
    meanings = defaultdict(dict)
    for kind in ast.parse(inspect.getsource(summary)).body:
        for key, following in pairwise(getattr(kind, "body", [])):
            if isinstance(key, ast.AnnAssign) and isinstance(following, ast.Expr):
                meanings[kind.name][key.target.id] = " ".join(following.value.value.split())
    return meanings


def summary_rows(kind, keys, prefix=""):
    meanings = key_meanings()[kind.__name__]
    for key, hint in get_type_hints(kind).items():
        if key in keys:
            yield [f"`{prefix}{key}`", meanings[key]]
            for inner in filter(is_typeddict, [hint, *get_args(hint)]):
                yield from summary_rows(inner, get_type_hints(inner), f"{key}.")


def summary_tables():
    yield "## Keys of the summary\n\nA number that is unknown or infinite is null in the file.\n"
    common, optional = summary.Summary.__required_keys__, summary.Summary.__optional_keys__
    yield table("Keys of every run", ["key", "meaning"], summary_rows(summary.CommonSummary, common))
    yield table("Keys of some runs", ["key", "meaning"], summary_rows(summary.Summary, optional))


def results_page():
    written = RESULTS_PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    units = "## Kinds of unit\n\nThe report labels a column from `[output]`, by the kind of its unit.\n\n"
    units += grid(["unit", "meaning"], UNIT_MEANINGS.items())
    return "\n".join([written + MARK, *summary_tables(), units, *run_tables(), *compared_tables()])


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
    RESULTS_PAGE.write_text(results_page(), encoding="utf-8")
