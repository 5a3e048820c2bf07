"""Small scenarios that between them write every optional table, column and key. All their data is invented."""

import pandas as pd

EVERY_ANALYSIS = {"skims": True, "routes": True, "select_links": ["bridge", "ring"], "price_of_anarchy": True}


def frame(columns, *rows):
    return pd.DataFrame(rows, columns=columns.split())


def town(**sections):
    """Homes reach Works by a bridge and a quay that are in series, by a ring road, or by a ferry that is closed."""
    links = frame(
        "link_id a_node b_node direction free_flow_time capacity length toll max_flow",
        ("bridge", "Homes", "Isle", 1, 4, 200, 2.0, 0.5, 150),
        ("quay", "Isle", "Centre", 1, 2, 300, 1.0, 0, 150),
        ("ring", "Homes", "Centre", 0, 12, 400, 9.0, 0, None),
        ("high", "Centre", "Works", 1, 3, 250, 1.5, 0, None),
        ("low", "Centre", "Works", 1, 5, 350, 2.5, 1, None),
        ("ferry", "Homes", "Works", 1, "inf", None, 6.0, 0, None),
    )
    nodes = frame(
        "node x y", ("Homes", 24.9, 60.1), ("Isle", 24.92, 60.11), ("Centre", 24.93, 60.12), ("Works", 25, 60)
    )
    trips = frame(
        "origin destination trips",
        ("Homes", "Works", 300),
        ("Homes", "Centre", 120),
        ("Centre", "Homes", 40),
        ("Homes", "Homes", 15),
        ("Works", "Homes", 7),
    )
    turns = frame("from_link to_link penalty", ("quay", "high", 0.5), ("ring/ab", "low", 0.25))
    return {
        "model": "traffic",
        "title": "Town",
        "data": {"links": links, "nodes": nodes, "demand": trips, "turns": turns, "crs": "EPSG:4326"},
        "assignment": {"no_route": "drop", "toll_weight": 2.0},
        "constraints": [{"name": "street", "links": ["high"], "max": 120.0, "penalty": 0.75}],
        **sections,
    }


def town_with_classes(**sections):
    scenario = town(**sections)
    trips = scenario["data"].pop("demand")
    cars = {"name": "car", "demand": trips, "elasticity": -0.3}
    trucks = {
        "name": "truck",
        "demand": trips.assign(trips=trips["trips"] / 8),
        "pce": 2.5,
        "banned": {"link_id": "high"},
    }
    return scenario | {"classes": [cars, trucks]}


def town_cut_off():
    """The trucks alone are too many for the bridge and the ring together."""
    scenario = town_with_classes()
    scenario["constraints"].append({"name": "river", "links": ["bridge", "ring/ab"], "max": 100.0})
    return scenario


def ports(model="transportation", **sections):
    """Two goods go from two mills to a city and a town, through a port or past a border that may not be passed."""
    links = frame(
        "link_id a_node b_node direction cost cost_slope tariff export_tax loss max_flow",
        ("rail", "Mill", "Port", 1, 2, 0.02, 0, 0.5, 0.02, None),
        ("road", "Mill", "Town", 1, 6, 0.05, 0, 0, 0, 25),
        ("ship", "Port", "City", 1, 3, 0, 1, 0, 0, None),
        ("lane", "Town", "City", 0, 4, 0.01, 0, 0, 0, None),
        ("barge", "Works", "City", 1, 9, 0.1, 2, 0, 0, None),
        ("track", "Works", "Town", 1, 14, 0.1, 0, 0, 0, None),
        ("spur", "Port", "Yard", 1, 1, 0, 0, 0, 0, None),
        ("siding", "Yard", "City", 1, 8, 0, 0, 0, 0, None),
    )
    nodes = frame(
        "node x y through max_throughput",
        ("Mill", 4.0, 52.0, True, None),
        ("Works", 5.0, 51.0, True, None),
        ("Port", 4.2, 51.8, True, 55),
        ("Yard", 4.3, 51.7, True, None),
        ("Town", 4.8, 52.1, False, None),
        ("City", 4.9, 51.6, True, None),
    )
    places = {"node": ["Mill", "Mill", "Works", "Works"], "commodity": ["grain", "ore"] * 2}
    supply = pd.DataFrame(places | {"quantity": [70, 30, 20, 9], "cost": [1, 2, 3, 4]})
    places = {"node": ["City", "City", "Town", "Town"], "commodity": ["grain", "ore"] * 2}
    demand = pd.DataFrame(places | {"quantity": [50, 20, 18, 12], "shortage_cost": [None, 40, None, 15]})
    if model == "spatial-price":
        supply = supply.rename(columns={"quantity": "capacity", "cost": "intercept"}).assign(slope=0.1)
        demand = demand.drop(columns="shortage_cost").assign(price=25, elasticity=-1.5)
    exports = {"name": "exports", "where": {"from": "Mill"}, "commodities": ["grain"], "max": 40.0, "penalty": 1.5}
    return {
        "model": model,
        "title": "Ports",
        "data": {"links": links, "nodes": nodes, "supply": supply, "demand": demand, "crs": "EPSG:4326"},
        "commodities": [{"name": "ore", "weight": 1.5}],
        "constraints": [exports],
        **sections,
    }


def ports_cut_off():
    scenario = ports()
    scenario["constraints"].append({"name": "gates", "nodes": ["City"], "movement": "entering", "max": 45.0})
    scenario["constraints"][0]["max"] = 10.0
    return scenario
