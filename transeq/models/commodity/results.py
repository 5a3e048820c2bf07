"""The result tables of a commodity model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.books import Books
from transeq.models.commodity.economy import Economy
from transeq.models.commodity.geography import Geography
from transeq.models.commodity.network import totals
from transeq.models.commodity.prices import Settled
from transeq.models.commodity.residuals import typical_of
from transeq.models.limits.report import constraint_links, constraint_table

ACCOUNTS = ("consumer_spending", "producer_revenue", "freight", "tariff_revenue", "export_tax_revenue", "quota_rent")
_DUTIES = ("tariff", "tariff_rate", "export_tax", "export_tax_rate")


def flow_table(books: Books, settled: Settled) -> pd.DataFrame:
    geography = books.economy.geography
    links = geography.topology.links
    keys = links.frame[[name for name in ("link_id", "from", "to", "direction") if name in links]]
    table = (keys if len(keys) == len(books.flow) else keys.iloc[geography.link]).reset_index(drop=True)
    table = _with_commodity(table, geography, geography.commodity)
    table = table.assign(flow=books.flow, cost=books.cost, limit_price=books.limit_price)
    reached = settled.priced[books.economy.network.arcs.tail[: len(table)]]
    if any(name in links for name in _DUTIES):
        table["duty"] = np.where(reached, books.tariff + books.export_tax, np.nan)
    return table.assign(cost_cut_needed=np.where(reached, _cost_cuts(books, settled), np.nan))


def _cost_cuts(books: Books, settled: Settled) -> Floats:
    """How far each lane's cost must fall before it is used. Goods that reach an idle node must also get away again."""
    network, lanes = books.economy.network, slice(len(books.flow))
    loss = np.maximum(settled.margins[lanes], 0.0) + network.arcs.kept[lanes] * settled.resale[network.arcs.head[lanes]]
    cuts = loss / (1 + books.economy.geography.lane_column("tariff_rate"))
    cuts[np.isinf(cuts)] = np.nan
    cuts[books.flow > 0] = 0.0
    cuts[books.economy.geography.topology.links.numbers("max_flow")[books.economy.geography.link] == 0] = np.nan
    return cuts


def price_table(books: Books, settled: Settled) -> pd.DataFrame:
    geography, markets = books.economy.geography, books.economy.markets
    places = geography.with_each_commodity(np.arange(len(geography.topology.node_ids)))
    prices = np.where(settled.priced, settled.trade.prices, np.nan) + 0.0
    table = _place_keys(geography, *places).assign(
        price=prices[geography.arrival(*places)],
        supply=_by_market(books, books.quantity * ~markets.is_demand),
        demand=_by_market(books, books.quantity * markets.is_demand),
    )
    if markets.may_go_short.any() or books.shortage.any():
        table["shortage"] = _by_market(books, books.shortage)
    if len(geography.closed):
        table["departure_price"] = prices[geography.departure(*places)]
    return table


def market_table(books: Books) -> pd.DataFrame:
    markets = books.economy.markets
    table = _place_keys(books.economy.geography, markets.node, markets.commodity)
    table.insert(0, "side", np.where(markets.is_demand, "demand", "supply"))
    return table.assign(quantity=books.quantity, marginal=books.marginal, rent=books.rent)


def welfare_table(books: Books, prices: pd.DataFrame) -> pd.DataFrame:
    """Who pays and who gains. A lane's money is booked where it ends, but that of exports where it starts."""
    geography, markets = books.economy.geography, books.economy.markets
    buys, sells, value = markets.is_demand, ~markets.is_demand, books.price * books.quantity
    surplus = np.where(markets.area_start > 0, np.nan, markets.sign * (value - books.market_areas))
    used = np.flatnonzero(books.flow)

    def by_lane(amounts: Floats, ends: Ints = geography.topology.heads) -> Floats:
        return _by_place(geography, ends[geography.link[used]], geography.commodity[used], amounts)

    flow, (rent_at_end, rent_at_start, duties) = books.flow[used], books.limit_payments(used)
    table = prices.drop(columns="departure_price", errors="ignore").assign(
        consumer_spending=_by_market(books, value * buys),
        producer_revenue=_by_market(books, value * sells),
        freight=by_lane(flow * books.cost[used]),
        consumer_surplus=_by_market(books, np.where(buys, surplus, 0.0)),
        producer_surplus=_by_market(books, np.where(sells, surplus, 0.0)),
        carrier_surplus=by_lane(flow * books.cost[used] - books.lane_areas[used]),
        tariff_revenue=by_lane(flow * (books.tariff[used] + duties)),
        export_tax_revenue=by_lane(flow * books.export_tax[used], geography.topology.tails),
        quota_rent=by_lane(flow * rent_at_end) + by_lane(flow * rent_at_start, geography.topology.tails),
    )
    notes = {
        "surplus undefined: asymmetric cross effects": _by_market(books, np.isnan(books.market_areas)) > 0,
        "consumer surplus infinite: fixed demand": _by_market(books, buys & (markets.fixed > 0)) > 0,
        "consumer surplus infinite: inelastic demand": _by_market(books, markets.power <= -1) > 0,
        "carrier surplus unknown: own cost function": table["carrier_surplus"].isna().to_numpy(),
    }
    return table.assign(note=pd.array(np.select(list(notes.values()), list(notes), ""), dtype="str"))


def limit_table(economy: Economy, settled: Settled, tolerance: float) -> pd.DataFrame:
    limits, trade = economy.limits, settled.trade
    limit, sign, _ = limits.sides()
    values = limits.weights @ trade.flows[: limits.weights.shape[1]]
    prices = totals(limit, sign * trade.multipliers, len(limits))
    return constraint_table(limits, values, prices, flow=typical_of(economy.network, trade).flow, tolerance=tolerance)


def limit_links(economy: Economy) -> pd.DataFrame:
    """The links that each limit covers, those at a node with a throughput limit included."""
    geography = economy.geography
    on_lanes = economy.limits.weights[:, : len(geography.link)]
    on_lanes.indices = geography.link[on_lanes.indices].astype(on_lanes.indices.dtype)
    return constraint_links(replace(economy.limits, weights=on_lanes), geography.topology.links)


def _place_keys(geography: Geography, nodes: Ints, commodities: Ints) -> pd.DataFrame:
    return _with_commodity(pd.DataFrame({"node": geography.topology.node_ids.take(nodes)}), geography, commodities)


def _with_commodity(table: pd.DataFrame, geography: Geography, commodities: Ints) -> pd.DataFrame:
    return table.assign(commodity=geography.commodities.take(commodities)) if len(geography.commodities) else table


def _by_market(books: Books, amounts: Floats | Flags) -> Floats:
    markets = books.economy.markets
    return _by_place(books.economy.geography, markets.node, markets.commodity, amounts)


def _by_place(geography: Geography, nodes: Ints, commodities: Ints, amounts: Floats | Flags) -> Floats:
    count = len(geography.weights)
    return totals(nodes * count + commodities, amounts, len(geography.topology.node_ids) * count)
