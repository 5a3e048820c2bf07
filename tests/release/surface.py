"""What transeq offers its users, as one fact a line. `promised.txt` holds those that every later version must keep.

`python -m tests.release.surface` adds today's new facts to that file, and never takes one out.
"""

import inspect
import json
import re
import tempfile
from dataclasses import fields
from pathlib import Path
from typing import get_args

import transeq
from tests.scenario.reference import TABLES
from transeq import cli, vi
from transeq.errors import Fault
from transeq.formats.headers import SYNONYMS
from transeq.scenario import json_schema
from transeq.vi.driver import Record

PROMISED = Path(__file__).with_name("promised.txt")
FORMAT_1 = Path(__file__).with_name("format-1")

# Classes that users are given and never make, and what the package's own modules use of one another's objects.
NOT_MADE_BY_USERS = {"Comparison", "InputError", "Notice", "Result", "Solution"}
INTERNAL = {
    "Comparison": {"base", "other", "names"},
    "Problem": {"origin", "project", "scales"},
    "Residuals": {"worst"},
    "Result": {"state"},
    "Solution": {"earlier_methods", "ending"},
    "solve": {"certify", "workspace"},
}
# Between them, these and the saved scenarios write every optional table, column and key.
CHANGES = {
    "transportation": {"output.formats": ["csv", "png"]},
    "traffic": {"assignment.no_route": "drop", "output.formats": ["csv", "html", "gpkg", "geojson", "svg"]},
    "spatial-price": {"constraints.quota.min": 50, "constraints.quota.penalty": 5},
}


def promised():
    return set(PROMISED.read_text(encoding="utf-8").splitlines())


def python_facts():
    for module in transeq, vi:
        for name in module.__all__:
            path, thing = f"{module.__name__}.{name}", getattr(module, name)
            yield path
            if callable(thing) and name not in NOT_MADE_BY_USERS:
                yield from _signature(path, thing)
            if inspect.isclass(thing):
                yield from _members(path, thing)
    yield from (f"transeq.InputError.{name}" for name in vars(transeq.InputError([])))
    yield from (f"transeq.InputError is a {base.__name__}" for base in transeq.InputError.__bases__)
    yield from (f"transeq.Notice is a {base.__name__}" for base in transeq.Notice.__bases__)
    yield from (f"a fault has {field.name}" for field in fields(Fault))
    yield from (f"a progress record has {name} at {at}" for at, name in enumerate(Record._fields))


def _signature(path, function):
    hidden = {"self", *INTERNAL.get(function.__name__, ())}
    given = [each for each in inspect.signature(function).parameters.values() if each.name not in hidden]
    needed = [each.name for each in given if each.default is each.empty and each.kind is not each.VAR_KEYWORD]
    yield f"{path}() needs only {needed}"
    for at, each in enumerate(given):
        if each.kind is each.VAR_KEYWORD:
            # No caller sees its name. test_settings.py checks what callers do see of it.
            yield f"{path}() takes **settings"
            continue
        place = f" at {at}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
        yield f"{path}() takes {each.replace(annotation=each.empty)}{place}"


def _members(path, kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("transeq")]
    names = {name for base in ours for name in [*vars(base), *inspect.get_annotations(base)]}
    for name in names - INTERNAL.get(kind.__name__, set()):
        if not name.startswith("_"):
            yield f"{path}.{name}"
            if inspect.isfunction(method := getattr(kind, name, None)):
                yield from _signature(f"{path}.{name}", method)


def command_facts():
    yield from (f"exits with {code} if {status}" for status, code in cli.EXIT_CODES.items())
    yield from (f"exits with {getattr(cli, name)} if {name.lower()}" for name in ("WRONG", "BAD_INPUT", "INTERRUPTED"))
    for verb in cli.app:
        yield verb
        if not verb.startswith("-"):
            arguments = cli.app[verb].assemble_argument_collection(default_parameter=cli.app.default_parameter)
            yield f"{verb} needs only {[argument.name for argument in arguments if argument.required]}"
            for argument in arguments:
                yield from (f"{verb} {name}" for name in argument.names)
                yield from (f"{verb} {argument.name} may be {choice}" for choice in _choices(argument.hint))


def _choices(hint):
    return [hint] if isinstance(hint, str) else [choice for part in get_args(hint) for choice in _choices(part)]


def key_facts():
    schema = json_schema()
    for model, reference in schema["discriminator"]["mapping"].items():
        for path, fact in _described("scenario", {"$ref": reference}, schema["$defs"]):
            if re.fullmatch(r"scenario(\.\w+|\.data\..*)?", path):
                yield f"{model}: {path} {fact}"
            else:
                yield f"{path} {fact}"  # Sections are alike in every model that has them.


def _described(path, part, definitions):
    if name := part.get("$ref", "").rpartition("/")[2]:
        if name == "TableSource":
            yield path, "may be a table"
        yield from _described("table" if name == "TableSource" else path, definitions[name], definitions)
    if "properties" in part:
        yield path, f"needs only {sorted(part.get('required', []))}"
    if part.get("default") is not None:
        yield path, f"defaults to {json.dumps(part['default'])}"
    yield from ((path, f"may be {kind}") for kind in part.get("enum") or [part.get("type", "null")] if kind != "null")
    inner = [(f"{path}.{key}", each) for key, each in part.get("properties", {}).items()]
    inner += [(path, each) for each in part.get("anyOf", [])]
    inner += [(f"{path}[]", part.get(key)) for key in ("items", "additionalProperties")]
    for below, each in inner:
        if isinstance(each, dict):
            yield from _described(below, each, definitions)


def column_facts():
    for title, given in TABLES.items():
        layout, base = given if isinstance(given, tuple) else (given, None)
        yield f"{title}: needs only {sorted(column.name for column in layout.columns if column.required)}"
        for column in (column for column in layout.columns if not (base and base.get(column.name))):
            yield f"{title}: {column.name} is {column.kind}, and {column.default} if blank"
            yield from (f"{title}: {column.name} is also called {name}" for name in column.synonyms)
            yield from (f"{title}: {column.name} may be {choice}" for choice in column.choices)
    yield from (f"{name} is also called {other}" for name, others in SYNONYMS.items() for other in others)


def result_facts():
    with tempfile.TemporaryDirectory() as scratch:
        for scenario in sorted(FORMAT_1.glob("*/scenario.toml")):
            name = scenario.parent.name
            base, other, change = (Path(scratch, name, part) for part in ("base", "other", "change"))
            result = transeq.run(scenario, overrides={"output.formats": ["csv"]}, out=base)
            yield from _folder(name, base)
            if name in CHANGES:
                transeq.run(scenario, overrides={"output.formats": ["csv"], **CHANGES[name]}, out=other)
                transeq.compare(result, other).save(change)
                yield from _folder(name, other)
                yield from _folder(f"{name} compared", change)
        for name, limit in ("traffic", "cordon"), ("spatial-price", "quota"):
            out = Path(scratch, name, "sweep")
            transeq.sweep(
                FORMAT_1 / name / "scenario.toml", {f"constraints.{limit}.max": [90, 500]}, out=out, workers=1
            )
            yield from _folder(f"{name} swept", out)


def _folder(name, folder):
    for path in folder.iterdir():
        if path.suffix == ".csv":
            header = path.read_text(encoding="utf-8-sig").partition("\n")[0]
            yield from (f"{name}: {path.name} has {column.strip(chr(34))}" for column in header.split(","))
        elif path.suffix == ".gpkg":
            yield from _layers(f"{name}: {path.name}", path)
        elif path.name == "summary.json":
            yield from (f"{name}: summary.json has {key}" for key in _keys(json.loads(path.read_bytes())))
        elif path.suffix not in (".arrow", ".npz") and not path.name.startswith("."):
            yield f"{name}: {path.name}"


def _layers(name, path):
    import pyogrio

    return [f"{name} has the layer {layer}" for layer, _ in pyogrio.list_layers(path)]


def _keys(summary):
    for key, value in summary.items():
        yield key
        if isinstance(value, dict) and key not in ("scenario", "inputs", "tables"):
            yield from (f"{key}.{inner}" for inner in value)


AREAS = {
    "python": python_facts,
    "command": command_facts,
    "key": key_facts,
    "column": column_facts,
    "result": result_facts,
}


def offered(area):
    return {f"{area} {fact}" for fact in AREAS[area]()}


if __name__ == "__main__":
    facts = promised().union(*map(offered, AREAS))
    PROMISED.write_text("".join(f"{fact}\n" for fact in sorted(facts)), encoding="utf-8")
