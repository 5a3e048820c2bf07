"""Changing single keys of a scenario before it is checked: for `--set`, sweeps, variants and `extends` alike."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace
from typing import Any

from transeq.errors import Fault, Findings, InputError
from transeq.scenario.toml import parse_value
from transeq.tables.ids import did_you_mean, listed

Change = tuple[str, Any]
Overrides = Mapping[str, Any] | Iterable[str | Change]
NAMED_LISTS = ("constraints", "classes", "commodities")
# Each of these is one setting, though it is written as a table of keys.
WHOLE_VALUES = ("where", "weight", "banned", "columns")


def apply(document: dict[str, Any], overrides: Overrides, findings: Findings, origin: str) -> None:
    """Set each dotted key, given in a mapping or as `KEY=VALUE`. None, or nothing after `=`, removes the key."""
    for change in in_order(overrides):
        try:
            key, value = _split(change) if isinstance(change, str) else change
            _set(document, key, value)
        except InputError as error:
            findings.add(*(replace(fault, file=origin) for fault in error.faults))


def in_order(overrides: Overrides) -> list[str | Change]:
    return list(overrides.items() if isinstance(overrides, Mapping) else overrides)


def as_overrides(changes: Mapping[str, Any]) -> Iterator[Change]:
    """Part of a scenario, as the overrides that lay it over another. Empty text removes a key."""
    for key, value in changes.items():
        if key in NAMED_LISTS and value and isinstance(value, list) and all(map(_has_name, value)):
            yield from ((f"{key}.{entry['name']}", entry) for entry in value)
        elif key in NAMED_LISTS and isinstance(value, dict):
            for name, entry in value.items():
                yield from _leaves(f"{key}.{name}", entry)
        else:
            yield from _leaves(key, value)


def _has_name(entry: Any) -> bool:
    return isinstance(entry, dict) and "name" in entry


def _leaves(key: str, value: Any) -> Iterator[Change]:
    if not isinstance(value, dict) or "file" in value or key.rpartition(".")[2] in WHOLE_VALUES:
        yield key, None if isinstance(value, str) and not value else value
        return
    for name, inner in value.items():
        yield from _leaves(f'{key}."{name}"' if "." in name else f"{key}.{name}", inner)


def _split(assignment: str) -> Change:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals or not key:
        raise InputError(Fault("is not KEY=VALUE", value=assignment, suggestion="Try solver.method=adm."))
    return key, parse_value(text) if text else None


def _set(document: dict[str, Any], key: str, value: Any) -> None:
    head, _, rest = key.partition(".")
    if head in ("extends", "variants"):
        raise InputError(Fault("can be set only at the top of a scenario file", value=head))
    if head not in NAMED_LISTS or not rest:
        _set_within(document, key, value)
    elif isinstance(value, dict) and str(value.get("name")) == rest:
        _merge_entry(document, head, value)
    else:
        entry, key = _named(document.get(head), head, rest)
        if key:
            _set_within(entry, key, value)
        elif value is None:
            document[head] = [other for other in document[head] if other is not entry]
        else:
            raise InputError(Fault(f"name a key of {head}.{rest}, as in {head}.{rest}.max=100"))


def _set_within(section: dict[str, Any], key: str, value: Any) -> None:
    parts = [quoted or plain for quoted, plain in re.findall(r'"([^"]+)"|([^.]+)', key)]
    *path, last = parts or [key]
    for name in path:
        inner = section.get(name, {})
        section[name] = dict(inner) if isinstance(inner, dict) else _spelt_out(inner)
        section = section[name]
    if value is not None:
        section[last] = value
    elif section.pop(last, None) is None:
        raise InputError(Fault("has no value, and is not there to be removed", value=key))


def _merge_entry(document: dict[str, Any], kind: str, given: dict[str, Any]) -> None:
    """Change the entry of this name, or else add it."""
    entry = _by_name(document.get(kind)).get(str(given["name"]))
    if entry is None:
        earlier = document.get(kind, [])
        document[kind] = [*(earlier if isinstance(earlier, list) else [earlier]), dict(given)]
        return
    for name, inner in given.items():
        for key, value in _leaves(name, inner):
            _set_within(entry, key, value)


def _spelt_out(source: Any) -> dict[str, Any]:
    """A table given by its shorthand, so that keys such as `sheet` can be added."""
    return {"file" if isinstance(source, str) else "content": source}


def _by_name(entries: Any) -> dict[str, dict[str, Any]]:
    given = entries if isinstance(entries, list) else []
    return {str(entry.get("name")): entry for entry in given if isinstance(entry, dict)}


def _named(entries: Any, kind: str, key: str) -> tuple[dict[str, Any], str]:
    """The entry that `key` starts with, and the rest of the key. A name may itself hold dots."""
    named = _by_name(entries)
    fitting = [name for name in named if f"{key}.".startswith(f"{name}.")]
    name = max(fitting, key=len, default=None)
    if name:
        return named[name], key[len(name) + 1 :]
    wanted = key.partition(".")[0]
    advice = did_you_mean(wanted, named) or f"The scenario has: {listed(named) or 'none'}."
    raise InputError(Fault(f"names none of the {kind}", value=wanted, suggestion=advice))
