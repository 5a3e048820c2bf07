"""The checks of a transportation model or a spatial price equilibrium."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from transeq.models.commodity.spec import CommoditySpec
from transeq.result import Result
from transeq.tables.table import Table
from transeq.tables.topology import Topology
from transeq.verify.accounts import check_accounts
from transeq.verify.audit import Audit, Unusable, figure, numbers
from transeq.verify.contents import Contents, check_contents
from transeq.verify.copies import check_ends
from transeq.verify.distances import check_made_lanes
from transeq.verify.infeasible import check_verdict
from transeq.verify.lanes import Lanes
from transeq.verify.limits import check_covered_links
from transeq.verify.margins import check_margins
from transeq.verify.trade import Trade
from transeq.verify.unserved import Unserved

DUTIES = ("tariff", "tariff_rate", "export_tax", "export_tax_rate")


def check_commodities(spec: CommoditySpec, tables: Mapping[str, Table], result: Result, audit: Audit) -> Topology:
    """Returns the network that the results were checked on."""
    lanes = Lanes(spec, tables)
    check_contents(_contents(lanes, result), result, audit)
    if spec.lanes:
        check_made_lanes(spec.lanes, lanes, audit)
    check = _check_infeasible if result.status == "infeasible" else _check_equilibrium
    flows = check(lanes, result, audit)
    check_ends(flows, lanes.links.frame[["from", "to"]].iloc[lanes.link], lanes.names, audit)
    if lanes.forbidden.any():
        unused = ~lanes.forbidden | (numbers(flows, "flow", "flows.csv") == 0)
        audit.holds("nothing moves on a lane of infinite cost", unused, lanes.names)
    check_covered_links(lanes.limits, lanes.link_names, result.tables["constraint_links"], audit)
    return lanes.topology


def _check_equilibrium(lanes: Lanes, result: Result, audit: Audit) -> pd.DataFrame:
    """Returns flows.csv in the order of the lanes."""
    if null := [key for key in ("typical_flow", "typical_price") if np.isnan(figure(result.summary, key))]:
        raise Unusable(f"{null[0]} in summary.json is null")
    trade = Trade(lanes, result)
    trade.check_balances(audit)
    trade.check_tables(audit)
    trade.check_prices(audit)
    check_margins(trade, audit)
    check_accounts(trade, result, audit)
    return trade.flows


def _check_infeasible(lanes: Lanes, result: Result, audit: Audit) -> pd.DataFrame:
    """Returns flows.csv in the order of the lanes."""
    check_verdict(lanes, result, audit)
    unserved = Unserved(lanes, result)
    unserved.check_flows(audit)
    unserved.check_tables(audit)
    unserved.check_service(audit)
    unserved.check_totals(audit)
    return unserved.flows


def _contents(lanes: Lanes, result: Result) -> Contents:
    infeasible = result.status == "infeasible"
    may_go_short = not np.isnan(lanes.markets.shortage_cost).all()
    columns = [("prices", "price")]
    if may_go_short:
        columns.append(("prices", "shortage"))
    if any(name in lanes.links for name in DUTIES):
        columns.append(("flows", "duty"))
    if lanes.stopping().any():
        columns.append(("prices", "departure_price"))
    return Contents(
        tables={"loosening": infeasible, "markets": not infeasible, "welfare": not infeasible},
        columns=columns,
        keys={
            "welfare": result.summary["model"] == "spatial-price",
            "shortage": may_go_short,
            "penalties": bool(np.isfinite(lanes.limits.penalty).any()),
            **dict.fromkeys(["quantity", "accounts", "typical_flow", "typical_price"], True),
        },
    )
