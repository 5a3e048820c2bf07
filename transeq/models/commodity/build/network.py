"""The one network behind both models, in which everything is an arc.

Each commodity has its own copy of every node. One further node, the *outside*, has a price of zero: supply is an arc
from it, and demand is an arc to it whose cost is minus what buyers would pay. With losses this is a generalised network
flow problem, and the limits are its side constraints.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.box import Box
from transeq.models.commodity.build.curves import Curves
from transeq.models.commodity.build.precision import added, exact_product
from transeq.models.commodity.build.sizes import FAR, Sizes
from transeq.models.limits.rows import largest_in_rows

# From this multiple of the least price, plain floats may lose too many digits of a reduced cost.
HIGH_PRICE = 3e4
# A reduced cost below this share of the prices in it is then worked out again, exactly.
UNSURE_BELOW = 1e-6

_FREE_ARC = {
    "base": 0.0,
    "residue": 0.0,
    "lower": 0.0,
    "upper": np.inf,
    "markup": 1.0,
    "kept": 1.0,
    "curve": 0,
    "weight": 0.0,
    "share": 0.0,
}


class Trade(NamedTuple):
    """A flow for each arc, a price for each node (the outside last), and a multiplier for each row of limits.

    Where a float has too few digits for those, the rows of `remainders` add to the prices and then the multipliers.
    """

    flows: Floats
    prices: Floats
    multipliers: Floats
    remainders: Floats | None = None

    @property
    def duals(self) -> Floats:
        """The prices and then the multipliers, as the sum of these rows."""
        leading = np.concatenate([self.prices, self.multipliers])
        return leading[None] if self.remainders is None else np.vstack([leading, self.remainders])

    def with_flows(self, flows: Floats) -> "Trade":
        return self._replace(flows=flows)

    def raised(self, prices: Floats, multipliers: Floats) -> "Trade":
        """With these changes added, and no digit lost. No multiplier goes below zero."""
        nodes = len(prices)
        duals = added(self.duals, np.concatenate([prices, multipliers]))
        negative = nodes + np.flatnonzero(duals[0, nodes:] < 0)
        duals[:, negative] = 0.0
        return Trade(self.flows, duals[0, :nodes], duals[0, nodes:], duals[1:])


@dataclass(frozen=True)
class TradeArcs:
    """A unit sent on an arc costs `markup` * the price at its tail + `base` + `share` * the value of its `curve`.

    It adds `weight` to the load of that curve, and `kept` of it arrives at the head. It is judged by the sizes of
    the part in which its `home` node lies. `residue` is what `base` lost by rounding, as beside a prohibitive duty.
    """

    tail: Ints
    head: Ints
    base: Floats
    residue: Floats
    lower: Floats
    upper: Floats
    markup: Floats
    kept: Floats
    curve: Ints
    weight: Floats
    share: Floats
    home: Ints

    @classmethod
    def of(cls, count: int, **given: ArrayLike) -> Self:
        """`count` arcs, free and unlimited unless `given` says otherwise. One number stands for all of them."""
        if "home" not in given:
            given["home"] = np.minimum(given["tail"], given["head"])
        values: dict[str, ArrayLike] = {**_FREE_ARC, **given}
        return cls(**{name: np.broadcast_to(value, count) for name, value in values.items()})

    @classmethod
    def join(cls, *parts: "TradeArcs") -> Self:
        filled = [part for part in parts if len(part)]
        columns = [_joined([getattr(part, field.name) for part in filled]) for field in fields(cls)]
        return cls(*columns)

    def __len__(self) -> int:
        return len(self.tail)

    def take(self, chosen: Ints | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))

    def typical_rises(self, curves: Curves, node_flow: Floats) -> Floats:
        """What each arc's curve would add to its cost, if the arc carried the `node_flow` of its home."""
        loads = self.weight * node_flow[self.home]
        return np.abs(self.share) * curves.rising(self.curve, loads)


class RowEntries(NamedTuple):
    """The entries of some rows of limits: the row and the arc of each, and its signed coefficient."""

    row: Ints
    arc: Ints
    coefficient: Floats


@dataclass(frozen=True)
class Network:
    """Arcs whose flows balance at every node but the outside, and obey rows @ flows <= bounds.

    The first `lanes` arcs are those of the links. With no `curves`, every cost is constant. A network that was
    taken from a larger one knows which rows had an arc `alone` there.
    """

    arcs: TradeArcs
    lanes: int
    outside: int
    curves: Curves | None
    rows: sparse.csr_array
    bounds: Floats
    sizes: Sizes
    alone: Flags | None = None

    @property
    def node_count(self) -> int:
        """With the outside."""
        return self.outside + 1

    @cached_property
    def demands(self) -> Ints:
        """The arcs of the demand rows."""
        tails, heads = self._other_ends()
        return self.lanes + np.flatnonzero((heads == self.outside) & (tails != self.outside))

    @cached_property
    def excess_arcs(self) -> Ints:
        """The arcs that go beyond a limit at a price. They lead from the outside to itself."""
        tails, heads = self._other_ends()
        return self.lanes + np.flatnonzero(tails == heads)

    def _other_ends(self) -> tuple[Ints, Ints]:
        return self.arcs.tail[self.lanes :], self.arcs.head[self.lanes :]

    @cached_property
    def row_sizes(self) -> Floats:
        return largest_in_rows(self.rows)

    @cached_property
    def row_magnitudes(self) -> sparse.csr_array:
        return abs(self.rows)

    def row_entries(self, chosen: Ints) -> RowEntries:
        entries = self.rows[chosen].tocoo()
        return RowEntries(chosen[entries.row], entries.col, entries.data)

    @cached_property
    def shared_entries(self) -> RowEntries:
        """The entries of the rows that are not bounds of one arc."""
        return self.row_entries(self.box.shared)

    @cached_property
    def box(self) -> Box:
        return Box(self.arcs.lower, self.arcs.upper, self.rows, self.bounds, self._alone)

    @property
    def _alone(self) -> Flags:
        return np.diff(self.rows.indptr) == 1 if self.alone is None else self.alone

    @cached_property
    def prohibitive(self) -> Flags:
        """The arcs whose cost is so high that it is meant to forbid them."""
        base = self.arcs.base
        threshold = FAR * self.sizes.modest_price
        prohibitive: Flags = base > threshold.min()
        suspects = np.flatnonzero(prohibitive)
        prohibitive[suspects] = base[suspects] > threshold[self.arcs.home[suspects]]
        return prohibitive

    @cached_property
    def has_constant_costs(self) -> bool:
        return self.curves is None or bool(self.curves.flat.all())

    @property
    def has_slopes(self) -> bool:
        return self.curves is None or self.curves.has_slopes

    @cached_property
    def has_markups(self) -> bool:
        return not _all_ones(self.arcs.markup)

    @cached_property
    def has_losses(self) -> bool:
        return not _all_ones(self.arcs.kept)

    @property
    def is_linear(self) -> bool:
        """Whether its equilibrium is the optimum of a linear program."""
        return self.has_constant_costs and not self.has_markups

    def incidence(self, chosen: Ints, leaving: Floats | float = 1.0) -> sparse.csr_array:
        """A row for each node but the outside: `kept` for the chosen arcs in, less `leaving` for those out."""
        arcs = self.arcs
        entries = np.concatenate([arcs.kept[chosen], -np.broadcast_to(leaving, len(chosen))])
        nodes = np.concatenate([arcs.head[chosen], arcs.tail[chosen]])
        columns = np.tile(np.arange(len(chosen)), 2)
        inside = nodes != self.outside
        places = nodes[inside], columns[inside]
        matrix = sparse.csr_array((entries[inside], places), shape=(self.outside, len(chosen)))
        matrix.eliminate_zeros()
        return matrix

    def pricing(self, chosen: Ints) -> sparse.csr_array:
        """What a unit of each node's price adds to the reduced cost of each chosen arc: (nodes, arcs)."""
        inside = -self.incidence(chosen, self.arcs.markup[chosen])
        outside = sparse.csr_array((1, len(chosen)))
        return sparse.vstack([inside, outside], format="csr")

    def node_flows(self, flows: Floats) -> tuple[Floats, Floats]:
        """What arrives at each node, and what leaves it. The outside has neither."""
        arcs = self.arcs
        used = used_arcs(flows)
        arriving = totals(arcs.head[used], arcs.kept[used] * flows[used], self.node_count)
        leaving = totals(arcs.tail[used], flows[used], self.node_count)
        arriving[self.outside] = 0.0
        leaving[self.outside] = 0.0
        return arriving, leaving

    def slacks(self, flows: Floats) -> Floats:
        slacks: Floats = self.bounds - self.rows @ flows
        return slacks

    def loads(self, flows: Floats) -> Floats:
        """The load on each curve."""
        assert self.curves is not None
        used = used_arcs(flows)
        return totals(self.arcs.curve[used], self.arcs.weight[used] * flows[used], len(self.curves))

    def varying_costs(self, flows: Floats) -> Floats:
        """What the curves add to each arc's `base`."""
        if self.has_constant_costs:
            return np.broadcast_to(0.0, len(self.arcs))
        return self.varying_costs_at(self.loads(flows))

    def varying_costs_at(self, loads: Floats) -> Floats:
        assert self.curves is not None
        costs = self.curves(loads)[self.arcs.curve]
        costs *= self.arcs.share
        return costs

    def reduced_costs(self, trade: Trade, varying_costs: Floats) -> Floats:
        """What one more unit on each arc would lose. In equilibrium none gains, and a used arc breaks even."""
        # This runs over every lane in every round, so it works in place and skips what is all ones.
        reduced = trade.prices[self.arcs.tail]
        if self.has_markups:
            reduced *= self.arcs.markup
        earned = trade.prices[self.arcs.head]
        if self.has_losses:
            earned *= self.arcs.kept
        reduced -= earned
        reduced += self.arcs.base
        multipliers = np.repeat(trade.multipliers, np.diff(self.rows.indptr))
        np.add.at(reduced, self.rows.indices, self.rows.data * multipliers)
        if not self.has_constant_costs:
            reduced += varying_costs

        if self._loses_digits(trade):
            magnitudes = self.price_magnitudes(trade, slice(None))
            unsure = np.flatnonzero(np.abs(reduced) < UNSURE_BELOW * magnitudes)
            reduced[unsure] = self.base_reduced_costs(trade, unsure) + varying_costs[unsure]
        return reduced

    def base_reduced_costs(self, trade: Trade, chosen: Ints) -> Floats:
        """The reduced costs of these arcs without their varying costs, exact however high the prices are."""
        by_dual = sparse.vstack([self.pricing(chosen), self.rows[:, chosen]])
        return exact_product(by_dual.T, trade.duals, self.arcs.base[chosen]) + self.arcs.residue[chosen]

    def price_magnitudes(self, trade: Trade, chosen: Ints | slice) -> Floats:
        """The sum of the prices and multipliers in each arc's reduced cost, regardless of sign."""
        prices = np.abs(trade.prices)
        of_ends = prices[self.arcs.tail[chosen]] + prices[self.arcs.head[chosen]]
        of_limits: Floats = trade.multipliers @ self.row_magnitudes
        return np.asarray(of_ends + of_limits[chosen])

    def _loses_digits(self, trade: Trade) -> bool:
        if trade.remainders is not None:
            return True
        high = HIGH_PRICE * self.sizes.least_price
        most_by_a_limit = (trade.multipliers * self.row_sizes).max(initial=0.0)
        return bool((np.abs(trade.prices) > high).any() or most_by_a_limit > high.min())

    def without_bound_multipliers(self, trade: Trade) -> Trade:
        """`trade` with only the multipliers of the shared rows."""
        kept = np.zeros(len(self.bounds))
        kept[self.box.shared] = 1.0
        remainders = trade.remainders
        if remainders is not None:
            remainders = remainders * np.append(np.ones(self.node_count), kept)
        return trade._replace(multipliers=trade.multipliers * kept, remainders=remainders)

    def unpriced(self, flows: Floats) -> Trade:
        """These flows, with every price and multiplier at zero."""
        return Trade(flows, np.zeros(self.node_count), np.zeros(len(self.bounds)))

    def idle(self) -> Trade:
        """The least flows, with no prices."""
        return self.unpriced(self.box.lower.copy())

    def take(self, chosen: Ints) -> Self:
        """The same network with only the `chosen` arcs, which are in order and include those of the demand rows."""
        if len(chosen) == len(self.arcs):
            return self
        arcs = self.arcs.take(chosen)
        curves = self.curves
        if curves is not None:
            used, renumbered = np.unique(arcs.curve, return_inverse=True)
            arcs = replace(arcs, curve=renumbered)
            curves = curves.take(used)
        lanes = int(np.searchsorted(chosen, self.lanes))
        return replace(self, arcs=arcs, lanes=lanes, curves=curves, rows=self.rows[:, chosen], alone=self._alone)


def used_arcs(flows: Floats) -> Ints:
    # numpy finds the true places of flags several times faster than the nonzero places of floats.
    return np.flatnonzero(flows != 0)


def totals(groups: Ints, amounts: Floats | Flags, count: int) -> Floats:
    """The sum of the amounts in each of `count` groups."""
    return np.bincount(groups, amounts, count).astype(float, copy=False)


def new_excess_arcs(
    rows: sparse.csr_array, chosen: Ints, costs: Floats | float, arcs: TradeArcs, outside: int
) -> tuple[TradeArcs, sparse.csr_array]:
    """An arc for each `chosen` row, and its column. A unit of it makes room for a unit of the row's heaviest arc."""
    count = len(chosen)
    magnitudes = abs(rows[chosen])
    homes = arcs.home[magnitudes.argmax(axis=1)] if count else outside
    places = chosen, np.arange(count)
    columns = sparse.csr_array((-largest_in_rows(magnitudes), places), shape=(rows.shape[0], count))
    return TradeArcs.of(count, tail=outside, head=outside, base=costs, home=homes), columns


def _is_repeated(values: NDArray[Any]) -> bool:
    """Whether an array is one number, broadcast. That takes no memory."""
    return values.strides == (0,)


def _all_ones(values: Floats) -> bool:
    distinct = values[:1] if _is_repeated(values) else values
    return bool((distinct == 1).all())


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """Parts that are all one and the same repeated number stay so."""
    first = parts[0][0]
    if all(_is_repeated(part) and part[0] == first for part in parts):
        return np.broadcast_to(first, sum(map(len, parts)))
    return np.concatenate(parts)
