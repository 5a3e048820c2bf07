"""The `[data]` keys that every model has."""

import math
from typing import Any, Literal

from pydantic import Field, field_validator

from transeq.tables.source import Strict, TableSource


class NetworkData(Strict):
    """Where the network is. Each model adds `links` and its other tables."""

    nodes: TableSource | None = None
    """Coordinates, zones, and the nodes that routes may not pass."""
    crs: str | None = None
    """The coordinate reference system of the coordinates, such as `EPSG:3067`."""
    length_unit: Literal["m", "km", "ft", "mi"] | None = None
    """The unit of the links' `length`. It overrides what the files declare."""
    speed_unit: Literal["km/h", "mph", "m/s"] | None = None
    """The unit of the links' speed, where times come from lengths and speeds. It overrides what the files declare."""
    period_hours: float | None = Field(default=None, gt=0)
    """The hours that the trips cover. It multiplies the links' `capacity`, which is then read as hourly."""
    link_edits: dict[str, dict[str, str | int | float | bool]] | None = None
    """By link id: new values of columns, `closed = true`, or `add = true`. See [sweeps](sweeps.md#editing-links)."""

    @field_validator("link_edits", mode="before")
    @classmethod
    def _infinity_as_text(cls, given: Any) -> Any:
        """The results record the scenario in JSON, which has no `inf`."""
        if isinstance(given, dict):
            return {key: cls._infinity_as_text(value) for key, value in given.items()}
        return str(given) if isinstance(given, float) and math.isinf(given) else given
