"""The values that each varied key takes: lists and ranges, typed on a command line or given in Python."""

import re
from collections.abc import Iterable, Iterator, Mapping
from decimal import Decimal
from typing import Any, NoReturn

from transeq.errors import Fault, InputError
from transeq.scenario.document import plain
from transeq.scenario.toml import parse_value

Vary = Mapping[str, Iterable[Any]] | Iterable[str]
# Each varied key, with its values.
SweptValues = dict[str, list[Any]]
# More is nearly always a mistaken step in a range.
MOST_RUNS = 10_000
_NUMBER = r"\s*[-+]?(?:\d{1,30}(?:\.\d{0,30})?|\.\d{1,30})(?:[eE][-+]?\d{1,2})?\s*"
_RANGE = re.compile(rf"{_NUMBER}(:{_NUMBER})+")
# A quoted string, or any one character.
_TOKEN = re.compile(r"""(?<!\w)(?:"[^"]*"|'[^']*')|.""", re.DOTALL)


def read_axes(vary: Vary) -> SweptValues:
    """Each key, with its values in the order given."""
    assignments = vary.items() if isinstance(vary, Mapping) else map(_split, texts(vary))
    axes: SweptValues = {}
    for key, given in assignments:
        if key in axes:
            _refuse(key, "is varied twice", "Give all its values at once, with commas between them.")
        if not isinstance(given, Iterable):
            _refuse(key, "needs a list of values")
        values = list(_typed(given)) if isinstance(given, str) else plain(list(given))
        if not values:
            _refuse(key, "has no values")
        if len({spelt(value) for value in values}) < len(values):
            _refuse(key, "has the same value twice", "Commas part the values, so write 4000 and not 4,000.")
        axes[key] = values
    return axes


def texts(given: Iterable[str]) -> list[str]:
    return [given] if isinstance(given, str) else list(given)


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def spelt(value: Any) -> str:
    """A value as it is shown, in which 4000 and 4000.0 are one."""
    if isinstance(value, bool) or value is None:
        return str(value).lower()
    return str(value).removesuffix(".0") if isinstance(value, float) else str(value)


def _split(assignment: str) -> tuple[str, str]:
    key, equals, values = (part.strip() for part in assignment.partition("="))
    if not (key and equals):
        _refuse(assignment, "is not KEY=VALUES", "Try constraints.cordon.max=4000,5000 or ...=4000:6000:500.")
    return key, values


def _typed(text: str) -> Iterator[Any]:
    for item in _items(text):
        if not item:
            _refuse(text, "has an empty value", "Write values such as 4000,5000,6000.")
        if _RANGE.fullmatch(item):
            yield from _steps(item)
        else:
            yield parse_value(item)


def _items(text: str) -> list[str]:
    """The text between commas, but for those within quotes or brackets."""
    items = [""]
    depth = 0
    for token in _TOKEN.findall(text):
        if token in ("[", "{"):
            depth += 1
        elif token in ("]", "}"):
            depth -= 1
        if token == "," and not depth:
            items.append("")
        else:
            items[-1] += token
    return [item.strip() for item in items]


def _steps(text: str) -> list[int | float]:
    """FIRST:LAST:STEP, with both ends. In decimals, so that steps of 0.1 arrive at 0.3."""
    numbers = [Decimal(part.strip()) for part in text.split(":")]
    if len(numbers) != 3 or not numbers[2]:
        _refuse(text, "is not a range", "Write FIRST:LAST:STEP, with a step that is not zero.")
    first, last, step = numbers
    step = step.copy_sign(last - first)
    count = int((last - first) / step) + 1
    if count > MOST_RUNS:
        _refuse(text, f"has {count:,} values, and the most is {MOST_RUNS:,}", "The third number is the step.")
    kind = int if first == int(first) and step == int(step) else float
    return [kind(first + step * index) for index in range(count)]


def _refuse(value: str, problem: str, advice: str | None = None) -> NoReturn:
    raise InputError(Fault(problem, "--vary", value=value, suggestion=advice))
