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

# More lanes than this would not fit in an ordinary computer's memory.
MOST_LANES = 100_000_000
METRES_IN_KILOMETRE = 1000


def make_lanes(spec: CommoditySpec, tables: Mapping[str, Table], findings: Findings) -> Table:
    """A links table with a lane from every supply node to every other node with demand. Raises what `findings` has."""
    assert spec.lanes is not None
    terms = spec.lanes
    nodes = tables["nodes"]
    places = nodes.frame.reindex(columns=["x", "y"]).astype(float)
    if not (spec.data.crs or nodes.declared.get("crs")):
        advice = 'Set data.crs: "EPSG:4326" for longitude and latitude.'
        findings.add(Fault("[lanes] cannot measure kilometres in coordinates of an unknown system", suggestion=advice))
    crs = settle_crs(spec.data.crs, nodes, None, places, findings)
    origins = _places_of(tables["supply"], nodes, places, findings)
    destinations = _places_of(tables["demand"], nodes, places, findings)
    count = len(origins) * len(destinations)
    if count > MOST_LANES:
        findings.add(Fault(f"[lanes] would make {count:,} lanes, and the most is {MOST_LANES:,}"))
    findings.raise_faults()

    tails = np.repeat(origins, len(destinations))
    heads = np.tile(destinations, len(origins))
    metres = distances(places["x"].to_numpy(), places["y"].to_numpy(), tails, heads, crs)
    kilometres = terms.detour * metres / METRES_IN_KILOMETRE
    kept = (tails != heads) & (kilometres <= (terms.max_distance or np.inf))
    if not kept.any():
        raise InputError(Fault("[lanes] makes no lane", suggestion="Raise max_distance, or check the coordinates."))

    ids = pd.Index(nodes.frame["node"])
    starts = ids.take(tails[kept])
    ends = ids.take(heads[kept])
    kilometres = kilometres[kept]
    costs = terms.handling + terms.rate * kilometres
    frame = pd.DataFrame({"link_id": starts + ">" + ends, "from": starts, "to": ends, "cost": costs, "km": kilometres})
    row_numbers = pd.RangeIndex(1, len(frame) + 1)
    return Table(frame.set_axis(row_numbers), LINKS, "[lanes]")


def _places_of(markets: Table, nodes: Table, places: pd.DataFrame, findings: Findings) -> Ints:
    """The rows of the nodes table that have these markets."""
    rows = locate(markets.frame["node"], nodes.frame["node"])
    unknown = (rows < 0) & markets.frame["node"].notna().to_numpy()
    advice = partial(did_you_mean, known=nodes.frame["node"])
    markets.report(findings, unknown, "node", f"is not in {nodes.file}", advice)

    rows = rows[rows >= 0]
    has_market = np.bincount(rows, minlength=len(nodes)) > 0
    unplaced = places.isna().any(axis=1).to_numpy()
    nodes.report(findings, has_market & unplaced, "node", "has no coordinates, which [lanes] needs")
    return pd.unique(rows)
