"""Invented networks for the traffic tests."""

import numpy as np
import pandas as pd


def roads(*rows, **columns):
    """Links from rows of (from, to, free_flow_time), each named by its two ends."""
    links = pd.DataFrame(rows, columns=["from", "to", "free_flow_time"])
    return links.assign(link_id=links["from"] + links["to"], **columns)


def trips(*rows):
    return pd.DataFrame(rows, columns=["origin", "destination", "trips"])


def two_roads(**columns):
    """Times 10 + flow / 10 on A and 15 + flow / 20 on B, from 1 to 2."""
    times = {"free_flow_time": [10.0, 15.0], "capacity": [100.0, 300.0], "alpha": 1.0, "beta": 1.0}
    return pd.DataFrame({"link_id": ["A", "B"], "from": 1, "to": 2, **times, **columns})


def grid(side, zones, seed=0):
    """Two-way streets on a square, busy enough for most pairs to use several routes."""
    random = np.random.default_rng(seed)
    nodes = np.arange(side * side).reshape(side, side)
    one, other = np.append(nodes[:, :-1], nodes[:-1]), np.append(nodes[:, 1:], nodes[1:])
    links = pd.DataFrame({"from": np.append(one, other), "to": np.append(other, one)})
    links = links.assign(
        link_id=[f"L{number}" for number in range(len(links))],
        free_flow_time=random.uniform(1, 2, len(links)),
        capacity=random.uniform(50, 150, len(links)),
        length=random.uniform(0.5, 1.5, len(links)),
    )
    ends = random.choice(side * side, zones, replace=False)
    demand = trips(*((a, b, random.uniform(0, 400 * side / zones**2)) for a in ends for b in ends if a != b))
    return links, demand


def with_ladder(links, demand, counts):
    """With a pair from node 1 for each count of trips, on a road of its own."""
    ends = 100 + np.arange(len(counts))
    ways = pd.DataFrame({"link_id": [f"to{end}" for end in ends], "from": 1, "to": ends, "free_flow_time": 20.0})
    rungs = pd.DataFrame({"origin": 1, "destination": ends, "trips": counts})
    return pd.concat([links, ways], ignore_index=True), pd.concat([demand, rungs], ignore_index=True)


def with_widening_ladder(links, demand, seed):
    """Each rung has so many more pairs than all below it that it is the low quantile for the next."""
    counts = np.repeat([5e4, 1e7, 2e9], [15, 200, 100])
    return with_ladder(links, demand, counts * np.random.default_rng(seed).uniform(0.9, 1, len(counts)))


def by_link(result, column="flow"):
    return result.flows.set_index("link_id")[column]
