"""Numbers, counts and lists as a person writes them in a sentence."""

import math
from collections.abc import Iterable
from typing import Any

import pandas as pd

from transeq.tables import ids

# Outside these sizes a number would be mostly zeros, or have more digits than a float holds, so it takes an exponent.
LEAST_IN_FULL = 1e-4
MOST_IN_FULL = 1e15


def amount(value: Any, unit: str = "", signed: bool = False, figures: int = 4) -> str:
    """A number to a few figures, or with every digit before the point. `signed` puts a plus before a positive one."""
    if pd.isna(value):
        return ""
    size = abs(value)
    sign = "+" if signed else ""
    if size == 0:
        text = "0"
    elif LEAST_IN_FULL <= size < MOST_IN_FULL:
        whole_digits = math.floor(math.log10(size)) + 1
        decimals = max(0, figures - whole_digits)
        text = f"{value:{sign},.{decimals}f}"
        if decimals:
            text = text.rstrip("0").rstrip(".")
    else:
        text = f"{value:{sign}.3g}"
    return f"{text} {unit}".rstrip()


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(names: Iterable[str], most: int = 8) -> str:
    return ids.listed(names, most, " and ")


def labelled(name: str, unit: str) -> str:
    return f"{name} ({unit})" if unit else name
