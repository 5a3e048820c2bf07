"""A limit on one arc alone is a bound on its flow, which costs a solver nothing. Its multiplier is found afterwards."""

from typing import NamedTuple

import numpy as np

from transeq.arrays import Floats, Ints
from transeq.models.commodity.network import Network, Trade
from transeq.models.commodity.residuals import typical_of


class _Bounds(NamedTuple):
    """Rows that each read coefficient * flow on arc <= coefficient * level."""

    row: Ints
    arc: Ints
    coefficient: Floats
    level: Floats

    def where(self, chosen: Ints) -> "_Bounds":
        return _Bounds(*(part[chosen] for part in self))  # type: ignore[arg-type]


class Box:
    """The `lower` and `upper` bound of every arc, and the `shared` rows, which bounds cannot stand for."""

    def __init__(self, network: Network) -> None:
        self._network = network
        rows, arcs = network.rows, network.arcs
        entries = np.diff(rows.indptr)
        single = np.flatnonzero(entries == 1)
        coefficient = rows.data[rows.indptr[single]]
        bounds = _Bounds(single, rows.indices[rows.indptr[single]], coefficient, network.bounds[single] / coefficient)

        self.lower, self.upper = arcs.lower.copy(), arcs.upper.copy()
        np.minimum.at(self.upper, bounds.arc[coefficient > 0], bounds.level[coefficient > 0])
        np.maximum.at(self.lower, bounds.arc[coefficient < 0], bounds.level[coefficient < 0])
        # Bounds that contradict each other stay as rows, so that the solver proves it.
        torn = self.lower[bounds.arc] > self.upper[bounds.arc]
        for ours, theirs in ((self.lower, arcs.lower), (self.upper, arcs.upper)):
            ours[bounds.arc[torn]] = theirs[bounds.arc[torn]]
        shared = (entries > 1) | ((entries == 0) & (network.bounds < 0))
        shared[single[torn]] = True
        self.shared = np.flatnonzero(shared)

        # Of equal bounds on one arc, the first carries the multiplier.
        tightest = ~torn & (bounds.level == np.where(coefficient > 0, self.upper[bounds.arc], self.lower[bounds.arc]))
        bounds = bounds.where(np.flatnonzero(tightest))
        self._bounds = bounds.where(np.unique(2 * bounds.arc + (bounds.coefficient > 0), return_index=True)[1])

    def without_bounds(self, trade: Trade) -> Trade:
        """`trade` with only the multipliers of the shared rows."""
        multipliers = np.zeros_like(trade.multipliers)
        multipliers[self.shared] = trade.multipliers[self.shared]
        return trade._replace(multipliers=multipliers)

    def with_bounds(self, trade: Trade) -> tuple[Trade, Floats]:
        """Give each bound that holds its arc back the multiplier that does so. Returns the margins too."""
        trade, (row, arc, coefficient, level) = self.without_bounds(trade), self._bounds
        margins = self._network.margins(trade)
        flow, price = typical_of(self._network, trade)
        push = -margins[arc] * np.sign(coefficient)
        holds = push / price > np.abs(level - trade.flows[arc]) / flow
        trade.multipliers[row[holds]] = push[holds] / np.abs(coefficient[holds])
        margins[arc[holds]] = 0.0
        return trade, margins
