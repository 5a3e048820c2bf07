"""The tables of the transportation and spatial-price models."""

from dataclasses import replace

from transeq.tables import columns
from transeq.tables.columns import LINK_COLUMNS, Column, Layout

_NODE = Column("node", "id", "The node where the market is.", required=True, synonyms=("node_id",))
_COMMODITY = Column("commodity", "id", "The commodity, where there are several.", synonyms=("product",))
_SHORTAGE_COST = Column(
    "shortage_cost",
    "number",
    "Lets a fixed quantity go short, at this cost a unit. Blank: that of `[market]`.",
    sign="non-negative",
    unit="money",
)

NODES = Layout(
    "nodes",
    (
        *columns.NODES.columns,
        Column(
            "max_throughput",
            "number",
            "A hard limit on what arrives by link, and on what leaves by link.",
            sign="non-negative",
            infinite=True,
            unit="flow",
            synonyms=("throughput",),
        ),
    ),
)

LINKS = Layout(
    "links",
    (
        *(replace(c, synonyms=(*c.synonyms, "capacity")) if c.name == "max_flow" else c for c in LINK_COLUMNS),
        Column(
            "cost",
            "number",
            "The unit cost on an empty link; `inf` closes the link.",
            required=True,
            infinite=True,
            unit="money",
            synonyms=("unit_cost",),
        ),
        Column("cost_slope", "number", "Adds cost_slope * flow ^ cost_power.", default=0.0, sign="non-negative"),
        Column("cost_power", "number", "The power of flow in the unit cost.", default=1.0, sign="non-negative"),
        replace(_COMMODITY, meaning="The one commodity that this row carries. Blank: all of them."),
        Column("tariff", "number", "A specific tariff on each unit shipped.", default=0.0, unit="money"),
        Column("tariff_rate", "number", "An ad valorem tariff on the landed value: 0.2 is 20%.", default=0.0),
        Column(
            "export_tax", "number", "A tax on each unit shipped; negative for a subsidy.", default=0.0, unit="money"
        ),
        Column("export_tax_rate", "number", "A tax on the price at `from`; negative for a subsidy.", default=0.0),
        Column("loss", "number", "The share of the flow that never arrives.", default=0.0, sign="non-negative"),
    ),
    matrix=("from", "to", "cost"),
)

# A cost function of the user's own stands in for the cost columns.
LINKS_WITHOUT_COSTS = replace(
    LINKS, columns=tuple(replace(c, required=False) if c.name == "cost" else c for c in LINKS.columns)
)

SUPPLY = Layout(
    "supply",
    (
        _NODE,
        Column(
            "quantity",
            "number",
            "The most that it can supply; `inf` for no limit.",
            required=True,
            sign="non-negative",
            infinite=True,
            unit="flow",
            synonyms=("supply", "capacity"),
        ),
        Column("cost", "number", "The cost of each unit supplied.", default=0.0, unit="money", synonyms=("unit_cost",)),
        _COMMODITY,
    ),
)

DEMAND = Layout(
    "demand",
    (
        _NODE,
        Column(
            "quantity",
            "number",
            "Exactly what it must receive.",
            required=True,
            sign="non-negative",
            unit="flow",
            synonyms=("demand",),
        ),
        _COMMODITY,
        _SHORTAGE_COST,
    ),
)

_CURVE_COLUMNS = (
    _NODE,
    _COMMODITY,
    Column("intercept", "number", "price = intercept + slope * quantity.", unit="money"),
    Column("slope", "number", "Zero or more for supply, zero or less for demand. Blank: a flat curve."),
    Column("price", "number", "The price at a point of the curve.", sign="positive", unit="money"),
    Column("quantity", "number", "The quantity at that point. Alone: fixed.", sign="non-negative", unit="flow"),
    Column("elasticity", "number", "The elasticity at that point: negative for demand."),
    Column(
        "curve", "text", "The shape through that point.", default="linear", choices=("linear", "constant-elasticity")
    ),
    Column("capacity", "number", "The most that this row trades.", sign="non-negative", infinite=True, unit="flow"),
)
SUPPLY_CURVES = Layout("supply", _CURVE_COLUMNS)
DEMAND_CURVES = Layout("demand", (*_CURVE_COLUMNS, _SHORTAGE_COST))

CROSS_EFFECTS = Layout(
    "cross_effects",
    (
        Column("side", "text", "The side of both markets.", required=True, choices=("supply", "demand")),
        Column("node", "id", "The node of the market whose price moves.", required=True),
        Column("commodity", "id", "Its commodity; blank only where commodities have no names."),
        Column("other_node", "id", "The node of the market whose quantity moves it.", required=True),
        Column("other_commodity", "id", "That market's commodity."),
        Column("slope", "number", "The rise in price for each unit of that quantity.", required=True),
    ),
)
