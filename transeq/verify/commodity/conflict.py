"""The checks of a commodity run's verdict that it is infeasible, by linear programs on the whole network."""

import numpy as np
import pandas as pd

from transeq.result import Result
from transeq.verify.commodity.lanes import StatedLanes
from transeq.verify.infeasible.remedies import INFEASIBLE, check_remedies
from transeq.verify.infeasible.rules import FirmDemands, HardRules, PossibleFlows
from transeq.verify.shared.audit import Audit
from transeq.verify.shared.summary import conflict_of


def check_verdict(lanes: StatedLanes, result: Result, audit: Audit) -> None:
    rules = _hard_rules(lanes)
    _check_conflict(rules, lanes, conflict_of(result), audit)
    check_remedies(rules, result, audit)


def _hard_rules(lanes: StatedLanes) -> HardRules:
    markets = lanes.markets
    coming, staying = lanes.balances()
    most = np.r_[np.where(lanes.forbidden, 0.0, np.inf), markets.most]
    flows = PossibleFlows(most, balances=coming + staying, kept=staying[lanes.closed])
    firm = np.flatnonzero(markets.least > 0)
    demands = FirmDemands(markets.names[firm], columns=len(lanes.link) + firm, least=markets.least[firm])
    return HardRules(flows, lanes.limits, lanes.limits.scales(1.0), demands)


def _check_conflict(rules: HardRules, lanes: StatedLanes, conflict: pd.Index, audit: Audit) -> None:
    """The limits named cannot hold with the demand. Where only demand is named, nothing at all can reach it."""
    audit.holds("the conflict names only hard limits and demand", conflict.isin(rules.names), conflict)
    is_named = rules.names.isin(conflict)
    breach = rules.least_breach(1 / rules.sizes, kept=is_named | rules.is_demand)
    proved = breach.needed and len(conflict) > 0
    if not conflict.isin(lanes.limits.names).any():
        proved &= bool((breach.amounts[is_named] > 0).all())
    audit.record(INFEASIBLE, proved, f"the nearest misses them by {breach.total:.10g}" if proved else "")
