"""The models written out again from the documentation, one variable at a time, sharing no code with transeq."""

from collections import defaultdict

import clarabel
import numpy as np
import pandas as pd
import pytest
from scipy import optimize, sparse


def records(table):
    return [defaultdict(float, {k: v for k, v in row.items() if not pd.isna(v)}) for row in table.to_dict("records")]


class Economy:
    """Lanes and market rows as dictionaries in which a blank is zero, and limits as {lane: coefficient}."""

    def __init__(self, case):
        self.case = case
        self.links, self.supply, self.demand = (records(case[name]) for name in ("links", "supply", "demand"))
        self.markets = [(1, row) for row in self.supply] + [(-1, row) for row in self.demand]
        goods = list(dict.fromkeys(row["commodity"] for _, row in self.markets))
        self.weight = dict.fromkeys(goods, 1.0) | {c["name"]: c["weight"] for c in case.get("commodities", [])}
        self.lanes = [(link, good) for link in self.links for good in goods if link["commodity"] in (0, good)]

    def size(self, link, good):
        return 1.0 if link["commodity"] else self.weight[good]

    def sharers(self):
        lanes = defaultdict(dict)
        for lane, (link, good) in enumerate(self.lanes):
            lanes[id(link)][lane] = self.size(link, good)
        return [(link, lanes[id(link)]) for link in self.links]

    def limits(self):
        """Name, coefficients, sign, bound and penalty."""
        for link, lanes in self.sharers():
            label = link["link_id"] + (f"/{link['commodity']}" if link["commodity"] else "")
            for kind, sign in (("max_flow", 1), ("min_flow", -1)):
                if kind in link:
                    yield f"{kind}[{label}]", lanes, sign, link[kind], None
        for limit in self.case.get("constraints", []):
            coefficients = {
                lane: self.weight[good] * (link[limit["weight"]] if "weight" in limit else 1)
                for lane, (link, good) in enumerate(self.lanes)
                if link["link_id"] in limit["links"]
            }
            yield limit["name"], coefficients, 1, limit["max"], limit.get("penalty")

    def cross(self):
        """The rise in each market row's price for a unit of each row's quantity."""
        keys = [("supply" if sign > 0 else "demand", row["node"], row["commodity"]) for sign, row in self.markets]
        matrix = np.zeros((len(keys), len(keys)))
        for effect in records(self.case.get("cross_effects", pd.DataFrame())):
            moved = keys.index((effect["side"], effect["node"], effect["commodity"]))
            matrix[moved, keys.index((effect["side"], effect["other_node"], effect["other_commodity"]))] += effect[
                "slope"
            ]
        return matrix

    def line(self, sign, row):
        """Intercept, slope, least and most of a straight curve."""
        if self.case["model"] == "transportation":
            if sign > 0:
                return row["cost"], 0, 0, row["quantity"]
            return row["shortage_cost"], 0, 0 if row["shortage_cost"] else row["quantity"], row["quantity"]
        most = row.get("capacity", np.inf)
        if row["elasticity"]:
            slope = row["price"] / row["quantity"] / row["elasticity"]
            return row["price"] - slope * row["quantity"], slope, 0, most
        return row["intercept"], row["slope"], 0, most


def optimum(case):
    """The least objective, by HiGHS if it is linear and else by Clarabel; None if there is none."""
    model = Economy(case)
    limits, first = list(model.limits()), len(model.lanes)
    size = first + len(model.markets) + len(limits)
    linear, square = np.zeros(size), sparse.dok_array((size, size))
    bounds, constant, balance = np.array([[0, np.inf]] * size), 0.0, defaultdict(lambda: np.zeros(size))
    for lane, (link, good) in enumerate(model.lanes):
        linear[lane] = model.size(link, good) * link["cost"] + link["tariff"] + link["export_tax"]
        balance[link["from"], good][lane] -= 1
        balance[link["to"], good][lane] += 1 - link["loss"]
    for link, lanes in model.sharers():
        for one in lanes:
            for other in lanes:
                square[one, other] += link["cost_slope"] * lanes[one] * lanes[other]
    for column, ((sign, row), effects) in enumerate(zip(model.markets, model.cross(), strict=True), first):
        intercept, slope, *bounds[column] = model.line(sign, row)
        linear[column], square[column, column] = sign * intercept, sign * slope
        for other in np.flatnonzero(effects):
            square[column, first + other] += sign * effects[other]
        balance[row["node"], row["commodity"]][column] = sign
        constant += row["shortage_cost"] * row["quantity"] if row["shortage_cost"] else 0
    rows, sides = np.zeros((len(limits), size)), np.zeros(len(limits))
    for at, (_, coefficients, sign, bound, penalty) in enumerate(limits):
        excess = size - len(limits) + at
        rows[at, list(coefficients)], sides[at] = sign * np.array(list(coefficients.values())), sign * bound
        rows[at, excess], linear[excess], bounds[excess, 1] = -1, penalty or 0, np.inf if penalty else 0
    value = _minimise(sparse.csc_array(square), linear, np.array(list(balance.values())), rows, sides, bounds)
    return None if value is None else value + constant


def _minimise(square, linear, balance, rows, sides, bounds):
    if not square.count_nonzero():
        return optimize.linprog(linear, rows, sides, balance, np.zeros(len(balance)), bounds).fun
    capped, identity = np.isfinite(bounds[:, 1]), sparse.eye_array(len(linear), format="csr")
    matrix = sparse.vstack([sparse.csr_array(balance), sparse.csr_array(rows), -identity, identity[capped]], "csc")
    right = np.concatenate([np.zeros(len(balance)), sides, -bounds[:, 0], bounds[capped, 1]])
    cones = [clarabel.ZeroConeT(len(balance)), clarabel.NonnegativeConeT(len(right) - len(balance))]
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.tol_gap_rel, settings.tol_gap_abs, settings.tol_feas = False, 1e-10, 1e-10, 1e-10
    found = clarabel.DefaultSolver(sparse.triu(square, format="csc"), linear, matrix, right, cones, settings).solve()
    return found.obj_val if "Solved" in str(found.status) else None


def assert_equilibrium(case, result, tolerance=1e-5):
    """Every condition of an equilibrium, from the result's tables. The sizes of flows and prices are about 10."""
    assert result.status == "solved", result.summary["reason"]
    model, flow = Economy(case), result.flows["flow"].to_numpy()
    price = {(row["node"], row["commodity"]): row.get("price", np.inf) for row in records(result.prices)}
    surplus = defaultdict(float)

    def complementary(slack, push):
        assert min(slack, push) == pytest.approx(0, abs=tolerance)

    multiplier, limit_price = result.constraints.set_index("name")["multiplier"], np.zeros(len(flow))
    for name, coefficients, sign, bound, penalty in model.limits():
        slack = sign * (bound - sum(flow[lane] * c for lane, c in coefficients.items())) / max(coefficients.values())
        assert 0 <= multiplier[name] <= (penalty or np.inf) + tolerance
        complementary(max(slack, 0) if multiplier[name] == pytest.approx(penalty) else slack, multiplier[name])
        limit_price[list(coefficients)] += sign * multiplier[name] * np.array(list(coefficients.values()))
    assert result.flows["limit_price"].to_numpy() == pytest.approx(limit_price, abs=tolerance)

    written = result.flows["cost"].to_numpy()
    for link, lanes in model.sharers():
        load = sum(flow[lane] * size for lane, size in lanes.items())
        for lane, size in lanes.items():
            cost, good = (
                size * (link["cost"] + link["cost_slope"] * load ** link.get("cost_power", 1)),
                model.lanes[lane][1],
            )
            assert written[lane] == pytest.approx(cost)
            start, end = (link["from"], good), (link["to"], good)
            at_border = price[start] * (1 + link["export_tax_rate"]) + link["export_tax"] + cost
            landed = at_border * (1 + link["tariff_rate"]) + link["tariff"] + limit_price[lane]
            complementary(flow[lane], landed - price[end] * (1 - link["loss"]))
            surplus[start] -= flow[lane]
            surplus[end] += flow[lane] * (1 - link["loss"])

    quantities = result.tables["markets"]["quantity"].to_numpy()
    for (sign, row), quantity, shift in zip(model.markets, quantities, model.cross() @ quantities, strict=True):
        intercept, slope, least, most = model.line(sign, row)
        marginal = intercept + slope * quantity
        if row["curve"] == "constant-elasticity":
            marginal = row["price"] * (quantity / row["quantity"]) ** (1 / row["elasticity"])
        loss = sign * (marginal + shift - price[row["node"], row["commodity"]])
        assert np.clip(quantity - loss, least, most) == pytest.approx(quantity, abs=tolerance)
        surplus[row["node"], row["commodity"]] += sign * quantity
    assert max(map(abs, surplus.values())) < tolerance
