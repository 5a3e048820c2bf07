"""A scenario as it is written, laid over those that it extends, and not yet checked."""

import os
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from transeq.errors import Fault, Findings, InputError
from transeq.formats.files import read_bytes, refuse
from transeq.formats.text import to_utf8
from transeq.scenario import toml
from transeq.scenario.overrides import Overrides, apply, as_overrides
from transeq.scenario.schema import MODELS, section_of
from transeq.tables.ids import did_you_mean, listed
from transeq.tables.source import TableSource

ScenarioLike = str | os.PathLike[str] | Mapping[str, Any]
BASE = "base"
MOST_SCENARIO_BYTES = 2**24
MOST_DEPTH = 20


@dataclass(frozen=True)
class Document:
    """Relative paths in `keys` start from `folder`. `texts` has each file's name and text, the base last."""

    keys: dict[str, Any]
    variants: dict[str, dict[str, Any]]
    folder: Path
    texts: list[tuple[str | None, str]]

    @property
    def file(self) -> str | None:
        """The name of its own file; None for a dictionary."""
        name, _ = self.texts[0]
        return name

    def variant(self, name: str, findings: Findings) -> "Document":
        """`base` is the scenario itself."""
        if name != BASE and name not in self.variants:
            advice = did_you_mean(name, self.variants) or f"It has: {listed([BASE, *self.variants], 10)}."
            raise InputError(Fault("is not one of its variants", self.file, value=name, suggestion=advice))
        return self.changed(as_overrides(self.variants.get(name, {})), findings, f"variants.{name}")

    def changed(self, overrides: Overrides, findings: Findings, origin: str) -> "Document":
        """A copy with these overrides. Their faults are laid at `origin`."""
        keys = plain(self.keys)
        apply(keys, overrides, findings, origin)
        return replace(self, keys=plain(keys))

    def placed(self, fault: Fault, key: Any) -> Fault:
        """The fault in the nearest file that sets this key, and at its line if only one does."""
        for name, text in self.texts:
            rows = _rows_setting(key, text) if isinstance(key, str) else []
            if rows:
                return replace(fault, file=name, row=rows[0] if len(rows) == 1 else None)
        return replace(fault, file=self.file)


def _rows_setting(key: str, text: str) -> list[int]:
    """The lines that set a key of this name, or head a section of it, in any section."""
    setting = re.compile(rf"(^|[\s{{,.\[]){re.escape(key)}\s*[=\]]")
    without_comments = [line.partition("#")[0] for line in text.split("\n")]
    return [row for row, line in enumerate(without_comments, 1) if setting.search(line)]


def read_document(scenario: ScenarioLike, findings: Findings, heirs: tuple[Path, ...] = ()) -> Document:
    """`heirs` are the files that led here through `extends`."""
    if isinstance(scenario, Mapping):
        given = scenario
        text = ""
        name = None
        folder = Path.cwd()
    else:
        path = Path(scenario).absolute()
        given, text = _read(path, findings)
        name = path.name
        folder = path.parent
        heirs = (*heirs, path.resolve())
    keys = plain(given)
    parent = keys.pop("extends", None)
    variants = keys.pop("variants", {})
    own = Document(keys, variants, folder, [(name, text)])
    _check_variants(own)
    if parent is None:
        return own
    base = read_document(_base_path(parent, own, heirs), findings, heirs)
    model = keys.get("model", base.keys.get("model"))
    if schema := MODELS.get(str(model)):
        _anchor(base.keys, schema, base.folder)
    merged = base.changed(as_overrides(keys), findings, name or "the scenario")
    return replace(own, keys=merged.keys, texts=[*own.texts, *base.texts])


def _check_variants(document: Document) -> None:
    variants: Any = document.variants
    if not isinstance(variants, dict) or not all(isinstance(changes, dict) for changes in variants.values()):
        fault = Fault("each variant must be a table of keys", suggestion="Start each with [variants.NAME].")
        raise InputError(document.placed(fault, "variants"))
    if BASE in variants:
        fault = Fault(f"no variant may be called {BASE}, which names the scenario itself")
        raise InputError(document.placed(fault, BASE))


def _base_path(parent: Any, heir: Document, heirs: tuple[Path, ...]) -> Path:
    if not isinstance(parent, str) or not parent or "\0" in parent:
        raise InputError(heir.placed(Fault("extends must be the path of one scenario, in quotes"), "extends"))
    path = heir.folder / parent.replace("\\", "/")
    if Path(os.path.realpath(path)) in heirs or len(heirs) > MOST_DEPTH:
        chain = " extends ".join(file.name for file in (*heirs, path))
        raise InputError(heir.placed(Fault(f"the scenarios extend one another without end: {chain}"), "extends"))
    return path


def _anchor(section: Any, schema: type[BaseModel], folder: Path) -> None:
    """Make the paths absolute, so that they hold in a scenario in another folder."""
    entries = section if isinstance(section, list) else [section]
    for entry in entries:
        if not isinstance(entry, dict):
            continue
        for key, field in schema.model_fields.items():
            inner = section_of(field.annotation)
            value = entry.get(key)
            is_path = issubclass(inner, TableSource) if inner else key == "file"
            if is_path and isinstance(value, str) and value:
                entry[key] = str(folder / value.replace("\\", "/"))
            elif inner:
                _anchor(value, inner, folder)


def _read(path: Path, findings: Findings) -> tuple[dict[str, Any], str]:
    def tell_encoding(_: str) -> None:
        findings.notice("encoding-assumed", f"{path.name} was read as Windows-1252.")

    try:
        data = read_bytes(path, {}, MOST_SCENARIO_BYTES)
        text = to_utf8(data, None, tell_encoding).decode()
        return toml.parse(text), text
    except InputError as error:
        raise InputError(
            replace(fault, file=path.name, suggestion=_meant(path) or fault.suggestion) for fault in error.faults
        ) from None


def _meant(path: Path) -> str | None:
    """The scenario that was meant by its folder, by its name with no suffix, or by one of its tables."""
    if path.suffix == ".toml":
        return None
    with suppress(OSError):
        folder = path if path.is_dir() else path.parent
        near = sorted(folder.glob("*.toml"))
        meant = [file for file in near if file.stem == path.name] or near
        if meant:
            return f"A scenario is a TOML file, such as {meant[0]}."
    return "A scenario is a TOML file: `transeq init` writes one."


def plain(value: Any, depth: int = 0) -> Any:
    """A copy in TOML's own types, which leaves the caller's dictionary as it was."""
    if depth > MOST_DEPTH:
        refuse("the scenario is nested too deeply")
    if isinstance(value, Mapping):
        return {str(key): plain(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | set | range):
        return [plain(item, depth + 1) for item in value]
    if isinstance(value, np.generic) or getattr(value, "ndim", None) == 1:
        return value.tolist()
    return os.fspath(value) if isinstance(value, os.PathLike) else value
