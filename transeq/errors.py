"""What can be wrong with the input, and how it is collected so that all of it is told at once."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Literal, Self

MOST_FAULTS_SHOWN = 20

Level = Literal["note", "warning"]


@dataclass(frozen=True)
class Fault:
    """One thing wrong with the input, and where it is. `row` counts as a spreadsheet does, from 1."""

    message: str
    file: str | None = None
    row: int | None = None
    column: str | None = None
    value: str | None = None
    suggestion: str | None = None

    def __str__(self) -> str:
        place = [self.file, self.row and f"row {self.row}", self.column and f"column {self.column}"]
        where = ", ".join(part for part in place if part)
        what = self.message if self.value is None else f"{self.value!r} {self.message}"
        return ": ".join(filter(None, [where, what])) + "." + (f" {self.suggestion}" if self.suggestion else "")


class InputError(ValueError):
    """The input cannot be used. `faults` holds the first faults found, and `count` says how many there are."""

    def __init__(self, faults: Fault | Iterable[Fault], count: int = 0) -> None:
        found = (faults,) if isinstance(faults, Fault) else tuple(faults)
        self.faults = found[:MOST_FAULTS_SHOWN]
        self.count = max(count, len(found))
        super().__init__(self.faults, self.count)

    def __str__(self) -> str:
        hidden = self.count - len(self.faults)
        return "\n".join([*map(str, self.faults), *([f"... and {hidden:,} more."] if hidden else [])])


class Notice(str):
    """A sentence for the user, which reads as a string. Programs go by its `level` and its `code`, which are stable.

    A note tells of a choice made for the user. A warning tells of something that is probably not what was meant, and
    as a string it starts with "Warning: ". `text` is the sentence without that.
    """

    code: str
    text: str
    level: Level

    def __new__(cls, code: str, text: str, level: Level = "note") -> Self:
        notice = super().__new__(cls, f"Warning: {text}" if level == "warning" else text)
        notice.code = code
        notice.text = text
        notice.level = level
        return notice

    def __getnewargs__(self) -> tuple[Any, ...]:
        return self.code, self.text, self.level


@dataclass
class Findings:
    """The faults and notices of one run. A notice tells of a choice made for the user; a fault stops the run."""

    faults: list[Fault] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    count: int = 0

    def add(self, *faults: Fault, count: int = 0) -> None:
        """Record faults. `count` is their number, where only the first few of a kind are spelt out."""
        self.faults.extend(faults)
        self.count += max(count, len(faults))

    def notice(self, code: str, text: str) -> None:
        self.tell(Notice(code, text))

    def warn(self, code: str, text: str) -> None:
        self.tell(Notice(code, text, "warning"))

    def tell(self, notice: Notice) -> None:
        if notice not in self.notices:
            self.notices.append(notice)

    def raise_faults(self) -> None:
        if self.faults:
            raise InputError(self.faults, self.count)
