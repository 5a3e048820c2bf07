"""TOML as editors save it and people type it."""

import re
import tomllib
from typing import Any

from transeq.formats.files import refuse

WINDOWS_PATH = re.compile(r'(=[ \t]*")([^"\n]{1,4096}\.[A-Za-z]\w{1,7})(?=")')
DELIBERATE_ESCAPE = re.compile(r"\\\\|\\u[0-9a-fA-F]{4}")
HINTS = (
    ("\N{NO-BREAK SPACE}", "It holds a no-break space: type the line afresh."),
    (r"[\u2018\u2019\u201c\u201d\u201e]", 'Use plain quotes ("), not curly ones.'),
    (r"=\s*-?\d+,\d", "Numbers take a decimal point, and no grouping commas."),
    (r"=\s*-?\.\d", "Write a digit before the decimal point."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*(?!true|false)[A-Za-z./]", "Put text in quotes."),
    (r"^\s*\[(constraints|classes|commodities)\]", "Each entry of a list starts with double brackets, [[...]]."),
    (r"\\", "Put text with a backslash in single quotes."),
)


def parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(WINDOWS_PATH.sub(_keep_backslashes, text))
    except RecursionError:
        refuse("is nested too deeply")
    except ValueError as error:
        cause, _, place = str(error).partition(" (at ")
        number = re.match(r"line (\d+)", place)  # tomllib gives the place only in words.
        row = int(number[1]) if number else len(text.rstrip().split("\n"))
        line = text.split("\n")[row - 1]
        hint = next((hint for pattern, hint in HINTS if re.search(pattern, line[:200])), None)
        refuse(f"{line.strip()[:80]!r} is not valid TOML ({cause[:200]})", hint, row)


def _keep_backslashes(found: re.Match[str]) -> str:
    r"""In "data\nodes.csv" nobody means a line break."""
    literal = "\\" in DELIBERATE_ESCAPE.sub("", found[2])
    return found[1] + found[2].replace("\\", "\\\\") if literal else found[0]


def parse_value(text: str) -> Any:
    """A value on the command line, where text needs no quotes."""
    try:
        document = tomllib.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text
    return document["value"] if len(document) == 1 else text
