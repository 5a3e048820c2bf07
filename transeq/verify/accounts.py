"""The checks of who pays and who gains in a commodity model."""

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.result import Result
from transeq.verify.audit import Audit, in_order, labels, numbers
from transeq.verify.limits import excess_over
from transeq.verify.trade import Trade


def check_accounts(trade: Trade, result: Result, audit: Audit) -> None:
    lanes, markets, limits = trade.lanes, trade.lanes.markets, trade.lanes.limits
    table, typical = result.tables.get("welfare", pd.DataFrame()), trade.typical_flow * trade.typical_price
    table = in_order(table, labels(table, "node", "commodity"), lanes.places, "welfare.csv")
    empty = lanes.share * lanes.column("cost")
    mean_costs = empty + (trade.costs - empty) / (1 + lanes.column("cost_power"))
    gains = np.where(markets.buys, 1.0, -1.0) * markets.areas(trade.traded)
    accounts = _accounts(trade, mean_costs, gains)
    for name in ("consumer_surplus", "producer_surplus"):  # Blank where infinite or undefined.
        accounts[name][table.reindex(columns=[name])[name].isna()] = np.nan
    audit.agree("welfare.csv", table, {name: (wanted, typical) for name, wanted in accounts.items()}, lanes.places)

    # Who collects a limit's price is a convention, so only the whole of tariffs and rents is checked.
    tariffs, whole = np.nansum(trade.flow * trade.duties()[1]), "tariff_revenue + quota_rent"
    shown = sum(numbers(table, name, "welfare.csv").sum() for name in ("tariff_revenue", "quota_rent"))
    collected = np.array([tariffs + trade.flow @ trade.limit_prices])
    audit.agree("welfare.csv", pd.DataFrame({whole: [shown]}), {whole: (collected, typical)}, ["all nodes"])

    welfare = float(gains.sum() - trade.flow @ mean_costs)
    fines = np.where(np.isinf(limits.penalty), 0.0, limits.penalty) @ excess_over(limits, trade.values)
    duties = tariffs + accounts["export_tax_revenue"].sum()
    defined = {"welfare": welfare, "objective": float(duties + fines - welfare)}
    totals = {name: value for name, value in defined.items() if result.summary.get(name) is not None}
    audit.totals(result.summary, {"total_cost": float(trade.flow @ trade.costs), **totals}, typical)


def _accounts(trade: Trade, mean_costs: Floats, gains: Floats) -> dict[str, Floats]:
    """The money at each place. A lane's is booked where it ends, but an export tax where it starts."""
    lanes, markets, tax = trade.lanes, trade.lanes.markets, trade.duties()[0]
    paid = np.nan_to_num(trade.market_prices) * trade.traded

    def at(places: Ints, amounts: Floats) -> Floats:
        return np.bincount(places, np.nan_to_num(amounts), len(lanes.places)).astype(np.float64)

    return {
        "consumer_spending": at(markets.place, paid * markets.buys),
        "producer_revenue": at(markets.place, paid * ~markets.buys),
        "freight": at(lanes.head, trade.flow * trade.costs),
        "consumer_surplus": at(markets.place, (gains - paid) * markets.buys),
        "producer_surplus": at(markets.place, (gains + paid) * ~markets.buys),
        "carrier_surplus": at(lanes.head, trade.flow * (trade.costs - mean_costs)),
        "export_tax_revenue": at(lanes.tail, trade.flow * tax),
    }
