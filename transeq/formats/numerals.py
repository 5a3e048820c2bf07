"""Numbers as people write them: with either decimal mark, grouped thousands, a currency sign or a percent sign."""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from transeq.arrays import Flags, Floats
from transeq.tables.text import letters

PLAIN = r"(?i)^[+-]?((\d+\.?\d*|\.\d+)(e[+-]?\d+)?|inf|infinity)$"
CURRENCY = r"^([+-]?)[$€£¥][\s\p{Zs}]*|[\s\p{Zs}]*[$€£¥]$"
SPACED = r"^[+-]?\d{1,3}([\p{Zs}'\x{2019}]\d{3})+([.,]\d*)?$"
SAMPLE = 1000
OTHER_MARK = {".": ",", ",": "."}


def tidy(cells: Any) -> Any:
    """Without currency signs and the spaces that group digits, and with a plain minus."""
    if not letters(cells).translate(None, b"+-.,0123456789eE"):
        return cells
    cells = pc.replace_substring_regex(pc.replace_substring(cells, "\N{MINUS SIGN}", "-"), CURRENCY, r"\1")
    cells = pc.replace_substring_regex(cells, r"^\(([\d.,]+)\)$", r"-\1")
    joined = pc.replace_substring_regex(cells, r"[\p{Zs}'\x{2019}]", "")
    return pc.if_else(pc.match_substring_regex(cells, SPACED), joined, cells)


def _grouped(by: str) -> str:
    """Groups of three, or of two as in India, and any decimals."""
    return rf"^[+-]?[1-9]\d{{0,2}}([{by}]\d{{2,3}})*[{by}]\d{{3}}([{OTHER_MARK[by]}]\d*)?$"


def two_readings(cells: Any, mark: str) -> Flags:
    """The cells, such as 1,234, in which `mark` could be the decimal mark or could group thousands."""
    if not any(one.encode() in letters(cells) for one in mark):
        return np.zeros(len(cells), bool)
    return matches(cells, rf"^[+-]?[1-9]\d{{0,2}}[{mark}]\d{{3}}$")


def shown_mark(columns: Iterable[Any]) -> str | None:
    """The decimal mark that most cells show beyond doubt, if any cell does."""
    votes = dict.fromkeys(OTHER_MARK, 0)
    for column in columns:
        marks = letters(column)
        if b"," not in marks and b"." not in marks:
            continue
        # A column whose first cells show a mark need not be searched to the end.
        cells = column[:SAMPLE] if len(column) > SAMPLE and shown_mark([column[:SAMPLE]]) else column
        for mark, other in OTHER_MARK.items():
            marked = matches(cells, rf"^[+-]?\d*[{mark}]\d+([eE][+-]?\d+|.?%)?$|{_grouped(other)}")
            if marked.any():
                votes[mark] += int((marked & ~two_readings(cells, f"{mark}{other}")).sum())
    return max(votes, key=votes.__getitem__) if any(votes.values()) else None


def parse(cells: Any, mark: str) -> Floats:
    """The cells' values, with NaN for a blank and for what is no number under this decimal mark."""
    other = OTHER_MARK[mark]
    if other.encode() not in letters(cells):
        with suppress(pa.ArrowInvalid):
            return _floats(cells if mark == "." else pc.replace_substring(cells, ",", "."))
    percent = matches(cells, "%$")
    cells = pc.replace_substring_regex(cells, r"[\s\p{Zs}]*%$", "") if percent.any() else cells
    cells = pc.if_else(matches(cells, _grouped(other)), pc.replace_substring(cells, other, ""), cells)
    stray = matches(cells, f"[{other}]")
    cells = pc.replace_substring(cells, ",", ".")
    values = _floats(pc.if_else(matches(cells, PLAIN) & ~stray, cells, None))
    return np.where(percent, values / 100, values)


def matches(cells: Any, pattern: str) -> Flags:
    return np.asarray(pc.match_substring_regex(cells, pattern).fill_null(False))


def _floats(cells: Any) -> Floats:
    return np.asarray(cells.cast(pa.float64()).to_numpy(zero_copy_only=False))
