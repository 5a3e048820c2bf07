"""Lanes made from coordinates, for a scenario with no links table."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from transeq.arrays import Ints
from transeq.errors import Fault, Findings, InputError
from transeq.models.commodity.columns import LINKS
from transeq.models.commodity.spec import CommoditySpec
from transeq.tables.coordinates import distances, settle_crs
from transeq.tables.ids import did_you_mean, locate
from transeq.tables.table import Table

MOST_LANES = 100_000_000


def make_lanes(spec: CommoditySpec, tables: Mapping[str, Table], findings: Findings) -> Table:
    """A links table with a lane from every supply node to every other node with demand. Raises what `findings` has."""
    assert spec.lanes is not None
    nodes, terms = tables["nodes"], spec.lanes
    places = nodes.frame.reindex(columns=["x", "y"]).astype(float)
    if not (spec.data.crs or nodes.declared.get("crs")):
        advice = 'Set data.crs: "EPSG:4326" for longitude and latitude.'
        findings.add(Fault("[lanes] cannot measure kilometres in coordinates of an unknown system", suggestion=advice))
    crs = settle_crs(spec.data.crs, nodes, None, places, findings)
    origins, destinations = (_places_of(tables[side], nodes, places, findings) for side in ("supply", "demand"))
    if (count := len(origins) * len(destinations)) > MOST_LANES:
        findings.add(Fault(f"[lanes] would make {count:,} lanes, and the most is {MOST_LANES:,}"))
    findings.raise_faults()

    tails, heads = np.repeat(origins, len(destinations)), np.tile(destinations, len(origins))
    kilometres = terms.detour * distances(places["x"].to_numpy(), places["y"].to_numpy(), tails, heads, crs) / 1000
    kept = (tails != heads) & (kilometres <= (terms.max_distance or np.inf))
    if not kept.any():
        raise InputError(Fault("[lanes] makes no lane", suggestion="Raise max_distance, or check the coordinates."))
    ids = pd.Index(nodes.frame["node"])
    starts, ends, kilometres = ids.take(tails[kept]), ids.take(heads[kept]), kilometres[kept]
    costs = terms.handling + terms.rate * kilometres
    frame = pd.DataFrame({"link_id": starts + ">" + ends, "from": starts, "to": ends, "cost": costs, "km": kilometres})
    return Table(frame.set_axis(pd.RangeIndex(1, len(frame) + 1)), LINKS, "[lanes]")


def _places_of(markets: Table, nodes: Table, places: pd.DataFrame, findings: Findings) -> Ints:
    """The rows of the nodes table that have these markets."""
    rows = locate(markets.frame["node"], nodes.frame["node"])
    unknown = (rows < 0) & markets.frame["node"].notna().to_numpy()
    markets.report(
        findings, unknown, "node", f"is not in {nodes.file}", partial(did_you_mean, known=nodes.frame["node"])
    )
    used = np.bincount(rows[rows >= 0], minlength=len(nodes)) > 0
    nodes.report(
        findings, used & places.isna().any(axis=1).to_numpy(), "node", "has no coordinates, which [lanes] needs"
    )
    return pd.unique(rows[rows >= 0])
