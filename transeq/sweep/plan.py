"""Which runs a sweep makes, what each is called, and which neighbour each starts from."""

import hashlib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from transeq.errors import Fault, Findings, InputError, Notice
from transeq.scenario import Overrides, Scenario, ScenarioLike
from transeq.scenario.document import BASE, Document, read_document
from transeq.scenario.load import check
from transeq.scenario.overrides import Change, in_order
from transeq.sweep.values import MOST_RUNS, SweptValues, Vary, is_number, read_axes, spelt, texts

VARIANT = "variant"
# One run in this many starts cold. More would leave workers idle, waiting on their neighbours.
STRETCH = 5
# A run's folder is named by its settings, cut to keep paths short, and a hash that tells apart those cut alike.
MOST_NAME_CHARACTERS = 60
HASH_CHARACTERS = 8


class VariedBound(NamedTuple):
    """What a key such as `constraints.cordon.max` sets: `max`, `min` or `factor`, of the constraint of that name."""

    constraint: str
    setting: str


def bound_set_by(key: str) -> VariedBound | None:
    found = re.fullmatch(r"constraints\.(.+)\.(max|min|factor)", key)
    return VariedBound(*found.groups()) if found else None


def constraint_changed_by(key: str, names: Iterable[str]) -> str | None:
    """The constraint that a dotted key belongs to. A name may hold dots, so as in overrides it is the longest."""
    fitting = [name for name in names if key.startswith(f"constraints.{name}.")]
    return max(fitting, key=len, default=None)


@dataclass(frozen=True)
class PlannedRun:
    """`settings` has the value of each axis. `parent` is the position of the run that it starts from."""

    settings: dict[str, Any]
    parent: int | None

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={spelt(value)}" for key, value in self.settings.items())

    @property
    def name(self) -> str:
        """Safe as a folder's name on any system, and the same whatever other runs the sweep has."""
        changed = {key: value for key, value in self.settings.items() if (key, value) != (VARIANT, BASE)}
        settings = sorted((key, spelt(value)) for key, value in changed.items())
        words = [value if key == VARIANT else f"{key.rpartition('.')[2]}-{value}" for key, value in settings]
        safe = re.sub(r"[^A-Za-z0-9_-]+", "-", "_".join(words))
        stem = safe[:MOST_NAME_CHARACTERS].strip("-") or BASE
        digest = hashlib.sha256(ascii(settings).encode()).hexdigest()
        return f"{stem}-{digest[:HASH_CHARACTERS]}"


@dataclass(frozen=True)
class SweepPlan:
    """`axes` has the values of each varied key, after those of `variant` if there are any."""

    document: Document
    overrides: list[str | Change]
    axes: SweptValues
    runs: list[PlannedRun]
    notices: list[Notice]

    def scenario(self, run: PlannedRun) -> Scenario:
        findings = Findings()
        varied = dict(run.settings)
        document = self.document.variant(varied.pop(VARIANT, BASE), findings)
        document = document.changed(self.overrides, findings, "--set")
        document = document.changed(varied, findings, "--vary")
        scenario = check(document, findings)
        findings.raise_faults()
        return scenario


def make_plan(scenario: ScenarioLike, vary: Vary, variants: Iterable[str], overrides: Overrides) -> SweepPlan:
    findings = Findings()
    document = read_document(scenario, findings)
    findings.raise_faults()
    chosen = list(dict.fromkeys(texts(variants)))
    axes = _axes(document, read_axes(vary), chosen)
    count = math.prod(len(values) for values in axes.values())
    if count > MOST_RUNS:
        raise InputError(Fault(f"the sweep has {count:,} runs, and the most is {MOST_RUNS:,}"))
    return SweepPlan(document, in_order(overrides), axes, _runs(axes), findings.notices)


def _runs(axes: SweptValues) -> list[PlannedRun]:
    """Every combination, each starting from a neighbour along the main axis. Variants start from the first of them."""
    keys = list(axes)
    along = main_axis(axes)
    length = len(axes[along])
    later_keys = keys[keys.index(along) + 1 :]
    stride = math.prod(len(axes[key]) for key in later_keys)  # between the positions of neighbours

    runs = []
    for position, values in enumerate(product(*axes.values())):
        index = position // stride % length
        step = -index if along == VARIANT else _step_to_parent(index, length)
        parent = position + step * stride if step else None
        runs.append(PlannedRun(dict(zip(keys, values, strict=True)), parent))
    return runs


def main_axis(axes: SweptValues) -> str:
    """The key along which the curve runs: a bound if one is varied, else the numbers with the most values."""

    def merit(key: str) -> list[int]:
        values = axes[key]
        varies = len(values) > 1
        is_numeric = all(map(is_number, values))
        is_bound = bound_set_by(key) is not None
        return [varies, is_numeric, is_bound, len(values)]

    return max(axes, key=merit)


def _axes(document: Document, varied: SweptValues, chosen: list[str]) -> SweptValues:
    if VARIANT in varied:
        raise InputError(Fault("is not a key", "--vary", value=VARIANT, suggestion="Choose variants with --variant."))
    for name in chosen:
        document.variant(name, Findings())  # An unknown name stops the sweep; other faults, only their runs.
    if chosen or document.variants:
        return {VARIANT: chosen or [BASE, *document.variants], **varied}
    if not varied:
        advice = "Give --vary KEY=VALUES, or write [variants.NAME] in the scenario."
        raise InputError(Fault("there is nothing to sweep", suggestion=advice))
    return varied


def _step_to_parent(index: int, count: int) -> int:
    """One step towards the middle of this value's stretch. Neither workers nor timing bear on it, so answers repeat."""
    first = index - index % STRETCH
    length = min(STRETCH, count - first)
    middle = first + (length - 1) // 2
    if index == middle:
        return 0
    return 1 if index < middle else -1
