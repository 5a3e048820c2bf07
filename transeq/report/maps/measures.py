"""The measures by which a run's links and nodes can be coloured."""

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.models.description import Description
from transeq.report.headings import legend_title
from transeq.report.magnitudes import far_from, without_dust
from transeq.report.maps.parts import at_nodes, by_commodity, market_dots
from transeq.report.maps.scene import CATEGORIES, DEPTH, HEAT, INK, ORANGE, QUIET, Bands, Dots, Shading, graded
from transeq.tables.matching import link_keys, positions

SLATE = "#7b8da0"
LOAD_STEPS = (0.5, 0.75, 0.9, 1.0, 1.25)
LOAD_LEGEND = [
    ("No capacity given", QUIET),
    ("Up to 0.5", "#9cc7e4"),
    ("0.5 to 0.75", "#4a90c4"),
    ("0.75 to 0.9", HEAT[1]),
    ("0.9 to 1", HEAT[2]),
    ("1 to 1.25", HEAT[3]),
    ("Over 1.25", HEAT[4]),
]
# A link held at its capacity is a hair to either side of 1, and all such should look alike.
LOAD_DECIMALS = 5
# On the map of a conflict widths measure nothing. These are shares of the full width.
BLAMED_WIDTH = 0.7
BLAMELESS_WIDTH = 0.15


def link_bands(run: Description, links: pd.DataFrame, flows: pd.DataFrame) -> dict[str, Bands]:
    """Every measure that this run has, the most telling first."""

    def title(column: str) -> str:
        return legend_title(run.tables["flows"][column], run.units)

    sizes = links["flow"].to_numpy(float)
    far = far_from(sizes)

    def by_flow(shading: Shading) -> Bands:
        return Bands(shading, np.arange(len(links)), sizes, title("flow"), far)

    bands = {}
    if run.outcome.status == "infeasible":
        bands["conflict"] = _conflict_bands(links)
    if "commodity" in flows and (flows["flow"] > 0).any():
        bands["commodity"] = _commodity_bands(links, flows, title("commodity"), title("flow"))
    if "volume_capacity" in links and links["volume_capacity"].notna().any():
        loads = links["volume_capacity"].to_numpy(float)
        bands["volume_capacity"] = by_flow(_load_shading(title("volume_capacity"), loads))

    is_used = (sizes > 0).astype(int)
    prices = without_dust(links["limit_price"].to_numpy(float))
    priced = by_flow(_price_shading(title("limit_price"), prices, is_used))
    plain = by_flow(Shading(run.tables["flows"]["flow"].label.capitalize(), [("", QUIET), ("", SLATE)], is_used))
    if np.nan_to_num(prices).any():
        return bands | {"limit_price": priced, "flow": plain}
    return bands | {"flow": plain, "limit_price": priced}


def _conflict_bands(links: pd.DataFrame) -> Bands:
    is_blamed = links["limits"].notna().to_numpy()
    legend = [("Other links", QUIET), ("Limit in the conflict", ORANGE)]
    shading = Shading("Conflict", legend, is_blamed.astype(int))
    return Bands(shading, np.arange(len(links)), np.where(is_blamed, BLAMED_WIDTH, BLAMELESS_WIDTH), "")


def _price_shading(title: str, prices: Floats, is_used: Ints) -> Shading:
    """A link with no price is "Unused" or "None". The grades of price come after those two."""
    grades = graded(title, np.where(prices != 0, prices, np.nan), HEAT, ("None", SLATE), DEPTH[-1])
    entries = np.where(grades.entries > 0, grades.entries + 1, is_used)
    return Shading(title, [("Unused", QUIET), *grades.legend], entries)


def _load_shading(title: str, loads: Floats) -> Shading:
    steps = np.searchsorted(LOAD_STEPS, loads.round(LOAD_DECIMALS), side="left")
    return Shading(title, LOAD_LEGEND, np.where(np.isnan(loads), 0, 1 + steps))


def _commodity_bands(links: pd.DataFrame, flows: pd.DataFrame, title: str, size_title: str) -> Bands:
    """A stripe on each link for each of the largest commodities, and one for all the others."""
    used = flows[flows["flow"] > 0]
    largest = used.groupby("commodity")["flow"].sum().nlargest(len(CATEGORIES)).index.sort_values()
    legend = [("Unused", QUIET), ("Others", INK), *zip(map(str, largest), CATEGORIES, strict=False)]

    # A commodity that is not among the largest is at -1, and so takes the entry before theirs.
    entries = largest.get_indexer(pd.Index(used["commodity"])) + 2
    carried = pd.DataFrame({"link": positions(used, links, link_keys(links)), "flow": used["flow"], "entry": entries})
    idle = pd.DataFrame({"link": np.flatnonzero(~(links["flow"] > 0)), "flow": 0.0, "entry": 0})
    stripes = pd.concat([carried[carried["link"] >= 0], idle])
    stripes = stripes.groupby(["link", "entry"], as_index=False).sum()

    shading = Shading(title, legend, stripes["entry"].to_numpy())
    sizes = stripes["flow"].to_numpy(float)
    return Bands(shading, stripes["link"].to_numpy(), sizes, size_title, far_from(sizes))


def price_dots(run: Description) -> list[Dots]:
    """Where prices are at nodes, a way to show them for each of the most traded commodities."""
    prices = run.outcome.prices
    if "node" not in prices or prices["price"].isna().all():
        return []
    dots = []
    for of_commodity, rows in by_commodity(prices, prices["demand"]):
        market = at_nodes(rows, run.outcome.nodes)
        title = legend_title(run.tables["prices"]["price"], run.units, of_commodity)
        shading = graded(title, without_dust(market["price"].to_numpy(float)), DEPTH, ("No price", "white"))
        dots.append(market_dots(shading, market["supply"].to_numpy(float), market["demand"].to_numpy(float)))
    return dots
