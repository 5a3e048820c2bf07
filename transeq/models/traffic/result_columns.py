"""The result tables of the traffic model."""

from transeq.models.result_columns import (
    CONSTRAINT_LINKS,
    CONVERGENCE,
    DIRECTION,
    LIMIT_COLUMNS,
    LIMIT_NAME,
    LINK_ID,
    LINK_KEYS,
    LOOSENING,
    SHARED_WITH,
)
from transeq.tables.catalogue import Catalogue, ResultColumn, ResultTable

_ELASTIC = "With elastic demand."
_ORIGIN = ResultColumn("origin", "text", "", "The zone where the trips start.")
_CLASS = ResultColumn("class", "text", "", "The class of travellers.", when="With classes.")
_PAIR_KEYS = (_ORIGIN, ResultColumn("destination", "text", "", "The zone where the trips end."), _CLASS)
# The columns that name the rows of a table by pair. They are held coded: see `models/long_tables.py`.
PAIR_IDS = ("link_id", "direction", "origin", "destination", "class")

FLOWS = ResultTable(
    "flows",
    "link and direction",
    (
        *LINK_KEYS,
        ResultColumn("flow", "number", "flow", "The flow of all classes.", per_class=True, zero_if_absent=True),
        ResultColumn(
            "cost",
            "number",
            "cost",
            "Time with the weighted toll and distance, as a mean over the classes. Blank on a closed link.",
            per_class=True,
        ),
        ResultColumn(
            "limit_price", "number", "cost", "What queues and tolls at limits add to the cost.", per_class=True
        ),
        ResultColumn("time", "number", "cost", "The travel time at this flow. Blank on a closed link."),
        ResultColumn(
            "volume_capacity",
            "number",
            "ratio",
            "Flow and preload over capacity. Blank where there is no capacity.",
            label="volume / capacity",
        ),
    ),
)
PRICES = ResultTable(
    "prices",
    "pair and class",
    (
        *_PAIR_KEYS,
        ResultColumn("trips", "number", "vehicles", "The trips that are made.", zero_if_absent=True),
        ResultColumn("price", "number", "cost", "The least cost of a trip, with queues and tolls at limits."),
        ResultColumn("reference_trips", "number", "vehicles", "The trips that were read.", when=_ELASTIC),
        ResultColumn(
            "reference_price", "number", "cost", "The price at which the reference trips are made.", when=_ELASTIC
        ),
        ResultColumn("elasticity", "number", "ratio", "The elasticity of the trips in the price.", when=_ELASTIC),
    ),
    note="The least cost of a trip, queues and tolls at limits included. The busiest pairs come first.",
)
CONSTRAINTS = ResultTable(
    "constraints",
    "limit",
    (
        *LIMIT_COLUMNS,
        ResultColumn(
            "queue",
            "number",
            "cost",
            "The multiplier in time. Blank where the classes need different prices.",
            listed=False,
        ),
        ResultColumn("toll", "number", "money", "The multiplier in money. Blank where no one toll would do."),
        ResultColumn("revenue", "number", "money", "What that toll raises. Negative for a subsidy."),
        SHARED_WITH,
    ),
)
TOLLS = ResultTable(
    "tolls",
    "link and direction",
    (
        LINK_ID,
        DIRECTION,
        ResultColumn(
            "delay",
            "number",
            "cost",
            "The time to add to get these flows with no limits and selfish routing. Blank if the classes differ.",
            per_class=True,
        ),
        ResultColumn("toll", "number", "money", "The same in money. Blank if the classes differ.", per_class=True),
    ),
    when="With limits, or at a system optimum.",
)
TURN_FLOWS = ResultTable(
    "turn_flows",
    "turn and class",
    (
        ResultColumn("from_link", "text", "", "The link that the turn leaves."),
        ResultColumn("to_link", "text", "", "The link that the turn enters."),
        _CLASS,
        ResultColumn("flow", "number", "vehicles", "The vehicles that make the turn."),
        ResultColumn("penalty", "number", "cost", "The time that the turn takes."),
    ),
    when="Where a turn has a penalty.",
)
SKIMS = ResultTable(
    "skims",
    "pair of zones and class",
    (
        *_PAIR_KEYS,
        ResultColumn("time", "number", "cost", "The travel time, with turn penalties. Blank if there is no route."),
        ResultColumn("distance", "number", "length", "The length travelled."),
        ResultColumn("toll", "number", "money", "The links' own tolls."),
        ResultColumn("limit_price", "number", "cost", "The queues and tolls at limits."),
    ),
    when="With `analysis.skims`.",
)
ROUTES = ResultTable(
    "routes",
    "used route and class",
    (
        *_PAIR_KEYS,
        ResultColumn("flow", "number", "vehicles", "The vehicles that take the route."),
        ResultColumn("cost", "number", "cost", "Its cost, without limit prices."),
        ResultColumn("limit_price", "number", "cost", "The queues and tolls at limits along it."),
        ResultColumn("links", "text", "", "The ids of its links in order, parted by `;`."),
    ),
    when="With `analysis.routes`.",
)
SELECT_LINKS = ResultTable(
    "select_links",
    "selected link, pair and class",
    (
        LINK_ID,
        DIRECTION,
        *_PAIR_KEYS,
        ResultColumn("flow", "number", "flow", "The pair's part of the link's flow."),
        ResultColumn("vehicles", "number", "vehicles", "The same, in vehicles."),
    ),
    when="With `analysis.select_links`.",
)
PROOF = ResultTable(
    "proof",
    "limit of the conflict",
    (
        LIMIT_NAME,
        ResultColumn("weight", "number", "ratio", "Its weight in the proof. Negative for a lower bound."),
    ),
    when="If the run is [infeasible](infeasible.md).",
)

CATALOGUE = Catalogue(
    FLOWS,
    PRICES,
    CONSTRAINTS,
    CONVERGENCE,
    CONSTRAINT_LINKS,
    TOLLS,
    TURN_FLOWS,
    SKIMS,
    ROUTES,
    SELECT_LINKS,
    LOOSENING,
    PROOF,
)

# Of a comparison.
GAINS = ResultTable(
    "gains",
    "origin and class",
    (
        _ORIGIN,
        _CLASS,
        ResultColumn("trips", "number", "vehicles", "The mean of the two runs' trips, over the pairs that both have."),
        ResultColumn("travellers", "number", "total", "Their gain: the fall in price times those trips."),
        ResultColumn("per_trip", "number", "cost", "That gain for each trip."),
    ),
)
