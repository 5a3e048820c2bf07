"""What is right in an equilibrium, and yet unlikely to be what the model's maker meant."""

from collections.abc import Iterator

import numpy as np

from transeq.arrays import Ints
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.network import Trade
from transeq.models.commodity.build.sizes import on_cycles
from transeq.tables.ids import listed
from transeq.tables.topology import link_names

# Beside tie-breakers of 1e-9 any cost is prohibitive, so a big M must be large in itself too.
LEAST_BIG_M = 1e6
# A price within this share of the least cost is zero.
NOTHING = 1e-6


def oddities(economy: Economy, trade: Trade) -> Iterator[str]:
    network, arcs = economy.network, economy.network.arcs
    used = np.flatnonzero(trade.flows[: network.lanes])
    if len(forced := used[network.prohibitive[used] & (arcs.base[used] >= LEAST_BIG_M)]):
        yield (
            f"{trade.flows[forced].sum():,.6g} units pay a prohibitive cost, on the links {_named(economy, forced)}. "
            "If those are meant to be closed, give them a cost of inf."
        )
    if network.has_losses and len(burning := _burning(economy, trade, used)):
        lost = (1 - arcs.kept[burning]) @ trade.flows[burning]
        yield (
            f"a surplus is burnt: {lost:,.6g} unwanted units are lost on the links {_named(economy, burning)}. "
            "To let goods be thrown away, add a demand for them at a price of zero, or give the supply a limit in "
            "place of a fixed quantity."
        )


def _burning(economy: Economy, trade: Trade, used: Ints) -> Ints:
    """The lossy lanes whose goods arrive worthless, and either go round in circles or cost money to keep."""
    network, arcs = economy.network, economy.network.arcs
    nothing = NOTHING * network.sizes.least_price[arcs.home[used]]
    worthless = trade.prices[arcs.head[used]] < nothing
    unwanted = trade.prices[arcs.tail[used]] < -nothing
    circles = on_cycles(arcs.tail[used], arcs.head[used], network.outside + 1)
    return used[(arcs.kept[used] < 1) & worthless & (unwanted | circles)]


def _named(economy: Economy, lanes: Ints) -> str:
    geography = economy.geography
    return listed(link_names(geography.topology.links)[geography.link[lanes]].unique())
