"""The user's tables, checked and laid out as one network."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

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
from transeq.models.commodity.build.network import Arcs, Network, Trade, easing, largest_in_rows
from transeq.models.commodity.build.sizes import SAMPLE, Sizes, connected, finest_price, stated_flows, stated_prices
from transeq.models.commodity.solve.precision import two_sum
from transeq.models.commodity.spec import CommoditySpec
from transeq.models.limits.build import build_limits
from transeq.models.limits.rows import Limits
from transeq.models.own_cost import OwnCost
from transeq.tables.table import Table


@dataclass(frozen=True)
class Economy:
    """The network's arcs are the lanes, the market rows, the passes through closed nodes, and the soft limits' excess.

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

    def market_prices(self, trade: Trade) -> Floats:
        """The price that each market row pays or gets."""
        arcs, rows = self.network.arcs, self.market_arcs
        return trade.prices[np.where(self.markets.is_demand, arcs.tail[rows], arcs.head[rows])]


def read_economy(spec: CommoditySpec, tables: Mapping[str, Table], findings: Findings) -> Economy:
    """Raises InputError with every fault of the input."""
    supply, demand = tables["supply"], tables["demand"]
    geography = read_geography(spec, tables, commodity_names(supply, demand), findings)
    topology, commodities = geography.topology, geography.commodities
    sides = [
        read_markets(table, topology, commodities, spec.market.shortage_cost, findings) for table in (supply, demand)
    ]
    markets = Markets.join(*sides)
    _check_markets(markets, supply, demand, findings)
    cross = None
    if "cross_effects" in tables and len(markets):
        cross = read_cross_effects(tables["cross_effects"], markets, topology, commodities, findings)
    link_limits = build_limits(
        spec.constraints, topology, tables, findings, groups=list(commodities), group_key="commodities"
    )
    findings.raise_faults()

    labels = _market_labels(markets, geography)
    limits = all_limits(link_limits, geography, markets, labels, findings)
    findings.raise_faults()
    network = _network(spec, geography, markets, cross, limits)
    return Economy(geography, markets, labels, cross, limits, network)


def _check_markets(markets: Markets, supply: Table, demand: Table, findings: Findings) -> None:
    if not len(supply):
        findings.add(Fault("there is no supply at all", supply.file))
    if (markets.fixed[markets.is_demand] == 0).all():
        findings.add(Fault("there is no demand at all", demand.file))


def _market_labels(markets: Markets, geography: Geography) -> pd.Index:
    """`supply[Gary/coils]`, or `supply[Gary/coils#2]` where a market has several rows."""
    place = geography.topology.node_ids.take(markets.node)
    if len(geography.commodities):
        place = place + "/" + geography.commodities.take(markets.commodity)
    rows = pd.Series(markets.market).groupby(markets.market)
    step = pd.Index(("#" + (rows.cumcount() + 1).astype("str")).where(rows.transform("size") > 1, ""))
    return pd.Index(np.where(markets.is_demand, "demand[", "supply[")) + place + step + "]"


def _network(
    spec: CommoditySpec, geography: Geography, markets: Markets, cross: sparse.csr_array | None, limits: Limits
) -> Network:
    outside, links = geography.outside, geography.topology.links
    lanes = _lane_arcs(geography, own_costs=spec.cost is not None)
    tails, heads = geography.own_sales()
    own_sales = Arcs.of(len(tails), tail=tails, head=heads)
    market_arcs = _market_arcs(markets, geography)

    limit, sign, bounds = limits.sides()
    rows = sparse.csr_array(limits.weights[limit].multiply(sign[:, None]))
    rows.resize((len(bounds), rows.shape[1] + len(own_sales)))
    arcs, soft = Arcs.join(lanes, market_arcs, own_sales), np.flatnonzero(np.isfinite(limits.penalty[limit]))
    if len(soft):
        penalties = (limits.penalty[limit] * largest_in_rows(rows))[soft]
        excess, columns = easing(rows, soft, penalties, arcs, outside)
        arcs, rows = Arcs.join(arcs, excess), sparse.hstack([rows, columns], format="csr")
    curves = _curves(spec, links, markets, cross)
    sizes = _sizes(geography, markets, lanes, market_arcs, own_sales, curves)
    return Network(arcs, len(lanes), outside, curves, rows, bounds, sizes)


def _lane_arcs(geography: Geography, own_costs: bool) -> Arcs:
    topology, column, weight = geography.topology, geography.lane_column, geography.lane_weights
    duty_rate = 1 + column("tariff_rate")
    empty_cost = 0.0 if own_costs else geography.empty_costs()
    tails = geography.departure(topology.tails[geography.link], geography.commodity)
    base, residue = weight * empty_cost * duty_rate, np.zeros(1)
    for duty in (column("export_tax") * duty_rate, column("tariff")):
        if duty.any():
            base, lost = two_sum(base, duty)
            residue = residue + lost
    return Arcs.of(
        len(geography.link),
        tail=tails,
        home=tails,
        head=geography.arrival(topology.heads[geography.link], geography.commodity),
        base=base,
        residue=residue,
        upper=np.where(geography.forbidden, 0.0, np.inf),
        markup=(1 + column("export_tax_rate")) * duty_rate,
        kept=1 - column("loss"),
        curve=geography.link,
        weight=weight,
        share=weight * duty_rate,
    )


def _market_arcs(markets: Markets, geography: Geography) -> Arcs:
    lower, upper = markets.quantity_range()
    return Arcs.of(
        len(markets),
        tail=np.where(markets.is_demand, geography.arrival(markets.node, markets.commodity), geography.outside),
        head=np.where(markets.is_demand, geography.outside, geography.departure(markets.node, markets.commodity)),
        base=markets.sign * markets.intercept,
        lower=lower,
        upper=upper,
        curve=len(geography.topology.links) + np.arange(len(markets)),
        weight=1.0,
        share=markets.sign,
    )


def _curves(spec: CommoditySpec, links: Table, markets: Markets, cross: sparse.csr_array | None) -> Curves:
    count, power = len(links), links.numbers("cost_power")
    slope = np.zeros(count) if spec.cost else np.where(power == 0, 0.0, links.numbers("cost_slope"))
    curves = Curves(
        slope=np.concatenate([slope, markets.slope]),
        scale=np.concatenate([np.ones(count), markets.scale]),
        power=np.concatenate([power, markets.power]),
        own=OwnCost(spec, count) if spec.cost else None,
    )
    if cross is None or not cross.nnz:
        return curves
    return replace(curves, cross=sparse.block_diag([sparse.csr_array((count, count)), cross], format="csr"))


def _sizes(
    geography: Geography, markets: Markets, lanes: Arcs, market_arcs: Arcs, own_sales: Arcs, curves: Curves
) -> Sizes:
    outside, open_lanes = geography.outside, np.flatnonzero(lanes.upper) if geography.forbidden.any() else slice(None)
    lanes = lanes.take(open_lanes)
    part = connected(lanes.tail, lanes.head, outside + 1)
    part = connected(part[own_sales.tail], part[own_sales.head], outside + 1)[part]
    least_flow, flow, most_flow = stated_flows(part, market_arcs.home, markets.size)

    def rises(arcs: Arcs) -> Floats:
        return np.abs(arcs.share) * curves.rising(arcs.curve, arcs.weight * flow[arcs.home])

    def prices(arcs: Arcs, stated: Floats) -> tuple[Ints, Floats]:
        """A curve that starts from zero counts by its value at a typical flow."""
        sizes, free = np.abs(stated), np.flatnonzero(stated == 0)
        sizes[free] = rises(arcs.take(free))
        return arcs.home, sizes

    at_markets = np.where(markets.constant_elasticity, markets.slope, markets.intercept)
    stated = [prices(lanes, lanes.base), prices(market_arcs, at_markets)]
    least, modest = stated_prices(part, *stated)
    if not curves.own and any(name in geography.topology.links for name in ("tariff", "export_tax")):
        # Beside a prohibitive duty, it is the freight that decides.
        freight = geography.lane_weights[open_lanes] * geography.empty_costs(open_lanes)
        least, _ = stated_prices(part, *stated, (lanes.home, np.abs(freight)))
    sample = Arcs.join(lanes.take(slice(None, None, len(lanes) // SAMPLE + 1)), market_arcs)
    least = finest_price(part, least, (sample.home, np.abs(sample.base)), (sample.home, rises(sample)))
    return Sizes(part, least_flow, flow, most_flow, least, modest)
