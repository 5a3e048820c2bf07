"""Input that looks as if it should change the answer, and does not. Each kind brings a warning."""

from collections.abc import Iterator, Mapping

import numpy as np

from transeq.errors import Findings
from transeq.models.commodity import columns
from transeq.models.commodity.build.economy import Economy
from transeq.models.commodity.spec import CommoditySpec
from transeq.tables.ids import listed, squash
from transeq.tables.table import Table
from transeq.tables.topology import link_names

# A column that one of these tables applies is not taken for a mere note in another.
_LAYOUTS = (columns.LINKS, columns.SUPPLY, columns.DEMAND_CURVES, columns.NODES)
_APPLIED = {
    squash(name)
    for layout in _LAYOUTS
    for column in layout.columns
    if column.kind == "number" and column.name not in ("x", "y")
    for name in (column.name, *column.synonyms)
} | {"toll"}

_FOR_CURVES = 'Curves need model = "spatial-price".'
_INSTEAD = {
    ("spatial-price", "supply", "cost"): "A flat cost is an `intercept`, and the most on offer is a `capacity`.",
    ("transportation", "supply", "price"): "What a supplier charges is its `cost`.",
    ("transportation", "demand", "price"): "What a buyer would pay at most is its `shortage_cost`.",
    **{
        ("transportation", side, name): _FOR_CURVES for side in ("supply", "demand") for name in ("slope", "elasticity")
    },
    **{(model, "links", "toll"): "Add it to `cost`." for model in ("transportation", "spatial-price")},
    **{(model, "nodes", "capacity"): "Call it `max_throughput`." for model in ("transportation", "spatial-price")},
}


def warn_of_ignored(spec: CommoditySpec, tables: Mapping[str, Table], economy: Economy, findings: Findings) -> None:
    for warning in (*_loops(economy), *_other_columns(spec, tables), *_idle_settings(spec, economy)):
        findings.warn("input-unused", warning)


def _loops(economy: Economy) -> Iterator[str]:
    topology = economy.geography.topology
    if (loops := topology.tails == topology.heads).any():
        links = listed(link_names(topology.links)[loops].unique())
        yield (
            f"{topology.links.file}: the links {links} lead from a node to "
            "itself, so goods that are supplied and bought there do not pay them. If plants and markets with the same "
            "id are different places, give them different ids, such as P1 and M1."
        )


def _other_columns(spec: CommoditySpec, tables: Mapping[str, Table]) -> Iterator[str]:
    """Columns that another table, or the other model, would apply."""
    model = "transportation" if tables["supply"].layout == columns.SUPPLY else "spatial-price"
    ours = {key: tables[key] for key in ("links", "nodes", "supply", "demand") if key in tables}
    for key, table in ours.items():
        # One file may serve as two tables, and then holds the columns of both.
        read = {
            squash(other.headers.get(name, name))
            for other in ours.values()
            for name in map(str, other.frame)
            if other.file == table.file and other.layout.get(name)
        }
        read |= _named_by_constraints(spec) if key == "links" else set()
        for name in map(str, table.frame):
            is_foreign = squash(name) in _APPLIED and squash(name) not in read and not table.layout.get(name)
            # The reader has told of a capacity beside max_flow.
            if is_foreign and (key, squash(name)) != ("links", "capacity") and table.frame[name].notna().any():
                instead = _INSTEAD.get((model, key, squash(name)), "")
                yield f"{table.file}: its column {name} is not used by the {key} of this model. {instead}".strip()


def _named_by_constraints(spec: CommoditySpec) -> set[str]:
    named: list[object] = []
    for constraint in spec.constraints:
        weights = constraint.weight.values() if isinstance(constraint.weight, dict) else [constraint.weight]
        named += [*weights, constraint.min, constraint.max, *(constraint.where or {})]
    return {squash(name) for name in named if isinstance(name, str)}


def _idle_settings(spec: CommoditySpec, economy: Economy) -> Iterator[str]:
    links, markets = economy.geography.topology.links, economy.markets
    if spec.cost and (replaced := [name for name in ("cost", "cost_slope", "cost_power") if name in links]):
        closing = ", but for a cost of inf, which still closes a link" if economy.geography.forbidden.any() else ""
        yield f"{links.file}: the cost function takes the place of {listed(replaced)}{closing}."
    elif "cost_power" in links and not links.numbers("cost_slope").any() and np.any(links.numbers("cost_power") != 1):
        yield f"{links.file}: cost_power is not used, since no link has a cost_slope."
    if spec.market.shortage_cost is not None and not (markets.is_demand & markets.is_fixed).any():
        yield "market.shortage_cost is not used, since no demand is a fixed quantity."
