"""From a file or a dictionary to a checked scenario: patch first, then validate."""

from pathlib import Path
from typing import Any

from pydantic import ValidationError

from transeq.errors import Fault, Findings, InputError
from transeq.scenario.document import BASE, Document, ScenarioLike, read_document
from transeq.scenario.mistakes import find_mistakes
from transeq.scenario.overrides import Overrides
from transeq.scenario.schema import MODELS, Scenario
from transeq.tables.ids import did_you_mean

# Mending one mistake may uncover another, as a misspelt section does those within it.
MOST_MENDINGS = 3


def load(
    scenario: ScenarioLike, overrides: Overrides = (), findings: Findings | None = None, variant: str | None = None
) -> Scenario:
    """The scenario, with absolute paths. Those of a dictionary start from the working folder.

    Given `findings`, it records there the faults that leave the scenario readable, so that the tables' can join them.
    """
    found = Findings() if findings is None else findings
    document = read_document(scenario, found)
    document = document.variant(BASE if variant is None else variant, found)
    document = document.changed(overrides, found, "--set")
    checked = check(document, found)
    if findings is None:
        found.raise_faults()
    return checked


def check(document: Document, findings: Findings) -> Scenario:
    """Record the document's faults, and raise all if they leave no scenario. Its keys are mended in passing."""
    checked, faults = _validate(document.keys, document.folder)
    findings.add(*(document.placed(fault, key) for key, fault in faults))
    if checked is None:
        raise InputError(findings.faults)
    return checked


def _validate(document: dict[str, Any], folder: Path) -> tuple[Scenario | None, list[tuple[Any, Fault]]]:
    """The scenario, once its mistakes are mended or left out, and a fault for each with the key that it is at."""
    model = document.get("model")
    if not isinstance(model, str) or model not in MODELS:
        return None, [("model", _unknown_model(model))]
    faults: list[tuple[Any, Fault]] = []
    for _ in range(MOST_MENDINGS):
        try:
            return MODELS[model].model_validate(document, context={"folder": folder}), faults
        except ValidationError as error:
            mistakes = find_mistakes(error, document, MODELS[model])
        # What is wrong only after a key was left out is not the user's doing.
        faults = faults or [(mistake.key, mistake.fault(model)) for mistake in mistakes if not mistake.harmless]
        for mistake in mistakes:
            mistake.mend()
    return None, faults or [(None, Fault("has too many numbers where text is wanted"))]


def _unknown_model(model: Any) -> Fault:
    what = "missing" if model is None else f"{repr(model)[:60]}, which is not known"
    choices = ", ".join(f'"{name}"' for name in MODELS)
    return Fault(f"model is {what}", suggestion=did_you_mean(str(model), MODELS) or f"It is one of {choices}.")
