"""Our turns table and GMNS's movements, with each link named down to its direction."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from transeq.formats.checked import check, header_of
from transeq.formats.request import Request
from transeq.tables.columns import Column
from transeq.tables.ids import locate
from transeq.tables.table import Table
from transeq.tables.topology import link_names

ENDS = ("from_link", "to_link")


def read_turns(raw: Table, request: Request, links: Table | None) -> Table:
    movements = header_of(raw, "ib_link_id") is not None
    node = header_of(raw, "node_id", "node", "via")
    turns = check(raw, request, [Column(node, "id", "")] if node else [])
    if links is None:
        return turns
    ways = links.frame[["link_id", "from", "to"]].assign(name=link_names(links)).reset_index(drop=True)
    if "direction" in links:
        turns = _with_directions(turns, node, ways)
    return _from_movements(turns, ways, request) if movements else turns


def _as_known(ids: pd.Series, known: pd.Series) -> Any:
    """Each id as the links table spells it, or as it is if it is not there."""
    found = locate(ids, known)
    return ids.where(found < 0, known.array.take(found)).array


def _with_directions(turns: Table, node: str | None, ways: pd.DataFrame) -> Table:
    """A two-way link's plain id stands for the direction that meets the other link, at `node` if one is given."""
    names = pd.concat([ways.assign(key=ways["link_id"]), ways.assign(key=ways["name"])]).drop_duplicates(
        ["key", "name"]
    )
    given = pd.DataFrame({end: _as_known(turns.frame[end], names["key"]) for end in ENDS}).reset_index(names="turn")
    into = given.merge(names, left_on="from_link", right_on="key")
    met = into.merge(names, left_on=["to_link", "to"], right_on=["key", "from"], suffixes=("", "_next"))
    if node:
        at = pd.Series(_as_known(turns.frame[node], ways["to"]).take(met["turn"].to_numpy()))
        met = met[at.isna() | (at == met["to"])]
    met = met[["turn", "name", "name_next"]].set_axis(["turn", *ENDS], axis=1)
    # Turns that meet nowhere stay as they are, for the model to report.
    named = pd.concat([met, given[~given["turn"].isin(met["turn"])]]).sort_values("turn", kind="stable")
    return replace(turns, frame=turns.frame.iloc[named["turn"]].assign(**{end: named[end].array for end in ENDS}))


def _from_movements(turns: Table, ways: pd.DataFrame, request: Request) -> Table:
    """Movements list what is allowed, lane by lane, with penalties in seconds."""
    frame = turns.frame.assign(
        **{end: _as_known(turns.frame[end], ways["name"]) for end in ENDS},
        penalty=turns.numbers("penalty") / 60,
        banned=turns.flags("banned"),
    )
    allowed = (
        frame.sort_values("penalty", kind="stable")
        .drop_duplicates(list(ENDS))
        .sort_index()[[*ENDS, "penalty", "banned"]]
    )
    junctions = ways["to"][ways["name"].isin(allowed["from_link"])]
    possible = ways[ways["to"].isin(junctions)].merge(ways, left_on="to", right_on="from")[["name_x", "name_y"]]
    unlisted = possible[~pd.MultiIndex.from_frame(possible).isin(pd.MultiIndex.from_frame(allowed[list(ENDS)]))]
    banned = unlisted.set_axis(ENDS, axis=1).assign(penalty=0.0, banned=True).set_axis(np.zeros(len(unlisted), int))
    request.notice(
        "movements-read",
        f"penalties are in seconds, and are turned into minutes. At the {junctions.nunique():,} nodes that have "
        f"movements, the {len(banned):,} turns that it does not list are banned",
    )
    return replace(turns, frame=pd.concat([allowed, banned]).astype({"banned": "boolean"}))
