"""Changing single keys of a scenario before it is checked."""

from collections.abc import Iterable, Mapping
from typing import Any

from transeq.errors import Fault, Findings, InputError
from transeq.scenario.toml import parse_value
from transeq.tables.ids import did_you_mean, listed

Overrides = Mapping[str, Any] | Iterable[str]
NAMED_LISTS = ("constraints", "classes", "commodities")


def apply(document: dict[str, Any], overrides: Overrides, findings: Findings) -> None:
    """Set each dotted key, given in a mapping or as `KEY=VALUE`. None, or nothing after `=`, removes the key."""
    for change in overrides.items() if isinstance(overrides, Mapping) else overrides:
        try:
            key, value = _split(change) if isinstance(change, str) else change
            _set(document, key, value)
        except InputError as error:
            findings.add(*error.faults)


def _split(assignment: str) -> tuple[str, Any]:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals or not key:
        raise InputError(Fault("is not KEY=VALUE", "--set", value=assignment, suggestion="Try solver.method=adm."))
    return key, parse_value(text) if text else None


def _set(document: dict[str, Any], key: str, value: Any) -> None:
    head, _, rest = key.partition(".")
    section = document
    if head in NAMED_LISTS and rest:
        entry, key = _named(document.get(head), head, rest)
        if not key and value is None:
            document[head] = [other for other in document[head] if other is not entry]
            return
        if not key:
            raise InputError(Fault(f"name a key of {head}.{rest}, as in {head}.{rest}.max=100", "--set"))
        section = entry
    *path, last = key.split(".")
    for name in path:
        inner = section.get(name, {})
        section[name] = section = inner if isinstance(inner, dict) else _spelt_out(inner)
    if value is not None:
        section[last] = value
    elif section.pop(last, None) is None:
        raise InputError(Fault("has no value, and is not there to be removed", "--set", value=key))


def _spelt_out(source: Any) -> dict[str, Any]:
    """A table given by its shorthand, so that keys such as `sheet` can be added."""
    return {"file" if isinstance(source, str) else "content": source}


def _named(entries: Any, kind: str, key: str) -> tuple[dict[str, Any], str]:
    """The entry that `key` starts with, and the rest of the key. A name may itself hold dots."""
    given = entries if isinstance(entries, list) else []
    named = {str(entry.get("name")): entry for entry in given if isinstance(entry, dict)}
    if name := max((name for name in named if f"{key}.".startswith(f"{name}.")), key=len, default=None):
        return named[name], key[len(name) + 1 :]
    wanted = key.partition(".")[0]
    advice = did_you_mean(wanted, named) or f"The scenario has: {listed(named) or 'none'}."
    raise InputError(Fault(f"names none of the {kind}", "--set", value=wanted, suggestion=advice))
