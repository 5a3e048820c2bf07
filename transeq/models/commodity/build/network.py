"""The one network behind both models, in which everything is an arc.

Each commodity has its own copy of every node. One further node, the *outside*, has a price of zero: supply is an arc
from it, and demand is an arc to it whose cost is minus what buyers would pay.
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
from transeq.models.commodity.build.sizes import FAR, Sizes
from transeq.models.commodity.solve.precision import added, exact_product
from transeq.vi.problem import Matrix

# From this multiple of the least price, a margin below this share of its prices may have lost too many digits.
HIGH = 3e4
CANCELLED = 1e-6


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

    def raised(self, prices: Floats, multipliers: Floats) -> "Trade":
        """With these changes added, and no digit lost. No multiplier goes below zero."""
        duals, nodes = added(self.duals, np.concatenate([prices, multipliers])), len(prices)
        duals[:, nodes + np.flatnonzero(duals[0, nodes:] < 0)] = 0.0
        return Trade(self.flows, duals[0, :nodes], duals[0, nodes:], duals[1:])


@dataclass(frozen=True)
class Arcs:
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
        plain = {"base": 0.0, "residue": 0.0, "lower": 0.0, "upper": np.inf, "markup": 1.0, "kept": 1.0}
        unloaded = {"curve": 0, "weight": 0.0, "share": 0.0}
        if "home" not in given:
            given["home"] = np.minimum(given["tail"], given["head"])
        return cls(**{name: np.broadcast_to(value, count) for name, value in {**plain, **unloaded, **given}.items()})

    @classmethod
    def join(cls, *parts: "Arcs") -> Self:
        return cls(*(_joined([getattr(part, field.name) for part in parts if len(part)]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.tail)

    def take(self, chosen: Ints | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))


@dataclass(frozen=True)
class Network:
    """Arcs whose flows balance at every node but the outside, and obey rows @ flows <= bounds.

    The first `lanes` arcs are those of the links. With no `curves`, every cost is constant. A network that was
    taken from a larger one knows which rows had an arc `alone` there.
    """

    arcs: Arcs
    lanes: int
    outside: int
    curves: Curves | None
    rows: sparse.csr_array
    bounds: Floats
    sizes: Sizes
    alone: Flags | None = None

    @cached_property
    def demands(self) -> Ints:
        """The arcs of the demand rows."""
        others = slice(self.lanes, None)
        ends_outside = (self.arcs.head[others] == self.outside) & (self.arcs.tail[others] != self.outside)
        return self.lanes + np.flatnonzero(ends_outside)

    @cached_property
    def row_sizes(self) -> Floats:
        return largest_in_rows(self.rows)

    @cached_property
    def row_magnitudes(self) -> sparse.csr_array:
        return abs(self.rows)

    @cached_property
    def box(self) -> Box:
        return Box(self.arcs.lower, self.arcs.upper, self.rows, self.bounds, self._alone)

    @property
    def _alone(self) -> Flags:
        return np.diff(self.rows.indptr) == 1 if self.alone is None else self.alone

    @cached_property
    def prohibitive(self) -> Flags:
        """The arcs whose cost is so high that it is meant to forbid them."""
        base, modest = self.arcs.base, self.sizes.modest_price
        prohibitive: Flags = base > FAR * modest.min()
        suspects = np.flatnonzero(prohibitive)
        prohibitive[suspects] = base[suspects] > FAR * modest[self.arcs.home[suspects]]
        return prohibitive

    def incidence(self, chosen: Ints, leaving: Floats | float = 1.0) -> sparse.csr_array:
        """A row for each node but the outside: `kept` for the chosen arcs in, less `leaving` for those out."""
        arcs, columns = self.arcs, np.arange(len(chosen))
        entries = np.concatenate([arcs.kept[chosen], -np.broadcast_to(leaving, len(chosen))])
        nodes = np.concatenate([arcs.head[chosen], arcs.tail[chosen]])
        inside = nodes != self.outside
        places = nodes[inside], np.tile(columns, 2)[inside]
        matrix = sparse.csr_array((entries[inside], places), shape=(self.outside, len(chosen)))
        matrix.eliminate_zeros()
        return matrix

    def loads(self, flows: Floats) -> Floats:
        assert self.curves is not None
        used = np.flatnonzero(flows != 0)
        return totals(self.arcs.curve[used], self.arcs.weight[used] * flows[used], len(self.curves))

    @cached_property
    def has_constant_costs(self) -> bool:
        return self.curves is None or bool(self.curves.flat.all())

    @cached_property
    def has_markups(self) -> bool:
        return bool((self.arcs.markup != 1).any())

    @cached_property
    def has_losses(self) -> bool:
        return bool((self.arcs.kept != 1).any())

    def varying_costs(self, flows: Floats) -> Floats:
        """What the curves add to each arc's `base`."""
        if self.curves is None or self.has_constant_costs:
            return np.broadcast_to(0.0, len(self.arcs))
        return self.arcs.share * self.curves(self.loads(flows))[self.arcs.curve]

    def margins(self, trade: Trade) -> Floats:
        """What one more unit on each arc would lose. In equilibrium none gains, and a used arc breaks even."""
        # This runs over every lane in every round, so it works in place and skips what is all ones.
        margins, arriving = trade.prices[self.arcs.tail], trade.prices[self.arcs.head]
        if self.has_markups:
            margins *= self.arcs.markup
        if self.has_losses:
            arriving *= self.arcs.kept
        margins -= arriving
        margins += self.arcs.base
        arcs, entries, counts = self.rows.indices, self.rows.data, np.diff(self.rows.indptr)
        np.add.at(margins, arcs, entries * np.repeat(trade.multipliers, counts))
        varying = self.varying_costs(trade.flows)
        if not self.has_constant_costs:
            margins += varying
        if self._loses_digits(trade):
            unsure = np.flatnonzero(np.abs(margins) < CANCELLED * self.price_magnitudes(trade, slice(None)))
            margins[unsure] = self.empty_margins(trade, unsure) + varying[unsure]
        return margins

    def empty_margins(self, trade: Trade, chosen: Ints) -> Floats:
        """The margins of these arcs without their varying costs, exact however high the prices are."""
        by_price = -self.incidence(chosen, self.arcs.markup[chosen])
        pricing = sparse.vstack([by_price, sparse.csr_array((1, len(chosen))), self.rows[:, chosen]])
        return exact_product(pricing.T, trade.duals, self.arcs.base[chosen]) + self.arcs.residue[chosen]

    def price_magnitudes(self, trade: Trade, chosen: Ints | slice) -> Floats:
        """The sum of the prices and multipliers in each arc's margin, regardless of sign."""
        prices, by_limits = np.abs(trade.prices), trade.multipliers @ self.row_magnitudes
        return np.asarray(prices[self.arcs.tail[chosen]] + prices[self.arcs.head[chosen]] + by_limits[chosen])

    def _loses_digits(self, trade: Trade) -> bool:
        least = self.sizes.least_price
        by_limits = (trade.multipliers * self.row_sizes).max(initial=0.0)
        high = (np.abs(trade.prices) > HIGH * least).any() or by_limits > HIGH * least.min()
        return bool(high) or trade.remainders is not None

    def without_bounds(self, trade: Trade) -> Trade:
        """`trade` with only the multipliers of the shared rows."""
        kept = np.zeros(len(self.bounds))
        kept[self.box.shared] = 1.0
        if trade.remainders is not None:
            trade = trade._replace(remainders=trade.remainders * np.append(np.ones(len(trade.prices)), kept))
        return trade._replace(multipliers=trade.multipliers * kept)

    def surpluses(self, flows: Floats) -> Floats:
        """What arrives at each node, less what leaves it."""
        arcs, used, count = self.arcs, np.flatnonzero(flows != 0), self.outside + 1
        arriving = totals(arcs.head[used], arcs.kept[used] * flows[used], count)
        return (arriving - totals(arcs.tail[used], flows[used], count))[:-1]

    def idle(self) -> Trade:
        """The least flows, with no prices."""
        return Trade(self.box.lower.copy(), np.zeros(self.outside + 1), np.zeros(len(self.bounds)))

    def take(self, chosen: Ints) -> Self:
        """The same network with only the `chosen` arcs, which are in order and include those of the demand rows."""
        if len(chosen) == len(self.arcs):
            return self
        arcs, curves = self.arcs.take(chosen), self.curves
        if curves is not None:
            used, renumbered = np.unique(arcs.curve, return_inverse=True)
            arcs, curves = replace(arcs, curve=renumbered), curves.take(used)
        lanes = int(np.searchsorted(chosen, self.lanes))
        return replace(self, arcs=arcs, lanes=lanes, curves=curves, rows=self.rows[:, chosen], alone=self._alone)


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """Parts that are all one and the same repeated number stay so, which takes no memory."""
    if all(part.strides == (0,) and part[0] == parts[0][0] for part in parts):
        return np.broadcast_to(parts[0][0], sum(map(len, parts)))
    return np.concatenate(parts)


def totals(groups: Ints, amounts: Floats | Flags, count: int) -> Floats:
    """The sum of the amounts in each of `count` groups."""
    return np.bincount(groups, amounts, count).astype(float, copy=False)


def largest_in_rows(rows: sparse.csr_array) -> Floats:
    """The size of each row's largest entry; 1 for an empty row."""
    largest, filled = np.ones(rows.shape[0]), np.diff(rows.indptr) > 0
    largest[filled] = np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1][filled])
    return largest


def easing(rows: sparse.csr_array, eased: Ints, costs: Floats | float, arcs: Arcs, outside: int) -> tuple[Arcs, Matrix]:
    """An arc for each `eased` row, and its column. A unit of it makes room for a unit of the row's heaviest arc."""
    chosen = abs(rows[eased])
    homes = arcs.home[chosen.argmax(axis=1)] if len(eased) else outside
    places = eased, np.arange(len(eased))
    columns = sparse.csr_array((-largest_in_rows(chosen), places), shape=(rows.shape[0], len(eased)))
    return Arcs.of(len(eased), tail=outside, head=outside, base=costs, home=homes), columns
