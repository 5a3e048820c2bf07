"""The units of a links table's lengths and speeds, and who says so."""

import re
from dataclasses import dataclass
from typing import Literal

from transeq.formats.checked import header_of
from transeq.formats.files import refuse
from transeq.formats.gmns import is_gmns
from transeq.tables.coordinates import METRES
from transeq.tables.data import NetworkData
from transeq.tables.ids import squash
from transeq.tables.table import Table

METRES_AN_HOUR = {"km/h": 1000.0, "mph": 1609.344, "m/s": 3600.0}
SPELLINGS = {
    "length": {
        "m": "m meter meters metre metres",
        "km": "km kilometer kilometers kilometre kilometres",
        "ft": "ft foot feet",
        "mi": "mi mile miles",
    },
    "speed": {"km/h": "kmh kph kmph kmhr", "mph": "mph mih", "m/s": "ms mps"},
}


@dataclass(frozen=True)
class Unit:
    name: str
    source: str

    def __str__(self) -> str:
        return f"{self.name} ({self.source})"


@dataclass(frozen=True)
class Dialect:
    """A tool's habits, and the columns that give it away."""

    source: str
    marks: tuple[str, ...]
    length: str
    speed: str
    crs: str | None = None


# osm2gmns comes first because it can write Path4GMNS's columns too.
GMNS_DIALECTS = (
    Dialect("as osm2gmns writes it", ("osm_way_id", "from_biway"), "m", "km/h", "EPSG:4326"),
    Dialect("as TAPLite writes it", ("vdf_length_mi", "vdf_free_speed_mph", "vdf_plf"), "m", "km/h"),
    Dialect("as Path4GMNS assumes", ("VDF_fftt1", "VDF_cap1", "VDF_alpha1"), "mi", "mph"),
    Dialect("assumed, with no config.csv: see data.length_unit and speed_unit", ("from_node_id",), "m", "km/h"),
)
OSMNX = Dialect("as OSMnx writes it", ("osmid",), "m", "km/h")
AEQUILIBRAE = Dialect("as AequilibraE takes it from OpenStreetMap", ("a_node", "distance", "direction"), "m", "km/h")


def dialect_of(raw: Table) -> Dialect | None:
    if all(header_of(raw, mark) for mark in AEQUILIBRAE.marks):
        return AEQUILIBRAE
    possible = GMNS_DIALECTS if is_gmns(raw) else (OSMNX,)
    return next((dialect for dialect in possible if header_of(raw, *dialect.marks)), None)


@dataclass(frozen=True)
class Habits:
    """All that can say what a links table's numbers mean: the scenario, GMNS's config.csv, and the dialect."""

    data: NetworkData
    config: dict[str, str]
    dialect: Dialect | None

    def unit(self, kind: Literal["length", "speed"], header: str | None) -> Unit | None:
        """The scenario's unit, else the one in the header, else config.csv's, else the dialect's."""
        spelt = {word: name for name, words in SPELLINGS[kind].items() for word in words.split()}
        if stated := getattr(self.data, f"{kind}_unit"):
            return Unit(stated, f"data.{kind}_unit")
        if suffix := spelt.get(re.sub(f"^.*({kind}|distance)", "", squash(header))):
            return Unit(suffix, "by its header")
        if declared := self.config.get("long_length" if kind == "length" else kind):
            if squash(declared) not in spelt:
                refuse(f"config.csv gives {declared!r}, which is no known unit of {kind}", f"Set data.{kind}_unit.")
            return Unit(spelt[squash(declared)], "config.csv")
        return Unit(getattr(self.dialect, kind), self.dialect.source) if self.dialect else None

    def declared(self, links: Table) -> dict[str, str | float]:
        """The size of the unit of length and the reference system, as far as they are known."""
        length = self.unit("length", links.headers.get("length"))
        crs = self.config.get("crs") or (self.dialect.crs if self.dialect else None)
        known: dict[str, str | float | None] = {"metres": METRES[length.name] if length else None, "crs": crs}
        return {key: value for key, value in known.items() if value}
