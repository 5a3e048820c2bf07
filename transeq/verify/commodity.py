"""The checks of a transportation model or a spatial price equilibrium."""

from collections.abc import Mapping

from transeq.models.commodity.spec import CommoditySpec
from transeq.result import Result
from transeq.tables.table import Table
from transeq.verify.accounts import check_accounts
from transeq.verify.audit import Audit
from transeq.verify.infeasible import check_shortfall
from transeq.verify.lanes import Lanes
from transeq.verify.trade import Trade


def check_commodities(spec: CommoditySpec, tables: Mapping[str, Table], result: Result, audit: Audit) -> None:
    lanes = Lanes(spec, tables)
    if result.status == "infeasible":
        check_shortfall(lanes, result.summary, audit)
        return
    trade = Trade(lanes, result)
    trade.check_balances(audit)
    trade.check_tables(audit)
    trade.check_prices(audit)
    check_accounts(trade, result, audit)
