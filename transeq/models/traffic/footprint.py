"""The memory that a traffic run needs, from the counts that it grows with.

The coefficients are fitted to the peaks of whole runs on road networks of ordinary congestion. Heavy congestion gives
each origin more routes, which no count foretells, so such a run needs more.
"""

from dataclasses import dataclass
from typing import NamedTuple

from transeq.models.memory import MemoryShare

# Python, the libraries and the compiled kernels.
BYTES_TO_START = 310e6
# A pair's ends, trips and least cost, and a round's working copies of those.
BYTES_A_PAIR = 70
# The flows of one origin of one class and its shifts in the first rounds, for each vertex of the graph.
BYTES_AN_ORIGIN_VERTEX = 16
# One class's costs and flows on an arc.
BYTES_A_CLASS_ARC = 100
# The same in the further copies that a hop limit makes, of which one origin's routes reach only a part.
BYTES_AN_ORIGIN_LAYERED_VERTEX = 5
# Building the graph of a hop limit, for each of its arcs.
BYTES_A_LAYERED_ARC = 180
# An elastic pair has a demand curve, an element and swaps of its own.
BYTES_AN_ELASTIC_PAIR = 2400
# Making one class's matrices, for each cell. The other classes' wait on disk.
BYTES_A_CELL = 50
# A pair's row of the prices table has codes for its ids, and shares its figures with the run.
BYTES_A_PRICE = 8
# Listing the routes, for each link of each.
BYTES_A_ROUTE_STEP = 50
# Roads lie in a plane, so a route is about as long as the root of the vertices. This share of that is on the low side.
STEPS_FOR_THE_ROOT = 0.25

FEWER_ZONES = "merge zones or classes"


class GraphSize(NamedTuple):
    vertices: int
    arcs: int


@dataclass(frozen=True)
class TrafficCounts:
    """`origins` counts a zone once for each class that starts there. `layered` is the `graph` under the hop limit.

    `matrix_zones` is zero for a run that makes no matrices.
    """

    classes: int
    pairs: int
    elastic_pairs: int
    origins: int
    graph: GraphSize
    layered: GraphSize | None
    matrix_zones: int
    keeps_prices: bool
    lists_routes: bool


def shares_of_pairs(pairs: int) -> list[MemoryShare]:
    """What any run of this many pairs needs, whatever its network and its outputs."""
    return [
        MemoryShare(BYTES_TO_START, "the program itself"),
        MemoryShare(BYTES_A_PAIR * pairs, f"{pairs:,} pairs with trips", FEWER_ZONES),
    ]


def shares_of_run(counts: TrafficCounts) -> list[MemoryShare]:
    route_steps = counts.pairs * STEPS_FOR_THE_ROOT * counts.graph.vertices**0.5
    return [
        *shares_of_pairs(counts.pairs),
        MemoryShare(
            _for_flows(counts),
            f"the flows of {counts.origins:,} origins on a network of {counts.graph.vertices:,} vertices",
            "use fewer origins or a coarser network",
        ),
        MemoryShare(
            _for_hop_limit(counts),
            "the hop limit, which copies the network for each hop",
            "lower or remove assignment.max_hops",
        ),
        MemoryShare(
            BYTES_AN_ELASTIC_PAIR * counts.elastic_pairs,
            f"{counts.elastic_pairs:,} elastic pairs",
            "give an elasticity to fewer classes or pairs",
        ),
        MemoryShare(
            BYTES_A_CELL * counts.matrix_zones**2,
            f"the skims or price matrices between {counts.matrix_zones:,} zones",
            "set analysis.skims and output.price_matrices to false",
        ),
        MemoryShare(
            BYTES_A_ROUTE_STEP * route_steps if counts.lists_routes else 0,
            "the table of routes",
            "set analysis.routes = false",
        ),
        MemoryShare(
            BYTES_A_PRICE * counts.pairs if counts.keeps_prices else 0,
            "the prices table",
            'set output.omit = ["prices"]',
        ),
    ]


def _for_flows(counts: TrafficCounts) -> float:
    flows = BYTES_AN_ORIGIN_VERTEX * counts.origins * counts.graph.vertices
    return flows + BYTES_A_CLASS_ARC * counts.classes * counts.graph.arcs


def _for_hop_limit(counts: TrafficCounts) -> float:
    if counts.layered is None:
        return 0.0
    flows = BYTES_AN_ORIGIN_LAYERED_VERTEX * counts.origins * (counts.layered.vertices - counts.graph.vertices)
    costs = BYTES_A_CLASS_ARC * counts.classes * (counts.layered.arcs - counts.graph.arcs)
    return flows + costs + BYTES_A_LAYERED_ARC * counts.layered.arcs
