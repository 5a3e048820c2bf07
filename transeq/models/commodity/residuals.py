"""How far flows and prices are from an equilibrium, in measures that do not change with the units."""

from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats
from transeq.models.commodity.network import Network, Trade
from transeq.vi import Residuals

# Where nothing is traded, or all is free, this share of the input's own sizes stands in.
FLOOR = 1e-6


class Typical(NamedTuple):
    """The mean quantity of a demand row, and the mean price that buyers pay."""

    flow: float
    price: float


def typical_of(network: Network, trade: Trade) -> Typical:
    sizes, bought = network.sizes, trade.flows[network.demands]
    flow = np.where(np.isnan(sizes.wanted), bought, sizes.wanted).mean()
    paid = np.abs(trade.prices[network.arcs.tail[network.demands]]) @ bought
    return Typical(max(float(flow), FLOOR * sizes.flow), max(float(paid / (bought.sum() or 1)), FLOOR * sizes.price))


def measure(network: Network, trade: Trade, margins: Floats | None = None) -> Residuals:
    """The residuals of `trade`, from its `margins` if they are already known."""
    flow, price = typical_of(network, trade)
    margins = network.margins(trade) if margins is None else margins
    # A margin is no breach on an arc that is already as empty, or as full, as it can be.
    arcs, flows = network.arcs, trade.flows
    doubtful = np.flatnonzero(~(margins >= 0) | (flows != arcs.lower))
    beyond_upper, beyond_lower = flows[doubtful] - arcs.upper[doubtful], flows[doubtful] - arcs.lower[doubtful]
    breaches = np.clip(margins[doubtful] * (flow / price), beyond_upper, beyond_lower)
    slack = network.bounds - network.rows @ flows
    excess = -slack / np.maximum(np.abs(network.bounds), flow * network.row_sizes)
    return Residuals(
        gap=float(np.abs(breaches).max(initial=0.0)) / flow,
        violation=float(max(np.abs(network.surpluses(flows)).max() / flow, excess.max(initial=0.0))),
        complementarity=float(trade.multipliers @ np.abs(slack)) / (price * flow * len(network.demands)),
    )
