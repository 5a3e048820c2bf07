"""The measures by which a run's links and nodes can be coloured."""

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.report import joins, words
from transeq.report.answer import Answer, units_of
from transeq.report.magnitudes import far_from, without_dust
from transeq.report.maps.parts import by_commodity, market_dots
from transeq.report.maps.scene import (
    CATEGORIES,
    DEPTH,
    HEAT,
    INK,
    ORANGE,
    QUIET,
    Bands,
    Dots,
    Shading,
    graded,
)

SLATE = "#7b8da0"
LOAD_STEPS = (0.5, 0.75, 0.9, 1.0, 1.25)
LOAD_LEGEND = [
    ("No capacity given", QUIET),
    ("Under 0.5", "#9cc7e4"),
    ("0.5 to 0.75", "#4a90c4"),
    ("0.75 to 0.9", HEAT[1]),
    ("0.9 to 1", HEAT[2]),
    ("1 to 1.25", HEAT[3]),
    ("Over 1.25", HEAT[4]),
]


def link_bands(answer: Answer, links: pd.DataFrame, flows: pd.DataFrame) -> dict[str, Bands]:
    """Every measure that this run has, the most telling first."""
    units, shadings = units_of(answer), {}
    if "volume_capacity" in links and links["volume_capacity"].notna().any():
        shadings["volume_capacity"] = _load_shading(links["volume_capacity"].to_numpy(float))
    plain = Shading("Flow", [("", QUIET), ("", SLATE)], (links["flow"] > 0).to_numpy().astype(int))
    prices = without_dust(links["limit_price"].to_numpy(float))
    priced = _price_shading(words.labelled("Limit price", units.cost), prices, plain.entries)
    others = [("limit_price", priced), ("flow", plain)]
    shadings |= dict(others if np.nan_to_num(prices).any() else others[::-1])
    size_title, sizes = words.labelled("Flow", units.flow), links["flow"].to_numpy(float)
    far = far_from(sizes)
    bands = {key: Bands(shading, np.arange(len(links)), sizes, size_title, far) for key, shading in shadings.items()}
    if "commodity" in flows and (flows["flow"] > 0).any():
        bands = {"commodity": _commodity_bands(links, flows, size_title)} | bands
    if answer.status == "infeasible":
        blamed = links["limits"].notna().to_numpy().astype(int)
        shading = Shading("Conflict", [("Other links", QUIET), ("Limit in the conflict", ORANGE)], blamed)
        bands = {"conflict": Bands(shading, np.arange(len(links)), 0.15 + 0.55 * blamed, "")} | bands
    return bands


def _price_shading(title: str, prices: Floats, used: Ints) -> Shading:
    _, legend, entries = graded(title, np.where(prices != 0, prices, np.nan), HEAT, ("None", SLATE), DEPTH[-1])
    return Shading(title, [("Unused", QUIET), *legend], np.where(entries > 0, entries + 1, used))


def _load_shading(load: Floats) -> Shading:
    # A link held at its capacity is a hair to either side of 1, and all such should look alike.
    entries = np.where(np.isnan(load), 0, 1 + np.searchsorted(LOAD_STEPS, load.round(5), side="left"))
    return Shading("Volume / capacity", LOAD_LEGEND, entries)


def _commodity_bands(links: pd.DataFrame, flows: pd.DataFrame, size_title: str) -> Bands:
    used = flows[flows["flow"] > 0]
    largest = used.groupby("commodity")["flow"].sum().nlargest(len(CATEGORIES)).index.sort_values()
    parts = pd.DataFrame({"link": joins.positions(used, links, joins.link_keys(links)), "flow": used["flow"]})
    parts["entry"] = largest.get_indexer(pd.Index(used["commodity"])) + 2
    idle = pd.DataFrame({"link": np.flatnonzero(~(links["flow"] > 0)), "flow": 0.0, "entry": 0})
    parts = pd.concat([parts[parts["link"] >= 0], idle]).groupby(["link", "entry"], as_index=False).sum()
    legend = [("Unused", QUIET), ("Others", INK), *zip(map(str, largest), CATEGORIES, strict=False)]
    shading = Shading("Commodity", legend, parts["entry"].to_numpy())
    sizes = parts["flow"].to_numpy(float)
    return Bands(shading, parts["link"].to_numpy(), sizes, size_title, far_from(sizes))


def price_dots(answer: Answer) -> list[Dots]:
    if "node" not in answer.prices or not answer.prices["price"].notna().any():
        return []
    dots = []
    for of, rows in by_commodity(answer.prices, answer.prices["demand"]):
        market = rows.set_index("node").reindex(answer.nodes["node"])
        price, supply, demand = market[["price", "supply", "demand"]].to_numpy(float).T
        shading = graded(
            words.labelled(f"Price{of}", units_of(answer).cost), without_dust(price), DEPTH, ("No price", "white")
        )
        dots.append(market_dots(shading, supply, demand))
    return dots
