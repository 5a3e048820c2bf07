"""The result tables of the transportation and spatial-price models."""

from dataclasses import replace

from transeq.models.result_columns import (
    CONSTRAINT_LINKS,
    CONVERGENCE,
    LIMIT_COLUMNS,
    LINK_KEYS,
    LOOSENING,
    SHARED_WITH,
)
from transeq.tables.catalogue import Catalogue, ResultColumn, ResultTable

_COMMODITY = ResultColumn("commodity", "text", "", "The commodity.", when="Where the tables name commodities.")
_PLACE_KEYS = (ResultColumn("node", "text", "", "The node's id."), _COMMODITY)
_MARKET = (
    ResultColumn("price", "number", "cost", "The cost of one more unit there. Blank where no goods can reach."),
    ResultColumn("supply", "number", "flow", "What is supplied there.", zero_if_absent=True),
    ResultColumn("demand", "number", "flow", "What is bought there.", zero_if_absent=True),
)
_SHORTAGE = ResultColumn("shortage", "number", "flow", "Demand that is not served.", when="Where demand may go short.")

FLOWS = ResultTable(
    "flows",
    "link, direction and commodity",
    (
        *LINK_KEYS,
        _COMMODITY,
        ResultColumn("flow", "number", "flow", "What is sent, before any loss.", zero_if_absent=True),
        ResultColumn("cost", "number", "cost", "The cost of carrying one unit at this flow. Blank on a closed lane."),
        ResultColumn("limit_price", "number", "cost", "What limits add to the cost."),
        ResultColumn(
            "duty", "number", "cost", "The tariff and export tax on one unit.", when="With tariffs or export taxes."
        ),
        ResultColumn(
            "cost_cut_needed",
            "number",
            "cost",
            "How far an unused link's cost must fall before goods use it. Blank if no cut would do.",
        ),
    ),
)
PRICES = ResultTable(
    "prices",
    "node and commodity",
    (
        *_PLACE_KEYS,
        *_MARKET,
        _SHORTAGE,
        ResultColumn(
            "departure_price",
            "number",
            "cost",
            "The price of goods that leave the node.",
            when="Where a node has `through = false`.",
        ),
    ),
    note="The cost of one more unit at each node.",
)
CONSTRAINTS = ResultTable(
    "constraints", "limit", (*LIMIT_COLUMNS, replace(SHARED_WITH, when="Where limits share a price."))
)
MARKETS = ResultTable(
    "markets",
    "supply or demand row",
    (
        ResultColumn("side", "text", "", "`supply` or `demand`."),
        *_PLACE_KEYS,
        ResultColumn("quantity", "number", "flow", "What the row sells or buys."),
        ResultColumn("marginal", "number", "cost", "Its own price at that quantity. Blank if the quantity is fixed."),
        ResultColumn("rent", "number", "cost", "The multiplier of its capacity."),
    ),
    when="Unless the run is infeasible and no market has several rows.",
)
WELFARE = ResultTable(
    "welfare",
    "node and commodity",
    (
        *_PLACE_KEYS,
        *(replace(column, listed=False) for column in _MARKET),  # The report has them among the prices.
        _SHORTAGE,
        ResultColumn("consumer_spending", "number", "total", "Price times demand."),
        ResultColumn("producer_revenue", "number", "total", "Price times supply."),
        ResultColumn("freight", "number", "total", "Flow times cost, on the links that end here."),
        ResultColumn("consumer_surplus", "number", "total", "The area between the demand curve and the price."),
        ResultColumn("producer_surplus", "number", "total", "The area between the price and the supply curve."),
        ResultColumn("carrier_surplus", "number", "total", "The freight above the area under the links' costs."),
        ResultColumn("tariff_revenue", "number", "total", "Tariffs, and penalties paid above soft limits."),
        ResultColumn("export_tax_revenue", "number", "total", "Export taxes, less subsidies."),
        ResultColumn("quota_rent", "number", "total", "Flow times the rest of the limit price."),
        ResultColumn("note", "text", "", "Why a surplus is blank."),
    ),
    when="Unless the run is infeasible.",
    title="Who pays and who earns",
)

CATALOGUE = Catalogue(FLOWS, PRICES, CONSTRAINTS, CONVERGENCE, CONSTRAINT_LINKS, MARKETS, WELFARE, LOOSENING)

# Of a comparison.
GAINS = ResultTable(
    "gains",
    "node and commodity",
    (
        *_PLACE_KEYS,
        ResultColumn("price_change", "number", "cost", "The rise in the price.", signed=True),
        ResultColumn("consumers", "number", "total", "The gain in consumer surplus."),
        ResultColumn("producers", "number", "total", "The gain in producer surplus."),
        ResultColumn("carriers", "number", "total", "The gain in carrier surplus."),
        ResultColumn("tariffs", "number", "total", "The gain in tariff revenue."),
        ResultColumn("export_taxes", "number", "total", "The gain in export tax revenue."),
        ResultColumn("quota_rents", "number", "total", "The gain in quota rent."),
        ResultColumn("net", "number", "total", "The sum of those gains."),
    ),
)
