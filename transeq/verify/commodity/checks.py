"""The checks of a transportation model or a spatial price equilibrium, in their order."""

from collections.abc import Mapping

import numpy as np

from transeq.models.commodity.spec import CommoditySpec
from transeq.result import Result
from transeq.tables.table import Table
from transeq.tables.topology import Topology
from transeq.verify.commodity import equilibrium
from transeq.verify.commodity.accounts import check_accounts
from transeq.verify.commodity.conflict import check_verdict
from transeq.verify.commodity.distances import check_made_lanes
from transeq.verify.commodity.lanes import StatedLanes
from transeq.verify.commodity.margins import check_margins
from transeq.verify.commodity.trade import ReportedTrade
from transeq.verify.commodity.unserved import ReportedShortfall
from transeq.verify.limits.reported import check_covered_links
from transeq.verify.shared.audit import Audit
from transeq.verify.shared.cells import Unusable, figure
from transeq.verify.shared.contents import ExpectedContents, check_contents
from transeq.verify.shared.copies import check_ends

DUTIES = ("tariff", "tariff_rate", "export_tax", "export_tax_rate")


def check_commodities(spec: CommoditySpec, tables: Mapping[str, Table], result: Result, audit: Audit) -> Topology:
    """Returns the network that the results were checked on."""
    lanes = StatedLanes(spec, tables)
    held = check_contents(_contents(lanes, result), result, audit)
    if spec.lanes:
        check_made_lanes(spec.lanes, lanes, audit)
    check = _check_infeasible if result.status == "infeasible" else _check_equilibrium
    reported = check(lanes, result, audit)

    reported.constraints.check_partners(audit)
    ends = lanes.links.frame[["from", "to"]].iloc[lanes.link]
    check_ends(reported.flows, ends, lanes.names, audit)
    if lanes.forbidden.any():
        audit.holds("nothing moves on a lane of infinite cost", ~lanes.forbidden | (reported.flow == 0), lanes.names)
    if "constraint_links" in held:
        check_covered_links(lanes.limits, lanes.link_names, result.tables["constraint_links"], audit)
    return lanes.topology


def _check_equilibrium(lanes: StatedLanes, result: Result, audit: Audit) -> ReportedTrade | ReportedShortfall:
    for key in ("typical_flow", "typical_price"):
        if np.isnan(figure(result.summary, key)):
            raise Unusable(f"{key} in summary.json is null")
    trade = ReportedTrade(lanes, result)
    equilibrium.check_balances(trade, audit)
    equilibrium.check_tables(trade, audit)
    equilibrium.check_limits(trade, audit)
    equilibrium.check_prices(trade, audit)
    check_margins(trade, audit)
    check_accounts(trade, result, audit)
    return trade


def _check_infeasible(lanes: StatedLanes, result: Result, audit: Audit) -> ReportedTrade | ReportedShortfall:
    check_verdict(lanes, result, audit)
    shortfall = ReportedShortfall(lanes, result)
    shortfall.check_flows(audit)
    shortfall.check_tables(audit)
    if "markets" in result.tables:
        shortfall.check_markets(result.tables["markets"], audit)
    shortfall.check_service(audit)
    shortfall.check_totals(audit)
    return shortfall


def _contents(lanes: StatedLanes, result: Result) -> ExpectedContents:
    infeasible = result.status == "infeasible"
    columns = [("prices", "price")]
    if lanes.markets.may_go_short:
        columns.append(("prices", "shortage"))
    if any(name in lanes.links for name in DUTIES):
        columns.append(("flows", "duty"))
    if lanes.stopping().any():
        columns.append(("prices", "departure_price"))
    # An infeasible run lists its market rows where they are numbered, but version 0.1.0 did not.
    lists_rows = lanes.markets.has_numbered_rows and "markets" in result.tables
    return ExpectedContents(
        tables={"loosening": infeasible, "markets": lists_rows or not infeasible, "welfare": not infeasible},
        columns=columns,
        keys={
            "welfare": result.summary["model"] == "spatial-price",
            "shortage": lanes.markets.may_go_short,
            "penalties": lanes.has_soft_limits,
            **dict.fromkeys(["quantity", "accounts", "typical_flow", "typical_price"], True),
        },
    )
