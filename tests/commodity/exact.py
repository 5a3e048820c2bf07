"""Judges of a result that no far value can blind: they use fractions, and none of transeq's prices or code."""

from collections import defaultdict
from fractions import Fraction

import numpy as np
import pytest

from tests.commodity.oracle import records

OUTSIDE = object()


def assert_cheapest(case, result, slip=Fraction(1, 10**5)):
    """One commodity, with no loss, duty or shared limit. Flows are best if no cycle of changes to them saves money.

    Each change is charged `slip` more than it costs, so the small costs must be about 1.
    """
    assert result.status == "solved", result.summary["reason"]
    arcs, surplus, passing = list(_arcs(case, result)), defaultdict(Fraction), defaultdict(Fraction)
    changes = []
    for tail, head, flow, cost_at, least, most in arcs:
        cost = cost_at(flow + 1e-7)
        assert least * (1 - 1e-9) <= flow <= most * (1 + 1e-9)
        surplus[tail] -= Fraction(flow)
        surplus[head] += Fraction(flow)
        passing[head] += Fraction(flow)
        if flow < most * (1 - 1e-13) - 1e-7:
            changes.append((tail, head, cost + slip))
        if flow > least + 1e-7 or (flow > least and cost > 1e6):
            changes.append((head, tail, slip - cost_at(max(flow - 1e-7, 0))))
    for node in surplus.keys() - {OUTSIDE}:
        assert abs(surplus[node]) <= 2e-8 * min(passing[node], 1000) + 1e-13 * passing[node], (
            f"{node} is out of balance"
        )
    assert not _has_negative_cycle(changes)


def _arcs(case, result):
    """Tail, head, flow, the unit cost as a function of flow, and the least and most flow."""
    for link, flow in zip(records(case["links"]), result.flows["flow"], strict=True):
        if np.isinf(link["cost"]):
            assert flow == 0
            continue
        cost = _curve(link["cost"], link["cost_slope"], link.get("cost_power", 1))
        yield link["from"], link["to"], flow, cost, link["min_flow"], link.get("max_flow", np.inf)
    traded = iter(result.tables["markets"]["quantity"])
    for row, flow in zip(records(case["supply"]), traded, strict=False):
        cost = _curve(row["cost"] + row["intercept"], row["slope"])
        yield OUTSIDE, row["node"], flow, cost, 0, row.get("quantity", row.get("capacity", np.inf))
    for row, flow in zip(records(case["demand"]), traded, strict=True):
        short = row.get("shortage_cost", case.get("market", {}).get("shortage_cost"))
        if "quantity" in row:
            least = row["quantity"] if short is None else 0
            yield row["node"], OUTSIDE, flow, _curve(-(short or 0), 0), least, row["quantity"]
        else:
            yield row["node"], OUTSIDE, flow, _curve(-row["intercept"], -row["slope"]), 0, row.get("capacity", np.inf)


def _curve(base, slope, power=1):
    return lambda flow: Fraction(base) + Fraction(slope * flow**power)


def _has_negative_cycle(changes):
    """Bellman and Ford's method."""
    distance = {node: Fraction(0) for change in changes for node in change[:2]}
    for _ in range(len(distance) + 1):
        moved = False
        for tail, head, cost in changes:
            if distance[tail] + cost < distance[head]:
                distance[head], moved = distance[tail] + cost, True
        if not moved:
            return False
    return True


def assert_landed_prices(case, result):
    """Where any supplier could serve all demand at constant costs, each price is the least landed cost."""
    assert result.status == "solved", result.summary["reason"]
    price = defaultdict(lambda: np.inf, {row["node"]: row["cost"] for row in records(case["supply"])})
    links = records(case["links"])
    for _ in range(len(result.prices)):
        for link in links:
            landed = (price[link["from"]] * (1 + link["export_tax_rate"]) + link["cost"]) * (1 + link["tariff_rate"])
            price[link["to"]] = min(price[link["to"]], landed)
    assert result.prices["price"].tolist() == pytest.approx(
        [price[node] for node in result.prices["node"]], rel=1e-7, abs=1e-8
    )
