"""Where a run starts, and what it leaves for a later run to start from."""

import numpy as np

from transeq.errors import Findings
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.build.network import Trade
from transeq.models.outcome import State

VERSION = 1


def saved(trade: Trade) -> State:
    used = np.flatnonzero(trade.flows)
    layout = np.array([VERSION, len(trade.flows), len(trade.prices), len(trade.multipliers)])
    return {
        "layout": layout,
        "used": used,
        "flows": trade.flows[used],
        "prices": trade.prices,
        "multipliers": trade.multipliers,
    }


def first_trade(economy: Economy, state: State | None, findings: Findings) -> Trade:
    """The earlier run's trade, if it fits. Otherwise no flow, with constant-elasticity curves at their points."""
    network, markets = economy.network, economy.markets
    trade = network.idle()
    if state is not None and _fits(state, trade):
        trade.flows[state["used"]] = state["flows"]
        flows = np.clip(trade.flows, network.box.lower, network.box.upper)
        prices, multipliers = np.append(state["prices"][:-1], 0.0), np.maximum(state["multipliers"], 0.0)
        return network.without_bounds(Trade(flows, prices, multipliers))
    if state is not None:
        findings.notice(
            "cold-start", "The earlier results are of another network, or have other limits, so this run starts afresh."
        )
    trade.flows[economy.market_arcs][markets.constant_elasticity] = markets.scale[markets.constant_elasticity]
    return trade._replace(flows=np.clip(trade.flows, network.box.lower, network.box.upper))


def _fits(state: State, trade: Trade) -> bool:
    if set(state) != set(saved(trade)) or not np.array_equal(state["layout"], saved(trade)["layout"]):
        return False
    used = state["used"]
    shapes = {"flows": used.shape, "prices": trade.prices.shape, "multipliers": trade.multipliers.shape}
    numbers = all(
        state[n].shape == shape and state[n].dtype == float and np.isfinite(state[n]).all()
        for n, shape in shapes.items()
    )
    return (
        numbers and used.dtype.kind == "i" and used.ndim == 1 and bool(((used >= 0) & (used < len(trade.flows))).all())
    )
