"""The rows of the benchmark, by name."""

from collections.abc import Callable, Iterator
from functools import partial

from ..lines import Line
from . import cliffs, regions
from .store import Store

POLICIES = "ChicagoRegional with turn bans, a cordon charge, a carbon budget and skims"

ROWS: dict[str, Callable[[Store], Iterator[Line]]] = {
    "regional": partial(
        regions.in_passes, work="ChicagoRegional", make=partial(regions.chicago, classes=6), most_passes=2.5, most_gib=5
    ),
    "regional-policies": partial(
        regions.in_passes, work=POLICIES, make=regions.chicago_with_policies, most_passes=5, most_gib=12
    ),
    "gold-coast": partial(regions.in_passes, work="GoldCoast", make=regions.gold_coast, most_passes=8),
    "city": regions.growth,
    "policies": partial(cliffs.policies, name="Anaheim"),
    "elastic-capacitated": cliffs.elastic_capacitated,
    "tight": partial(cliffs.tight, name="Winnipeg"),
    "infeasible": partial(cliffs.infeasible, name="Winnipeg"),
    "peers": partial(regions.against_peers, work="ChicagoRegional", make=partial(regions.chicago, classes=1)),
}
