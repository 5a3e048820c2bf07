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
from scipy.sparse import csgraph

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.curves import Curves


class Trade(NamedTuple):
    """A flow for each arc, a price for each node (the outside last), and a multiplier for each row of limits."""

    flows: Floats
    prices: Floats
    multipliers: Floats


@dataclass(frozen=True)
class Arcs:
    """A unit sent on an arc costs `markup` * the price at its tail + `base` + `share` * the value of its `curve`.

    It adds `weight` to the load of that curve, and `kept` of it arrives at the head.
    """

    tail: Ints
    head: Ints
    base: Floats
    lower: Floats
    upper: Floats
    markup: Floats
    kept: Floats
    curve: Ints
    weight: Floats
    share: Floats

    @classmethod
    def of(cls, count: int, **given: ArrayLike) -> Self:
        """`count` arcs, free and unlimited unless `given` says otherwise. One number stands for all of them."""
        plain = {"base": 0.0, "lower": 0.0, "upper": np.inf, "markup": 1.0, "kept": 1.0}
        unloaded = {"curve": 0, "weight": 0.0, "share": 0.0}
        return cls(**{name: np.broadcast_to(value, count) for name, value in {**plain, **unloaded, **given}.items()})

    @classmethod
    def join(cls, *parts: "Arcs") -> Self:
        return cls(*(_joined([getattr(part, field.name) for part in parts if len(part)]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.tail)

    def take(self, chosen: Ints) -> Self:
        return type(self)(*(getattr(self, field.name)[chosen] for field in fields(self)))


@dataclass(frozen=True)
class Sizes:
    """A flow and a price of the size that the input states, and each demand row's fixed quantity (else NaN)."""

    flow: float
    price: float
    wanted: Floats


@dataclass(frozen=True)
class Network:
    """Arcs whose flows balance at every node but the outside, and obey rows @ flows <= bounds.

    The first `lanes` arcs are those of the links. With no `curves`, every cost is constant.
    """

    arcs: Arcs
    lanes: int
    outside: int
    curves: Curves | None
    rows: sparse.csr_array
    bounds: Floats
    sizes: Sizes

    @cached_property
    def demands(self) -> Ints:
        """The arcs of the demand rows."""
        others = slice(self.lanes, None)
        ends_outside = (self.arcs.head[others] == self.outside) & (self.arcs.tail[others] != self.outside)
        return self.lanes + np.flatnonzero(ends_outside)

    @cached_property
    def row_sizes(self) -> Floats:
        return largest_in_rows(self.rows)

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

    def costs(self, flows: Floats) -> Floats:
        if self.curves is None or self.has_constant_costs:
            return self.arcs.base
        return self.arcs.base + self.arcs.share * self.curves(self.loads(flows))[self.arcs.curve]

    def margins(self, trade: Trade) -> Floats:
        """What one more unit on each arc would lose. In equilibrium none gains, and a used arc breaks even."""
        # This runs over every lane in every round, so it works in place and skips what is all ones.
        margins, arriving = trade.prices[self.arcs.tail], trade.prices[self.arcs.head]
        if self.has_markups:
            margins *= self.arcs.markup
        if self.has_losses:
            arriving *= self.arcs.kept
        margins -= arriving
        margins += self.costs(trade.flows)
        arcs, entries, counts = self.rows.indices, self.rows.data, np.diff(self.rows.indptr)
        np.add.at(margins, arcs, entries * np.repeat(trade.multipliers, counts))
        return margins

    def surpluses(self, flows: Floats) -> Floats:
        """What arrives at each node, less what leaves it."""
        arcs, used, count = self.arcs, np.flatnonzero(flows != 0), self.outside + 1
        arriving = totals(arcs.head[used], arcs.kept[used] * flows[used], count)
        return (arriving - totals(arcs.tail[used], flows[used], count))[:-1]

    def idle(self) -> Trade:
        """The least flows, with no prices."""
        return Trade(self.arcs.lower.copy(), np.zeros(self.outside + 1), np.zeros(len(self.bounds)))

    def take(self, chosen: Ints) -> Self:
        """The same network with only the `chosen` arcs, which are in order and include those of the demand rows."""
        if len(chosen) == len(self.arcs):
            return self
        arcs, curves = self.arcs.take(chosen), self.curves
        if curves is not None:
            used, renumbered = np.unique(arcs.curve, return_inverse=True)
            arcs, curves = replace(arcs, curve=renumbered), curves.take(used)
        lanes = int(np.searchsorted(chosen, self.lanes))
        return replace(self, arcs=arcs, lanes=lanes, curves=curves, rows=self.rows[:, chosen])


def _joined(parts: list[NDArray[Any]]) -> NDArray[Any]:
    """Parts that are all one and the same repeated number stay so, which takes no memory."""
    if all(part.strides == (0,) and part[0] == parts[0][0] for part in parts):
        return np.broadcast_to(parts[0][0], sum(map(len, parts)))
    return np.concatenate(parts)


def totals(groups: Ints, amounts: Floats | Flags, count: int) -> Floats:
    """The sum of the amounts in each of `count` groups."""
    return np.bincount(groups, amounts, count).astype(float, copy=False)


def connected(tails: Ints, heads: Ints, count: int) -> Ints:
    """For each of `count` nodes, the number of the part of the network that these arcs join it to."""
    graph = sparse.coo_array((np.ones(len(tails), bool), (tails, heads)), shape=(count, count))
    return np.asarray(csgraph.connected_components(graph, directed=False)[1], dtype=int)


def largest_in_rows(rows: sparse.csr_array) -> Floats:
    """The size of each row's largest entry; 1 for an empty row."""
    largest, filled = np.ones(rows.shape[0]), np.diff(rows.indptr) > 0
    largest[filled] = np.maximum.reduceat(np.abs(rows.data), rows.indptr[:-1][filled])
    return largest


def easing(rows: Ints, sizes: Floats, count: int) -> sparse.csr_array:
    """A column for each of `rows` (of `count`), one unit of which loosens that row by its size."""
    return sparse.csr_array((-sizes[rows], (rows, np.arange(len(rows)))), shape=(count, len(rows)))
