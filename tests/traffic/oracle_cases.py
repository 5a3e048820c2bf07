"""Seeded traffic scenarios that combine features. All their data is invented."""

from dataclasses import dataclass
from itertools import count

import numpy as np
import pandas as pd

from tests.traffic.oracle import Oracle, Row

NODES = list("abcdef")
MODELLING = ("classes", "curves", "preload", "turns", "zones", "optimum", "elastic", "hops", "interactions")
LIMITS = ("max_flow", "each", "cordon", "by_class", "minimum", "junction", "distance", "emissions", "soft", "charge")


@dataclass
class Case:
    """`feasible` is a flow on each of the oracle's routes that meets every hard limit with room to spare."""

    scenario: dict
    oracle: Oracle
    feasible: np.ndarray
    features: set


def make_case(seed, *, always=(), never=()):
    random = np.random.default_rng(seed)
    features = ({name for name in MODELLING + LIMITS if random.random() < 0.35} | set(always)) - set(never)
    if "optimum" in features:
        features.discard("interactions")
    for _ in count():
        scenario = _network(random, features)
        oracle = Oracle(scenario)
        if len(oracle.uses) and oracle.serves.any(axis=1).all() and len(oracle.pairs) + 3 < len(oracle.uses) < 200:
            break
    shares = random.random(len(oracle.uses)) * np.exp(-oracle.uses.sum(axis=1))
    feasible = shares * (oracle.curves[0] / (oracle.serves @ shares))[oracle.pair_of]
    links = scenario["data"]["links"]
    room = 1.3 * (1 + ("interactions" in features)) * (oracle.pce @ oracle.class_flows(feasible)) + links["preload"]
    links.loc[links["delay"] == "kleinrock", "capacity"] += room + 400 * ("interactions" in features)
    case = Case(scenario, Oracle(scenario), feasible, features)
    _add_limits(case, random)
    return case


def _network(random, features):
    links = _links(random, features)
    ids = links["link_id"].to_numpy()
    ends = ["a", "c", "f"] if "zones" in features else []
    data = {"links": links, "nodes": pd.DataFrame({"node": NODES, "through": ~np.isin(NODES, ends)})}
    if "turns" in features:
        turns = links.merge(links, left_on="to", right_on="from").sample(6, random_state=random)
        data["turns"] = pd.DataFrame({"from_link": turns["link_id_x"], "to_link": turns["link_id_y"]})
        data["turns"] = data["turns"].assign(penalty=random.uniform(0, 6, 6), banned=random.random(6) < 0.4)
    if "interactions" in features:
        slowed, others = random.permutation(ids)[:8].reshape(2, 4)
        data["interactions"] = pd.DataFrame(
            {"link_id": slowed, "other_link": others, "weight": random.uniform(0, 0.3, 4)}
        )
    assignment = {
        "principle": "system-optimum" if "optimum" in features else "user-equilibrium",
        "period": 15.0,
        "toll_weight": random.uniform(0.5, 2),
        "distance_weight": random.uniform(0, 0.3),
        "elasticity": -random.uniform(0.2, 1.5) if "elastic" in features else 0.0,
        "demand_curve": str(random.choice(["linear", "exponential", "constant-elasticity"])),
    } | ({"max_hops": int(random.integers(2, 5))} if "hops" in features else {})
    scenario = {"model": "traffic", "data": data, "assignment": assignment, "solver": {"tolerance": 1e-11}}
    if "classes" not in features:
        data["demand"] = _demand(random, 150)
        return scenario
    truck = {"name": "truck", "demand": _demand(random, 40), "pce": float(random.choice([1, 2.5])), "elasticity": 0.0}
    truck |= {"toll_weight": random.uniform(0.2, 1)} if random.random() < 0.6 else {}
    truck |= {"banned": {"kind": "lane"}, "distance_weight": 0.5} if random.random() < 0.5 else {}
    return scenario | {"classes": [{"name": "car", "demand": _demand(random, 120)}, truck]}


def _links(random, features):
    """A chain, with chords and parallel links. Where a limit can lower a cost, no link leads back, so no cycle pays."""
    ends = [(a, a + 1) for a in range(5)] + [tuple(sorted(random.choice(6, 2, replace=False))) for _ in range(6)]
    if not features & {"minimum", "junction"}:
        ends += [(b, a) for a, b in random.permutation(ends)[:3]]
    size, varied = len(ends), "curves" in features
    delay = random.choice(["bpr", "bpr", "conical", "akcelik", "kleinrock"] if varied else ["bpr"], size)
    return pd.DataFrame(
        {
            "link_id": [f"L{a}" for a in range(size)],
            "from": [NODES[a] for a, _ in ends],
            "to": [NODES[b] for _, b in ends],
            "free_flow_time": [random.uniform(2, 6) * abs(a - b) for a, b in ends],
            "capacity": random.uniform(80, 250, size),
            "delay": delay,
            "alpha": np.where(delay == "conical", random.uniform(2, 6, size), random.uniform(0.15, 1, size)),
            "beta": random.choice([1, 1.5, 2, 4], size),
            "length": random.uniform(1, 8, size),
            "toll": random.uniform(0, 3, size) * (random.random(size) < 0.3),
            "preload": random.uniform(0, 60, size) * ("preload" in features),
            "kind": random.permutation(["lane"] * 2 + ["road"] * (size - 2)),
            "grams": random.uniform(100, 300, size),
        }
    )


def _demand(random, most):
    pairs = random.permutation([("a", "f"), ("a", "e"), ("b", "f"), ("a", "d"), ("c", "f"), ("b", "e")])[:3]
    return pd.DataFrame({"origin": pairs[:, 0], "destination": pairs[:, 1], "trips": random.uniform(0.3, 1, 3) * most})


def _add_limits(case, random):
    """Each limit is stated twice: as a scenario says it, and as the numbers that it should come to."""
    oracle, features, links = case.oracle, case.features, case.scenario["data"]["links"]
    vehicles, pce, names = oracle.class_flows(case.feasible), oracle.pce[:, None], [c["name"] for c in oracle.classes]
    toll_weights = np.array([[group["toll_weight"]] for group in oracle.classes])
    constraints = case.scenario["constraints"] = []
    used = random.permutation(np.flatnonzero(vehicles.sum(axis=0) > 0))
    only = np.eye(len(links))

    def row(name, weights, sizes=pce, side="upper", penalty=np.inf, charged=False):
        weights = np.broadcast_to(weights, vehicles.shape)
        room = random.uniform(0.01, 0.1) * (abs(weights) * sizes * vehicles).sum() + 0.01 * abs(weights).max()
        bound = (weights * sizes * vehicles).sum() * (0.6 if np.isfinite(penalty) else 1)
        bound += room if side == "upper" else -room
        pays = weights * (toll_weights if charged else 1)
        if oracle.optimum:
            # Each class pays for what it counts, as a share of its PCE. The multiplier is the most that any pays.
            worths = np.broadcast_to(pce * (toll_weights if charged else 1) / sizes, weights.shape)
            pays = weights * sizes / pce * worths[weights != 0].min()
        oracle.rows.append(Row(name, weights * sizes, pays, **{side: bound}, penalty=penalty))
        return bound

    def constraint(name, keys, weights, sizes=pce, side="upper"):
        weights = np.broadcast_to(weights, vehicles.shape)
        if not weights.any():
            return
        extra = {"enforced_by": "charge"} if "charge" in features and random.random() < 0.6 else {}
        extra |= (
            {"penalty": random.uniform(0.5, 4) / abs(weights).max()}
            if "soft" in features and random.random() < 0.6
            else {}
        )
        bound = row(name, weights, sizes, side, extra.get("penalty", np.inf), "enforced_by" in extra)
        constraints.append({"name": name, **keys, **extra, "max" if side == "upper" else "min": bound})

    if "max_flow" in features:
        links["max_flow"] = pd.Series({a: row(f"max_flow[L{a}]", only[a]) for a in used[:3]})
    if "each" in features:
        links["room"] = pd.Series({a: row(f"room[L{a}]", only[a]) / 2 for a in used[2:]})
        constraints.append({"name": "room", "each": True, "max": "room", "factor": 2.0})
    if "cordon" in features:
        inside = [str(node) for node in random.choice(NODES[1:5], 2, replace=False)]
        entering = links["to"].isin(inside) & ~links["from"].isin(inside)
        constraint("cordon", {"nodes": inside, "movement": "entering"}, entering.to_numpy(float))
    if "by_class" in features and "classes" in features:
        constraint(
            "trucks",
            {"classes": ["truck"], "links": [f"L{a}" for a in used[:2]]},
            [[0], [1]] * only[used[:2]].sum(axis=0),
        )
    if "minimum" in features:
        constraint("minimum", {"links": [f"L{used[-1]}"]}, only[used[-1]], side="lower")
    if "junction" in features:
        factors = random.uniform(0.5, 2, 3) * [1, 1, random.choice([1, -0.5])]
        listed = pd.DataFrame({"link_id": [f"L{a}" for a in used[-3:]], "coefficient": factors})
        constraint("junction", {"coefficients": listed}, factors @ only[used[-3:]])
    if "distance" in features:
        constraint("distance", {"weight": "length"}, links["length"].to_numpy(), sizes=1)
    if "emissions" in features:
        rates = np.array([links["grams"], np.full(len(links), 900.0)][: len(names)])
        weight = {"car": "grams", "truck": 900.0} if "classes" in features else "grams"
        constraint("emissions", {"weight": weight, "times_length": True}, rates * links["length"].to_numpy(), sizes=1)


def with_tables(scenario, change, key=""):
    """The scenario with `change(key, table)` in place of each of its tables."""
    if isinstance(scenario, pd.DataFrame):
        return change(key, scenario)
    if isinstance(scenario, dict):
        return {name: with_tables(part, change, f"{key}-{name}".lstrip("-")) for name, part in scenario.items()}
    if isinstance(scenario, list):
        return [with_tables(part, change, f"{key}-{place}") for place, part in enumerate(scenario)]
    return scenario


def in_other_units(scenario, flow, time):
    """Flows times `flow`, and times times `time`; money and length stay."""
    of_columns = dict.fromkeys(["trips", "capacity", "preload", "max_flow", "room"], flow)
    of_columns |= dict.fromkeys(["free_flow_time", "penalty"], time)
    scaled = with_tables(
        scenario, lambda _, table: table.assign(**{c: table[c] * f for c, f in of_columns.items() if c in table})
    )
    links = scaled["data"]["links"]
    links.loc[links["delay"] == "akcelik", "alpha"] *= flow
    for settings in [scaled["assignment"], *scaled.get("classes", [])]:
        settings |= {
            key: settings[key] * time for key in ("period", "toll_weight", "distance_weight") if key in settings
        }
    for limit in scaled["constraints"]:
        of_keys = {"max": flow, "min": flow, "penalty": 1.0 if "enforced_by" in limit else time}
        limit |= {key: limit[key] * factor for key, factor in of_keys.items() if isinstance(limit.get(key), float)}
    return scaled
