"""What GMNS keeps outside link.csv and node.csv: config.csv and geometry.csv."""

from dataclasses import replace

import numpy as np
import pandas as pd

from transeq.formats.checked import check, check_unique, header_of
from transeq.formats.detect import read_raw
from transeq.formats.directions import reverse_lines
from transeq.formats.request import Request
from transeq.tables.columns import Column, Layout
from transeq.tables.ids import locate
from transeq.tables.table import Table

CONFIG = Layout("config", tuple(Column(name, "text", "") for name in ("long_length", "speed", "crs", "currency")))
GEOMETRY = Layout(
    "geometry", (Column("geometry_id", "id", "", required=True), Column("geometry", "geometry", "", required=True))
)


def is_gmns(raw: Table) -> bool:
    return bool(header_of(raw, "from_node_id") and header_of(raw, "to_node_id"))


def _read_beside(name: str, layout: Layout, request: Request) -> Table | None:
    if (beside := request.beside(name, layout)) is None:
        return None
    with beside.naming_faults():
        return check(read_raw(beside), beside)


def read_config(request: Request) -> dict[str, str]:
    """The settings of the config.csv beside the links, if there is one."""
    table = _read_beside("config.csv", CONFIG, request)
    if table is None or not len(table):
        return {}
    config = {str(key): str(value) for key, value in table.frame.iloc[0].dropna().items()}
    if config.get("crs", "").isdigit():
        config["crs"] = f"EPSG:{config['crs']}"
    return config


def add_geometry(links: Table, request: Request) -> Table:
    """The links with their lines, all drawn from `from` to `to`."""
    if ids := header_of(links, "geometry_id"):
        links = _with_shared_lines(links, ids, request)
    flag = header_of(links, "dir_flag")
    return reverse_lines(links, links.frame[flag].isin([-1]).to_numpy()) if flag else links


def _with_shared_lines(links: Table, ids: str, request: Request) -> Table:
    """Lines from geometry.csv, for the links that have none of their own."""
    lines = links.frame["geometry"].to_numpy(copy=True) if "geometry" in links else np.full(len(links), None)
    wanted = links.frame[ids].notna().to_numpy() & pd.isna(lines)
    shared = _read_beside("geometry.csv", GEOMETRY, request) if wanted.any() else None
    if shared is None:
        return links
    check_unique(shared, ["geometry_id"], "Give each line its own id.", request.findings)
    found = locate(links.frame[ids], shared.frame["geometry_id"])
    links.report(request.findings, wanted & (found < 0), ids, f"is not in {shared.file}")
    wanted &= found >= 0
    lines[wanted] = shared.frame["geometry"].to_numpy()[found[wanted]]
    return replace(links, frame=links.frame.assign(geometry=lines))
