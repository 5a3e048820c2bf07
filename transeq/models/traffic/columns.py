"""The tables of a traffic model."""

from transeq.curves.delay import DELAY_CURVES, PARAMETER_COLUMNS, curves_with_parameter
from transeq.tables.columns import LINK_COLUMNS, Column, Layout

# Where a scenario edits its links, the tables also hold them as they were read, under this key.
UNEDITED_LINKS = "unedited_links"

PARAMETER_SYNONYMS = {"beta": ("power",)}


def _parameter_column(name: str) -> Column:
    """The column of a parameter of some delay curves. It has a default of its own only where theirs agree."""
    sentences = []
    defaults = set()
    for curve in curves_with_parameter(name):
        parameter = curve.parameters[name]
        title = curve.title[0].upper() + curve.title[1:]
        valid = f"; must exceed {parameter.above:g}" if parameter.above >= 0 else ""
        sentences.append(f"{title}: {parameter.meaning} ({parameter.default:g}{valid}).")
        defaults.add(parameter.default)
    default = float(defaults.pop()) if len(defaults) == 1 else None
    synonyms = PARAMETER_SYNONYMS.get(name, ())
    return Column(name, "number", " ".join(sentences), default=default, sign="non-negative", synonyms=synonyms)


LINKS = Layout(
    "links",
    (
        *LINK_COLUMNS,
        Column(
            "free_flow_time",
            "number",
            "The time on an empty link; `inf` closes the link.",
            required=True,
            sign="non-negative",
            infinite=True,
            unit="time",
            synonyms=("fft", "fftt", "t0", "free_flow_travel_time", "travel_time"),
        ),
        Column(
            "capacity",
            "number",
            "Shapes the delay curve, and is no hard limit. Blank: the time is constant.",
            sign="non-negative",
            infinite=True,
            unit="flow",
            synonyms=("cap",),
        ),
        Column(
            "delay", "text", "The link's delay curve; blank for that of `[assignment]`.", choices=tuple(DELAY_CURVES)
        ),
        *(_parameter_column(name) for name in PARAMETER_COLUMNS),
        Column("length", "number", "The link's length.", default=0.0, sign="non-negative", synonyms=("distance",)),
        Column("toll", "number", "Money for each vehicle; negative for a subsidy.", default=0.0, unit="money"),
        Column("preload", "number", "Fixed flow that adds to delay.", default=0.0, sign="non-negative", unit="flow"),
    ),
)

DEMAND = Layout(
    "demand",
    (
        Column("origin", "id", "The zone where the trips start.", required=True, synonyms=("from", "o", "orig")),
        Column("destination", "id", "The zone where they end.", required=True, synonyms=("to", "d", "dest")),
        Column(
            "trips",
            "number",
            "Vehicles in the period. Repeated pairs add up.",
            required=True,
            sign="non-negative",
            unit="flow",
            synonyms=("demand", "volume", "flow"),
        ),
        Column(
            "reference_price",
            "number",
            "Elastic demand: the price at which `trips` travel. Blank: see [traffic](traffic.md#elastic-demand).",
            sign="positive",
            unit="time",
        ),
        Column("elasticity", "number", "Elastic demand: the pair's own elasticity, zero or negative."),
    ),
    matrix=("origin", "destination", "trips"),
)

REFERENCE_PRICES = Layout(
    "reference_prices",
    (
        Column("origin", "id", "The zone where the trips start.", required=True),
        Column("destination", "id", "The zone where they end.", required=True),
        Column("class", "id", "The class that the row is for; blank for all."),
        Column("reference_price", "number", "The pair's reference price.", sign="positive", unit="time"),
        Column("price", "number", "Takes the place of a blank `reference_price`.", unit="time"),
    ),
)

TURNS = Layout(
    "turns",
    (
        Column("from_link", "id", "The link that the turn leaves.", required=True),
        Column("to_link", "id", "The link that it enters.", required=True),
        Column("penalty", "number", "The time that the turn takes.", default=0.0, sign="non-negative", unit="time"),
        Column("banned", "flag", "True: no route makes this turn.", default=False),
    ),
)

INTERACTIONS = Layout(
    "interactions",
    (
        Column("link_id", "id", "The link that is slowed.", required=True, synonyms=("link",)),
        Column("other_link", "id", "The link whose flow slows it.", required=True),
        Column("weight", "number", "The share of that flow that loads it.", required=True, sign="non-negative"),
    ),
)
