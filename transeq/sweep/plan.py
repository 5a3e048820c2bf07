"""Which runs a sweep makes, what each is called, and which neighbour each starts from."""

import hashlib
import math
import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import product
from typing import Any

from transeq.errors import Fault, Findings, InputError, Notice
from transeq.scenario import Overrides, Scenario, ScenarioLike
from transeq.scenario.document import BASE, Document, read_document
from transeq.scenario.load import check
from transeq.scenario.overrides import Change, in_order
from transeq.sweep.values import MOST_RUNS, Vary, is_number, read_axes, spelt, texts

VARIANT = "variant"
# One run in this many starts cold. More would leave workers idle, waiting on their neighbours.
STRETCH = 5


@dataclass(frozen=True)
class Run:
    """`settings` has the value of each axis. `parent` is the position of the run that it starts from."""

    settings: dict[str, Any]
    parent: int | None

    @property
    def label(self) -> str:
        return ", ".join(f"{key}={spelt(value)}" for key, value in self.settings.items())

    @property
    def name(self) -> str:
        """Safe as a folder's name on any system, and the same whatever other runs the sweep has."""
        settings = sorted(
            (key, spelt(value)) for key, value in self.settings.items() if (key, value) != (VARIANT, BASE)
        )
        words = "_".join(value if key == VARIANT else f"{key.rpartition('.')[2]}-{value}" for key, value in settings)
        safe = re.sub(r"[^A-Za-z0-9_-]+", "-", words)[:60].strip("-") or BASE
        return f"{safe}-{hashlib.sha256(ascii(settings).encode()).hexdigest()[:8]}"


@dataclass(frozen=True)
class Plan:
    """`axes` has the values of each varied key, after those of `variant` if there are any."""

    document: Document
    overrides: list[str | Change]
    axes: dict[str, list[Any]]
    runs: list[Run]
    notices: list[Notice]

    def scenario(self, run: Run) -> Scenario:
        findings, varied = Findings(), dict(run.settings)
        document = self.document.variant(varied.pop(VARIANT, BASE), findings)
        scenario = check(
            document.changed(self.overrides, findings, "--set").changed(varied, findings, "--vary"), findings
        )
        findings.raise_faults()
        return scenario


def make_plan(scenario: ScenarioLike, vary: Vary, variants: Iterable[str], overrides: Overrides) -> Plan:
    findings = Findings()
    document = read_document(scenario, findings)
    findings.raise_faults()
    axes = _axes(document, read_axes(vary), list(dict.fromkeys(texts(variants))))
    if (count := math.prod(map(len, axes.values()))) > MOST_RUNS:
        raise InputError(Fault(f"the sweep has {count:,} runs, and the most is {MOST_RUNS:,}"))
    keys, along = list(axes), main_axis(axes)
    stride = math.prod(len(axes[key]) for key in keys[keys.index(along) + 1 :])
    runs = []
    for position, values in enumerate(product(*axes.values())):
        index = position // stride % len(axes[along])
        step = -index if along == VARIANT else _step_to_parent(index, len(axes[along]))
        runs.append(Run(dict(zip(keys, values, strict=True)), position + step * stride if step else None))
    return Plan(document, in_order(overrides), axes, runs, findings.notices)


def main_axis(axes: dict[str, list[Any]]) -> str:
    """The key along which the curve runs: a bound if one is varied, else the numbers with the most values."""

    def merit(key: str) -> tuple[bool, bool, bool, int]:
        is_bound = key.startswith("constraints.") and key.endswith((".max", ".min", ".factor"))
        return len(axes[key]) > 1, all(map(is_number, axes[key])), is_bound, len(axes[key])

    return max(axes, key=merit)


def _axes(document: Document, varied: dict[str, list[Any]], chosen: list[str]) -> dict[str, list[Any]]:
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
    middle = first + (min(STRETCH, count - first) - 1) // 2
    return (index < middle) - (index > middle)
