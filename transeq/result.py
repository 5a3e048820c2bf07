"""A run's results as Python users meet them."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import fields
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from transeq.report import words
from transeq.report.answer import Answer, setting
from transeq.report.files import FORMAT_VERSION, expected_files, read_results, write_results
from transeq.report.folder import check_folder

if TYPE_CHECKING:
    from transeq.models.outcome import Outcome

Location = str | PathLike[str]


class Result(Answer):
    """Where everything flows, and what each limit is worth.

    `flows`, `prices`, `constraints` and `convergence` are the tables of the result files, and `tables` holds any
    others. `summary` has the status, residuals and totals. `links` and `nodes` are the network as it was read.
    """

    @classmethod
    def from_outcome(
        cls,
        outcome: "Outcome",
        *,
        scenario: Mapping[str, Any],
        inputs: Mapping[str, str],
        notices: Iterable[str],
        seconds: Mapping[str, float],
    ) -> Self:
        """A model's outcome, with the record of how it came about."""
        summary = {
            "format_version": FORMAT_VERSION,
            "version": version("transeq"),
            "model": scenario["model"],
            "title": scenario.get("title", ""),
            **outcome.summary,
            "seconds": {"read": 0.0, "solve": 0.0, "write": 0.0, **seconds},
        }
        given = {field.name: getattr(outcome, field.name) for field in fields(outcome)} | {"summary": summary}
        return cls(**given, scenario=scenario, inputs=inputs, notices=list(notices))

    def save(self, directory: Location, formats: Collection[str] | None = None) -> None:
        """Write the result files, whole or not at all, in place of any earlier run's.

        `formats` are those of `[output]`, and by default the scenario's own.
        """
        write_results(
            self, Path(directory), setting(self, "output", "formats", ["csv"]) if formats is None else formats
        )

    def __repr__(self) -> str:
        return "\n".join(map(words.printable, [f"{words.title(self)}: {self.status}", *words.account(self)]))


def load_results(directory: Location) -> Result:
    """Read back the results that a run wrote."""
    return Result(**read_results(Path(directory)))


def check_destination(directory: Location, formats: Collection[str]) -> None:
    """Raise `InputError` now, rather than after a long run, if results could not be saved there."""
    check_folder(Path(directory), expected_files(formats))
