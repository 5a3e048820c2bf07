"""A links table, in whichever dialect, as one row for each direction of travel under our names."""

from dataclasses import replace

import numpy as np
import pyarrow as pa

from transeq.formats import directions, gmns, roads, shapes
from transeq.formats.checked import check, check_unique
from transeq.formats.files import refuse
from transeq.formats.headers import candidates
from transeq.formats.request import Request
from transeq.formats.units import OSMNX, Dialect, dialect_of, unit_of
from transeq.tables.columns import Column
from transeq.tables.coordinates import METRES
from transeq.tables.data import NetworkData
from transeq.tables.table import Table


def read_links(raw: Table, request: Request, data: NetworkData, nodes: Table | None) -> Table:
    if not len(raw):
        refuse("has no links")
    is_gmns, dialect = gmns.is_gmns(raw), dialect_of(raw)
    config = gmns.read_config(request) if is_gmns else {}
    raw, ways = directions.split(shapes.with_ends(raw, nodes, request), request)
    if request.layout.get("free_flow_time"):
        links = _roads(raw, request, data, config, dialect)
    else:
        links = _off_diagonal(check(raw, request), request)
    links = shapes.as_lines(gmns.add_geometry(links, request) if is_gmns else links, request)
    links = _with_ids(links, ways, request)
    declared = dict(links.declared)
    if length := unit_of("length", links.headers.get("length"), data, config, dialect):
        declared["metres"] = METRES[length.name]
    if crs := config.get("crs") or (dialect and dialect.crs):
        declared.setdefault("crs", crs)
    links = replace(links, declared=declared)
    return directions.orient(links, ways) if ways else links


def _roads(raw: Table, request: Request, data: NetworkData, config: dict[str, str], dialect: Dialect | None) -> Table:
    is_gmns = gmns.is_gmns(raw)
    columns = roads.RoadColumns.of(raw, request, is_gmns)
    timed = candidates(list(raw.frame.columns), request.layout, request.source.columns).get("free_flow_time")
    # In a plain table with its own times, a speed is only one more column of the user's.
    speed = columns.speed if is_gmns or dialect or not timed else None
    derived = bool(speed) or "free_flow_time" in columns.overruling
    if dialect is OSMNX and not timed and not derived:
        refuse("has no speeds or times", "Add them with osmnx.routing.add_edge_speeds.")
    also = [*columns.checked, *([Column(speed, "number", "")] if speed else [])]
    links = check(raw, request, also, optional=["free_flow_time"] if derived else [])
    links = roads.from_seconds(links, request) if dialect is OSMNX else links
    links = roads.set_capacities(roads.overrule(links, columns, request), columns, data.period_hours, is_gmns, request)
    untimed = np.isnan(links.numbers("free_flow_time"))
    length = unit_of("length", links.headers.get("length"), data, config, dialect)
    if speed and untimed.any():
        units = length, unit_of("speed", speed, data, config, dialect)
        links = roads.times_from_speeds(links, speed, units, request)
    elif length and "length" in links:
        request.notice(f"length is in {length}")
    if derived and not speed:
        links.report(request.findings, untimed, columns.overruling["free_flow_time"], "is no time")
    if is_gmns:
        gmns.warn_of_other_uses(links, request)
    if "currency" in config and links.numbers("toll").any():
        request.notice(f"toll is in {config['currency']} (config.csv)")
    return links


def _off_diagonal(links: Table, request: Request) -> Table:
    """Goods that stay where they are take no link."""
    if not links.square or not (local := (links.frame["from"] == links.frame["to"]).to_numpy()).any():
        return links
    if links.numbers("cost")[local].any():
        request.warn("the costs on the diagonal are left out, since goods used at their own node take no link")
    return replace(links, frame=links.frame[~local])


def _with_ids(links: Table, ways: directions.Ways | None, request: Request) -> Table:
    """The links with their ids checked, or numbered from 1 in the file's order."""
    if "link_id" not in links:
        numbers = np.arange(1, len(links) + 1) if ways is None else ways.rows + 1
        frame = links.frame.copy(deep=False)
        frame.insert(0, "link_id", pa.array(numbers).cast(pa.large_string()).to_pandas().array)
        return replace(links, frame=frame)
    once = links if ways is None else replace(links, frame=links.frame[~(ways.backward & ways.paired)])
    blank = once.frame["link_id"].isna().to_numpy()
    once.report(request.findings, blank, "link_id", "is blank", "Give every link an id, or remove the column.")
    keys = [key for key in ("link_id", "direction", "commodity") if key in once]
    keys = [key for key in keys if key != "commodity" or links.layout.get(key)]
    check_unique(once, keys, "Give each link its own id, or remove the column.", request.findings)
    return links
