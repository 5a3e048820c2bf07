"""The `[data]` keys that every model has."""

from transeq.tables.source import Strict, TableSource


class NetworkData(Strict):
    """Where the network is. Each model adds `links` and its other tables."""

    nodes: TableSource | None = None
    """Coordinates, zones, and the nodes that routes may not pass."""
    crs: str | None = None
    """The coordinate reference system of the coordinates, such as `EPSG:3067`."""
