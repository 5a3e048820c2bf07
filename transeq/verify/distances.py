"""The check of lanes that `[lanes]` made from coordinates."""

import numpy as np
import pandas as pd

from transeq.arrays import Floats, Ints
from transeq.models.commodity.spec import Lanes as Terms
from transeq.tables.topology import Topology
from transeq.verify.audit import ROUNDING, Audit
from transeq.verify.lanes import Lanes

# The mean radius of the earth, in kilometres.
EARTH_RADIUS = 6371.0088
# Degrees are rounded alike however near two places are, so a short lane is held to the rounding of one this long.
SHORT_LANE = 1.0


def check_made_lanes(terms: Terms, lanes: Lanes, audit: Audit) -> None:
    """Every supply node has a lane to every other node with demand that is in reach, and no other lane exists."""
    topology, frame = lanes.topology, lanes.links.frame
    nodes = topology.node_ids
    at_node = lanes.markets.place % len(nodes)
    origins = np.unique(at_node[~lanes.markets.buys])
    destinations = np.unique(at_node[lanes.markets.buys])
    kilometres = terms.detour * _straight_kilometres(topology, origins, destinations)
    reach = terms.max_distance or np.inf
    apart = origins[:, None] != destinations

    # What `link_edits` has set is the scenario's word, and no longer that of the coordinates.
    edits = pd.DataFrame(list(getattr(lanes.links, "edited", {})), columns=["link", "column"], dtype="str")
    rerouted = edits["link"][edits["column"].isin(["from", "to"])]
    made = ~frame["link_id"].isin(rerouted).to_numpy()
    names = pd.Index(frame["link_id"][made])
    origin = pd.Index(origins).get_indexer(pd.Index(topology.tails[made]))
    destination = pd.Index(destinations).get_indexer(pd.Index(topology.heads[made]))
    own = kilometres[origin, destination]

    called_for = (origin >= 0) & (destination >= 0) & apart[origin, destination]
    in_reach = own <= reach * (1 + ROUNDING)
    audit.holds("[lanes] makes only lanes from supply to demand, within max_distance", called_for & in_reach, names)

    lacking = apart & (kilometres <= reach * (1 - ROUNDING))
    lacking[origin[called_for], destination[called_for]] = False
    starts, ends = np.nonzero(lacking)
    missing = nodes[origins[starts]] + ">" + nodes[destinations[ends]]
    audit.holds("[lanes] leaves out no lane", missing.isin(rerouted), missing)

    columns = {}
    for name, rate, fixed in (("km", 1.0, 0.0), ("cost", terms.rate, terms.handling)):
        edited = names.isin(edits["link"][edits["column"] == name])
        columns[name] = (np.where(edited, frame[name][made], fixed + rate * own), rate * SHORT_LANE)
    audit.agree("[lanes]", frame[["km", "cost"]][made], columns, names)


def _straight_kilometres(topology: Topology, origins: Ints, destinations: Ints) -> Floats:
    """(origins, destinations): along a great circle if the coordinates are degrees, and else across the plane."""
    import pyproj

    system = pyproj.CRS(topology.crs)
    x, y = topology.nodes[["x", "y"]].to_numpy(np.float64, na_value=np.nan).T
    across = x[destinations] - x[origins, None]
    if not system.is_geographic:
        metres = np.hypot(across, y[destinations] - y[origins, None]) * system.axis_info[0].unit_conversion_factor
        return np.asarray(metres / 1000)
    # Vincenty's formula for a sphere, which is accurate at every distance.
    turn = np.radians(across)
    start = np.radians(y[origins, None])
    end = np.radians(y[destinations])
    east = np.cos(end) * np.sin(turn)
    north = np.cos(start) * np.sin(end) - np.sin(start) * np.cos(end) * np.cos(turn)
    up = np.sin(start) * np.sin(end) + np.cos(start) * np.cos(end) * np.cos(turn)
    return np.asarray(EARTH_RADIUS * np.arctan2(np.hypot(east, north), up))
