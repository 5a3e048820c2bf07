"""Seeded, invented models that hold far values, or other habits of their makers."""

import numpy as np
import pandas as pd


def _power(rng, low, high):
    return 10.0 ** rng.integers(low, high + 1)


def table(rng, size=8):
    """Suppliers and markets with every lane between them, and a fifth more supply than demand."""
    tails, heads = np.divmod(np.arange(size * size), size)
    links = pd.DataFrame({"from": [f"S{i}" for i in tails], "to": [f"D{j}" for j in heads]})
    links["cost"] = rng.uniform(1, 20, len(links))
    links["cost_slope"] = rng.uniform(0.01, 0.2, len(links)) * rng.integers(2)
    wanted, offered = rng.uniform(10, 100, (2, size))
    supply = pd.DataFrame({"node": links["from"].unique(), "quantity": 1.2 * offered * wanted.sum() / offered.sum()})
    demand = pd.DataFrame({"node": links["to"].unique(), "quantity": wanted})
    return {"model": "transportation", "links": links, "supply": supply, "demand": demand}


def mesh(rng, size=10):
    """A two-way ring with chords, on which goods pass through other nodes."""
    ring = np.arange(size)
    tails = np.concatenate([ring, (ring + 1) % size, chords := rng.integers(size, size=2 * size)])
    heads = np.concatenate([(ring + 1) % size, ring, (chords + rng.integers(1, size, 2 * size)) % size])
    links = pd.DataFrame({"from": [f"n{i}" for i in tails], "to": [f"n{j}" for j in heads]})
    links["link_id"] = [f"L{link}" for link in range(len(links))]
    links["cost"] = rng.uniform(1, 20, len(links))
    links["cost_slope"] = rng.uniform(0.01, 0.2, len(links)) * rng.integers(2) * (rng.random(len(links)) < 0.7)
    limited = (np.arange(len(links)) >= 2 * size) & (rng.random(len(links)) < 0.4)
    links["max_flow"] = np.where(limited, rng.uniform(5, 40, len(links)), np.nan)
    nodes = [f"n{node}" for node in rng.permutation(size)]
    wanted, offered = rng.uniform(10, 100, 4), rng.uniform(10, 100, 3)
    supply = pd.DataFrame({"node": nodes[:3], "quantity": 1.2 * offered * wanted.sum() / offered.sum()})
    supply["cost"] = rng.uniform(0, 10, 3) * rng.integers(2)
    demand = pd.DataFrame({"node": nodes[3:7], "quantity": wanted})
    return {"model": "transportation", "links": links, "supply": supply, "demand": demand}


def either(rng):
    return (table, mesh)[rng.integers(2)](rng)


def forbid(rng, case, share):
    """A big M on this share of the lanes: one for all of them, or one for each."""
    links = case["links"]
    big = _power(rng, 9, 30) if rng.random() < 0.6 else 10 ** rng.uniform(9, rng.choice([15, 30]), len(links))
    links["cost"] = np.where(rng.random(len(links)) < share, big, links["cost"])
    return case


def forbidden_lanes(rng):
    return forbid(rng, either(rng), rng.uniform(0.1, 0.6))


def forced_lanes(rng):
    """So many lanes are forbidden that some of them must be used."""
    return forbid(rng, either(rng), rng.uniform(0.7, 0.9))


def dear_shortage(rng):
    case = either(rng)
    case["supply"]["quantity"] *= rng.choice([0.4, 0.7, 1.0])
    case["demand"]["shortage_cost"] = _power(rng, 7, 30) * rng.choice([1, 1, rng.integers(1, 4)], len(case["demand"]))
    return forbid(rng, case, rng.choice([0, 0, 0.3]))


def balanced(rng):
    """Supply is meant to equal demand, and differs by its rounding."""
    case = dear_shortage(rng) if rng.random() < 0.5 else forbidden_lanes(rng)
    case["supply"]["quantity"] *= case["demand"]["quantity"].sum() / case["supply"]["quantity"].sum()
    return case


def spot_market(rng):
    """One market takes any amount, and one supplier may have any amount."""
    case, huge = either(rng), _power(rng, 9, 13)
    links, supply, demand = case["links"], case["supply"], case["demand"]
    hub, port = rng.choice(links["from"]), rng.choice(links["to"])
    lanes = pd.DataFrame({"from": [hub, "Mine", "Mine"], "to": ["Spot", hub, port], "cost": rng.uniform(1, 5, 3)})
    if "link_id" in links:
        lanes["link_id"] = ["sell", "buy", "buy too"]
    spot = pd.DataFrame({"node": ["Spot"], "quantity": huge, "shortage_cost": rng.uniform(5, 40)})
    mine = pd.DataFrame({"node": ["Mine"], "quantity": huge * rng.choice([0, 0.5, 3]), "cost": rng.uniform(0, 20)})
    added = {"links": (links, lanes), "supply": (supply, mine), "demand": (demand, spot)}
    return case | {key: pd.concat(parts, ignore_index=True) for key, parts in added.items()}


def curves(rng):
    """Straight curves, with a step of demand at a far price and lanes that are forbidden."""
    case = forbid(rng, either(rng), rng.choice([0, 0.3, 0.8]))
    supply, demand = case["supply"][["node"]].copy(), case["demand"][["node"]].copy()
    supply[["intercept", "slope", "capacity"]] = rng.uniform([0, 0.1, 10], [20, 1, 100], (len(supply), 3))
    demand[["intercept", "slope"]] = rng.uniform([40, -1], [100, -0.1], (len(demand), 2))
    step = pd.DataFrame({"node": demand["node"][:2], "intercept": _power(rng, 7, 20), "capacity": rng.uniform(5, 300)})
    return case | {"model": "spatial_price", "supply": supply, "demand": pd.concat([demand, step], ignore_index=True)}


def tie_breakers(rng):
    """Some lanes cost nothing, or next to nothing."""
    case = either(rng)
    links = case["links"]
    links["cost"] = np.where(rng.random(len(links)) < 0.3, rng.choice([0, 1e-6, 1e-9, 1e-12, 1e-30]), links["cost"])
    return forbid(rng, case, rng.choice([0, 0.2]))


def square_roots(rng):
    """Powers below 1, on lanes of which some can never be reached."""
    case = either(rng)
    idle = pd.DataFrame({"from": ["X", "Y", case["links"]["to"][0]], "to": ["Y", case["links"]["to"][1], "Z"]})
    links = pd.concat([case["links"].drop(columns="link_id", errors="ignore"), idle], ignore_index=True)
    links = links.assign(cost=links["cost"].fillna(1.0), cost_slope=rng.uniform(0.1, 3, len(links)))
    return case | {"links": links.assign(cost_power=rng.choice([0.2, 0.5, 0.8, 1], len(links)))}


def duties(rng):
    """Ad valorem rates on two-way lanes, with fixed demand. Any supplier could serve all of it."""
    size = rng.integers(3, 9)
    ends = [(f"n{a}", f"n{b}") for a in range(size) for b in range(size) if a != b]
    links = pd.DataFrame(ends, columns=["from", "to"])
    links["link_id"] = links["from"] + ">" + links["to"]
    links["cost"] = rng.integers(1, 9, len(links)) if rng.random() < 0.5 else rng.uniform(0.1, 9, len(links))
    links["tariff_rate"] = rng.choice([0, 0.1, 0.25, 0.5], len(links)) * rng.choice([0.2, 1, 1, 2])
    links["export_tax_rate"] = rng.choice([0, 0.1], len(links)) * rng.integers(2)
    sellers, buyers = (rng.choice(links["from"].unique(), rng.integers(1, size), replace=False) for _ in range(2))
    demand = pd.DataFrame({"node": buyers, "quantity": 10.0 * rng.integers(1, 6, len(buyers))})
    supply = pd.DataFrame({"node": sellers, "quantity": demand["quantity"].sum() * rng.uniform(1.1, 4, len(sellers))})
    supply["cost"] = rng.integers(10, 30, len(sellers)) * rng.choice([0, 1, 1, 1, 10])
    return {"model": "transportation", "links": links, "supply": supply, "demand": demand}


def scarce_duties(rng):
    """The same with small suppliers, limits on lanes, congestion and losses."""
    case = duties(rng)
    links, supply = case["links"], case["supply"]
    shares = rng.uniform(0.1, 1, len(supply))
    supply["quantity"] = case["demand"]["quantity"].sum() * rng.choice([1.005, 1.1, 1.5, 3]) * shares / shares.sum()
    links["cost_slope"] = rng.uniform(0, 0.1, len(links)) * rng.integers(2)
    if rng.random() < 0.5:
        links["max_flow"] = np.where(rng.random(len(links)) < 0.3, rng.uniform(5, 30, len(links)), np.nan)
        links["loss"] = rng.choice([0, 0.03], len(links))
        case["demand"]["shortage_cost"] = 2000.0
    return case


CHEAPEST = (forbidden_lanes, forced_lanes, dear_shortage, balanced, spot_market, curves, tie_breakers, square_roots)
