"""What is right in an equilibrium, and yet unlikely to be what the model's maker meant."""

from transeq.arrays import Ints
from transeq.errors import Findings
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.network import Trade, used_arcs
from transeq.models.commodity.build.sizes import on_cycles

# Beside tie-breakers of 1e-9 any cost is prohibitive, so a big M must be large in itself too.
LEAST_BIG_M = 1e6
# A price within this share of the least cost is zero.
WORTHLESS = 1e-6


def warn_of_oddities(economy: Economy, trade: Trade, findings: Findings) -> None:
    used = used_arcs(trade.flows[: economy.network.lanes])
    _warn_of_big_m(economy, trade, used, findings)
    if economy.network.has_losses:
        _warn_of_burning(economy, trade, used, findings)


def _warn_of_big_m(economy: Economy, trade: Trade, used: Ints, findings: Findings) -> None:
    network = economy.network
    forced = used[network.prohibitive[used] & (network.arcs.base[used] >= LEAST_BIG_M)]
    if len(forced):
        links = economy.geography.listed_links(forced)
        findings.warn(
            "prohibitive-cost-paid",
            f"{trade.flows[forced].sum():,.6g} units pay a prohibitive cost, on the links {links}. "
            "If those are meant to be closed, give them a cost of inf.",
        )


def _warn_of_burning(economy: Economy, trade: Trade, used: Ints, findings: Findings) -> None:
    """Lossy lanes burn goods that arrive worthless, and either go round in circles or cost money to keep."""
    network = economy.network
    lanes = network.arcs.take(used)
    next_to_nothing = WORTHLESS * network.sizes.least_price[lanes.home]
    worthless = trade.prices[lanes.head] < next_to_nothing
    unwanted = trade.prices[lanes.tail] < -next_to_nothing
    circling = on_cycles(lanes.tail, lanes.head, network.node_count)
    burning = used[(lanes.kept < 1) & worthless & (unwanted | circling)]
    if len(burning):
        lost = (1 - network.arcs.kept[burning]) @ trade.flows[burning]
        links = economy.geography.listed_links(burning)
        findings.warn(
            "surplus-burnt",
            f"a surplus is burnt: {lost:,.6g} unwanted units are lost on the links {links}. "
            "To let goods be thrown away, add a demand for them at a price of zero, or give the supply a limit in "
            "place of a fixed quantity.",
        )
