"""A commodity network as the documentation states it. A lane is one commodity on one row of the links table."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Flags, Floats, Ints
from transeq.errors import Findings
from transeq.models.commodity.spec import CommoditySpec
from transeq.models.limits.rows import Limits
from transeq.tables.table import Table
from transeq.tables.topology import build_topology, link_names
from transeq.verify.audit import product
from transeq.verify.constraints import stated_limits
from transeq.verify.limits import counting_units, hard_limits
from transeq.verify.markets import Markets, commodities_of


class Lanes:
    """The lanes, with the markets and limits around them. Amounts are a flow for each lane, then each market row.

    A place is one commodity at one node, and is `closed` if goods may not pass it. A lane is `forbidden` if its cost is
    infinite. A unit on it counts for `size` in limits, and for `share` in its link's load and cost.
    """

    def __init__(self, spec: CommoditySpec, tables: Mapping[str, Table]) -> None:
        findings = Findings()
        self.links = links = tables["links"]
        self.topology = topology = build_topology(links, tables.get("nodes"), spec.data.crs, findings)
        findings.raise_faults()
        named = pd.concat([tables[side].frame.reindex(columns=["commodity"]) for side in ("supply", "demand")])
        commodities = pd.Index(named["commodity"].dropna().unique(), dtype="str")
        self.markets = Markets(spec, tables, topology, commodities)
        weights = {commodity.name: commodity.weight for commodity in spec.commodities}
        sizes = np.array([weights.get(name, 1.0) for name in commodities] or [1.0])

        own = commodities_of(links, "commodity", commodities)[:, None]
        self.link, commodity = np.nonzero((own < 0) | (own == np.arange(len(sizes))))
        self.size = sizes[commodity]
        self.share = np.where(own[self.link, 0] < 0, self.size, 1.0)
        self.forbidden = np.isposinf(self.column("cost"))
        self.count = len(self.link) + len(self.markets.place)

        nodes = len(topology.node_ids)
        self.tail = commodity * nodes + topology.tails[self.link]
        self.head = commodity * nodes + topology.heads[self.link]
        self.closed = np.tile(~topology.through, len(sizes))
        self.link_names = self.names = link_names(links)[self.link]
        self.places = topology.node_ids[np.tile(np.arange(nodes), len(sizes))]
        if len(commodities):
            self.names = self.names + "/" + commodities[commodity]
            self.places = self.places + "/" + commodities.repeat(nodes)

        stated = stated_limits(spec.constraints, topology, tables, commodities, "commodity")
        stated = counting_units(stated, sizes.repeat(len(links)))
        stated = replace(stated, weights=stated.weights[:, commodity * len(links) + self.link])
        stated.weights.resize((len(stated), self.count))
        self.limits = Limits.stack([stated, *self._throughputs(), self.markets.limits(len(self.link))], self.count)

    def column(self, name: str) -> Floats:
        return self.links.numbers(name)[self.link]

    def loads(self, flow: Floats) -> Floats:
        """The load on each lane's link."""
        return np.bincount(self.link, self.share * flow)[self.link].astype(np.float64)

    def costs(self, loads: Floats) -> Floats:
        """The cost of one unit on each lane, which is infinite on a forbidden one."""
        congestion = product(self.column("cost_slope"), loads ** self.column("cost_power"))
        return np.where(self.forbidden, np.inf, self.share * (self.column("cost") + congestion))

    def stopping(self) -> Flags:
        """The closed places whose node has links both in and out, so that goods are really kept from passing."""
        nodes = np.arange(len(self.places)) % len(self.topology.node_ids)
        return self.closed & np.isin(nodes, self.topology.tails) & np.isin(nodes, self.topology.heads)

    def balances(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """Two rows for each place: what arrives less what is bought, and what is supplied less what leaves."""
        markets, lanes = self.markets, len(self.link)
        coming = self._sums(np.r_[self.head, markets.place], np.r_[1 - self.column("loss"), -1.0 * markets.buys])
        return coming, self._sums(np.r_[self.tail, markets.place], np.r_[-np.ones(lanes), 1.0 * ~markets.buys])

    def _sums(self, places: Ints, weights: Floats) -> sparse.csr_array:
        return sparse.csr_array((weights, (places, np.arange(len(places)))), (len(self.places), self.count))

    def _throughputs(self) -> list[Limits]:
        if "max_throughput" not in self.topology.nodes:
            return []
        ids, most = self.topology.node_ids, self.topology.nodes["max_throughput"].to_numpy(float, na_value=np.inf)
        rows = self.markets.rows
        sells, buys = (ids.isin(rows["node"][rows["side"] == side]) for side in ("supply", "demand"))
        arriving, parts = self.size * (1 - self.column("loss")), []
        for way, nodes, ends, weights in (
            ("in", buys | ~sells, self.head, arriving),
            ("out", sells, self.tail, self.size),
        ):
            limited = np.flatnonzero(nodes & np.isfinite(most))
            names = "max_throughput[" + ids.where(~(sells & buys), ids + f"/{way}")[limited] + "]"
            sums = self._sums(ends % len(ids), weights)[limited]
            parts.append(hard_limits(names, sums, np.full(len(limited), -np.inf), most[limited]))
        return parts
