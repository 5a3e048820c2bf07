"""Where a table comes from, as a scenario states it."""

from os import PathLike, fspath
from typing import Any

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.json_schema import SkipJsonSchema


class Strict(BaseModel):
    """Settings that refuse unknown keys, wrong types and NaN."""

    model_config = ConfigDict(
        extra="forbid", strict=True, frozen=True, allow_inf_nan=False, use_attribute_docstrings=True, defer_build=True
    )


class TableSource(Strict):
    """A table: a path alone, or a path with the keys that say how to read it."""

    file: str | None = None
    """The path, relative to the scenario file."""
    columns: dict[str, str] = Field(default_factory=dict)
    """Our name for a column, and the file's."""
    content: SkipJsonSchema[Any] = Field(default=None, exclude=True, repr=False)
    """In Python: a DataFrame, GeoDataFrame or networkx graph, in place of a file."""

    @model_validator(mode="before")
    @classmethod
    def _from_shorthand(cls, given: Any) -> Any:
        if isinstance(given, str | PathLike):
            return {"file": fspath(given)}
        return given if isinstance(given, dict | TableSource) else {"content": given}
