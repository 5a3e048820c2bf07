"""The result tables of a commodity model."""

from dataclasses import replace

import numpy as np
import pandas as pd

from transeq.arrays import Flags, Floats, Ints
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.geography import Geography
from transeq.models.commodity.build.network import totals
from transeq.models.commodity.results.books import Books
from transeq.models.commodity.results.shipments import Shipments
from transeq.models.commodity.solve.prices import Settled
from transeq.models.limits.report import constraint_links, constraint_table

ACCOUNTS = ("consumer_spending", "producer_revenue", "freight", "tariff_revenue", "export_tax_revenue", "quota_rent")
_DUTIES = ("tariff", "tariff_rate", "export_tax", "export_tax_rate")


def flow_table(books: Books, settled: Settled) -> pd.DataFrame:
    geography, network = books.economy.geography, books.economy.network
    links, lanes = geography.topology.links, books.shipments(slice(network.lanes))
    keys = links.frame[[name for name in ("link_id", "from", "to", "direction") if name in links]]
    keys = (keys if len(keys) == network.lanes else keys.iloc[geography.link]).reset_index(drop=True)
    numbers = {"flow": lanes.flow, "cost": lanes.cost, "limit_price": books.limit_price}
    if any(name in links for name in _DUTIES):
        reached = settled.priced[network.arcs.tail[: network.lanes]]
        numbers["duty"] = np.where(reached, lanes.tariff + lanes.export_tax, np.nan)
    numbers["cost_cut_needed"] = _cost_cuts(books.economy, lanes, settled)
    if geography.forbidden.any():
        for name in numbers.keys() - {"flow", "limit_price"}:
            numbers[name] = np.where(geography.forbidden, np.nan, numbers[name])
    return pd.concat([_with_commodity(keys, geography, geography.commodity), pd.DataFrame(numbers, copy=False)], axis=1)


def _cost_cuts(economy: Economy, lanes: Shipments, settled: Settled) -> Floats:
    """How far each lane's cost must fall before it is used. Goods that reach an idle node must also get away again."""
    arcs, count, links = economy.network.arcs, economy.network.lanes, economy.geography.topology.links
    cuts = np.maximum(settled.margins[:count], 0.0)
    if settled.resale.any():
        cuts += arcs.kept[:count] * settled.resale[arcs.head[:count]]
    cuts /= 1 + lanes.column("tariff_rate")
    closed = "max_flow" in links and lanes.column("max_flow") == 0
    cuts[np.isinf(cuts) | ~settled.priced[arcs.tail[:count]] | closed] = np.nan
    cuts[lanes.flow > 0] = 0.0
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
    used, starts = books.used, geography.topology.tails

    def by_lane(a_unit: Floats, ends: Ints = geography.topology.heads) -> Floats:
        return _by_place(geography, ends[used.link], used.commodity, used.flow * a_unit)

    rent_at_end, rent_at_start, duties = used.limit_price_parts()
    table = prices.drop(columns="departure_price", errors="ignore").assign(
        consumer_spending=_by_market(books, value * buys),
        producer_revenue=_by_market(books, value * sells),
        freight=by_lane(used.cost),
        consumer_surplus=_by_market(books, np.where(buys, surplus, 0.0)),
        producer_surplus=_by_market(books, np.where(sells, surplus, 0.0)),
        carrier_surplus=by_lane(used.cost - used.mean_cost),
        tariff_revenue=by_lane(used.tariff + duties),
        export_tax_revenue=by_lane(used.export_tax, starts),
        quota_rent=by_lane(rent_at_end) + by_lane(rent_at_start, starts),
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
    flows = trade.flows[: limits.weights.shape[1]]
    values, sizes = limits.weights @ flows, abs(limits.weights) @ flows
    prices = totals(limit, sign * trade.multipliers, len(limits))
    return constraint_table(limits, values, prices, sizes=sizes, tolerance=tolerance)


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
