"""Writes the key and column tables of docs/scenario.md from the schema: `python -m tests.scenario.reference`."""

from collections import defaultdict
from pathlib import Path
from typing import get_args

from transeq.models.commodity import columns as commodity
from transeq.models.limits.spec import COEFFICIENTS, SHAPES, Area
from transeq.models.traffic import columns as traffic
from transeq.scenario.schema import MODELS, sections
from transeq.tables.columns import NODES
from transeq.tables.source import TableSource

PAGE = Path(__file__).parents[2] / "docs" / "scenario.md"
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


def table(title, header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return f"### {title}\n\n" + "".join(f"| {' | '.join(line)} |\n" for line in lines)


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


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
