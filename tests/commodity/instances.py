"""Seeded random economies, as the keyword arguments of `transeq.transportation` and `transeq.spatial_price`."""

import numpy as np
import pandas as pd

import transeq


def run(case, **changes):
    settings = {**case, **changes}
    return getattr(transeq, settings.pop("model"))(**settings)


def frame(header, *rows):
    return pd.DataFrame(rows, columns=header.split())


def economy(seed, model, *, congested=True, ad_valorem=False, cross=None, bent=False, nodes=7):
    """A ring with chords and every feature that the model has. A dear, unlimited supplier keeps it feasible."""
    rng = np.random.default_rng(seed)
    goods = ["wheat", "maize", "rice"][: rng.integers(1, 4)]
    links = _links(rng, nodes, goods, congested, ad_valorem, bent)
    places = [(f"n{node}", good) for node in range(nodes) for good in goods]
    sellers = [(node, good) for node, good in places if node == "n0" or rng.random() < 0.4]
    buyers = [(node, good) for node, good in places if node == "n3" or rng.random() < 0.5]
    supply = pd.DataFrame(sellers + sellers[:1], columns=["node", "commodity"])
    demand = pd.DataFrame(buyers, columns=["node", "commodity"])
    (_quantities if model == "transportation" else _curves)(rng, supply, demand, bent)
    ids = links["link_id"][nodes:].unique()
    case = {
        "model": model,
        "links": links,
        "supply": supply,
        "demand": demand,
        "commodities": [{"name": good, "weight": float(rng.choice([1, 1.5, 2]))} for good in goods],
        "constraints": [
            {"name": "group", "links": list(rng.choice(ids, 4, replace=False)), "max": rng.uniform(5, 40)},
            {"name": "haul", "links": list(ids), "weight": "km", "max": rng.uniform(2e3, 9e3)},
            {
                "name": "soft",
                "links": list(links["link_id"][:3]),
                "max": rng.uniform(5, 30),
                "penalty": rng.uniform(1, 4),
            },
        ],
    }
    if cross:
        case["cross_effects"] = _cross_effects(rng, demand, cross)
    return case


def _some(rng, count, share, low, high, otherwise=0.0):
    return np.where(rng.random(count) < share, rng.uniform(low, high, count), otherwise)


def _links(rng, nodes, goods, congested, ad_valorem, bent):
    count = 4 * nodes
    chord = np.arange(count) >= nodes
    tails = np.arange(count) % nodes
    heads = (tails + np.where(chord, rng.integers(1, nodes, count), 1)) % nodes
    links = pd.DataFrame(
        {
            "link_id": [f"L{link}" for link in range(count)],
            "from": [f"n{node}" for node in tails],
            "to": [f"n{node}" for node in heads],
            "commodity": np.where(chord & (rng.random(count) < 0.3), rng.choice(goods, count), None),
            "cost": rng.uniform(1, 10, count) + 5 * ~chord,
            "cost_slope": _some(rng, count, 0.7 * congested, 0.01, 0.2),
            "max_flow": np.where(chord, _some(rng, count, 0.4, 3, 25, np.nan), np.nan),
            "min_flow": np.where(np.arange(count) == 1, 2.0, np.nan),
            "tariff": _some(rng, count, 0.3, 0, 4),
            "export_tax": _some(rng, count, 0.2, -0.5, 2),
            "loss": _some(rng, count, 0.2, 0, 0.1),
            "km": rng.uniform(10, 100, count),
        }
    )
    if bent:
        links["cost_power"] = rng.choice([0.5, 1, 2, 4], count)
        links["cost_slope"] /= 20 ** (links["cost_power"] - 1)
    if ad_valorem:
        links["tariff_rate"] = _some(rng, count, 0.4, 0, 0.4)
        links["export_tax_rate"] = _some(rng, count, 0.2, 0, 0.1)
    return links


def _quantities(rng, supply, demand, _):
    backstop = (supply["node"] == "n0") & ~supply.duplicated()
    supply["quantity"] = np.where(backstop, np.inf, rng.uniform(5, 40, len(supply)))
    supply["cost"] = np.where(backstop, 30, rng.uniform(0, 15, len(supply)))
    demand["quantity"] = rng.uniform(5, 30, len(demand))
    demand["shortage_cost"] = _some(rng, len(demand), 0.3, 20, 45, np.nan)


def _curves(rng, supply, demand, bent):
    supply["intercept"] = rng.uniform(2, 40, len(supply))
    supply["slope"] = _some(rng, len(supply), 0.8, 0.1, 1.0)
    supply["capacity"] = np.where(supply["slope"] == 0, rng.uniform(5, 30, len(supply)), np.nan)
    demand["price"], demand["quantity"] = rng.uniform(20, 50, len(demand)), rng.uniform(5, 30, len(demand))
    demand["elasticity"] = -rng.uniform(0.2, 2.5, len(demand))
    if bent:
        demand["curve"] = rng.choice(["linear", "constant-elasticity"], len(demand))
        shaped = rng.random(len(supply)) < 0.5
        supply["curve"] = np.where(shaped, "constant-elasticity", None)
        supply[["price", "quantity", "elasticity"]] = rng.uniform([15, 10, 0.2], [40, 40, 3], (len(supply), 3))
        supply.loc[shaped, ["intercept", "slope"]] = np.nan
        supply.loc[~shaped, ["price", "quantity", "elasticity"]] = np.nan


def _cross_effects(rng, demand, kind):
    rows = []
    for one, other in zip(demand.itertuples(), demand.iloc[1:].itertuples(), strict=False):
        there, back = -rng.uniform(0, 0.1, 2)
        rows.append(("demand", one.node, one.commodity, other.node, other.commodity, there))
        rows.append(
            ("demand", other.node, other.commodity, one.node, one.commodity, there if kind == "symmetric" else back)
        )
    return frame("side node commodity other_node other_commodity slope", *rows)


def dense(seed, suppliers, markets, *, congested):
    """Example 4.2 of Sun's paper: every lane, supply equal to demand, and a tenth of any supply to the first market."""
    rng = np.random.default_rng(seed)
    supply, demand = rng.uniform(0, 100, suppliers), rng.uniform(0, 100, markets)
    demand *= supply.sum() / demand.sum()
    tails, heads = np.divmod(np.arange(suppliers * markets), markets)
    sellers, buyers = np.array([f"S{i}" for i in range(suppliers)]), np.array([f"D{j}" for j in range(markets)])
    links = pd.DataFrame({"from": sellers[tails], "to": buyers[heads], "cost": rng.uniform(1, 100, len(tails))})
    links["link_id"] = links["from"] + "-" + links["to"]
    links["cost_slope"] = rng.uniform(0.005, 0.01, len(tails)) * congested
    links["max_flow"] = np.where(heads == 0, supply[tails] / 10, np.nan)
    return {
        "model": "transportation",
        "links": links,
        "supply": pd.DataFrame({"node": sellers, "quantity": supply}),
        "demand": pd.DataFrame({"node": buyers, "quantity": demand}),
    }
