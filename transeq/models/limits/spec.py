"""A `[[constraints]]` entry."""

from typing import Literal

from pydantic import Field

from transeq.tables.columns import Layout
from transeq.tables.source import Strict, TableSource

Cell = str | int | float | bool
Where = dict[str, Cell | list[Cell]]


class Constraint(Strict):
    """A limit on the weighted sum of flows over some links, or on each of them."""

    name: str = Field(min_length=1)
    """The name of its row in the results."""
    links: list[str | int] | None = None
    """The ids of the links that it covers. With no selector, it covers every link."""
    where: Where | None = None
    """Covers the links whose columns hold these values."""
    each: bool = False
    """One limit for each selected link, not one on their sum."""
    weight: float | str = 1.0
    """What one unit of flow counts for: a number, or a column of the links table."""
    max: float | str | None = None
    """The upper bound. With `each`, a column may give it."""
    min: float | str | None = None
    """The lower bound. With `each`, a column may give it."""
    factor: float = Field(default=1.0, gt=0)
    """Multiplies the bounds."""
    penalty: float | None = Field(default=None, gt=0)
    """Makes the limit soft: the most that its multiplier may reach."""
    commodities: list[str] | None = None
    """Counts these commodities only."""
    classes: list[str] | None = None
    """Counts these classes only."""
    count: Literal["equivalents", "units"] = "equivalents"
    """Whether flow counts in equivalents (by `pce`, or a commodity's weight) or in plain vehicles and units."""
    enforced_by: Literal["queue", "charge"] = "queue"
    """Traffic: a queue delays every vehicle alike; a charge is money, which each class weighs by its `toll_weight`."""

    def sources(self) -> dict[str, tuple[TableSource, Layout]]:
        return {}
