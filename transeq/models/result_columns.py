"""The result tables and columns that all models share."""

from transeq.tables.catalogue import ResultColumn, ResultTable

LINK_ID = ResultColumn("link_id", "text", "", "The link's id.")
DIRECTION = ResultColumn(
    "direction", "text", "", "`ab` or `ba`. Blank on a one-way link.", when="Where some link runs both ways."
)
LINK_KEYS = (
    LINK_ID,
    ResultColumn("from", "text", "", "The node that the flow leaves."),
    ResultColumn("to", "text", "", "The node that the flow enters."),
    DIRECTION,
)

LIMIT_NAME = ResultColumn(
    "name", "text", "", "The limit's name, such as `cordon`, `capacity[12]` or `max_flow[12/ba]`."
)
LIMIT_COLUMNS = (
    LIMIT_NAME,
    ResultColumn(
        "kind",
        "text",
        "",
        "`sum`, `each`, `max_flow`, `min_flow`, or one that the model adds, such as `supply`.",
        listed=False,
    ),
    ResultColumn("value", "number", "limit", "The weighted sum of flows."),
    ResultColumn("sense", "text", "", "`<=` or `>=`."),
    ResultColumn("bound", "number", "limit", "The bound. Of two, it is the one with a multiplier, or else the nearer."),
    ResultColumn("slack", "number", "limit", "The distance to the bound. Negative where the limit is exceeded."),
    ResultColumn("multiplier", "number", "multiplier", "The price of one unit of the value.", zero_if_absent=True),
    ResultColumn("status", "text", "", "`binding` or `slack`. A limit can bind with a multiplier of zero."),
    ResultColumn("excess", "number", "limit", "The amount beyond a soft limit's bound.", when="With soft limits."),
    ResultColumn(
        "geometry",
        "geometry",
        "",
        "The area or screenline. It is in Python and in the GeoPackage, and not in the CSV file.",
        when="Where a limit is drawn as a shape.",
        listed=False,
    ),
)
SHARED_WITH = ResultColumn("shared_with", "text", "", "The limits with which this one shares its price.")

CONVERGENCE = ResultTable(
    "convergence",
    "iteration",
    (
        ResultColumn("iteration", "integer", "count", "Its number. The starting point is 0."),
        ResultColumn("seconds", "number", "seconds", "The time since solving began."),
        ResultColumn("gap", "number", "ratio", "How far the flows are from the cheapest, at these prices."),
        ResultColumn("violation", "number", "ratio", "How far the flows break a limit or a balance."),
        ResultColumn("complementarity", "number", "ratio", "How far a limit that has slack is priced."),
    ),
)
CONSTRAINT_LINKS = ResultTable("constraint_links", "link of each limit", (LIMIT_NAME, LINK_ID, DIRECTION))
LOOSENING = ResultTable(
    "loosening",
    "limit to loosen",
    (
        LIMIT_NAME,
        ResultColumn("bound", "number", "limit", "The bound as it was given."),
        ResultColumn("loosen_by", "number", "limit", "How far the bound must move, if the others move too."),
    ),
    when="If the run is [infeasible](infeasible.md).",
)
