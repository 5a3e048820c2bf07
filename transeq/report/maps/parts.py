"""What the map of a run and the map of a difference have in common."""

from typing import Any

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats
from transeq.report import joins, words
from transeq.report.answer import Answer, is_traffic, setting
from transeq.report.magnitudes import far_from
from transeq.report.maps.backdrop import read_backdrop
from transeq.report.maps.plan import Plan, plan_of
from transeq.report.maps.scene import (
    FAR_SIZE,
    Dots,
    Shading,
)

MOST_LINKS = 60_000
MOST_UNUSED_FOR_A_NODE = 4
MOST_COMMODITIES = 12


def worth_drawing(answer: Answer, links: pd.DataFrame, size: str) -> tuple[pd.DataFrame, list[str]]:
    """The links to draw, with notes on those left out. Lanes from everywhere to everywhere would hide the rest."""
    notes, rank = [], links[size].abs().fillna(0).where(links["limits"].isna(), np.inf)
    idle = int((rank == 0).sum())
    if MOST_UNUSED_FOR_A_NODE * len(answer.nodes) < idle < len(links) and not is_traffic(answer):
        notes.append(f"{idle:,} links with no {size.replace('_', ' ')} are not drawn.")
        rank = rank[rank > 0]
    if len(rank) > MOST_LINKS:
        notes.append(f"The chief {MOST_LINKS:,} of {len(rank):,} links are drawn.")
        rank = rank.nlargest(MOST_LINKS)
    return links.loc[rank.index.sort_values()], notes


def plan_for(answer: Answer, links: pd.DataFrame, notes: list[str]) -> Plan:
    """Lay out the links, and add to `notes` what a reader must know of the layout."""
    rows = answer.constraints
    outlines = dict(rows[["name", "geometry"]].dropna().to_numpy()) if "geometry" in rows else {}
    plan = plan_of(links, answer.nodes, answer.crs, outlines, read_backdrop(answer, notes))
    if plan.schematic:
        notes.append("A schematic: the nodes have no coordinates, so places and distances mean nothing.")
    elif not answer.crs:
        notes.append("The coordinates are drawn as given, with no scale, since the scenario has no data.crs.")
    if unplaced := int((~plan.placed).sum()):
        notes.append(f"Not drawn, for want of coordinates: {words.counted(unplaced, 'link')}.")
    if credit := setting(answer, "output", "credit"):
        notes.append(credit)
    return plan


def local_limits(answer: Answer, names: "pd.Series[Any]", links: pd.DataFrame, flow: str) -> pd.DataFrame:
    """The links that show these limits best: no budget over most of the network, and no lane of a sum that is idle."""
    covered = joins.limit_links(answer, names, links)
    flows = pd.Series(links[flow].to_numpy(float)[covered["link"]])
    by_limit = flows.groupby(covered["name"])
    idle = (flows < 0.01 * by_limit.transform("max")) & (answer.status != "infeasible")
    return covered[(by_limit.transform("size") <= max(len(links) / 2, 20)) & ~idle].copy()


def names_at(found: pd.DataFrame, column: str, size: int) -> "pd.Series[Any]":
    shared = found[column].duplicated(keep=False)
    names = [found[~shared].set_index(column)["name"], found[shared].groupby(column)["name"].agg(", ".join)]
    return pd.Series(pd.concat(names), dtype="str").reindex(range(size))


def node_names(nodes: pd.DataFrame) -> pd.DataFrame:
    """Each node's id, and what to call it on a map."""
    name = nodes["name"].astype("str").fillna(nodes["node"]) if "name" in nodes else nodes["node"]
    return pd.DataFrame({"name": name, "node": nodes["node"]}).reset_index(drop=True)


def by_commodity(rows: pd.DataFrame, volume: "pd.Series[Any]") -> list[tuple[str, pd.DataFrame]]:
    """The rows of the most traded commodities, each after the words that name it: " of rye"."""
    if "commodity" not in rows:
        return [("", rows)]
    largest = volume.groupby(rows["commodity"]).sum().nlargest(MOST_COMMODITIES).index
    return [(f" of {name}", rows[rows["commodity"] == name]) for name in largest]


def market_dots(shading: Shading, supply: Floats, demand: Floats) -> Dots:
    volume = np.nan_to_num(np.fmax(supply, demand)).clip(0)
    square: Flags = supply > demand
    is_far = volume >= far_from(volume)
    fullest = volume[~is_far].max(initial=0.0) or 1.0
    return Dots(shading, np.where(is_far, FAR_SIZE, np.sqrt(volume / fullest)), square)
