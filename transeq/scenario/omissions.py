"""What `output.omit` may name. The rest is the answer itself, or what `verify` needs to recheck it."""

from typing import Any, Literal, get_args

from transeq.tables.catalogue import Catalogue

TrafficOmission = Literal[
    "prices", "state", "skims", "routes", "select_links", "tolls", "constraint_links", "convergence"
]
CommodityOmission = Literal["state", "welfare", "constraint_links", "convergence"]


def refuse_needed_tables(given: Any, catalogue: Catalogue, omission: Any) -> None:
    """Raise ValueError for a table that the model has and cannot do without. Other names are left to their type."""
    choices = get_args(omission)
    needed = [table.name for table in catalogue if table.name not in choices]
    for name in given if isinstance(given, list | tuple) else ():
        if name in needed:
            reason = f"{name!r} cannot be omitted, since the answer could not be checked without it"
            raise ValueError(f"{reason}. These can: {', '.join(choices)}")
