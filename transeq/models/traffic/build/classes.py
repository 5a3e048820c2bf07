"""The classes of travellers, with every default settled. A scenario with none has one, which has no name."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.errors import Findings
from transeq.models.limits.select import matching
from transeq.models.traffic.build.roads import Roads
from transeq.models.traffic.spec import TrafficSpec
from transeq.tables.table import Table


@dataclass(frozen=True)
class Classes:
    """One value for each class. `allowed` and `fixed_cost`, all cost but time, are (classes, links and turns)."""

    names: tuple[str, ...]
    pce: Floats
    toll_weight: Floats
    elasticity: Floats
    allowed: Flags
    fixed_cost: Floats

    def __len__(self) -> int:
        return len(self.pce)

    def column(self, group: Ints) -> dict[str, pd.Index]:
        """The `class` column of a result table, which has none where classes have no names."""
        return {"class": pd.Index(self.names)[group]} if self.names else {}


def build_classes(spec: TrafficSpec, roads: Roads, findings: Findings) -> Classes:
    links, given = roads.links, spec.classes
    toll_weight = _weight(spec, links, "toll_weight", 1.0)
    distance_weight = _weight(spec, links, "distance_weight", 0.0)
    tolls = links.numbers("toll")
    unset = spec.assignment.toll_weight is None and all(user_class.toll_weight is None for user_class in given)
    if tolls.any() and unset:
        findings.notice(
            "toll-weight-default",
            f"toll_weight is not set, so one unit of toll counts as {toll_weight[0]:g} units of time.",
        )
    on_links = np.outer(toll_weight, tolls) + np.outer(distance_weight, links.numbers("length"))
    allowed = np.tile(np.concatenate([~roads.closed, ~roads.turns.banned]), (len(on_links), 1))
    for row, user_class in zip(allowed, given, strict=False):
        if user_class.banned is not None:
            row[: len(links)] &= ~matching(user_class.banned, links, findings, f"classes.{user_class.name}.banned")
    return Classes(
        names=tuple(user_class.name for user_class in given),
        pce=np.array([user_class.pce for user_class in given] or [1.0]),
        toll_weight=toll_weight,
        elasticity=_weight(spec, links, "elasticity", 0.0),
        allowed=allowed,
        fixed_cost=np.hstack([on_links, np.tile(roads.turn_penalty, (len(on_links), 1))]),
    )


def _weight(spec: TrafficSpec, links: Table, key: str, default: float) -> Floats:
    """Each class's own value, else that of `[assignment]`, else what the links file declares, else the default."""
    shared = getattr(spec.assignment, key)
    shared = float(links.declared.get(key, default)) if shared is None else shared
    own = [getattr(user_class, key) for user_class in spec.classes] or [None]
    return np.array([shared if value is None else value for value in own], float)
