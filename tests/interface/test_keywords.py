"""The keywords of `traffic`, `transportation` and `spatial_price`, and their types, are held to the schema."""

import inspect
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Literal, get_args, get_origin, get_type_hints, is_typeddict

import pytest

import transeq
from transeq.scenario.schema import MODELS, section_of

FUNCTIONS = {model: getattr(transeq, model.replace("-", "_")) for model in MODELS}
MANUAL = Path(__file__).parents[2] / "docs/python.md"


def named_parameters(function):
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind is not each.VAR_KEYWORD]


def scenario_fields(model):
    """The keys of a scenario, with those of `[data]` in its place."""
    fields = dict(MODELS[model].model_fields)
    data = fields.pop("data").annotation
    del fields["model"]
    return fields | data.model_fields


def typed_dicts(hint):
    return {hint} if is_typeddict(hint) else {found for part in get_args(hint) for found in typed_dicts(part)}


def choices(hint):
    if get_origin(hint) is Literal:
        return set(get_args(hint))
    return {choice for part in get_args(hint) for choice in choices(part)}


def differences(path, hint, annotation):
    """Where the type of a keyword or of a key says other than the schema."""
    if choices(hint) != choices(annotation):
        yield f"{path} has other choices"
    plain = {str, int, float, bool}
    if (plain & {annotation, *get_args(annotation)}) - {hint, *get_args(hint)} and get_origin(hint) is not Mapping:
        yield f"{path} lacks a type"
    section = section_of(annotation)
    if section is None:
        return
    if len(typed_dicts(hint)) != 1:
        yield f"{path} has no TypedDict"
        return
    (keys,) = typed_dicts(hint)
    hints = get_type_hints(keys)
    fields = section.model_fields
    yield from (f"{path}.{key} is not in both" for key in hints.keys() ^ fields.keys())
    if keys.__required_keys__ != {key for key, field in fields.items() if field.is_required()}:
        yield f"{path} requires other keys"
    for key in hints.keys() & fields.keys():
        yield from differences(f"{path}.{key}", hints[key], fields[key].annotation)


@pytest.mark.parametrize("model", MODELS)
def test_a_function_takes_every_key_of_its_scenario_and_every_option_of_run(model):
    options = set(named_parameters(transeq.run)) - {"scenario"}
    assert set(named_parameters(FUNCTIONS[model])) == scenario_fields(model).keys() | options


@pytest.mark.parametrize("model", MODELS)
def test_the_types_have_the_keys_and_choices_of_the_schema(model):
    hints = get_type_hints(FUNCTIONS[model])
    fields = scenario_fields(model)
    assert [found for key in fields for found in differences(key, hints[key], fields[key].annotation)] == []


@pytest.mark.parametrize("function", [*FUNCTIONS.values(), transeq.run, transeq.sweep])
def test_help_explains_each_parameter(function):
    arguments = inspect.getdoc(function).partition("Args:\n")[2].partition("\n\n")[0]
    assert re.findall(r"(?m)^    (\w+): \S", arguments) == named_parameters(function)


@pytest.mark.parametrize("model", MODELS)
def test_the_manual_names_each_parameter(model):
    named = re.findall(r"`(\w+)`", MANUAL.read_text(encoding="utf-8"))
    assert set(named_parameters(FUNCTIONS[model])) <= set(named)
