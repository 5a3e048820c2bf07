"""The user's tables, checked and laid out as one network."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse

from transeq.arrays import Floats, Ints
from transeq.errors import Fault, Findings
from transeq.models.commodity.build.cross_effects import read_cross_effects
from transeq.models.commodity.build.curves import Curves
from transeq.models.commodity.build.geography import Geography, read_geography
from transeq.models.commodity.build.limits import all_limits
from transeq.models.commodity.build.markets import Markets, commodity_names, read_markets
from transeq.models.commodity.build.network import Network, Trade, TradeArcs, new_excess_arcs
from transeq.models.commodity.build.precision import two_sum
from transeq.models.commodity.build.sizes import (
    SAMPLE,
    AtNodes,
    Sizes,
    connected,
    finest_price,
    stated_flows,
    stated_prices,
)
from transeq.models.commodity.names import market_row_names
from transeq.models.commodity.spec import CommoditySpec
from transeq.models.limits.build import build_limits
from transeq.models.limits.rows import Limits, OneSided, largest_in_rows
from transeq.models.own_cost import OwnCost
from transeq.tables.table import Table


@dataclass(frozen=True)
class Economy:
    """The network's arcs are the lanes, the market rows, the closed nodes' own sales, and the soft limits' excess.

    `limits` has a column for each lane and market row. The network's rows are its `sides`.
    """

    geography: Geography
    markets: Markets
    market_labels: pd.Index
    cross_effects: sparse.csr_array | None
    limits: Limits
    network: Network

    @property
    def market_arcs(self) -> slice:
        return slice(self.network.lanes, self.network.lanes + len(self.markets))

    @cached_property
    def sides(self) -> OneSided:
        """For each row of the network, the limit and the bound that it stands for."""
        return self.limits.sides()

    def counted_flows(self, trade: Trade) -> Floats:
        """The flows that `limits` has columns for."""
        return trade.flows[: self.market_arcs.stop]

    def signed_multipliers(self, trade: Trade) -> Floats:
        """For each limit: positive at its upper bound, and negative at its lower."""
        signed = self.sides.sign * trade.multipliers
        return np.bincount(self.sides.limit, signed, len(self.limits)).astype(float)

    def market_prices(self, trade: Trade) -> Floats:
        """The price that each market row pays or gets."""
        tails = self.network.arcs.tail[self.market_arcs]
        heads = self.network.arcs.head[self.market_arcs]
        return trade.prices[np.where(self.markets.is_demand, tails, heads)]


def read_economy(spec: CommoditySpec, tables: Mapping[str, Table], findings: Findings) -> Economy:
    """Raises InputError with every fault of the input."""
    supply = tables["supply"]
    demand = tables["demand"]
    geography = read_geography(spec, tables, commodity_names(supply, demand), findings)
    topology = geography.topology
    commodities = geography.commodities

    sellers = read_markets(supply, topology, commodities, spec.market.shortage_cost, findings)
    buyers = read_markets(demand, topology, commodities, spec.market.shortage_cost, findings)
    if not len(sellers):
        findings.add(Fault("there is no supply at all", supply.file))
    if (buyers.fixed == 0).all():
        findings.add(Fault("there is no demand at all", demand.file))
    markets = Markets.join(sellers, buyers)

    cross = None
    if "cross_effects" in tables and len(markets):
        cross = read_cross_effects(tables["cross_effects"], markets, topology, commodities, findings)
    link_limits = build_limits(
        spec.constraints, topology, tables, findings, groups=list(commodities), group_key="commodities"
    )
    findings.raise_faults()

    labels = pd.Index(market_row_names(market_keys(markets, geography)))
    limits = all_limits(link_limits, geography, markets, labels, findings)
    findings.raise_faults()
    network = _network(spec, geography, markets, cross, limits)
    return Economy(geography, markets, labels, cross, limits, network)


def market_keys(markets: Markets, geography: Geography) -> pd.DataFrame:
    """The side, the node and any commodity of each market row."""
    sides = pd.Index(["supply", "demand"]).take(markets.is_demand.astype(int))
    keys = pd.DataFrame({"side": sides, "node": geography.topology.node_ids.take(markets.node)})
    if len(geography.commodities):
        keys["commodity"] = geography.commodities.take(markets.commodity)
    return keys


def _network(
    spec: CommoditySpec, geography: Geography, markets: Markets, cross: sparse.csr_array | None, limits: Limits
) -> Network:
    lanes = _lane_arcs(geography, own_costs=spec.cost is not None)
    market_arcs = _market_arcs(markets, geography)
    tails, heads = geography.own_sales()
    own_sales = TradeArcs.of(len(tails), tail=tails, head=heads)
    arcs = TradeArcs.join(lanes, market_arcs, own_sales)

    sides = limits.sides()
    rows = sparse.csr_array(limits.weights[sides.limit].multiply(sides.sign[:, None]))
    rows.resize((len(sides.bound), len(arcs)))
    penalties = limits.penalty[sides.limit]
    soft = np.flatnonzero(np.isfinite(penalties))
    if len(soft):
        costs = (penalties * largest_in_rows(rows))[soft]
        excess, columns = new_excess_arcs(rows, soft, costs, arcs, geography.outside)
        arcs = TradeArcs.join(arcs, excess)
        rows = sparse.hstack([rows, columns], format="csr")

    curves = _curves(spec, geography.topology.links, markets, cross)
    sizes = _sizes(geography, markets, lanes, market_arcs, own_sales, curves)
    return Network(arcs, len(lanes), geography.outside, curves, rows, sides.bound, sizes)


def _lane_arcs(geography: Geography, own_costs: bool) -> TradeArcs:
    """An ad valorem tariff falls on the landed value: the price at the start, the export taxes and the freight."""
    column = geography.lane_column
    weight = geography.lane_weights
    duty_rate = 1 + column("tariff_rate")
    empty_cost = 0.0 if own_costs else geography.empty_costs()
    base = weight * empty_cost * duty_rate
    residue = np.zeros(1)
    for duty in (column("export_tax") * duty_rate, column("tariff")):
        if duty.any():
            base, lost = two_sum(base, duty)
            residue = residue + lost

    tails, heads = geography.lane_ends()
    return TradeArcs.of(
        len(geography.link),
        tail=tails,
        head=heads,
        home=tails,
        base=base,
        residue=residue,
        upper=np.where(geography.forbidden, 0.0, np.inf),
        markup=(1 + column("export_tax_rate")) * duty_rate,
        kept=1 - column("loss"),
        curve=geography.link,
        weight=weight,
        share=weight * duty_rate,
    )


def _market_arcs(markets: Markets, geography: Geography) -> TradeArcs:
    lower, upper = markets.quantity_range()
    buying_at = geography.arrival(markets.node, markets.commodity)
    selling_at = geography.departure(markets.node, markets.commodity)
    return TradeArcs.of(
        len(markets),
        tail=np.where(markets.is_demand, buying_at, geography.outside),
        head=np.where(markets.is_demand, geography.outside, selling_at),
        base=markets.sign * markets.intercept,
        lower=lower,
        upper=upper,
        curve=len(geography.topology.links) + np.arange(len(markets)),
        weight=1.0,
        share=markets.sign,
    )


def _curves(spec: CommoditySpec, links: Table, markets: Markets, cross: sparse.csr_array | None) -> Curves:
    count = len(links)
    power = links.numbers("cost_power")
    # A term of power zero is constant, and is part of the empty cost.
    slope = np.zeros(count) if spec.cost else np.where(power == 0, 0.0, links.numbers("cost_slope"))
    among_curves = None
    if cross is not None and cross.nnz:
        among_curves = sparse.block_diag([sparse.csr_array((count, count)), cross], format="csr")
    return Curves(
        slope=np.concatenate([slope, markets.slope]),
        scale=np.concatenate([np.broadcast_to(1.0, count), markets.scale]),
        power=np.concatenate([power, markets.power]),
        cross=among_curves,
        own=OwnCost(spec, count) if spec.cost else None,
    )


def _sizes(
    geography: Geography,
    markets: Markets,
    lanes: TradeArcs,
    market_arcs: TradeArcs,
    own_sales: TradeArcs,
    curves: Curves,
) -> Sizes:
    open_lanes: Ints | slice = np.flatnonzero(lanes.upper) if geography.forbidden.any() else slice(None)
    lanes = lanes.take(open_lanes)
    node_count = geography.outside + 1
    part = connected(lanes.tail, lanes.head, node_count)
    part = connected(part[own_sales.tail], part[own_sales.head], node_count)[part]
    flow = stated_flows(part, AtNodes(market_arcs.home, markets.size))

    def price_sizes(arcs: TradeArcs, prices: Floats) -> AtNodes:
        """A curve that starts from zero counts by its value at a typical flow."""
        sizes = np.abs(prices)
        free = np.flatnonzero(prices == 0)
        sizes[free] = arcs.take(free).typical_rises(curves, flow.median)
        return AtNodes(arcs.home, sizes)

    of_lanes = price_sizes(lanes, lanes.base)
    of_markets = price_sizes(market_arcs, np.where(markets.constant_elasticity, markets.slope, markets.intercept))
    least, modest = stated_prices(part, of_lanes, of_markets)
    has_duties = any(name in geography.topology.links for name in ("tariff", "export_tax"))
    if has_duties and not curves.own:
        # Beside a prohibitive duty, it is the freight that decides.
        freight = geography.lane_weights[open_lanes] * geography.empty_costs(open_lanes)
        least, _ = stated_prices(part, of_lanes, of_markets, AtNodes(lanes.home, np.abs(freight)))

    stride = len(lanes) // SAMPLE + 1
    sample = TradeArcs.join(lanes.take(slice(None, None, stride)), market_arcs)
    prices = AtNodes(sample.home, np.abs(sample.base))
    rises = AtNodes(sample.home, sample.typical_rises(curves, flow.median))
    return Sizes(part, flow, finest_price(part, least, prices, rises), modest)
